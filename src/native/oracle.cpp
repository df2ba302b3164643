// The fewest word errors of any path through each lattice.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "lattice.h"

namespace lattune {
namespace {

// Per utterance, the least edit distance to its row of `references`; -1 with no path of finite cost.
Out<int32_t> oracle_errors(In<int32_t> first_state, In<int32_t> first_arc, In<int32_t> target,
                           In<int32_t> word, In<double> arc_cost, In<int64_t> first_word,
                           In<int32_t> references) {
  std::vector<int32_t> errors;
  {
    nb::gil_scoped_release released;
    const Topology t(first_state, first_arc, target, word);
    const double* cost = t.per_arc(arc_cost);
    require(first_word.size() == t.utterances + 1 &&
                Topology::covers(first_word, references.size()),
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

LATTUNE_KERNELS(m) { m.def("oracle_errors", oracle_errors); }

}  // namespace lattune
