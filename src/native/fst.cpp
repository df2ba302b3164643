// The body of an OpenFst vector file with standard arcs, in 32-bit fields. Per state: final cost,
// 64-bit arc count; per arc: input label, output label, cost, target.
#include "backoff.h"

namespace lattune {
namespace {

// The bits of each final cost, arc counts, and the arcs' fields. A negative count of states means
// that the writer did not know it.
nb::tuple parse_vector_fst(nb::bytes data, size_t at, int64_t states) {
  std::string_view bytes = view(data);
  Buffer<int32_t> finals, counts, arcs;
  {
    nb::gil_scoped_release unlocked;
    arcs.reserve(bytes.size() / 4);
    while (states < 0 ? at < bytes.size() : int64_t(finals.size()) < states) {
      require(at + 12 <= bytes.size(), "truncated");
      const auto final_bits = load<int32_t>(bytes.data() + at);
      const auto count = load<uint64_t>(bytes.data() + at + 4);
      at += 12;
      require(count <= (bytes.size() - at) / 16, "truncated");
      require(arcs.size() / 4 + count < INT32_MAX, "too many arcs");
      finals.push_back(final_bits);
      counts.push_back(int32_t(count));
      arcs.resize(arcs.size() + 4 * count);
      if (count) std::memcpy(&arcs[arcs.size() - 4 * count], bytes.data() + at, 16 * count);
      at += 16 * count;
    }
  }
  return numpy_tuple(finals, counts, arcs);
}

int32_t bits(float value) { return load<int32_t>(&value); }

// An arc for word 0 becomes the final cost; the back-off arc takes its place in label order.
Out<int32_t> print_backoff_fst(const GraphArrays& graph, In<float> costs, In<float> backoff_costs,
                               int32_t backoff_label) {
  const BackoffGraph lm(graph);
  require(costs.size() == lm.arcs && backoff_costs.size() == lm.states, "costs differ in size");
  const float *cost = costs.data(), *backoff_cost = backoff_costs.data();
  Buffer<int32_t> out;
  {
    nb::gil_scoped_release unlocked;
    out.reserve(7 * lm.states + 4 * lm.arcs);
    auto put = [&](auto... fields) { (out.push_back(fields), ...); };
    for (int32_t s = 0; size_t(s) < lm.states; ++s) {
      lm.check(s);
      int32_t a = lm.first_arc[s], end = lm.first_arc[s + 1];
      bool is_final = a < end && lm.word[a] == 0, backs_off = lm.backoff[s] >= 0;
      float final_cost = is_final ? cost[a++] : std::numeric_limits<float>::infinity();
      put(bits(final_cost), end - a + backs_off, 0);
      auto put_word = [&] { put(lm.word[a], lm.word[a], bits(cost[a]), lm.target[a]); };
      for (; a < end && lm.word[a] < backoff_label; ++a) put_word();
      if (backs_off) put(backoff_label, 0, bits(backoff_cost[s]), lm.backoff[s]);
      for (; a < end; ++a) put_word();
    }
  }
  return to_numpy(std::move(out));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("parse_vector_fst", &parse_vector_fst);
  m.def("print_backoff_fst", &print_backoff_fst);
}

}  // namespace lattune
