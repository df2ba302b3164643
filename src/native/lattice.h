// A checked view of the arrays of a Topology (lattice/batch.py).
#pragma once

#include <tuple>

#include "kernel.h"

namespace lattune {

constexpr int32_t FINAL = -1;

using TopologyArrays = std::tuple<In<int32_t>, In<int32_t>, In<int32_t>, In<int32_t>>;

// Once constructed, every offset is in range, and every arc is final or leads to a later state
// of its own utterance. Does not need the GIL, and does not keep the arrays alive.
struct Topology {
  const int32_t *first_state, *first_arc, *target, *word;
  size_t utterances, states, arcs;

  Topology(const In<int32_t>& first_state_in, const In<int32_t>& first_arc_in,
           const In<int32_t>& target_in, const In<int32_t>& word_in)
      : first_state(first_state_in.data()), first_arc(first_arc_in.data()),
        target(target_in.data()), word(word_in.data()), utterances(first_state_in.size() - 1),
        states(first_arc_in.size() - 1), arcs(target_in.size()) {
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

  explicit Topology(const TopologyArrays& in)
      : Topology(std::get<0>(in), std::get<1>(in), std::get<2>(in), std::get<3>(in)) {}

  // Whether `offsets` rises from 0 to `total`.
  template <class T>
  static bool covers(const In<T>& offsets, size_t total) {
    const T* at = offsets.data();
    size_t size = offsets.size();
    bool sound = size > 0 && at[0] == 0 && static_cast<size_t>(at[size - 1]) == total;
    for (size_t i = 1; i < size; ++i) sound &= at[i - 1] <= at[i];
    return sound;
  }

  // The data of an array that must have one value per arc.
  template <class T>
  const T* per_arc(const In<T>& values) const {
    require(values.size() == arcs, "expected one value per arc of the lattices");
    return values.data();
  }
};

}  // namespace lattune
