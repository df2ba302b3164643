// Look-up in the n-gram index, and grouping by key.
#include <nanobind/stl/vector.h>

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
    for (size_t h = contexts; h--;) first[h] = next = std::min(next, first[h]);
  }
  return to_numpy(std::move(first));
}

constexpr size_t kLanes = 256;
constexpr uint32_t kStride = 16;  // entries in a cache line

struct Search {
  uint32_t from, to;     // the children of a context
  uint32_t line, lines;  // the cache lines that may still hold the word
  int32_t wanted;
};

// Narrows each search to one line: the last whose sample is at most the word. The first line's
// sample may lie before `from`, but is never compared. The searches run in lockstep, so that their
// cache misses overlap.
void narrow(const int32_t* sampled, Search* searches, size_t size) {
  Search* open[kLanes];
  size_t count = 0;
  for (size_t i = 0; i < size; ++i) {
    open[count] = searches + i;
    count += searches[i].lines > 1;
  }
  while (count) {
    size_t left = 0;
    for (size_t i = 0; i < count; ++i) {
      Search* s = open[left] = open[i];
      uint32_t half = s->lines / 2;
      s->line += half & -static_cast<uint32_t>(sampled[s->line + half] <= s->wanted);
      left += (s->lines -= half) > 1;
      prefetch(sampled + s->line + s->lines / 2);
    }
    count = left;
  }
}

// The entry that extends each context by each word, or -1. `sampled` is every 16th of
// `entry_word`: it is small enough to stay in the cache, and narrows a search to 16 entries.
Out<int32_t> find_children(In<int32_t> first_child, In<int32_t> entry_word, In<int32_t> sampled,
                           In<int32_t> contexts, In<int32_t> words, int jobs) {
  const size_t entries = entry_word.size(), known = first_child.size() - 1;
  require(contexts.size() == words.size() && first_child.size() > 1 && entries &&
              sampled.size() == (entries + kStride - 1) / kStride, "bad sizes");
  Buffer<int32_t> found(words.size());
  {
    nb::gil_scoped_release released;
    const int32_t *first = first_child.data(), *word = entry_word.data();
    const int32_t *context = contexts.data(), *wanted = words.data();
    parallel_blocks(words.size(), jobs, [&](size_t begin, size_t end) {
      Search searches[kLanes];
      for (; begin < end; begin += kLanes) {
        const size_t lanes = std::min(kLanes, end - begin);
        for (size_t i = 0, at = begin; i < lanes; ++i, ++at) {
          if (at + 32 < end) prefetch(first + std::min<size_t>(uint32_t(context[at + 32]), known));
          const uint32_t is_known = -static_cast<uint32_t>(uint32_t(context[at]) < known);
          const int32_t* range = first + (context[at] & is_known);
          const uint32_t from = range[0], to = range[1], any = is_known & -uint32_t(from != to);
          require(from <= to && to <= entries, "the index is damaged");
          Search& s = searches[i];
          s.from = from & any;
          s.to = to & any;
          s.wanted = wanted[at];
          s.line = s.from / kStride;
          s.lines = (s.to + kStride - 1) / kStride - s.line;
          prefetch(sampled.data() + s.line + s.lines / 2);
        }
        narrow(sampled.data(), searches, lanes);
        for (size_t i = 0; i < std::min<size_t>(lanes, 24); ++i)
          prefetch(word + searches[i].line * kStride);
        for (size_t i = 0; i < lanes; ++i) {
          if (i + 24 < lanes) prefetch(word + searches[i + 24].line * kStride);
          const Search& s = searches[i];
          const uint32_t base = s.line * kStride;
          const int32_t* line = word + base;
          uint32_t place = 0;  // from 1
          auto compare = [&](uint32_t k) {
            const bool is_child = base + k - s.from < s.to - s.from;
            place += -uint32_t((line[k] == s.wanted) & is_child) & (k + 1);
          };
          if (base + kStride <= entries) {
#pragma GCC unroll 1
            for (uint32_t k = 0; k < kStride; ++k) compare(k);  // this vectorises
          } else {
            for (uint32_t k = 0; base + k < entries; ++k) compare(k);
          }
          found[begin + i] = (base + place - 1) | -uint32_t(place - 1 >= kStride);
        }
      }
    });
  }
  return to_numpy(std::move(found));
}

// A cuckoo table of a small index. A slot is history, word and entry, of 21 bits each; 0 is empty.
struct ChildHash {
  static constexpr int kBits = 21;
  static constexpr uint64_t kMask = (uint64_t{1} << kBits) - 1;
  size_t slots;

  static uint64_t key(int32_t history, int32_t word) {  // -1 becomes a number that no entry has
    return (history & kMask) << kBits | (word & kMask);
  }
  size_t place(uint64_t key, bool second) const {
    const uint64_t hash = (key ^ key >> 19) * (second ? 0xBF58476D1CE4E5B9 : 0x9E3779B97F4A7C15);
    return (hash >> 32) * slots >> 32;
  }
};

// The slots, or none if the index is too large.
Out<uint64_t> hash_children(In<int32_t> history, In<int32_t> word) {
  require(history.size() == word.size(), "bad sizes");
  Buffer<uint64_t> slots;
  {
    nb::gil_scoped_release released;
    const size_t entries = word.size();
    for (ChildHash hash{entries * 5 / 2 + 8}; entries < hash.kMask; hash.slots += entries / 4 + 1) {
      require(hash.slots < 64 * (entries + 1), "an n-gram is repeated");
      slots.assign(hash.slots, 0);
      uint64_t homeless = 0;
      for (size_t e = 1; e < entries && !homeless; ++e) {
        homeless = hash.key(history(e), word(e)) << hash.kBits | e;
        for (size_t moves = 0, at = SIZE_MAX; homeless && moves < 500; ++moves) {
          const uint64_t key = homeless >> hash.kBits;
          at = hash.place(key, at == hash.place(key, false));
          std::swap(homeless, slots[at]);
        }
      }
      if (!homeless) break;
    }
  }
  return to_numpy(std::move(slots));
}

// As `find_children`, in two loads and no branch.
Out<int32_t> find_hashed(In<uint64_t> slots, In<int32_t> contexts, In<int32_t> words) {
  require(contexts.size() == words.size() && slots.size(), "bad sizes");
  Buffer<int32_t> found(words.size());
  {
    nb::gil_scoped_release released;
    const ChildHash hash{slots.size()};
    const uint64_t* slot = slots.data();
    const int32_t *context = contexts.data(), *word = words.data();
    for (size_t begin = 0; begin < found.size(); begin += kLanes) {
      const size_t lanes = std::min(kLanes, found.size() - begin);
      const uint64_t* places[kLanes][2];
      for (size_t i = 0; i < lanes; ++i) {
        const int32_t history = context[begin + i];  // all that have none share two slots
        const uint64_t key = hash.key(history, word[begin + i] | history >> 31);
        for (const bool second : {false, true})
          prefetch(places[i][second] = slot + hash.place(key, second));
      }
      for (size_t i = 0; i < lanes; ++i) {
        const uint64_t key = hash.key(context[begin + i], word[begin + i]);
        uint64_t entry = 0;
        for (const uint64_t* at : places[i]) entry |= *at & -uint64_t(*at >> hash.kBits == key);
        entry &= hash.kMask;
        found[begin + i] = int32_t(entry) - !entry;
      }
    }
  }
  return to_numpy(std::move(found));
}

// Per token of a text: the longest entry that ends there, or the root, and its ln p after backing
// off. `ending[n]` holds the entry of n + 1 words that ends at each token, or -1.
nb::tuple score_entries(const std::vector<In<int32_t>>& ending, In<double> ln_probs,
                        In<double> ln_backoffs) {
  require(!ending.empty() && ln_probs.size() && ln_backoffs.size(), "bad sizes");
  const size_t size = ending[0].size();
  for (const auto& entries : ending) require(entries.size() == size, "bad sizes");
  Buffer<int32_t> gram;
  Buffer<double> total(size);
  {
    nb::gil_scoped_release released;
    const double *ln_prob = ln_probs.data(), *ln_backoff = ln_backoffs.data();
    gram.assign(size, 0);
    for (const auto& entries : ending) {
      const int32_t* entry = entries.data();
      for (size_t i = 0; i < size; ++i) gram[i] = std::max(gram[i], entry[i]);
    }
    for (size_t i = 0; i < size; ++i) {
      require(size_t(gram[i]) < ln_probs.size(), "an entry is out of range");
      if (i + 32 < size) prefetch(ln_prob + gram[i + 32]);
      total[i] = gram[i] ? ln_prob[gram[i]] : 0;
    }
    for (size_t n = ending.size() - 1; n--;) {
      const int32_t *context = ending[n].data(), *longer = ending[n + 1].data();
      for (size_t i = 1; i < size; ++i) {
        const int32_t passed = std::max(context[i - 1], 0) & longer[i] >> 31;  // or the root
        require(size_t(passed) < ln_backoffs.size(), "a context is out of range");
        total[i] += ln_backoff[passed];
      }
    }
  }
  return numpy_tuple(gram, total);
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
  return numpy_tuple(group, first);
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("first_children", first_children);
  m.def("find_children", find_children);
  m.def("hash_children", hash_children);
  m.def("find_hashed", find_hashed);
  m.def("score_entries", score_entries);
  m.def("group_keys", group_keys<uint64_t>);
  m.def("group_keys", group_keys<uint32_t>);
}
