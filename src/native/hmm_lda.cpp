// Collapsed Gibbs sampling for HMM-LDA (Griffiths, Steyvers, Blei and Tenenbaum, 2004).
//
// A word's label is its topic z if it is in state 0, and else topics + state - 1. The topic of a
// syntactic word is summed out, so one draw gives both state and topic.
#include "kernel.h"
#include "random.h"

namespace lattune {
namespace {

struct Chain {
  const int32_t *word, *document;  // per token
  size_t size;
  int topics, states, labels, words;  // the boundary is state number `states`
  double alpha, beta, delta, gamma;   // priors: topic in document, word in topic, in state, HMM
  std::vector<int32_t> label{}, by_word{}, by_document{}, by_context{};
  std::vector<int32_t> label_total{}, document_total{}, context_total{};
  std::vector<double> inverse{};  // of a label's total and prior mass

  int state_of(size_t i) const {
    return word[i] <= kEos ? states : std::max(label[i] - topics + 1, 0);
  }

  void emit(size_t i, int step) {
    int k = label[i];
    by_word[size_t(word[i]) * labels + k] += step;
    inverse[k] = 1 / ((label_total[k] += step) + words * (k < topics ? beta : delta));
    if (k >= topics) return;
    by_document[size_t(document[i]) * topics + k] += step;
    document_total[document[i]] += step;
  }

  void transit(int context, int next, int step) {
    by_context[context * (states + 1) + next] += step;
    context_total[context] += step;
  }

  // The `order` states before token i in base states + 1, with boundaries before the sentence.
  int context_of(size_t i, int order) const {
    int context = 0;
    for (int scale = 1; order--; scale *= states + 1) {
      if (word[i] != kBos) --i;
      context += scale * state_of(i);
    }
    return context;
  }

  void count(int documents, int order) {
    size_t contexts = size_t(std::pow(states + 1, order) + 0.5);
    by_word.resize(size_t(words + 2) * labels);
    label_total.resize(labels);
    by_document.resize(size_t(documents) * topics);
    document_total.resize(documents);
    by_context.resize(contexts * (states + 1));
    context_total.resize(contexts);
    for (int k = 0; k < labels; ++k) inverse.push_back(1 / (words * (k < topics ? beta : delta)));
    for (size_t i = 0; i < size; ++i) {
      require(word[i] >= 0 && word[i] < words + 2, "word out of range");
      require((word[i] == kBos) == (!i || word[i - 1] == kEos), "sentence marks out of place");
      if (word[i] != kBos) transit(context_of(i, order), state_of(i), 1);
      if (word[i] <= kEos) continue;
      require(document[i] >= 0 && document[i] < documents, "document out of range");
      emit(i, 1);
    }
  }

  template <int Order>
  void sweep(Random& random, bool hold_sides) {
    std::vector<double> mass(labels), passage(states);
    const int base = states + 1;
    for (size_t i = 0; i < size; ++i) {
      if (word[i] <= kEos) continue;
      if (i + 2 < size) prefetch(&by_word[size_t(word[i + 2]) * labels + topics]);
      // Transition j leads to token i + j. With state s at i, its context is rest + s * scale.
      int old = state_of(i), rest[Order + 1], scale[Order + 1], next[Order + 1], used = 0;
      for (int j = 0; j <= Order && (!j || word[i + j - 1] != kEos); ++j, ++used) {
        scale[j] = j < 2 ? j : scale[j - 1] * base;
        next[j] = state_of(i + j);
        rest[j] = context_of(i + j, Order) - old * scale[j];
        transit(rest[j] + old * scale[j], next[j], -1);
      }
      emit(i, -1);

      int first = hold_sides && old ? 1 : 0, last = hold_sides && !old ? 1 : states;
      for (int s = first; s < last; ++s) {
        int context[Order + 1], cell[Order + 1];
        double above = 1, below = 1;
        for (int j = 0; j <= Order && j < used; ++j) {
          context[j] = rest[j] + s * scale[j];
          cell[j] = context[j] * base + (j ? next[j] : s);
          int n = by_context[cell[j]], total = context_total[context[j]];
          for (int k = 0; k < j; ++k) {
            n += cell[k] == cell[j];
            total += context[k] == context[j];
          }
          above *= n + gamma;
          below *= total + base * gamma;
        }
        passage[s] = above / below;
      }

      const int32_t* seen = &by_word[size_t(word[i]) * labels];
      double topic_sum = 0, sum = 0;
      if (!first) {
        const int32_t* local = &by_document[size_t(document[i]) * topics];
        for (int z = 0; z < topics; ++z)
          mass[z] = (local[z] + alpha) * (seen[z] + beta) * inverse[z];
        int z = 0;
        for (; z + 4 <= topics; z += 4)
          topic_sum += (mass[z] + mass[z + 1]) + (mass[z + 2] + mass[z + 3]);
        for (; z < topics; ++z) topic_sum += mass[z];
        sum = topic_sum * passage[0] / (document_total[document[i]] + topics * alpha);
      }
      double topic_mass = sum;
      for (int s = 1, k = topics; s < last; ++s, ++k)
        sum += mass[k] = passage[s] * (seen[k] + delta) * inverse[k];

      double left = random.uniform() * sum;
      bool topical = left < topic_mass || last == 1;
      left = topical ? left / topic_mass * topic_sum : left - topic_mass;
      int k = topical ? 0 : topics, end = (topical ? topics : labels) - 1;
      while (k < end && (left -= mass[k]) >= 0) ++k;

      label[i] = k;
      emit(i, 1);
      next[0] = state_of(i);
      for (int j = 0; j < used; ++j) transit(rest[j] + next[0] * scale[j], next[j], 1);
    }
  }
};

// The labels after `sweeps`, and their counts: word by label, document by topic, context by state.
// `hold_sides` keeps topic words in state 0 and the others out of it.
nb::tuple hmm_lda_sweeps(In<int32_t> tokens, In<int32_t> document, In<int32_t> label,
                         int vocabulary_size, int documents, int topics, int states, int order,
                         In<double> priors, int sweeps, bool hold_sides, uint64_t seed) {
  size_t size = tokens.size();
  require(size && document.size() == size && label.size() == size, "lengths differ");
  require(size <= INT32_MAX && tokens(size - 1) == kEos, "too long, or the last sentence is open");
  require(vocabulary_size > 2 && documents > 0 && topics > 0 && topics < 1 << 20 && states > 1 &&
              order >= 1 && order <= 3 && std::pow(states + 1.0, order + 1) <= INT32_MAX,
          "size out of range");
  require(priors.size() == 4, "expected four priors");
  for (int i = 0; i < 4; ++i) require(priors(i) > 0 && std::isfinite(priors(i)), "bad prior");
  Chain chain{tokens.data(), document.data(), size, topics, states, topics + states - 1,
              vocabulary_size - 2, priors(0), priors(1), priors(2), priors(3)};
  {
    nb::gil_scoped_release unlocked;
    chain.label.assign(label.data(), label.data() + size);
    for (int k : chain.label) require(k >= 0 && k < chain.labels, "label out of range");
    chain.count(documents, order);
    Random random(seed);
    for (int n = 0; n < sweeps; ++n) {
      if (order == 1) chain.sweep<1>(random, hold_sides);
      else if (order == 2) chain.sweep<2>(random, hold_sides);
      else chain.sweep<3>(random, hold_sides);
    }
  }
  return numpy_tuple(chain.label, chain.by_word, chain.by_document, chain.by_context);
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("hmm_lda_sweeps", &hmm_lda_sweeps); }

}  // namespace lattune
