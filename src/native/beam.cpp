// Beam search through lattices composed on the fly with LMs: see lattune/lattice/beam.py.
#include <nanobind/stl/vector.h>

#include "backoff.h"
#include "lattice.h"
#include "pair_numbers.h"

namespace lattune {
namespace {

constexpr double NEVER = HUGE_VAL;
constexpr size_t kMostLinks = size_t{1} << 25;

// A graph, ln_prob, ln_backoff, and per label the word to look up and a cost to add.
using ModelArrays = std::tuple<GraphArrays, In<double>, In<double>, In<int32_t>, In<double>>;

class Model {
 public:
  explicit Model(const ModelArrays& arrays) : graph(std::get<0>(arrays)) {
    const auto& [_, ln_prob, ln_backoff, word, extra_cost] = arrays;
    require(ln_prob.size() == graph.arcs && ln_backoff.size() == graph.states &&
                word.size() == extra_cost.size(),
            "the arrays of a model differ in size");
    ln_prob_ = ln_prob.data();
    ln_backoff_ = ln_backoff.data();
    word_ = word.data();
    extra_cost_ = extra_cost.data();
    labels_ = word.size();
  }

  // ln p of a label. Moves `state` past it.
  double advance(int32_t& state, int32_t label) const {
    require(size_t(label) < labels_, "a label has no word");
    double ln_prob = -extra_cost_[label];
    graph.descend(state, [&](int32_t level) {
      const int32_t arc = graph.find(level, word_[label]);
      ln_prob += arc < 0 ? ln_backoff_[level] : ln_prob_[arc];
      state = arc < 0 ? level : graph.next(arc);
      return arc >= 0;
    });
    return ln_prob;
  }

  const BackoffGraph graph;

 private:
  const double *ln_prob_, *ln_backoff_, *extra_cost_;
  const int32_t* word_;
  size_t labels_;
};

// The mean of several models' probabilities. A history numbers one state of each; 0 is the start.
class Interpolation {
 public:
  struct Step {
    int32_t history;
    float cost;
  };

  explicit Interpolation(const std::vector<ModelArrays>& arrays)
      : models_(arrays.begin(), arrays.end()), prefixes_(arrays.size()), next_(arrays.size()) {
    require(!models_.empty(), "expected a model");
  }

  void reset(size_t expected_steps) {
    asked_.reset(expected_steps);
    for (PairNumbers& numbers : prefixes_) numbers.reset(expected_steps / 4);
    steps_.clear();
    states_.clear();
    for (size_t k = 0; k < models_.size(); ++k) next_[k] = models_[k].graph.start;
    number_next();
  }

  Step step(int32_t history, int32_t label) {
    if (label < 0) return {history, 0};
    const size_t number = asked_.number(history, label);
    if (number < steps_.size()) return steps_[number];
    double sum = 0;
    for (size_t k = 0; k < models_.size(); ++k) {
      next_[k] = states_[history * models_.size() + k];
      sum += std::exp(std::max(models_[k].advance(next_[k], label), -700.0));
    }
    return steps_.emplace_back(Step{number_next(), float(-std::log(sum / models_.size()))});
  }

 private:
  int32_t number_next() {
    int32_t number = 0;
    for (size_t k = 0; k < models_.size(); ++k) number = prefixes_[k].number(number, next_[k]);
    if (number * models_.size() == states_.size()) {
      states_.insert(states_.end(), next_.begin(), next_.end());
    }
    return number;
  }

  std::vector<Model> models_;
  std::vector<PairNumbers> prefixes_;
  PairNumbers asked_;
  std::vector<Step> steps_;
  std::vector<int32_t> states_, next_;
};

// States are numbered within the utterance, and one more lies past the final arcs.
class Search {
 public:
  Search(const Topology& graph, const int32_t* asked, const double* cost, Interpolation& lm)
      : graph_(graph), asked_(asked), cost_(cost), lm_(lm) {}

  // The first pass keeps a few histories at every state, which gives each arc a typical cost and
  // so each state an estimate of its cost to the end. The second follows only what is promising.
  void run(size_t utterance, double beam, double margin, double* slack) {
    start_ = graph_.first_state[utterance];
    end_ = graph_.first_state[utterance + 1] - start_;
    arcs_of_ = graph_.first_arc + start_;
    if (!end_) return;
    lm_.reset(arcs_of_[end_] - arcs_of_[0]);
    typical_.assign(arcs_of_[end_] - arcs_of_[0], NEVER);
    limit_.assign(end_ + 1, NEVER);
    forward<false>(margin);
    if (!set_limits(beam + margin)) return;
    if (forward<true>(beam + margin)) return write_slack(slack);
    std::fill(slack + arcs_of_[0], slack + arcs_of_[end_], 0.0);  // too many to tell apart
  }

 private:
  struct Token {
    int32_t history, sibling;
    double cost;
  };
  struct Link {
    int32_t from, to, arc;
    double cost;
  };

  int32_t next(int32_t arc) const {
    return graph_.target[arc] == FINAL ? end_ : graph_.target[arc] - start_;
  }

  int32_t arrive(int32_t state, int32_t history, double cost) {
    const int32_t token = token_numbers_.number(state, state == end_ ? 0 : history);
    if (size_t(token) == tokens_.size()) {
      tokens_.push_back({history, newest_[state], cost});
      newest_[state] = token;
    }
    tokens_[token].cost = std::min(tokens_[token].cost, cost);
    least_[state] = std::min(least_[state], cost);
    return token;
  }

  template <bool kKeepLinks>
  bool forward(double state_beam) {
    token_numbers_.reset(4 * size_t(end_));
    tokens_.clear();
    links_.clear();
    newest_.assign(end_ + 1, -1);
    least_.assign(end_ + 1, NEVER);
    arrive(0, 0, 0);
    for (int32_t state = 0; state < end_; ++state) {
      for (int32_t from = newest_[state]; from >= 0; from = tokens_[from].sibling) {
        const Token token = tokens_[from];
        if (token.cost > least_[state] + state_beam) continue;
        for (int32_t arc = arcs_of_[state]; arc < arcs_of_[state + 1]; ++arc) {
          const int32_t target = next(arc);
          if (!(cost_[arc] < NEVER) || token.cost + cost_[arc] > limit_[target]) continue;
          const auto [history, lm_cost] = lm_.step(token.history, asked_[arc]);
          const double cost = cost_[arc] + lm_cost, total = token.cost + cost;
          if (!kKeepLinks) {
            double& typical = typical_[arc - arcs_of_[0]];
            typical = std::min(typical, total - least_[state]);
          }
          if (total > std::min(least_[target] + state_beam, limit_[target])) continue;
          const int32_t to = arrive(target, history, total);
          if (kKeepLinks) links_.push_back({from, to, arc, cost});
        }
        if (links_.size() > kMostLinks) return false;
      }
    }
    return true;
  }

  // The best path by typical costs has no limit, so some path always gets through.
  bool set_limits(double beam) {
    std::vector<double> to_end(end_ + 1, NEVER);
    std::vector<int32_t> best_next(end_ + 1, end_);
    to_end[end_] = 0;
    for (int32_t state = end_; state--;) {
      for (int32_t arc = arcs_of_[state]; arc < arcs_of_[state + 1]; ++arc) {
        const double cost = typical_[arc - arcs_of_[0]] + to_end[next(arc)];
        if (cost >= to_end[state]) continue;
        to_end[state] = cost;
        best_next[state] = next(arc);
      }
    }
    if (to_end[0] == NEVER) return false;
    for (int32_t state = 0; state < end_; ++state) limit_[state] = to_end[0] + beam - to_end[state];
    for (int32_t state = 0; state < end_; state = best_next[state]) limit_[state] = NEVER;
    return true;
  }

  // As with arc_slack, the arcs under any threshold form whole paths.
  void write_slack(double* slack) const {
    std::vector<double> to_end(tokens_.size(), NEVER), token_slack(tokens_.size(), NEVER);
    if (newest_[end_] < 0) return;
    to_end[newest_[end_]] = token_slack[0] = 0;
    for (auto link = links_.rbegin(); link != links_.rend(); ++link) {
      to_end[link->from] = std::min(to_end[link->from], link->cost + to_end[link->to]);
    }
    for (const Link& link : links_) {
      if (to_end[link.to] == NEVER) continue;
      const double detour = (link.cost + to_end[link.to]) - to_end[link.from];
      token_slack[link.to] = std::min(token_slack[link.to], token_slack[link.from] + detour);
      slack[link.arc] = std::min(slack[link.arc], token_slack[link.from] + detour);
    }
  }

  const Topology& graph_;
  const int32_t* asked_;
  const double* cost_;
  Interpolation& lm_;
  int32_t start_ = 0, end_ = 0;
  const int32_t* arcs_of_ = nullptr;
  PairNumbers token_numbers_;
  std::vector<Token> tokens_;
  std::vector<Link> links_;
  std::vector<int32_t> newest_;
  std::vector<double> least_, limit_, typical_;
};

// How much dearer than the best path the best one through each arc is; +inf far outside the beam.
Out<double> beam_slack(const TopologyArrays& lattices, In<int32_t> asked, In<double> cost,
                       const std::vector<ModelArrays>& models, double beam, double margin) {
  std::vector<double> slack;
  {
    nb::gil_scoped_release released;
    const Topology graph(lattices);
    Interpolation lm(models);
    Search search(graph, graph.per_arc(asked), graph.per_arc(cost), lm);
    slack.assign(graph.arcs, NEVER);
    for (size_t u = 0; u < graph.utterances; ++u) search.run(u, beam, margin, slack.data());
  }
  return to_numpy(std::move(slack));
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("beam_slack", beam_slack); }

}  // namespace lattune
