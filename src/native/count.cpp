// N-grams into index order: counted from a text, or sorted from a list of one order.
#include "kernel.h"
#include "threads.h"
#ifdef __GLIBC__
#include <malloc.h>
#endif

using namespace lattune;

namespace {

// glibc keeps freed blocks of a few MB, which the large arrays that follow cannot use.
void return_freed_memory(size_t tokens) {
#ifdef __GLIBC__
  if (tokens > 1 << 22) malloc_trim(0);
#endif
}

int bit_width(uint64_t value) {
  int bits = 0;
  while (value >> bits) ++bits;
  return bits;
}

// By the low `key_bits` of each item's key, at most `widest` (up to 11) in a pass.
template <class Item, class Key>
void radix_sort(Item* items, Item* spare, size_t size, int key_bits, int widest, Key key) {
  int passes = std::max(1, (key_bits + widest - 1) / widest);
  const int bits = (key_bits + passes - 1) / passes;
  Item *from = items, *to = spare;
  uint32_t place[1 << 11], mask = (1u << bits) - 1;
  for (int shift = 0; passes--; shift += bits) {
    std::fill_n(place, mask + 1, 0);
    for (size_t i = 0; i < size; ++i) ++place[key(from[i]) >> shift & mask];
    std::exclusive_scan(place, place + mask + 1, place, 0u);
    for (size_t i = 0; i < size; ++i) to[place[key(from[i]) >> shift & mask]++] = from[i];
    std::swap(from, to);
  }
  if (from != items) std::copy_n(from, size, items);
}

struct Gram {
  int32_t word, history;  // history: a word id for bigrams, else a place in the task's order below
  uint32_t count;
};

// The n-grams that start with a range of words.
class Task {
 public:
  Task(const int32_t* tokens, int order, int word_bits)
      : grams(order + 1), tokens_(tokens), order_(order), word_bits_(word_bits) {}

  // `items` hold, in their low halves, the last positions of all occurrences of an n-gram.
  void extend(uint64_t* items, size_t size, int n, int32_t history) {
    size_t kept = 0;
    for (size_t i = 0; i < size; ++i) {
      if (i + 16 < size) prefetch(tokens_ + static_cast<uint32_t>(items[i + 16]) + 1);
      uint32_t at = static_cast<uint32_t>(items[i]) + 1;
      items[kept] = uint64_t{static_cast<uint32_t>(tokens_[at])} << 32 | at;
      kept += tokens_[at] >= 0;
    }
    sort_by_word(items, kept);
    Buffer<Gram>& found = grams[n + 1];
    for (size_t begin = 0, end; begin < kept; begin = end) {
      uint64_t word = items[begin] >> 32;
      for (end = begin + 1; end < kept && items[end] >> 32 == word;) ++end;
      found.push_back({static_cast<int32_t>(word), history, static_cast<uint32_t>(end - begin)});
      if (n + 1 < order_ && word != kEos)
        extend(items + begin, end - begin, n + 1, static_cast<int32_t>(found.size() - 1));
    }
  }

  std::vector<Buffer<Gram>> grams;  // by order

 private:
  void sort_by_word(uint64_t* items, size_t size) {
    if (size < 48) return size > 1 ? std::sort(items, items + size) : void();
    if (spare_.size() < size) spare_.resize(size);
    auto word = [](uint64_t item) { return item >> 32; };
    radix_sort(items, spare_.data(), size, word_bits_, size < 1024 ? 6 : 11, word);
  }

  const int32_t* tokens_;
  int order_, word_bits_;
  Buffer<uint64_t> spare_;
};

// Sorts text positions one word at a time, which yields the n-grams in index order.
// Returns (starts, word, history, count) as in NgramIndex. No n-gram spans a negative token.
nb::tuple count_ngrams(In<int32_t> text, int32_t words, int order, int jobs) {
  const int32_t* tokens = text.data();
  size_t size = text.size();
  require(order >= 1 && words > kEos, "bad order or vocabulary");
  require(size < UINT32_MAX, "more than 2^32 tokens");
  require(size == 0 || tokens[size - 1] == kEos, "the text must end in </s>");
  std::vector<int64_t> starts{0, 1, int64_t{1} + words};
  Buffer<int32_t> word, history;
  Buffer<uint32_t> count;
  {
    nb::gil_scoped_release released;
    return_freed_memory(size);
    size_t parts = std::clamp(jobs, 1, 8);
    auto part_start = [&](size_t part) { return size * part / parts; };
    std::vector<std::vector<uint32_t>> place(parts, std::vector<uint32_t>(words));
    parallel_for(parts, jobs, [&](size_t part) {
      for (size_t at = part_start(part), end = part_start(part + 1); at < end; ++at) {
        require(tokens[at] < words, "a token is outside the vocabulary");
        if (tokens[at] >= 0) ++place[part][tokens[at]];
      }
    });
    std::vector<uint32_t> first(words + 1);
    std::vector<int32_t> task_word{0};
    for (int32_t w = 0; w < words; ++w) {
      first[w + 1] = first[w];
      for (auto& of_part : place) first[w + 1] += std::exchange(of_part[w], first[w + 1]);
      if (w + 1 == words || first[w + 1] - first[task_word.back()] > 1 << 17)
        task_word.push_back(w + 1);
    }

    std::vector<std::vector<Buffer<Gram>>> found(order > 1 ? task_word.size() - 1 : 0);
    if (order > 1) {
      Buffer<uint32_t> positions(first[words]);
      parallel_for(parts, jobs, [&](size_t part) {
        for (size_t at = part_start(part), end = part_start(part + 1); at < end; ++at)
          if (tokens[at] >= 0) positions[place[part][tokens[at]]++] = static_cast<uint32_t>(at);
      });
      const int word_bits = bit_width(words - 1);
      parallel_for(found.size(), jobs, [&](size_t t) {
        Task task(tokens, order, word_bits);
        Buffer<uint64_t> items;
        for (int32_t w = task_word[t]; w < task_word[t + 1]; ++w) {
          if (w == kEos) continue;
          items.assign(positions.begin() + first[w], positions.begin() + first[w + 1]);
          task.extend(items.data(), items.size(), 1, w);
        }
        found[t] = std::move(task.grams);
      });
    }

    std::vector<std::vector<int64_t>> base(order + 1, std::vector<int64_t>(found.size(), 1));
    for (int n = 2; n <= order; ++n) {
      starts.push_back(starts.back());
      for (size_t t = 0; t < found.size(); ++t) {
        base[n][t] = starts.back();
        starts.back() += static_cast<int64_t>(found[t][n].size());
      }
    }
    require(starts.back() < INT32_MAX, "more than 2^31 n-grams");
    word.resize(starts.back());
    history.resize(starts.back());
    count.resize(starts.back());
    for (int32_t w = -1; w < words; ++w) {
      word[1 + w] = w;
      history[1 + w] = 0;
      count[1 + w] = w > 0 ? first[w + 1] - first[w] : 0;
    }
    parallel_for(found.size(), jobs, [&](size_t t) {
      for (int n = 2; n <= order; ++n) {
        int64_t at = base[n][t];
        for (const Gram& gram : found[t][n]) {
          word[at] = gram.word;
          count[at] = gram.count;
          history[at++] = static_cast<int32_t>(base[n - 1][t] + gram.history);
        }
      }
      found[t].clear();
      if (t % (found.size() / 8 + 1) == 0) return_freed_memory(size);
    });
    return_freed_memory(size);
  }
  return numpy_tuple(starts, word, history, count);
}

using Column = nb::ndarray<int32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

struct Pair {
  uint32_t history, word, place;
  bool differs(const Pair& p) const { return (history != p.history) | (word != p.word); }
};

// Pairs of non-negative numbers, and a split of them by history into buckets.
struct PairColumns {
  uint32_t *history, *word, least = UINT32_MAX;
  int word_bits, shift;
  size_t buckets;
  bool is_rising = true;

  PairColumns(Column& histories, Column& words)
      : history(reinterpret_cast<uint32_t*>(histories.data())),
        word(reinterpret_cast<uint32_t*>(words.data())) {
    const size_t size = words.size();
    uint32_t most = 0, any_word = 0;
    for (size_t i = 0; i < size; ++i) {
      least = std::min(least, history[i]);
      most = std::max(most, history[i]);
      any_word |= word[i];
    }
    require((most | any_word) <= INT32_MAX, "a history or word is negative");
    auto key = [&](size_t i) { return uint64_t{history[i]} << 32 | word[i]; };
    for (size_t i = 1; i < size && is_rising; ++i) is_rising = key(i - 1) < key(i);
    word_bits = bit_width(any_word);
    shift = std::max(0, bit_width(most - least) - std::min(11, bit_width(size >> 12)));
    buckets = ((most - least) >> shift) + 1;
  }

  size_t bucket(size_t i) const { return (history[i] - least) >> shift; }

  void sort(Pair* bucket, size_t size) const {
    auto key = [least = least, bits = word_bits](const Pair& p) {
      return uint64_t{p.history - least} << bits | p.word;
    };
    if (size < 64) {
      return std::sort(bucket, bucket + size, [&](Pair a, Pair b) { return key(a) < key(b); });
    }
    Buffer<Pair> spare(size);
    radix_sort(bucket, spare.data(), size, word_bits + shift, size < 2048 ? 8 : 11, key);
  }
};

// Sorts pairs of non-negative numbers in place, without repeats. Returns how many are left, and
// `first` plus the new place of each. One pass splits them by history into buckets that fit the
// cache.
nb::tuple sort_pairs(Column history_column, Column word_column, int32_t first, int jobs) {
  const size_t size = word_column.size();
  require(history_column.size() == size && first >= 0 && first + size < INT32_MAX, "bad sizes");
  Buffer<int32_t> rank(size);
  size_t distinct = size;
  {
    nb::gil_scoped_release released;
    const PairColumns in(history_column, word_column);
    uint32_t *history = in.history, *word = in.word;
    if (in.is_rising) {
      std::iota(rank.begin(), rank.end(), first);
    } else {
      const size_t buckets = in.buckets, parts = std::clamp(jobs, 1, 16);
      auto each_pair = [&](auto visit) {
        parallel_for(parts, jobs, [&](size_t part) {
          for (size_t i = size * part / parts, end = size * (part + 1) / parts; i < end; ++i)
            visit(part, in.bucket(i), i);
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
      parallel_for(buckets, jobs, [&](size_t b) {
        size_t count = begin[b + 1] - begin[b], found = count > 0;
        Pair* own = pairs.data() + begin[b];
        in.sort(own, count);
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

using Values = nb::ndarray<double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

// Sorts n-grams by (history, word) where they lie, with their values; `backoffs` may be empty. One
// pass swaps them into buckets that fit the cache. Returns whether any n-gram is repeated.
bool sort_ngrams(Column history_column, Column word_column, Values probs, Values backoffs, int jobs) {
  const size_t size = word_column.size();
  require(size && size < INT32_MAX && history_column.size() == size && probs.size() == size &&
              (backoffs.size() == size || !backoffs.size()), "bad sizes");
  nb::gil_scoped_release released;
  const PairColumns in(history_column, word_column);
  if (in.is_rising) return false;
  uint32_t *history = in.history, *word = in.word;
  double *prob = probs.data(), *backoff = backoffs.size() ? backoffs.data() : nullptr;
  std::vector<size_t> begin(in.buckets + 1);
  for (size_t i = 0; i < size; ++i) ++begin[in.bucket(i) + 1];
  std::partial_sum(begin.begin(), begin.end(), begin.begin());
  // Each swap puts one n-gram into its bucket. Sweeping on, rather than following the n-gram that
  // comes back, lets the cache misses overlap.
  std::vector<size_t> next(begin);
  for (bool is_open = true; std::exchange(is_open, false);) {
    for (size_t b = 0; b < in.buckets; ++b) {
      for (size_t i = next[b]; i < begin[b + 1]; ++i) {
        const size_t to = next[in.bucket(i)]++;
        std::swap(history[i], history[to]);
        std::swap(word[i], word[to]);
        std::swap(prob[i], prob[to]);
        if (backoff) std::swap(backoff[i], backoff[to]);
        prefetch(history + to + 16);
        prefetch(word + to + 16);
        prefetch(prob + to + 8);
      }
      is_open |= next[b] < begin[b + 1];
    }
  }
  std::atomic<bool> has_repeats{false};
  parallel_for(in.buckets, jobs, [&](size_t b) {
    const size_t first = begin[b], count = begin[b + 1] - first;
    Buffer<Pair> pairs(count);
    for (uint32_t i = 0; i < count; ++i) pairs[i] = {history[first + i], word[first + i], i};
    in.sort(pairs.data(), count);
    for (size_t i = 0; i < count; ++i) {
      if (i && !pairs[i].differs(pairs[i - 1])) has_repeats = true;
      history[first + i] = pairs[i].history;
      word[first + i] = pairs[i].word;
    }
    for (double* values : {prob, backoff}) {
      if (!values) continue;
      const Buffer<double> old(values + first, values + first + count);
      for (size_t i = 0; i < count; ++i) values[first + i] = old[pairs[i].place];
    }
  });
  return has_repeats;
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("count_ngrams", count_ngrams);
  // Without noconvert, an array of another type would be copied, and the copy sorted.
  m.def("sort_pairs", sort_pairs, nb::arg("history").noconvert(), nb::arg("word").noconvert(),
        nb::arg("first"), nb::arg("jobs"));
  m.def("sort_ngrams", sort_ngrams, nb::arg("history").noconvert(), nb::arg("word").noconvert(),
        nb::arg("probs").noconvert(), nb::arg("backoffs").noconvert(), nb::arg("jobs"));
}
