// A checked view of a BackoffGraph (lattune/wfst/backoff.py).
#pragma once

#include "kernel.h"

namespace lattune {

using GraphArrays = std::tuple<int32_t, In<int32_t>, In<int32_t>, In<int32_t>, In<int32_t>>;

// Checks each state as it is visited: a batch of lattices touches little of a large model.
struct BackoffGraph {
  static constexpr int max_chain = 64;
  int32_t start;
  size_t states, arcs;
  const int32_t *first_arc, *word, *target, *backoff;

  explicit BackoffGraph(const GraphArrays& in)
      : start(std::get<0>(in)), states(std::get<4>(in).size()), arcs(std::get<2>(in).size()),
        first_arc(std::get<1>(in).data()), word(std::get<2>(in).data()),
        target(std::get<3>(in).data()), backoff(std::get<4>(in).data()) {
    require(std::get<1>(in).size() == states + 1 && std::get<3>(in).size() == arcs,
            "LM arrays differ in size");
  }

  // The arc of a word among those of a state that has been checked, or -1.
  int32_t find(int32_t state, int32_t wanted) const {
    const int32_t *begin = word + first_arc[state], *end = word + first_arc[state + 1];
    if (wanted >= 0 && wanted < end - begin && begin[wanted] == wanted) {
      return first_arc[state] + wanted;  // as in the root of an index
    }
    const int32_t* at = std::lower_bound(begin, end, wanted);
    return at < end && *at == wanted ? int32_t(at - word) : -1;
  }

  void check(int32_t state) const {
    require(size_t(state) < states && 0 <= first_arc[state] &&
                first_arc[state] <= first_arc[state + 1] && size_t(first_arc[state + 1]) <= arcs,
            "LM state out of range");
  }

  int32_t next(int32_t arc) const {
    require(size_t(target[arc]) < states, "LM state out of range");
    prefetch(first_arc + target[arc]);
    prefetch(backoff + target[arc]);
    return target[arc];
  }

  // Visits a state and those it backs off to, until `visit` returns true.
  template <class Visit>
  void descend(int32_t state, Visit visit) const {
    for (int depth = 0; depth < max_chain; ++depth, state = backoff[state]) {
      check(state);
      if (visit(state) || backoff[state] < 0) return;
    }
    require(false, "back-off arcs form a cycle");
  }
};

// Many look-ups of a word among a state's own arcs. The binary searches run in lockstep and without
// branches, so that their cache misses overlap.
class ArcSearches {
 public:
  explicit ArcSearches(const BackoffGraph& lm) : lm_(lm) {
    require(lm.arcs > 0, "the LM has no arcs");
  }

  // `state` has been checked.
  void add(int32_t state, int32_t wanted) {
    int64_t low = lm_.first_arc[state], high = lm_.first_arc[state + 1] - 1;
    if (lm_.backoff[state] < 0 && low <= high) {
      // Words rise by at least 1 per arc, so in the root, which has them all, few places remain.
      int64_t first = low;
      low = std::max(low, high - (int64_t{lm_.word[high]} - wanted));
      high = std::min(high, first + (int64_t{wanted} - lm_.word[first]));
    }
    int32_t possible = -int32_t(low <= high);
    Search& search = searches_.emplace_back();
    search.at = int32_t(low) & possible;
    search.size = int32_t(high - low + 1) & possible;
    search.wanted = wanted;
    prefetch(lm_.word + search.at + search.size / 2);
  }

  void run() {
    const int32_t* word = lm_.word;
    for (size_t begin = 0; begin < searches_.size(); begin += kLanes) {
      Search *first = &searches_[begin], *end = first + std::min(kLanes, searches_.size() - begin);
      Search* open[kLanes];
      size_t count = 0;
      for (Search* s = first; s < end; ++s) {
        open[count] = s;
        count += s->size > 1;
      }
      while (count) {
        size_t left = 0;
        for (size_t i = 0; i < count; ++i) {
          Search* s = open[left] = open[i];
          int32_t half = s->size / 2;
          s->at += half & -int32_t(word[s->at + half] <= s->wanted);
          left += (s->size -= half) > 1;
        }
        count = left;
      }
      for (Search* s = first; s < end; ++s) {
        int32_t absent = -int32_t(!s->size | (word[s->at] != s->wanted));
        prefetch(lm_.target + (s->at & ~absent));
        s->at |= absent;
      }
    }
  }

  int32_t arc(size_t search) const { return searches_[search].at; }  // after `run`; -1 for none
  void clear() { searches_.clear(); }

 private:
  static constexpr size_t kLanes = 128;
  struct Search {
    int32_t at, size, wanted;
  };
  const BackoffGraph& lm_;
  Buffer<Search> searches_;
};

}  // namespace lattune
