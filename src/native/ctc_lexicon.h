// The words of an n-gram model as a trie of bytes, with the model's costs and their look-ahead.
#pragma once

#include "backoff.h"

namespace lattune {

inline std::vector<std::string> split_lines(std::string_view text) {
  std::vector<std::string> lines;
  for (size_t end; (end = text.find('\n')) != text.npos; text.remove_prefix(end + 1)) {
    lines.emplace_back(text.substr(0, end));
  }
  return lines;
}

// Words are sorted, so those below a node are a range of ids, and of any state's arcs.
class Lexicon {
 public:
  static constexpr int32_t kRoot = 0;
  struct Node {
    int32_t low, high;  // word ids
    int32_t parent, first_child, children;
    float spelled;  // the cost so far of a new word that begins like this
    float least;    // of that and of the unigrams below
    uint8_t byte;
    bool is_word;  // then it is `low`
  };
  struct Step {
    int32_t state;
    double cost;
  };
  std::vector<Node> nodes;
  const BackoffGraph lm;  // of an index: its arcs are the entries

  // `bigram[256 a + b]` is the cost of byte b after a; 0 stands for either end of a word.
  Lexicon(const GraphArrays& graph, In<double> ln_prob, In<double> ln_backoff,
          std::string_view lines, In<float> bigram)
      : lm(graph), ln_prob_(ln_prob.data()), ln_backoff_(ln_backoff.data()), bigram_(bigram.data()) {
    const std::vector<std::string> words = split_lines(lines);
    require(ln_prob.size() == lm.arcs && ln_backoff.size() == lm.states && words.size() < lm.arcs &&
                words.size() > kEos && bigram.size() == 1 << 16,
            "LM arrays differ in size");
    nodes.push_back({kEos + 1, int32_t(words.size()), kRoot, 0, 0, 0, 0, 0, false});
    for (size_t n = 0, depth = 0, level_end = 1; n < nodes.size(); ++n) {
      if (n == level_end) {
        ++depth;
        level_end = nodes.size();
      }
      grow(int32_t(n), depth, words);
    }
    for (size_t n = nodes.size(); n-- > 1;) {
      Node& node = nodes[n];
      if (node.is_word) node.least = std::min(node.least, float(-ln_prob_[1 + node.low]));
      nodes[node.parent].least = std::min(nodes[node.parent].least, node.least);
    }
  }

  // -1 if no word goes on so.
  int32_t after(int32_t node, const std::string& text) const {
    for (uint8_t byte : text) {
      int32_t child = nodes[node].first_child;
      const int32_t end = child + nodes[node].children;
      while (child < end && nodes[child].byte < byte) ++child;
      if (child == end || nodes[child].byte != byte) return -1;
      node = child;
    }
    return node;
  }

  std::string spelling(int32_t node) const {
    std::string text;
    for (; node != kRoot; node = nodes[node].parent) text += char(nodes[node].byte);
    return {text.rbegin(), text.rend()};
  }

  double spelling_cost(uint8_t last, std::string_view text) const {
    double cost = 0;
    for (uint8_t byte : text) cost += bigram_[256 * std::exchange(last, byte) + byte];
    return cost;
  }

  // A word that the model lacks, -1, only backs off to the empty history.
  Step step(int32_t from, int32_t word) const {
    Step found{0, 0};
    lm.descend(from, [&](int32_t state) {
      const int32_t arc = word < 0 ? -1 : lm.find(state, word);
      found.cost -= arc < 0 ? ln_backoff_[state] : ln_prob_[arc];
      if (arc >= 0) found.state = lm.next(arc);
      return arc >= 0;
    });
    return found;
  }

  // A lower bound on the cost of the words below a node, under the whole history.
  class LookAhead {
   public:
    explicit LookAhead(const Lexicon& words) : words_(words), cache_(size_t{1} << kBits) {}

    float operator()(int32_t state, int32_t node, int depth = 0) {
      const Node& below = words_.nodes[node];
      if (state <= 0) return below.least;
      Known& known = cache_[(uint32_t(state) * 0x9E3779B1u + uint32_t(node) * 0x85EBCA6Bu) >>
                            (32 - kBits)];
      if (known.state == state && known.node == node) return known.cost;
      const BackoffGraph& lm = words_.lm;
      lm.check(state);
      require(depth < lm.max_chain, "back-off arcs form a cycle");
      double cost = (*this)(lm.backoff[state], node, depth + 1) - words_.ln_backoff_[state];
      const int32_t* end = lm.word + lm.first_arc[state + 1];
      const int32_t* at = std::lower_bound(lm.word + lm.first_arc[state], end, below.low);
      for (; at < end && *at < below.high; ++at) {
        cost = std::min(cost, -words_.ln_prob_[at - lm.word]);
      }
      known = {state, node, float(cost)};
      return known.cost;
    }

   private:
    static constexpr int kBits = 18;
    struct Known {
      int32_t state, node;
      float cost;
    };
    const Lexicon& words_;
    std::vector<Known> cache_;
  };

 private:
  const double *ln_prob_, *ln_backoff_;
  const float* bigram_;

  void grow(int32_t n, size_t depth, const std::vector<std::string>& words) {
    const Node node = nodes[n];
    int32_t low = node.low;
    nodes[n].first_child = int32_t(nodes.size());
    for (; low < node.high && words[low].size() <= depth; ++low) nodes[n].is_word = true;
    for (int32_t high = low; low < node.high; low = high, ++nodes[n].children) {
      const uint8_t byte = words[low][depth];
      while (high < node.high && words[high].size() > depth && uint8_t(words[high][depth]) == byte) {
        ++high;
      }
      const float spelled = node.spelled + bigram_[256 * node.byte + byte];
      nodes.push_back({low, high, n, 0, 0, spelled, spelled, byte, false});
    }
  }
};

}  // namespace lattune
