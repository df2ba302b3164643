// A backward and a forward pass over lattices, which weigh each arc by the paths through it.
#include "lattice.h"

using namespace lattune;

namespace {

// Paths weigh exp(-cost). Returns, per arc, its posterior and its probability given its source
// state, and per utterance -ln of its total weight (+inf with no path, and then posteriors of 0).
nb::tuple forward_backward(const TopologyArrays& lattices, In<double> arc_cost) {
  Buffer<double> posterior, onward, total;
  {
    nb::gil_scoped_release released;
    Topology graph(lattices);
    const double* cost = graph.per_arc(arc_cost);
    posterior.resize(graph.arcs);
    onward.resize(graph.arcs);
    std::vector<double> to_end(graph.states), reach(graph.states);
    for (size_t s = graph.states; s--;) {
      int32_t begin = graph.first_arc[s], end = graph.first_arc[s + 1];
      double least = HUGE_VAL, sum = 0;
      for (int32_t a = begin; a < end; ++a) {
        require(cost[a] > -HUGE_VAL, "a cost is NaN or -inf");
        onward[a] = cost[a] + (graph.target[a] == FINAL ? 0 : to_end[graph.target[a]]);
        least = std::min(least, onward[a]);
      }
      for (int32_t a = begin; a < end; ++a)
        sum += onward[a] = least < HUGE_VAL ? std::exp(least - onward[a]) : 0;
      for (int32_t a = begin; sum > 0 && a < end; ++a) onward[a] /= sum;
      to_end[s] = sum > 0 ? least - std::log(sum) : HUGE_VAL;
    }
    for (size_t u = 0; u < graph.utterances; ++u) {
      bool empty = graph.first_state[u] == graph.first_state[u + 1];
      total.push_back(empty ? HUGE_VAL : to_end[graph.first_state[u]]);
      if (!empty) reach[graph.first_state[u]] = 1;
    }
    for (size_t s = 0; s < graph.states; ++s) {
      for (int32_t a = graph.first_arc[s]; a < graph.first_arc[s + 1]; ++a) {
        posterior[a] = reach[s] * onward[a];
        if (graph.target[a] != FINAL) reach[graph.target[a]] += posterior[a];
      }
    }
  }
  return numpy_tuple(posterior, onward, total);
}

// How much dearer than the best path the best one through each arc is.
// A sum of detours that are each exactly 0 on a state's best way on. So despite rounding, the arcs
// under any threshold form whole paths. +inf for an arc on no path.
Out<double> arc_slack(const TopologyArrays& lattices, In<double> arc_cost) {
  std::vector<double> slack;
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const double* cost = t.per_arc(arc_cost);
    slack.resize(t.arcs);
    std::vector<double> to_end(t.states, UNREACHED), state_slack(t.states, UNREACHED);
    for (size_t s = t.states; s--;) {
      for (int32_t a = t.first_arc[s]; a < t.first_arc[s + 1]; ++a) {
        slack[a] = cost[a] + (t.target[a] == FINAL ? 0 : to_end[t.target[a]]);
        to_end[s] = std::min(to_end[s], slack[a]);
      }
    }
    for (size_t u = 0; u < t.utterances; ++u) {
      if (t.first_state[u] < t.first_state[u + 1]) state_slack[t.first_state[u]] = 0;
    }
    for (size_t s = 0; s < t.states; ++s) {
      for (int32_t a = t.first_arc[s]; a < t.first_arc[s + 1]; ++a) {
        slack[a] = slack[a] < UNREACHED ? state_slack[s] + (slack[a] - to_end[s]) : UNREACHED;
        if (t.target[a] == FINAL) continue;
        state_slack[t.target[a]] = std::min(state_slack[t.target[a]], slack[a]);
      }
    }
  }
  return to_numpy(std::move(slack));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("forward_backward", forward_backward);
  m.def("arc_slack", arc_slack);
}
