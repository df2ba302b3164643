// Sorts n-grams of one order into index order.
#include <numeric>
#include <utility>

#include "kernel.h"
#include "threads.h"

using namespace lattune;

namespace {

using Column = nb::ndarray<int32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

struct Pair {
  uint32_t history, word, place;
  bool differs(const Pair& p) const { return (history != p.history) | (word != p.word); }
};

int bit_width(uint64_t value) {
  int bits = 0;
  while (value >> bits) ++bits;
  return bits;
}

// By the low `key_bits` of (history - least, word).
void radix_sort(Pair* pairs, size_t size, uint32_t least, int word_bits, int key_bits) {
  auto key = [=](const Pair& p) { return uint64_t{p.history - least} << word_bits | p.word; };
  if (size < 64) {
    return std::sort(pairs, pairs + size, [&](Pair a, Pair b) { return key(a) < key(b); });
  }
  int widest = size < 2048 ? 8 : 11, passes = std::max(1, (key_bits + widest - 1) / widest);
  int bits = (key_bits + passes - 1) / passes;
  Buffer<Pair> spare(size);
  Pair *from = pairs, *to = spare.data();
  uint32_t place[1 << 11], mask = (1u << bits) - 1;
  for (int shift = 0; passes--; shift += bits, std::swap(from, to)) {
    std::fill_n(place, mask + 1, 0);
    for (size_t i = 0; i < size; ++i) ++place[key(from[i]) >> shift & mask];
    std::exclusive_scan(place, place + mask + 1, place, 0u);
    for (size_t i = 0; i < size; ++i) to[place[key(from[i]) >> shift & mask]++] = from[i];
  }
  if (from != pairs) std::copy_n(from, size, pairs);
}

// Sorts pairs of non-negative numbers in place, without repeats. Returns how many are left, and
// `first` plus the new place of each. One pass splits them by history into buckets that fit the
// cache.
nb::tuple sort_pairs(Column history_column, Column word_column, int32_t first, int jobs) {
  const size_t size = word_column.size();
  require(history_column.size() == size && first >= 0 && first + size < INT32_MAX, "bad sizes");
  auto* history = reinterpret_cast<uint32_t*>(history_column.data());
  auto* word = reinterpret_cast<uint32_t*>(word_column.data());
  Buffer<int32_t> rank(size);
  size_t distinct = size;
  {
    nb::gil_scoped_release released;
    uint32_t least = UINT32_MAX, most = 0, words = 0;
    for (size_t i = 0; i < size; ++i) {
      least = std::min(least, history[i]);
      most = std::max(most, history[i]);
      words |= word[i];
    }
    require((most | words) <= INT32_MAX, "a history or word is negative");
    auto key = [&](size_t i) { return uint64_t{history[i]} << 32 | word[i]; };
    bool rising = true;
    for (size_t i = 1; i < size && rising; ++i) rising = key(i - 1) < key(i);
    if (rising) {
      std::iota(rank.begin(), rank.end(), first);
    } else {
      const int shift = std::max(0, bit_width(most - least) - std::min(11, bit_width(size >> 12)));
      const size_t buckets = ((most - least) >> shift) + 1, parts = std::clamp(jobs, 1, 16);
      auto each_pair = [&](auto visit) {
        parallel_for(parts, jobs, [&](size_t part) {
          for (size_t i = size * part / parts, end = size * (part + 1) / parts; i < end; ++i)
            visit(part, (history[i] - least) >> shift, i);
        });
      };
      std::vector<std::vector<size_t>> place(parts, std::vector<size_t>(buckets));
      each_pair([&](size_t part, size_t bucket, size_t) { ++place[part][bucket]; });
      std::vector<size_t> begin(buckets + 1), kept(buckets + 1);
      for (size_t b = 0; b < buckets; ++b) {
        begin[b + 1] = begin[b];
        for (auto& of_part : place) begin[b + 1] += std::exchange(of_part[b], begin[b + 1]);
      }
      Buffer<Pair> pairs(size);
      each_pair([&](size_t part, size_t bucket, size_t i) {
        pairs[place[part][bucket]++] = {history[i], word[i], static_cast<uint32_t>(i)};
      });
      const int word_bits = bit_width(words);
      parallel_for(buckets, jobs, [&](size_t b) {
        size_t count = begin[b + 1] - begin[b], found = count > 0;
        Pair* own = pairs.data() + begin[b];
        radix_sort(own, count, least, word_bits, word_bits + shift);
        for (size_t i = 1; i < count; ++i) found += own[i].differs(own[i - 1]);
        kept[b + 1] = found;
      });
      std::partial_sum(kept.begin(), kept.end(), kept.begin());
      parallel_for(buckets, jobs, [&](size_t b) {
        for (size_t i = begin[b], at = kept[b]; i < begin[b + 1]; ++i) {
          if (i + 32 < size) prefetch(&rank[pairs[i + 32].place]);
          at += i > begin[b] && pairs[i].differs(pairs[i - 1]);
          history[at] = pairs[i].history;
          word[at] = pairs[i].word;
          rank[pairs[i].place] = first + static_cast<int32_t>(at);
        }
      });
      distinct = kept[buckets];
    }
  }
  return nb::make_tuple(distinct, to_numpy(std::move(rank)));
}

}  // namespace

LATTUNE_KERNELS(m) {
  // Without noconvert, an array of another type would be copied, and the copy sorted.
  m.def("sort_pairs", sort_pairs, nb::arg("history").noconvert(), nb::arg("word").noconvert(),
        nb::arg("first"), nb::arg("jobs"));
}
