// Lattices as the entries of a Kaldi archive.
#include <charconv>
#include <cstdio>

#include "lattice_draft.h"

namespace lattune {
namespace {

// Gives each transition id an arc of its own, as a Lattice has. New states follow the old ones.
void expand(Draft& draft) {
  std::vector<DraftArc> heads, tails;
  for (const DraftArc& whole : draft.arcs) {
    const int32_t links = whole.target == FINAL ? whole.frames + 1 : std::max(whole.frames, 1);
    DraftArc link = whole;
    for (int32_t i = 0; i < links; ++i) {
      link.frames = i < whole.frames;
      link.target = i + 1 < links ? draft.states++ : whole.target;
      (i ? tails : heads).push_back(link);
      link = {link.target, 0, 0, 0, 0, 0, link.ids_at + 4};
    }
  }
  heads.insert(heads.end(), tails.begin(), tails.end());
  draft.arcs.swap(heads);
}

struct Printer {
  Buffer<uint8_t> out;
  size_t size = 0;
  Draft draft;

  char* room(size_t bytes) {
    if (size + bytes > out.size()) out.resize(2 * (size + bytes));
    return reinterpret_cast<char*>(out.data()) + size;
  }

  void put(std::string_view bytes) {
    if (!bytes.empty()) std::memcpy(room(bytes.size()), bytes.data(), bytes.size());
    size += bytes.size();
  }

  template <class... T>
  void raw(T... values) {
    (put({reinterpret_cast<const char*>(&values), sizeof values}), ...);
  }

  int32_t id(const DraftArc& arc, size_t i) const {
    return arc.frames ? reinterpret_cast<const int32_t*>(draft.ids + arc.ids_at)[i] : 0;
  }

  void binary_weight(const DraftArc& arc) {
    raw(arc.graph, arc.acoustic);
    if (!draft.compact) return;
    raw(arc.frames);
    put({draft.ids + arc.ids_at, size_t(arc.frames) * 4});
  }

  void binary() {
    raw(FST_MAGIC);
    for (std::string_view name : {"vector", draft.compact ? "compactlattice44" : "lattice4"}) {
      raw(int32_t(name.size()));
      put(name);
    }
    raw(int32_t{2}, uint32_t{0}, uint64_t{3});  // version, flags, properties
    raw(int64_t{draft.states ? 0 : -1}, int64_t{draft.states}, int64_t{0});  // start, states, arcs
    auto arc = draft.arcs.begin(), end = arc;
    for (int32_t s = 0; s < draft.states; ++s, arc = end) {
      while (end != draft.arcs.end() && end->source == s) ++end;
      const bool final = arc != end && end[-1].target == FINAL;
      binary_weight(final ? end[-1] : DraftArc{s, FINAL, 0, 0, NEVER, NEVER, 0});
      raw<int64_t>(end - arc - final);
      for (; arc != end - final; ++arc) {
        raw(draft.compact ? arc->word : id(*arc, 0), arc->word);
        binary_weight(*arc);
        raw(arc->target);
      }
    }
  }

  void number(int32_t value) {
    char* at = room(32);
    size += std::to_chars(at, at + 32, value).ptr - at;
  }

  void cost(float value) {  // with the digits that it takes to read the same float back
    char* at = room(32);
#ifdef __cpp_lib_to_chars
    size += std::to_chars(at, at + 32, value).ptr - at;
#else
    size += std::snprintf(at, 32, "%.9g", value);
#endif
  }

  void text_line(const DraftArc& arc) {
    number(arc.source);
    if (arc.target != FINAL) {
      raw('\t');
      number(arc.target);
      raw('\t');
      if (!draft.compact) {
        number(id(arc, 0));
        raw('\t');
      }
      number(arc.word);
    }
    if (arc.graph != 0 || arc.acoustic != 0 || (draft.compact && arc.frames)) {
      raw('\t');
      cost(arc.graph);
      raw(',');
      cost(arc.acoustic);
      if (draft.compact) {
        raw(',');
        for (int32_t i = 0; i < arc.frames; ++i) {
          if (i) raw('_');
          number(id(arc, i));
        }
      }
    }
    raw('\n');
  }

  void text() {
    raw('\n');
    auto arc = draft.arcs.begin();
    for (int32_t s = 0; s < draft.states; ++s) {
      if (arc == draft.arcs.end() || arc->source != s) {
        number(s);
        put(draft.compact ? "\tInfinity,Infinity,\n" : "\tInfinity,Infinity\n");
      }
      while (arc != draft.arcs.end() && arc->source == s) text_line(*arc++);
    }
    raw('\n');
  }
};

// Returns the lattices without their keys, and where each starts. Arcs that cost +inf are left
// out: no path uses them, and Kaldi refuses them in text.
nb::tuple print_lattices(const TopologyArrays& lattices, In<float> graph_cost,
                         In<float> acoustic_cost, In<int64_t> first_frame, In<int32_t> ids,
                         bool binary, bool compact) {
  Printer printer;
  std::vector<int64_t> offsets{0};
  {
    nb::gil_scoped_release released;
    const Topology t(lattices);
    const float *graph = t.per_arc(graph_cost), *acoustic = t.per_arc(acoustic_cost);
    require(first_frame.size() == t.arcs + 1 && covers(first_frame, ids.size()) &&
                ids.size() + t.states < INT32_MAX,
            "the transition ids do not fit the arcs");
    const int64_t* frame = first_frame.data();
    printer.out.resize(20 * t.states + 24 * t.arcs + 4 * ids.size() + 80 * t.utterances);
    Draft& draft = printer.draft;
    draft.ids = reinterpret_cast<const char*>(ids.data());
    draft.compact = compact;
    for (size_t u = 0; u < t.utterances; ++u) {
      const int32_t start = t.first_state[u];
      draft.states = t.first_state[u + 1] - start;
      draft.arcs.clear();
      for (int32_t s = 0; s < draft.states; ++s) {
        for (int32_t a = t.first_arc[start + s]; a < t.first_arc[start + s + 1]; ++a) {
          DraftArc arc{s, t.target[a] == FINAL ? FINAL : t.target[a] - start, t.word[a],
                       int32_t(frame[a + 1] - frame[a]), 0, 0, size_t(frame[a]) * 4};
          arc.set_costs(graph[a], acoustic[a]);
          if (arc.graph != NEVER) draft.arcs.push_back(arc);
        }
      }
      if (!compact) expand(draft);
      binary ? printer.binary() : printer.text();
      offsets.push_back(printer.size);
    }
  }
  printer.out.resize(printer.size);
  return numpy_tuple(printer.out, offsets);
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("print_lattices", print_lattices); }

}  // namespace lattune
