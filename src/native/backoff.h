// A checked view of a BackoffGraph (lattune/wfst/backoff.py).
#pragma once

#include <algorithm>

#include "kernel.h"

namespace lattune {

// Checks each state as it is visited: a batch of lattices touches little of a large model.
struct BackoffGraph {
  static constexpr int max_chain = 64;
  int32_t start;
  size_t states, arcs;
  const int32_t *first_arc, *word, *target, *backoff;

  BackoffGraph(int32_t start, const In<int32_t>& first_arc, const In<int32_t>& word,
               const In<int32_t>& target, const In<int32_t>& backoff)
      : start(start), states(backoff.size()), arcs(word.size()), first_arc(first_arc.data()),
        word(word.data()), target(target.data()), backoff(backoff.data()) {
    require(first_arc.size() == states + 1 && target.size() == arcs, "LM arrays differ in size");
  }

  void check(int32_t state) const {
    require(size_t(state) < states && 0 <= first_arc[state] &&
                first_arc[state] <= first_arc[state + 1] && size_t(first_arc[state + 1]) <= arcs,
            "LM state out of range");
  }

  int32_t next(int32_t arc) const {
    require(size_t(target[arc]) < states, "LM state out of range");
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
  // The arcs of a state that has been checked.
  struct Range {
    int64_t first, last, first_word, last_word;
    Range(const BackoffGraph& lm, int32_t state)
        : first(lm.first_arc[state]), last(lm.first_arc[state + 1] - 1),
          first_word(lm.word[first > last ? 0 : first]), last_word(lm.word[first > last ? 0 : last]) {}
  };

  explicit ArcSearches(const BackoffGraph& lm) : word_(lm.word) {
    require(lm.arcs > 0, "the LM has no arcs");
  }

  void add(const Range& arcs, int32_t wanted) {
    // Words rise by at least 1 per arc, so in a full state such as the root few places remain.
    int64_t low = std::max(arcs.first, arcs.last - (arcs.last_word - wanted));
    int64_t high = std::min(arcs.last, arcs.first + (wanted - arcs.first_word));
    int32_t possible = -int32_t(low <= high);
    searches_.push_back(
        {int32_t(low) & possible, int32_t(high - low + 1) & possible, wanted});
  }

  void run() {
    for (size_t begin = 0; begin < searches_.size(); begin += kLanes) {
      Search *first = &searches_[begin], *end = first + std::min(kLanes, searches_.size() - begin);
      Search* open[kLanes];
      size_t count = 0;
      for (Search* s = first; s < end; ++s) open[count] = s, count += s->size > 1;
      while (count) {
        size_t left = 0;
        for (size_t i = 0; i < count; ++i) {
          Search* s = open[left] = open[i];
          int32_t half = s->size / 2;
          s->at += half & -int32_t(word_[s->at + half] <= s->wanted);
          left += (s->size -= half) > 1;
        }
        count = left;
      }
      for (Search* s = first; s < end; ++s) s->at |= -int32_t(!s->size | (word_[s->at] != s->wanted));
    }
  }

  int32_t arc(size_t search) const { return searches_[search].at; }  // after `run`; -1 for none
  void clear() { searches_.clear(); }

 private:
  static constexpr size_t kLanes = 128;
  struct Search {
    int32_t at, size, wanted;
  };
  const int32_t* word_;
  std::vector<Search> searches_;
};

}  // namespace lattune
