// A checked view of the arrays of a Topology (lattice/batch.py).
#pragma once

#include "kernel.h"

namespace lattune {

constexpr int32_t FINAL = -1;
constexpr double UNREACHED = std::numeric_limits<double>::infinity();

using TopologyArrays = std::tuple<In<int32_t>, In<int32_t>, In<int32_t>, In<int32_t>>;

// Once constructed, every offset is in range, and every arc is final or leads to a later state
// of its own utterance. Does not need the GIL, and does not keep the arrays alive.
struct Topology {
  const int32_t *first_state, *first_arc, *target, *word;
  size_t utterances, states, arcs;

  explicit Topology(const TopologyArrays& arrays) {
    const auto& [first_state_in, first_arc_in, target_in, word_in] = arrays;
    first_state = first_state_in.data();
    first_arc = first_arc_in.data();
    target = target_in.data();
    word = word_in.data();
    utterances = first_state_in.size() - 1;
    states = first_arc_in.size() - 1;
    arcs = target_in.size();
    require(covers(first_state_in, states) && covers(first_arc_in, arcs) && word_in.size() == arcs,
            "the arrays of the lattices do not fit each other");
    bool sound = true;
    for (size_t u = 0; u < utterances; ++u) {
      for (int32_t s = first_state[u], end = first_state[u + 1]; s < end; ++s) {
        for (int32_t a = first_arc[s], stop = first_arc[s + 1]; a < stop; ++a) {
          sound &= target[a] == FINAL ? a + 1 == stop && word[a] == 0
                                      : target[a] > s && target[a] < end && word[a] >= 0;
        }
      }
    }
    require(sound, "a lattice has a negative label, a misplaced final arc or an unsorted state");
  }

  // The data of an array that must have one value per arc.
  template <class T>
  const T* per_arc(const In<T>& values) const {
    require(values.size() == arcs, "expected one value per arc of the lattices");
    return values.data();
  }
};

}  // namespace lattune
