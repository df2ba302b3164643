// Look-up in the n-gram index, and grouping by key.
#include "kernel.h"
#include "threads.h"

using namespace lattune;

namespace {

// Offsets of each context's children, given the sorted history of every entry.
Out<int32_t> first_children(In<int32_t> history, size_t contexts) {
  Buffer<int32_t> first(contexts + 1);
  {
    nb::gil_scoped_release released;
    const int32_t* parent = history.data();
    const auto size = static_cast<int32_t>(history.size());
    // Backwards, so that a first child is written last; childless contexts then copy the next.
    std::fill(first.begin(), first.end(), size);
    for (int32_t entry = size - 1, last = INT32_MAX; entry > 0; last = parent[entry--]) {
      require(static_cast<size_t>(parent[entry]) < contexts && parent[entry] <= last,
              "histories are out of order");
      first[parent[entry]] = entry;
    }
    int32_t next = size;
    for (size_t context = contexts; context--;) first[context] = next = std::min(next, first[context]);
  }
  return to_numpy(std::move(first));
}

constexpr size_t kLanes = 64;
constexpr uint32_t kStride = 16;  // entries in a cache line

// Moves each `base` to the last of its `length` values that is at most `wanted`, if there is one.
// The searches run in lockstep, so that their cache misses overlap.
void search(const int32_t* values, const int32_t* wanted, uint32_t* base, uint32_t* length,
            size_t lanes) {
  uint32_t longest = *std::max_element(length, length + lanes);
  for (; longest > 1; longest -= longest / 2) {
    for (size_t i = 0; i < lanes; ++i) {
      uint32_t half = length[i] / 2;
      base[i] += half & -static_cast<uint32_t>(values[base[i] + half] <= wanted[i]);
      length[i] -= half;
    }
  }
}

// The entry that extends each context by each word, or -1. `sampled` is every 16th of
// `entry_word`: it is small enough to stay in the cache, and narrows a search to 16 entries.
Out<int32_t> find_children(In<int32_t> first_child, In<int32_t> entry_word, In<int32_t> sampled,
                           In<int32_t> contexts, In<int32_t> words, int jobs) {
  require(contexts.size() == words.size() && first_child.size() && entry_word.size() &&
              sampled.size() == (entry_word.size() + kStride - 1) / kStride, "bad sizes");
  Buffer<int32_t> found(words.size());
  {
    nb::gil_scoped_release released;
    const int32_t *first = first_child.data(), *word = entry_word.data();
    parallel_blocks(words.size(), jobs, [&](size_t begin, size_t end) {
      uint32_t from[kLanes], to[kLanes], base[kLanes], length[kLanes];
      for (; begin < end; begin += kLanes) {
        size_t lanes = std::min(kLanes, end - begin);
        const int32_t *context = contexts.data() + begin, *wanted = words.data() + begin;
        for (size_t i = 0; i < lanes; ++i) {
          if (begin + i + kLanes < end) prefetch(first + std::max(context[i + kLanes], 0));
          bool known = static_cast<uint32_t>(context[i]) < first_child.size() - 1;
          from[i] = first[known ? context[i] : 0], to[i] = first[known ? context[i] + 1 : 0];
          require(from[i] <= to[i] && to[i] <= entry_word.size(), "the index is damaged");
          if (from[i] == to[i]) from[i] = to[i] = 0;
          // The first sample may lie before `from`, but a search never compares its first value.
          base[i] = from[i] / kStride;
          length[i] = (to[i] + kStride - 1) / kStride - base[i];
          prefetch(sampled.data() + base[i] + length[i] / 2);
        }
        search(sampled.data(), wanted, base, length, lanes);
        for (size_t i = 0; i < lanes; ++i) {
          uint32_t stop = std::min(to[i], (base[i] + 1) * kStride);
          base[i] = std::max(from[i], base[i] * kStride);
          length[i] = stop - base[i];
          prefetch(word + base[i] + length[i] / 2);
        }
        search(word, wanted, base, length, lanes);
        for (size_t i = 0; i < lanes; ++i)
          found[begin + i] = base[i] | -static_cast<uint32_t>(!to[i] | (word[base[i]] != wanted[i]));
      }
    });
  }
  return to_numpy(std::move(found));
}

// Numbers equal keys alike, in order of first appearance: (group of each, first of each group).
template <class Key>
nb::tuple group_keys(In<Key> keys) {
  require(keys.size() < INT32_MAX, "too many keys");
  Buffer<int32_t> group(keys.size());
  std::vector<int64_t> first;
  {
    nb::gil_scoped_release released;
    struct Slot {
      uint64_t key;
      int32_t group = -1;
    };
    int bits = 12;
    std::vector<Slot> slots(size_t{1} << bits);
    auto probe = [&](uint64_t key) -> Slot& {
      size_t i = (key ^ key >> 32) * 0x9E3779B97F4A7C15 >> (64 - bits);
      while (slots[i].group >= 0 && slots[i].key != key) i = (i + 1) & (slots.size() - 1);
      return slots[i];
    };
    for (size_t i = 0; i < keys.size(); ++i) {
      Slot& slot = probe(keys.data()[i]);
      if ((group[i] = slot.group) >= 0) continue;
      slot = {keys.data()[i], group[i] = static_cast<int32_t>(first.size())};
      first.push_back(static_cast<int64_t>(i));
      if (2 * first.size() < slots.size()) continue;
      std::vector<Slot> old(size_t{1} << ++bits);
      old.swap(slots);
      for (const Slot& moved : old)
        if (moved.group >= 0) probe(moved.key) = moved;
    }
  }
  return nb::make_tuple(to_numpy(std::move(group)), to_numpy(std::move(first)));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("first_children", first_children);
  m.def("find_children", find_children);
  m.def("group_keys", group_keys<uint64_t>);
  m.def("group_keys", group_keys<uint32_t>);
}
