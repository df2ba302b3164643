// Composition of lattices with a back-off automaton: see lattune/lattice/compose.py.
#include <map>

#include "backoff.h"
#include "lattice.h"
#include "pair_numbers.h"

namespace lattune {
namespace {

// The look-ups of a machine, which are answered many at a time: a word is sought in every LM state
// that the machine's state can back off to.
class Questions {
 public:
  struct Level {
    int32_t state;
    double paid;  // to get there
  };
  struct Question {
    const Level* levels;
    size_t depth, first_search;
  };

  explicit Questions(const BackoffGraph& lm) : lm_(lm), searches_(lm) {}

  // The questions from now on start at the levels that are added next.
  void restart() { first_level_ = levels_.size(); }
  void add_levels(int32_t top, double paid, const float* backoff_cost) {
    lm_.descend(top, [&](int32_t state) {
      Level& level = levels_.emplace_back();
      level.state = state;
      level.paid = paid;
      if (backoff_cost) paid += backoff_cost[state];
      return false;
    });
  }
  void ask(int32_t word) {
    asked_.emplace_back(first_level_, levels_.size() - first_level_);
    for (size_t i = first_level_; i < levels_.size(); ++i) searches_.add(levels_[i].state, word);
  }
  int32_t arc(const Question& question, size_t level) const {
    return searches_.arc(question.first_search + level);
  }

  // Gives `reply` each question, in the order asked, and forgets them.
  template <class Reply>
  void answer(Reply reply) {
    searches_.run();
    size_t search = 0;
    for (auto [first, depth] : asked_) {
      reply(Question{&levels_[first], depth, search});
      search += depth;
    }
    searches_.clear();
    levels_.clear();
    asked_.clear();
  }

 private:
  const BackoffGraph& lm_;
  ArcSearches searches_;
  Buffer<Level> levels_;
  std::vector<std::pair<size_t, size_t>> asked_;
  size_t first_level_ = 0;
};

// Back-off arcs as failure arcs. `step` records an event and returns the state after it.
struct Exact {
  const BackoffGraph& lm;
  Questions questions{lm};
  Buffer<int32_t> event_state{}, event_arc{};

  void reserve(size_t events) {
    event_state.reserve(events);
    event_arc.reserve(events);
  }
  void enter(int32_t state) { questions.add_levels(state, 0, nullptr); }

  int32_t step(const Questions::Question& question) {
    int32_t arc = -1;
    for (size_t level = question.depth; level--;) {
      int32_t own = questions.arc(question, level);
      arc ^= (arc ^ own) & ~(own >> 31);  // own, unless it is -1
    }
    event_state.push_back(question.levels[0].state);
    event_arc.push_back(arc);
    return arc < 0 ? question.levels[question.depth - 1].state : lm.next(arc);
  }
};

// Back-off arcs as epsilons, determinised on the fly. A state is a set of LM states, each with
// what it costs over the cheapest. A set of one is numbered as that LM state, others after those.
struct Cheapest {
  using Subset = std::vector<std::pair<int32_t, double>>;
  const BackoffGraph& lm;
  const float *cost, *backoff_cost;
  double quantum;
  Questions questions{lm};
  Buffer<double> event_cost{};
  std::map<Subset, int32_t> numbers{};
  std::vector<const Subset*> subsets{};
  Subset reached{}, kept{};

  void reserve(size_t events) { event_cost.reserve(events); }
  void enter(int32_t from) {
    if (size_t(from) < lm.states) return questions.add_levels(from, 0, backoff_cost);
    for (auto [state, paid] : *subsets[from - lm.states]) {
      questions.add_levels(state, paid, backoff_cost);
    }
  }

  int32_t step(const Questions::Question& question) {
    reached.clear();
    for (size_t level = 0; level < question.depth; ++level) {
      int32_t arc = questions.arc(question, level);
      if (arc < 0) continue;
      double paid = question.levels[level].paid + cost[arc];
      if (std::isfinite(paid)) reached.emplace_back(lm.next(arc), paid);
    }
    require(!reached.empty(), "the LM has no arc for a word");
    if (first_serves_all()) {
      event_cost.push_back(reached[0].second);
      return reached[0].first;
    }

    std::sort(reached.begin(), reached.end());
    auto same_state = [](auto a, auto b) { return a.first == b.first; };
    reached.erase(std::unique(reached.begin(), reached.end(), same_state), reached.end());
    kept.clear();
    double least = UNREACHED;
    for (auto member : reached) {
      if (is_redundant(member.first, member.second)) continue;
      kept.push_back(member);
      least = std::min(least, member.second);
    }
    event_cost.push_back(least);
    if (kept.size() == 1) return kept[0].first;
    for (auto& [state, paid] : kept) paid = std::round((paid - least) / quantum) * quantum;
    auto [at, added] = numbers.try_emplace(kept, int32_t(lm.states + subsets.size()));
    if (added) subsets.push_back(&at->first);
    return at->second;
  }

  // The usual case: the longest match backs off to each of the others at no more than their cost.
  bool first_serves_all() const {
    size_t served = 1;
    if (reached.size() == 1) return true;
    double paid = reached[0].second;
    lm.descend(reached[0].first, [&](int32_t state) {
      while (served < reached.size() && reached[served].first == state &&
             paid <= reached[served].second) ++served;
      paid += backoff_cost[state];
      return served == reached.size();
    });
    return served == reached.size();
  }

  // Whether another state that was reached backs off to this one at no more cost.
  bool is_redundant(int32_t wanted, double own) const {
    bool found = false;
    for (auto [top, top_paid] : reached) {
      if (top == wanted) continue;
      double paid = top_paid;
      lm.descend(top, [&](int32_t state) {
        found |= state == wanted && paid <= own;
        paid += backoff_cost[state];
        return found;
      });
    }
    return found;
  }
};

template <class Machine>
class Composer {
 public:
  Composer(const Topology& in, const In<int32_t>& query, Machine& machine)
      : in_(in), query_(in.per_arc(query)), machine_(machine) {}

  nb::tuple run(const In<bool>& skipped, size_t max_arcs) {
    require(skipped.size() == in_.utterances, "expected one flag per utterance");
    Buffer<int32_t> first_state, too_large;
    {
      nb::gil_scoped_release unlocked;
      machine_.lm.check(machine_.lm.start);
      machine_.reserve(2 * in_.arcs);
      for (auto* column : {&target_, &source_, &event_}) column->reserve(3 * in_.arcs);
      for (size_t u = 0; u < in_.utterances; ++u) {
        size_t states = first_arc_.size(), arcs = target_.size();
        int32_t begin = in_.first_state[u], end = in_.first_state[u + 1];
        bool skip = skipped.data()[u] || begin == end;
        first_state.push_back(int32_t(states));
        too_large.push_back(!skip && !expand(begin, end, arcs + max_arcs));
        if (skip || too_large.back()) {
          first_arc_.resize(states);
          for (auto* column : {&target_, &source_, &event_}) column->resize(arcs);
          copy(begin, end);
        }
        if (target_.size() > INT32_MAX / 2 || events_ > INT32_MAX / 2) throw std::bad_alloc();
      }
      first_state.push_back(int32_t(first_arc_.size()));
      first_arc_.push_back(int32_t(target_.size()));
    }
    return numpy_tuple(first_state, first_arc_, target_, source_, event_, too_large);
  }

 private:
  struct Pair {  // of a lattice state and a machine state
    int32_t machine_state, sibling, number;
  };

  // Taking lattice states in order numbers the pairs in topological order.
  bool expand(int32_t begin, int32_t end, size_t arc_limit) {
    size_t first = target_.size();
    pair_numbers_.reset(4 * size_t(end - begin));
    pairs_.clear();
    newest_.assign(end - begin, -1);
    auto pair_of = [&](int32_t state, int32_t machine_state) {
      int32_t pair = pair_numbers_.number(state, machine_state);
      if (size_t(pair) == pairs_.size()) {
        pairs_.push_back({machine_state, newest_[state - begin], -1});
        newest_[state - begin] = pair;
      }
      return pair;
    };
    pair_of(begin, machine_.lm.start);
    // States wait to be answered together, until one comes that a waiting arc leads to.
    size_t waiting = first;
    int32_t blocked = end;
    auto answer = [&] {
      size_t a = waiting;
      machine_.questions.answer([&](const Questions::Question& question) {
        while (event_[a] < 0) ++a;
        target_[a++] = machine_.step(question);
      });
      for (; waiting < target_.size(); ++waiting) {
        int32_t next = in_.target[source_[waiting]];
        target_[waiting] = next == FINAL ? FINAL : pair_of(next, target_[waiting]);
      }
      blocked = end;
    };
    for (int32_t s = begin; s < end; ++s) {
      if (s >= blocked) answer();
      for (int32_t p = newest_[s - begin]; p >= 0; p = pairs_[p].sibling) {
        pairs_[p].number = int32_t(first_arc_.size());
        first_arc_.push_back(int32_t(target_.size()));
        machine_.questions.restart();
        machine_.enter(pairs_[p].machine_state);
        for (int32_t a = in_.first_arc[s]; a < in_.first_arc[s + 1]; ++a) {
          if (query_[a] >= 0) machine_.questions.ask(query_[a]);
          add_arc(pairs_[p].machine_state, a, query_[a] >= 0 ? events_++ : -1);
          blocked = int32_t(std::min<uint32_t>(blocked, in_.target[a]));  // FINAL blocks nothing
        }
        if (target_.size() > arc_limit) {
          answer();
          return false;
        }
        if (target_.size() > waiting + 1024) answer();
      }
    }
    answer();
    for (size_t a = first; a < target_.size(); ++a) {
      if (target_[a] != FINAL) target_[a] = pairs_[target_[a]].number;
    }
    return true;
  }

  void copy(int32_t begin, int32_t end) {
    int32_t shift = int32_t(first_arc_.size()) - begin;
    for (int32_t s = begin; s < end; ++s) {
      first_arc_.push_back(int32_t(target_.size()));
      for (int32_t a = in_.first_arc[s]; a < in_.first_arc[s + 1]; ++a) {
        add_arc(in_.target[a] == FINAL ? FINAL : in_.target[a] + shift, a, -1);
      }
    }
  }

  void add_arc(int32_t target, int32_t source, int32_t event) {
    target_.push_back(target);
    source_.push_back(source);
    event_.push_back(event);
  }

  const Topology& in_;
  const int32_t* query_;
  Machine& machine_;
  PairNumbers pair_numbers_;
  std::vector<Pair> pairs_;
  std::vector<int32_t> newest_;  // per lattice state, the head of the list of its pairs
  int32_t events_ = 0;
  Buffer<int32_t> first_arc_, target_, source_, event_;
};

// The lattices, the word that each arc asks, the utterances to copy, and the limit on arcs.
using QueryArrays = std::tuple<TopologyArrays, In<int32_t>, In<bool>, size_t>;

template <class Machine>
nb::tuple compose(const QueryArrays& queries, Machine& machine) {
  const auto& [arrays, word, skipped, max_arcs] = queries;
  const Topology lattices(arrays);
  return Composer(lattices, word, machine).run(skipped, max_arcs);
}

nb::tuple compose_exact(const QueryArrays& queries, const GraphArrays& graph) {
  const BackoffGraph lm(graph);
  Exact machine{lm};
  const nb::tuple composed = compose(queries, machine);
  return nb::make_tuple(composed, to_numpy(std::move(machine.event_state)),
                        to_numpy(std::move(machine.event_arc)));
}

nb::tuple compose_cheapest(const QueryArrays& queries, const GraphArrays& graph, In<float> cost,
                           In<float> backoff_cost, double quantum) {
  const BackoffGraph lm(graph);
  require(cost.size() == lm.arcs && backoff_cost.size() == lm.states, "costs differ in size");
  require(quantum > 0, "the quantum must be positive");
  Cheapest machine{lm, cost.data(), backoff_cost.data(), quantum};
  const nb::tuple composed = compose(queries, machine);
  return nb::make_tuple(composed, to_numpy(std::move(machine.event_cost)));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("compose_exact", &compose_exact);
  m.def("compose_cheapest", &compose_cheapest);
}

}  // namespace lattune
