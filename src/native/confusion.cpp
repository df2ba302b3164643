// Confusion networks by the expected edit distance of Xu, Povey, Mangu and Zhu (2011).
//
// A hypothesis of n words has 2n + 1 bins, numbered from 1: words in the even ones, gaps between.
// Cell q of a state holds the mean distance between the paths into it and bins 1 to q, less the
// q / 2 words of those bins. Deleting a bin is then free, so a row is a running minimum.
#include <optional>

#include <nanobind/stl/optional.h>

#include "lattice.h"

using namespace lattune;

namespace {

constexpr double UNBINNED = 1e-5;  // surcharge on a word in no bin, so that it prefers a gap
constexpr double TIE = 1e-11;      // differences below this are rounding
constexpr int MAX_ROUNDS = 100;

struct Arc {
  int32_t from, to, word;
  double share;  // of the weight that enters `to`
};

struct State {
  double weight = 0, frame = 0;
  // Words of the hypothesis up to the last state of the given path that leads here, and up to
  // the first that can be reached from here. Only cells near this stretch are kept.
  int32_t earliest = 0, latest = INT32_MAX;
  int32_t low = 0, high = 0;
  size_t origin = 0;  // cell q is at origin + q, for low <= q <= high
};

struct Rival {
  int32_t word;
  double posterior, begin, end;  // the frames are sums weighted by posterior
};

struct Networks {
  std::vector<int64_t> first_bin{0}, first_alternative{0};
  std::vector<int32_t> label, chosen;
  std::vector<double> posterior, confidence, begin, end, errors;
};

class Aligner {
 public:
  // Takes utterance u's path and its arcs above `floor`. All final arcs enter one last state.
  Aligner(const Topology& graph, size_t u, const double* posterior, const int64_t* frames,
          const int32_t* path, size_t length, double floor) {
    int32_t base = graph.first_state[u], last = graph.first_state[u + 1] - base;
    auto target = [&](int32_t a) { return graph.target[a] < 0 ? last : graph.target[a] - base; };
    states.resize(last + 1);
    std::vector<int32_t> taken(last + 1, -1);
    int32_t at = 0;
    states[0].latest = 0;
    states[0].weight = 1;
    for (const int32_t* a = path; a < path + length; ++a) {
      require(at < last && *a >= graph.first_arc[base + at] && *a < graph.first_arc[base + at + 1],
              "a path does not belong to its lattice");
      taken[at] = *a;
      at = target(*a);
      if (graph.word[*a]) reference.insert(reference.end(), {graph.word[*a], 0});
      states[at].earliest = states[at].latest = static_cast<int32_t>(reference.size() / 2 - 1);
    }
    require(at == last, "a path stops before the end of its lattice");
    for (int32_t s = 0; s < last; ++s) {
      if (states[s].weight == 0) continue;
      for (int32_t a = graph.first_arc[base + s]; a < graph.first_arc[base + s + 1]; ++a) {
        if (!(posterior[a] > floor) && a != taken[s]) continue;
        arcs.push_back({s, target(a), graph.word[a], std::max(posterior[a], 1e-100)});
        State& to = states[target(a)];
        to.weight += arcs.back().share;
        to.earliest = std::max(to.earliest, states[s].earliest);
        if (frames) to.frame = std::max(to.frame, states[s].frame + frames[a]);
      }
    }
    for (auto arc = arcs.rbegin(); arc != arcs.rend(); ++arc) {
      arc->share /= states[arc->to].weight;
      states[arc->from].latest = std::min(states[arc->from].latest, states[arc->to].latest);
    }
    auto dead_end = [&](const Arc& arc) { return states[arc.to].latest == INT32_MAX; };
    arcs.erase(std::remove_if(arcs.begin(), arcs.end(), dead_end), arcs.end());
  }

  // Fills the bins. A path may stray `margin` words from where its states lie.
  void align(int32_t margin) {
    int32_t size = static_cast<int32_t>(reference.size()) - 1;
    size_t cells = 0;
    for (State& state : states) {
      if (state.latest == INT32_MAX) continue;
      state.low = 2 * std::max(0, state.earliest - margin);
      state.high = std::min(size, 2 * (state.latest + margin) + 1);
      state.origin = cells - state.low;
      cells += state.high - state.low + 1;
    }
    distance.assign(cells, 0);
    mass.assign(cells, 0);
    row.resize(size + 1);
    for (const Arc& arc : arcs) {
      const State &from = states[arc.from], &to = states[arc.to];
      extend(arc, from.high);
      int32_t q = to.low;
      for (; q <= from.high; ++q) distance[to.origin + q] += arc.share * row[q];
      for (; q <= to.high; ++q) distance[to.origin + q] += arc.share * row[from.high];
    }
    errors = distance[states.back().origin + size] + size / 2;
    bins.assign(size + 1, {Rival{}});  // epsilon comes first
    mass[states.back().origin + size] = 1;
    for (auto arc = arcs.rbegin(); arc != arcs.rend(); ++arc) trace(*arc);
    double deleted = 0;
    for (int32_t q = states[0].high; q > 0; --q) bins[q][0].posterior += deleted += mass[q];
  }

  // Puts the likeliest label of each bin in the hypothesis. Returns whether that changed it.
  bool improve() {
    std::vector<int32_t> better{0, 0}, moved{0};
    bool changed = false;
    for (size_t q = 1; q < bins.size(); ++q) {
      Rival best = rival(q, reference[q]);
      for (const Rival& other : bins[q])
        if (other.posterior > best.posterior + TIE) best = other;
      changed |= best.word != reference[q];
      if (best.word) better.insert(better.end(), {best.word, 0});
      if (q % 2 == 0) moved.push_back(static_cast<int32_t>(better.size() / 2 - 1));
    }
    moved.back() = static_cast<int32_t>(better.size() / 2 - 1);
    for (State& state : states) {
      if (state.latest == INT32_MAX) continue;
      state.earliest = state.earliest ? moved[state.earliest] : 0;
      state.latest = moved[state.latest];
    }
    reference = better;
    return changed;
  }

  void write(Networks& out) {
    size_t first = out.chosen.size();
    for (size_t q = 1; q < bins.size(); ++q) {
      Rival own = rival(q, reference[q]);
      out.chosen.push_back(own.word);
      out.confidence.push_back(std::min(own.posterior, 1.0));
      double before = q > 1 ? out.end.back() : 0;
      bool timed = own.word && own.posterior > 0;
      out.begin.push_back(timed ? own.begin / own.posterior : before);
      out.end.push_back(timed ? own.end / own.posterior : before);
      std::sort(bins[q].begin(), bins[q].end(), [](const Rival& a, const Rival& b) {
        return a.posterior != b.posterior ? a.posterior > b.posterior : a.word < b.word;
      });
      for (const Rival& other : bins[q]) {
        if (other.posterior == 0) break;
        out.label.push_back(other.word);
        out.posterior.push_back(std::min(other.posterior, 1.0));
      }
      out.first_alternative.push_back(out.label.size());
    }
    tile(&out.begin[first], &out.end[first], bins.size() - 1);
    out.errors.push_back(std::max(errors, 0.0));
  }

 private:
  std::vector<State> states;
  std::vector<Arc> arcs;                 // in the order of their sources
  std::vector<int32_t> reference{0, 0};  // the label of each bin
  std::vector<std::vector<Rival>> bins;
  std::vector<double> distance, mass, row;
  double errors = 0;

  static double unbinned(int32_t word) { return word ? 1 + UNBINNED : 0; }
  double binned(int32_t word, int32_t q) const { return (word != reference[q]) - (~q & 1); }

  Rival& rival(size_t q, int32_t word) {
    for (Rival& known : bins[q])
      if (known.word == word) return known;
    return bins[q].emplace_back(Rival{word, 0, 0, 0});
  }

  // The cells up to `top` of the paths that end in this arc.
  void extend(const Arc& arc, int32_t top) {
    const State& from = states[arc.from];
    double skip = unbinned(arc.word), left = distance[from.origin + from.low];
    double least = row[from.low] = left + skip;
    for (int32_t q = from.low + 1; q <= top; ++q) {
      double here = distance[from.origin + q];
      row[q] = least = std::min(least, std::min(left + binned(arc.word, q), here + skip));
      left = here;
    }
  }

  // Hands the arc's share of its target's mass back to its source, along the cheapest edits.
  // Of equal edits, taking the bin comes first, then taking none, then deleting the bin.
  void trace(const Arc& arc) {
    const State &from = states[arc.from], &to = states[arc.to];
    int32_t top = to.high, bottom = to.low;
    while (top > bottom && mass[to.origin + top] == 0) --top;
    while (bottom < top && mass[to.origin + bottom] == 0) ++bottom;
    extend(arc, std::min(top, from.high));
    double held = 0;
    for (int32_t q = top; q >= bottom || held > 0; --q) {
      if (q >= bottom) held += arc.share * mass[to.origin + q];
      if (held == 0) continue;
      size_t cell = from.origin + q;
      bool inside = q <= from.high;
      if (inside && q > from.low && distance[cell - 1] + binned(arc.word, q) <= row[q] + TIE) {
        Rival& own = rival(q, arc.word);
        own.posterior += held;
        own.begin += held * from.frame;
        own.end += held * to.frame;
        mass[cell - 1] += held;
        held = 0;
      } else if (q == from.low || (inside && distance[cell] + unbinned(arc.word) <= row[q] + TIE)) {
        if (arc.word) errors -= UNBINNED * held;
        mass[cell] += held;
        held = 0;
      } else {
        bins[q][0].posterior += held;
      }
    }
  }

  // Words that overlap divide their joint span in the ratio of their lengths; gaps take the rest.
  void tile(double* begin, double* end, size_t size) const {
    for (size_t b = 3; b < size; b += 2) {
      size_t a = b - 2;
      if (end[a] <= begin[b]) continue;
      double own = end[a] - begin[a], both = own + end[b] - begin[b];
      begin[a] = std::max(a > 1 ? end[a - 2] : 0, std::min(begin[a], begin[b]));
      end[b] = std::max(end[a], end[b]);
      end[a] = begin[b] = begin[a] + (own > 0 ? (end[b] - begin[a]) * own / both : 0);
    }
    for (size_t gap = 0; gap < size; gap += 2) {
      begin[gap] = gap ? end[gap - 1] : 0;
      end[gap] = gap + 1 < size ? begin[gap + 1] : states.back().frame;
    }
  }
};

// Returns the fields of Networks (lattice/confusion.py). Without frames, all times are 0.
nb::tuple confusion_networks(const TopologyArrays& lattices, In<double> arc_posterior,
                             In<int64_t> path_offsets, In<int32_t> path_arcs,
                             std::optional<In<int64_t>> arc_frames, bool minimise_risk,
                             double floor, uint16_t margin) {
  Networks out;
  {
    nb::gil_scoped_release released;
    Topology graph(lattices);
    const double* posterior = graph.per_arc(arc_posterior);
    const int64_t* frames = arc_frames ? graph.per_arc(*arc_frames) : nullptr;
    const int64_t* offsets = path_offsets.data();
    require(path_offsets.size() == graph.utterances + 1 && covers(path_offsets, path_arcs.size()),
            "expected one path per lattice");
    for (size_t u = 0; u < graph.utterances; ++u) {
      if (size_t length = offsets[u + 1] - offsets[u]) {
        Aligner aligner(graph, u, posterior, frames, path_arcs.data() + offsets[u], length, floor);
        aligner.align(margin);
        for (int round = 0; minimise_risk && round < MAX_ROUNDS && aligner.improve(); ++round)
          aligner.align(margin);
        aligner.write(out);
      } else {
        out.errors.push_back(0);
      }
      out.first_bin.push_back(out.chosen.size());
    }
  }
  return numpy_tuple(out.first_bin, out.first_alternative, out.label, out.posterior, out.chosen,
                     out.confidence, out.errors, out.begin, out.end);
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("confusion_networks", confusion_networks, nb::arg("lattices"), nb::arg("posterior"),
        nb::arg("path_offsets"), nb::arg("path_arcs"), nb::arg("frames").none(),
        nb::arg("minimise_risk"), nb::arg("floor"), nb::arg("margin"));
}
