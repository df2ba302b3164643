// The words that lead to the states of one lattice. `word` is per arc, and only one above 0 counts.
#include <nanobind/stl/tuple.h>

#include <limits>
#include <map>

#include "lattice.h"
#include "pair_numbers.h"

namespace lattune {
namespace {

using Ints = std::vector<int32_t>;

// Numbers rows of the last few words. Row 0 has none.
class Histories {
 public:
  explicit Histories(size_t length) : length_(length), table(length) { steps_.reset(256); }

  int32_t after(int32_t history, int32_t word) {
    if (word <= 0) return history;
    const size_t step = steps_.number(history, word);
    if (step == reached_.size()) {
      Ints row(table.begin() + history * length_ + 1, table.begin() + (history + 1) * length_);
      row.push_back(word);
      const auto [place, is_new] = numbers_.try_emplace(row, table.size() / length_);
      if (is_new) table.insert(table.end(), row.begin(), row.end());
      reached_.push_back(place->second);
    }
    return reached_[step];
  }

 private:
  size_t length_;
  PairNumbers steps_;
  Ints reached_;
  std::map<Ints, int32_t> numbers_;

 public:
  Ints table;
};

// Splits each state by its last `length` words. Gives first_arc, target, each arc's old one, each
// state's history and the table of those. first_arc is empty if there would be over `max_arcs`.
auto split_histories(TopologyArrays lattice, In<int32_t> word_in, size_t length, size_t max_arcs) {
  require(length > 0, "a history needs a word");
  Ints first_arc, target, source_arc, state_history;
  Histories histories(length);
  {
    nb::gil_scoped_release released;
    const Topology t(lattice);
    const int32_t* word = t.per_arc(word_in);
    require(t.utterances == 1 && t.states > 0, "expected one lattice");
    PairNumbers met;  // (old state, history), numbered as first met
    met.reset(t.states);
    std::vector<Ints> copies(t.states);
    Ints history_of{0}, number_of{0};
    copies[0].push_back(met.number(0, 0));
    for (size_t s = 0; s < t.states && target.size() <= max_arcs; ++s) {
      for (const int32_t copy : copies[s]) {
        number_of[copy] = first_arc.size();
        first_arc.push_back(target.size());
        state_history.push_back(history_of[copy]);
        for (int32_t a = t.first_arc[s]; a < t.first_arc[s + 1]; ++a) {
          int32_t next = FINAL;
          if (t.target[a] != FINAL) {
            const int32_t history = histories.after(history_of[copy], word[a]);
            next = met.number(t.target[a], history);
            if (size_t(next) == history_of.size()) {
              history_of.push_back(history);
              number_of.push_back(0);
              copies[t.target[a]].push_back(next);
            }
          }
          target.push_back(next);
          source_arc.push_back(a);
        }
      }
    }
    for (int32_t& next : target) next = next == FINAL ? FINAL : number_of[next];
    first_arc.push_back(target.size());
    if (target.size() > max_arcs) first_arc.clear();
  }
  return std::tuple(to_numpy(std::move(first_arc)), to_numpy(std::move(target)),
                    to_numpy(std::move(source_arc)), to_numpy(std::move(state_history)),
                    to_numpy(std::move(histories.table)));
}

// Per state: the last arc of the cheapest path to it (-1 if none), and the words on that path.
auto best_ways_in(TopologyArrays lattice, In<int32_t> word_in, In<double> arc_cost) {
  Ints way_in, words;
  {
    nb::gil_scoped_release released;
    const Topology t(lattice);
    const int32_t* word = t.per_arc(word_in);
    const double* cost = t.per_arc(arc_cost);
    require(t.utterances == 1 && t.states > 0, "expected one lattice");
    way_in.assign(t.states, -1);
    words.assign(t.states, 0);
    std::vector<double> best(t.states, std::numeric_limits<double>::infinity());
    best[0] = 0;
    for (size_t s = 0; s < t.states; ++s) {
      for (int32_t a = t.first_arc[s]; a < t.first_arc[s + 1]; ++a) {
        const int32_t next = t.target[a];
        if (next == FINAL || !(best[s] + cost[a] < best[next])) continue;
        best[next] = best[s] + cost[a];
        way_in[next] = a;
        words[next] = words[s] + (word[a] > 0);
      }
    }
  }
  return std::tuple(to_numpy(std::move(way_in)), to_numpy(std::move(words)));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("split_histories", split_histories);
  m.def("best_ways_in", best_ways_in);
}

}  // namespace lattune
