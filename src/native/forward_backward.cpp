// Posteriors of lattice arcs.
#include <algorithm>
#include <cmath>

#include "lattice.h"

using namespace lattune;

namespace {

// Paths weigh exp(-cost). Returns, per arc, its posterior and its probability given its source
// state, and per utterance -ln of its total weight (+inf with no path, and then posteriors of 0).
nb::tuple forward_backward(In<int32_t> first_state, In<int32_t> first_arc, In<int32_t> target,
                           In<int32_t> word, In<double> arc_cost) {
  Buffer<double> posterior, onward, total;
  {
    nb::gil_scoped_release released;
    Topology graph(first_state, first_arc, target, word);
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
  return nb::make_tuple(to_numpy(std::move(posterior)), to_numpy(std::move(onward)),
                        to_numpy(std::move(total)));
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("forward_backward", forward_backward); }
