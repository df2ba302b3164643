// Searches of sorted lattices: see lattune/lattice/best_path.py.
#include <map>

#include "lattice.h"

namespace lattune {
namespace {

// Viterbi search. Terms are rounded to the precision of their arrays and summed in double, as Kaldi
// does, so that the same paths tie.
template <class Cost>
nb::tuple best_paths(const TopologyArrays& lattices, In<Cost> graph_cost, In<float> acoustic_cost,
                     float acoustic_scale, double penalty) {
  struct Best {
    double cost;
    int32_t state, arc;
  };
  std::vector<int64_t> offsets{0};
  std::vector<int32_t> path;
  std::vector<double> costs;
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const Cost* graph = t.per_arc(graph_cost);
    const float* acoustic = t.per_arc(acoustic_cost);
    std::vector<Best> best;
    for (size_t u = 0; u < t.utterances; ++u) {
      const int32_t start = t.first_state[u], size = t.first_state[u + 1] - start;
      best.assign(size_t(size) + 1, {UNREACHED, 0, 0});  // the last one is past the final arcs
      if (size) best[0].cost = 0;
      for (int32_t s = 0; s < size; ++s) {
        const double here = best[s].cost;
        if (here == UNREACHED) continue;
        for (int32_t a = t.first_arc[start + s]; a < t.first_arc[start + s + 1]; ++a) {
          const Cost with_penalty = graph[a] + (t.word[a] ? Cost(penalty) : Cost(0));
          const double cost = here + (double(with_penalty) + double(acoustic[a] * acoustic_scale));
          Best& next = best[t.target[a] == FINAL ? size : t.target[a] - start];
          if (cost < next.cost) next = {cost, s, a};
        }
      }
      if (best[size].cost < UNREACHED) {
        for (int32_t s = size; s; s = best[s].state) path.push_back(best[s].arc);
        std::reverse(path.begin() + offsets.back(), path.end());
      }
      offsets.push_back(path.size());
      costs.push_back(best[size].cost);
    }
  }
  return numpy_tuple(offsets, path, costs);
}

constexpr size_t MAX_CELLS = 1 << 22;  // states × settings; larger lattices take several passes

// Viterbi search under many LM weights and word penalties at once.
// Returns the distinct word sequences of each utterance as ragged rows, and the row that wins for
// each utterance and setting, or -1 with no path. Rounding and ties are those of `best_paths`.
nb::tuple sweep_paths(const TopologyArrays& lattices, In<float> graph_cost, In<float> acoustic_cost,
                      In<float> acoustic_scales, In<float> penalties) {
  std::vector<int64_t> offsets{0}, winners;
  std::vector<int32_t> labels;
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const float *graph = t.per_arc(graph_cost), *acoustic = t.per_arc(acoustic_cost);
    const size_t settings = penalties.size();
    require(acoustic_scales.size() == settings, "expected one scale per penalty");
    const std::vector<float> no_penalty(settings, 0);
    // The best arc into each state is a double, and is chosen by arithmetic, so as to vectorise.
    std::vector<double> cost, way_in;
    std::vector<int32_t> source(t.arcs), reversed;
    for (size_t u = 0; u < t.utterances; ++u) {
      const int32_t start = t.first_state[u];
      const size_t size = t.first_state[u + 1] - start;
      const size_t step = std::max<size_t>(1, MAX_CELLS / (size + 1));
      std::map<std::vector<int32_t>, int64_t> row_of;
      for (size_t first = 0; first < settings; first += step) {
        const size_t width = std::min(step, settings - first);
        const float* scale = acoustic_scales.data() + first;
        cost.assign((size + 1) * width, UNREACHED);  // the last state is past the final arcs
        way_in.resize(cost.size());
        if (size) std::fill_n(cost.begin(), width, 0);
        for (size_t s = 0; s < size; ++s) {
          for (int32_t a = t.first_arc[start + s]; a < t.first_arc[start + s + 1]; ++a) {
            source[a] = int32_t(s);
            const size_t to = t.target[a] == FINAL ? size : t.target[a] - start;
            const float* penalty = t.word[a] ? penalties.data() + first : no_penalty.data();
            const float g = graph[a], ac = acoustic[a];
            const double* here = &cost[s * width];
            double *best = &cost[to * width], *arc = &way_in[to * width];
            for (size_t k = 0; k < width; ++k) {
              const double old = best[k], old_arc = arc[k];
              const double sum = here[k] + (double(g + penalty[k]) + double(ac * scale[k]));
              arc[k] = old_arc + (sum < old ? 1.0 : 0.0) * (a - old_arc);
              best[k] = sum < old ? sum : old;
            }
          }
        }
        for (size_t k = 0; k < width; ++k) {
          if (cost[size * width + k] == UNREACHED) {
            winners.push_back(-1);
            continue;
          }
          reversed.clear();
          for (size_t s = size; s;) {
            const auto a = int32_t(way_in[s * width + k]);
            if (t.word[a]) reversed.push_back(t.word[a]);
            s = source[a];
          }
          const auto [entry, is_new] = row_of.try_emplace(reversed, offsets.size() - 1);
          winners.push_back(entry->second);
          if (!is_new) continue;
          labels.insert(labels.end(), reversed.rbegin(), reversed.rend());
          offsets.push_back(labels.size());
        }
      }
    }
  }
  return numpy_tuple(offsets, labels, winners);
}

struct Candidate {
  double cost;  // of its cheapest completion
  int32_t parent, arc;
  // Reversed for the heap. Ties go to the latest parent, which finishes one path before the next.
  bool operator<(const Candidate& other) const {
    if (cost != other.cost) return cost > other.cost;
    return parent != other.parent ? parent < other.parent : arc > other.arc;
  }
};

// The word sequences met so far, as a trie, each with the states that it has reached.
class Prefixes {
 public:
  void clear() {
    nodes_.assign(1, {0, -1, -1, -1});
    visits_.clear();
  }
  int32_t extended(int32_t prefix, int32_t word) {
    if (!word) return prefix;
    for (int32_t n = nodes_[prefix].child; n >= 0; n = nodes_[n].sibling) {
      if (nodes_[n].word == word) return n;
    }
    nodes_.push_back({word, -1, nodes_[prefix].child, -1});
    return nodes_[prefix].child = int32_t(nodes_.size() - 1);
  }
  bool first_visit(int32_t prefix, int32_t state) {
    for (int32_t v = nodes_[prefix].visit; v >= 0; v = visits_[v].next) {
      if (visits_[v].state == state) return false;
    }
    visits_.push_back({state, nodes_[prefix].visit});
    nodes_[prefix].visit = int32_t(visits_.size() - 1);
    return true;
  }

 private:
  struct Node {
    int32_t word, child, sibling, visit;
  };
  struct Visit {
    int32_t state, next;
  };
  std::vector<Node> nodes_;
  std::vector<Visit> visits_;
};

// The cheapest distinct word sequences, by A* with exact costs to the end.
nb::tuple nbest_paths(const TopologyArrays& lattices, In<double> arc_cost, int64_t n) {
  struct Reached {
    int32_t parent, arc, prefix;
  };
  std::vector<int64_t> first_path{0}, offsets{0};
  std::vector<int32_t> path;
  std::vector<double> costs;
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const double* cost = t.per_arc(arc_cost);
    std::vector<double> to_end;
    std::vector<int64_t> arrivals;
    std::vector<Reached> reached;
    std::vector<Candidate> heap;
    Prefixes prefixes;
    for (size_t u = 0; u < t.utterances; ++u) {
      const int32_t start = t.first_state[u], size = t.first_state[u + 1] - start;
      const int32_t* arcs_of = t.first_arc + start;
      // State `size` lies past the final arcs.
      auto next = [&](int32_t a) { return t.target[a] == FINAL ? size : t.target[a] - start; };
      auto through = [&](int32_t a) { return cost[a] + to_end[next(a)]; };
      to_end.assign(size_t(size) + 1, UNREACHED);
      to_end[size] = 0;
      for (int32_t s = size; s--;) {
        for (int32_t a = arcs_of[s]; a < arcs_of[s + 1]; ++a) {
          require(cost[a] > -UNREACHED, "a lattice has a cost that is NaN or -inf");
          to_end[s] = std::min(to_end[s], through(a));
        }
      }
      auto expand = [&](int32_t s, double total) {
        for (int32_t a = arcs_of[s]; a < arcs_of[s + 1]; ++a) {
          if (!(through(a) < UNREACHED)) continue;
          heap.push_back({total + (through(a) - to_end[s]), int32_t(reached.size() - 1), a});
          std::push_heap(heap.begin(), heap.end());
        }
      };
      arrivals.assign(size_t(size) + 1, 0);
      reached.assign(1, {0, 0, 0});
      heap.clear();
      prefixes.clear();
      if (size) expand(0, to_end[0]);
      while (!heap.empty() && arrivals[size] < n) {
        std::pop_heap(heap.begin(), heap.end());
        const Candidate best = heap.back();
        heap.pop_back();
        const int32_t s = next(best.arc);
        if (arrivals[s] == n) continue;  // n cheaper prefixes share all of its completions
        const int32_t prefix = prefixes.extended(reached[best.parent].prefix, t.word[best.arc]);
        if (!prefixes.first_visit(prefix, s)) continue;
        ++arrivals[s];
        require(reached.size() < size_t{1} << 30, "the n-best lists are too long");
        reached.push_back({best.parent, best.arc, prefix});
        if (s < size) {
          expand(s, best.cost);
          continue;
        }
        for (size_t r = reached.size() - 1; r; r = reached[r].parent) {
          path.push_back(reached[r].arc);
        }
        std::reverse(path.begin() + offsets.back(), path.end());
        offsets.push_back(path.size());
        costs.push_back(best.cost);
      }
      first_path.push_back(costs.size());
    }
  }
  return numpy_tuple(first_path, offsets, path, costs);
}

// Per utterance, the least edit distance to its row of `references`; -1 with no finite path.
Out<int32_t> oracle_errors(const TopologyArrays& lattices, In<double> arc_cost,
                           In<int64_t> first_word, In<int32_t> references) {
  std::vector<int32_t> errors;
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const double* cost = t.per_arc(arc_cost);
    require(first_word.size() == t.utterances + 1 && covers(first_word, references.size()),
            "expected one reference per lattice");
    for (size_t u = 0; u < t.utterances; ++u) {
      const int32_t start = t.first_state[u], size = t.first_state[u + 1] - start;
      const int32_t* reference = references.data() + first_word(u);
      const size_t length = first_word(u + 1) - first_word(u);
      // Per state reached and not yet left: the errors against each prefix of the reference.
      std::vector<std::vector<int32_t>> rows(size_t(size) + 1);
      if (size) rows[0].resize(length + 1);
      std::iota(rows[0].begin(), rows[0].end(), 0);
      for (int32_t s = 0; s < size; ++s) {
        std::vector<int32_t> here = std::move(rows[s]);
        if (here.empty()) continue;
        for (size_t i = 1; i <= length; ++i) here[i] = std::min(here[i], here[i - 1] + 1);
        for (int32_t a = t.first_arc[start + s]; a < t.first_arc[start + s + 1]; ++a) {
          if (!std::isfinite(cost[a])) continue;
          auto& next = rows[t.target[a] == FINAL ? size : t.target[a] - start];
          next.resize(length + 1, INT32_MAX);
          const int32_t word = t.word[a];
          for (size_t i = 0; i <= length; ++i) next[i] = std::min(next[i], here[i] + (word != 0));
          for (size_t i = 0; word && i < length; ++i) {
            next[i + 1] = std::min(next[i + 1], here[i] + (word != reference[i]));
          }
        }
      }
      errors.push_back(rows[size].empty() ? -1 : rows[size].back());
    }
  }
  return to_numpy(std::move(errors));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("best_paths_single", best_paths<float>);
  m.def("best_paths_double", best_paths<double>);
  m.def("sweep_paths", sweep_paths);
  m.def("nbest_paths", nbest_paths);
  m.def("oracle_errors", oracle_errors);
}

}  // namespace lattune
