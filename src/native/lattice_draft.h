// One lattice as a file has it, and its conversion to the sorted, compact form of a batch.
#pragma once

#include "lattice.h"

namespace lattune {

constexpr int32_t FST_MAGIC = 2125659606;
constexpr float NEVER = std::numeric_limits<float>::infinity();

struct DraftArc {
  int32_t source, target, word, frames;
  float graph, acoustic;
  size_t ids_at;  // in bytes from Draft::ids; not aligned

  void set_costs(double graph_cost, double acoustic_cost) {
    constexpr double most = std::numeric_limits<float>::max();
    require(graph_cost >= -most && acoustic_cost >= -most, "a cost is NaN or -Infinity");
    const bool usable = graph_cost <= most && acoustic_cost <= most;
    graph = usable ? float(graph_cost) : NEVER;
    acoustic = usable ? float(acoustic_cost) : NEVER;
  }
};

struct Draft {
  std::vector<DraftArc> arcs;  // by source, each state's final arc last; states are in range
  const char* ids = nullptr;
  int32_t states = 0, start = -1;
  bool compact = true;
};

class LatticeBuilder {
 public:
  Buffer<int32_t> first_state{0}, first_arc{0}, target, word, ids;
  Buffer<float> graph, acoustic;
  Buffer<int64_t> first_frame{0};

  explicit LatticeBuilder(bool keep_ids) : keep_ids_(keep_ids) {}

  void add(const Draft& draft) {
    order_.clear();
    if (draft.start >= 0) {
      begin_.assign(size_t(draft.states) + 1, 0);
      for (const DraftArc& arc : draft.arcs) ++begin_[arc.source + 1];
      std::partial_sum(begin_.begin(), begin_.end(), begin_.begin());
      find_chains(draft);
      if (!keep_order(draft)) sort_states(draft);
    }
    number_.resize(draft.states);
    for (size_t i = 0; i < order_.size(); ++i) number_[order_[i]] = first_state.back() + int32_t(i);
    for (int32_t s : order_) {
      for (int32_t a = begin_[s]; a < begin_[s + 1]; ++a) add_chain(draft, &draft.arcs[a]);
      first_arc.push_back(int32_t(target.size()));
    }
    first_state.push_back(int32_t(first_arc.size() - 1));
  }

 private:
  bool keep_ids_;
  std::vector<int32_t> begin_, order_, number_;
  std::vector<char> inner_;  // states that vanish when the chains of a Lattice are merged

  void find_chains(const Draft& draft) {
    inner_.assign(draft.states, false);
    if (draft.compact) return;
    std::vector<int32_t> entering(draft.states);
    for (const DraftArc& arc : draft.arcs) {
      if (arc.target != FINAL) ++entering[arc.target];
    }
    for (const DraftArc& arc : draft.arcs) {
      const int32_t s = arc.source;
      inner_[s] = s != draft.start && entering[s] == 1 && begin_[s + 1] - begin_[s] == 1 &&
                  arc.target != FINAL && arc.target != s && arc.word == 0;
    }
  }

  // Where a chain that is entered at `state` ends. It cannot loop: inner states have one way in.
  int32_t chain_end(const Draft& draft, int32_t state) const {
    while (state != FINAL && inner_[state]) state = draft.arcs[begin_[state]].target;
    return state;
  }

  bool keep_order(const Draft& draft) {
    for (int32_t s = 0; s < draft.states; ++s) {
      if (inner_[s]) continue;
      for (int32_t a = begin_[s]; a < begin_[s + 1]; ++a) {
        const int32_t next = chain_end(draft, draft.arcs[a].target);
        if (next != FINAL && next <= s) return false;
      }
      order_.push_back(s);
    }
    return order_.front() == draft.start;
  }

  // Reverse depth-first finishing order, which is OpenFst's, so that ties fall as in Kaldi.
  // States that the start does not reach are left out.
  void sort_states(const Draft& draft) {
    enum : char { unseen, open, done };
    std::vector<char> mark(draft.states, unseen);
    std::vector<int32_t> next_arc(begin_), stack{draft.start};
    order_.clear();
    mark[draft.start] = open;
    while (!stack.empty()) {
      const int32_t s = stack.back();
      if (next_arc[s] == begin_[s + 1]) {
        mark[s] = done;
        order_.push_back(s);
        stack.pop_back();
        continue;
      }
      const int32_t next = chain_end(draft, draft.arcs[next_arc[s]++].target);
      if (next == FINAL || mark[next] == done) continue;
      require(mark[next] == unseen, "it has a cycle, which no lattice may have");
      mark[next] = open;
      stack.push_back(next);
    }
    std::reverse(order_.begin(), order_.end());
  }

  void add_chain(const Draft& draft, const DraftArc* arc) {
    word.push_back(arc->word);
    DraftArc sum = *arc;
    int64_t frame = first_frame.back();
    while (true) {
      if (keep_ids_ && arc->frames) {
        ids.resize(frame + arc->frames);
        std::memcpy(&ids[frame], draft.ids + arc->ids_at, size_t(arc->frames) * 4);
        int32_t signs = 0;
        for (size_t i = frame; i < ids.size(); ++i) signs |= ids[i];
        require(signs >= 0, "a transition id is negative");
      }
      frame += arc->frames;
      if (arc->target == FINAL || !inner_[arc->target]) break;
      arc = &draft.arcs[begin_[arc->target]];
      sum.set_costs(double(sum.graph) + arc->graph, double(sum.acoustic) + arc->acoustic);
    }
    target.push_back(arc->target == FINAL ? FINAL : number_[arc->target]);
    graph.push_back(sum.graph);
    acoustic.push_back(sum.acoustic);
    first_frame.push_back(frame);
  }
};

}  // namespace lattune
