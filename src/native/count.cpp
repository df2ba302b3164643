// Counts n-grams by sorting text positions one word at a time, which yields them in index order.
#include <numeric>
#include <utility>

#include "kernel.h"
#include "threads.h"

using namespace lattune;

namespace {

constexpr int32_t kEos = 1;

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
    int widest = size < 1024 ? 6 : 11, passes = (word_bits_ + widest - 1) / widest;
    int bits = (word_bits_ + passes - 1) / passes;
    if (spare_.size() < size) spare_.resize(size);
    uint64_t *from = items, *to = spare_.data(), mask = (1 << bits) - 1;
    for (int shift = 32; passes--; shift += bits, std::swap(from, to)) {
      uint32_t place[1 << 11];
      std::fill_n(place, mask + 1, 0);
      for (size_t i = 0; i < size; ++i) ++place[from[i] >> shift & mask];
      std::exclusive_scan(place, place + mask + 1, place, 0u);
      for (size_t i = 0; i < size; ++i) to[place[from[i] >> shift & mask]++] = from[i];
    }
    if (from != items) std::copy_n(from, size, items);
  }

  const int32_t* tokens_;
  int order_, word_bits_;
  Buffer<uint64_t> spare_;
};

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
      int word_bits = 1;
      while ((int64_t{1} << word_bits) < words) ++word_bits;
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
    for (int32_t w = -1; w < words; ++w)
      word[1 + w] = w, history[1 + w] = 0, count[1 + w] = w > 0 ? first[w + 1] - first[w] : 0;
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
    });
  }
  return nb::make_tuple(to_numpy(std::move(starts)), to_numpy(std::move(word)),
                        to_numpy(std::move(history)), to_numpy(std::move(count)));
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("count_ngrams", count_ngrams); }
