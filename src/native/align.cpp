// Word alignment of least cost, with a given order of preference among ties.
//
// The cost of aligning i reference with j hypothesis words is gap * (i + j) - H(i, j), where
//   H(i, j) = max(H(i-1, j-1) + gain, H(i-1, j), H(i, j-1))
// and gain is 2 * gap for a match and 2 * gap - substitution otherwise. Only the differences
// between neighbouring cells are kept. They fit in bytes, and the cells of an anti-diagonal
// i + j = d do not depend on each other, so the compiler vectorises the inner loop.
#include <nanobind/stl/array.h>

#include <array>

#include "kernel.h"

namespace lattune {
namespace {

enum Edit : uint8_t { kCorrect, kSubstitution, kDeletion, kInsertion };

struct Rule {
  uint8_t gap, match_gain, substitution_gain;
  uint8_t diagonal_rank, deletion_rank, insertion_rank;  // the highest wins a tie
};

// Advances `count` cells of one anti-diagonal. `down` holds H(i, j) - H(i-1, j) for each row, and
// `across` H(i, j) - H(i, j-1) for each column. With kTrace, `ranks` gets the winning moves.
template <bool kTrace>
void advance(const Rule rule, int64_t count, const int32_t* __restrict ref,
             const int32_t* __restrict hyp, uint8_t* __restrict down, uint8_t* __restrict across,
             uint8_t* __restrict ranks) {
  for (int64_t k = 0; k < count; ++k) {
    const uint8_t diagonal = ref[k] == hyp[k] ? rule.match_gain : rule.substitution_gain;
    const uint8_t deletion = across[k], insertion = down[k];
    const uint8_t gapped = deletion > insertion ? deletion : insertion;
    const uint8_t best = diagonal > gapped ? diagonal : gapped;
    down[k] = best - deletion;
    across[k] = best - insertion;
    if constexpr (kTrace) {
      const uint8_t a = diagonal == best ? rule.diagonal_rank : 0;
      const uint8_t b = deletion == best ? rule.deletion_rank : 0;
      const uint8_t c = insertion == best ? rule.insertion_rank : 0;
      const uint8_t ab = a > b ? a : b;
      ranks[k] = ab > c ? ab : c;
    }
  }
}

class Aligner {
 public:
  explicit Aligner(Rule rule) : rule_(rule) {}

  // Appends the edits that turn ref[0..n) into hyp[0..m).
  void align(const int32_t* ref, int64_t n, const int32_t* hyp, int64_t m,
             std::vector<uint8_t>& edits) {
    ref_ = ref;
    n_ = n;
    m_ = m;
    reversed_.assign(std::make_reverse_iterator(hyp + m), std::make_reverse_iterator(hyp));
    // Balances the (n + m)^2 / stride bytes of checkpoints against the stride^2 of one block.
    stride_ = std::max<int64_t>(32, static_cast<int64_t>(std::pow(n + m, 2.0 / 3) / 2));
    // A path that strays s diagonals outside those of the two corners has |n - m| + 2s gaps. So
    // the cost found in a narrow band gives a band that holds every best path, and every tie.
    const int64_t guess = 8 + (n + m) / 128;
    const int64_t needed = (sweep(guess) / rule_.gap - std::abs(n - m)) / 2;
    if (needed > guess) sweep(needed);
    trace_back(edits);
  }

 private:
  // Anti-diagonal d, within the band and the first `rows` and `columns`. Skipping a cell outside
  // the band is the same as allowing only gaps there.
  template <bool kTrace>
  void step(int64_t d, int64_t rows, int64_t columns, uint8_t* state, uint8_t* last_rank) {
    const int64_t first = std::max({int64_t{1}, d - columns, (d + low_ + 1) / 2});
    const int64_t last = std::min({rows, d - 1, (d + high_) / 2});
    if (first > last) return;
    const int64_t column = m_ - (d - first);
    advance<kTrace>(rule_, last - first + 1, ref_ + first - 1, reversed_.data() + column,
                    state + first - 1, state + n_ + column,
                    kTrace ? last_rank - (rows - first) : nullptr);
  }

  // The least cost within the band. Leaves the state before each block of `stride_` anti-diagonals.
  int64_t sweep(int64_t slack) {
    low_ = std::min<int64_t>(0, n_ - m_) - slack;
    high_ = std::max<int64_t>(0, n_ - m_) + slack;
    const int64_t size = n_ + m_;
    state_.assign(size, 0);
    checkpoints_.clear();
    checkpoints_.reserve((size / stride_ + 1) * size);
    for (int64_t done = 0; done < size; done += stride_) {
      checkpoints_.insert(checkpoints_.end(), state_.begin(), state_.end());
      for (int64_t d = done + 1; d <= std::min(size, done + stride_); ++d)
        step<false>(d, n_, m_, state_.data(), nullptr);
    }
    int64_t cost = rule_.gap * size;
    for (int64_t i = 0; i < n_; ++i) cost -= state_[i];
    return cost;
  }

  // Block by block from the end, recomputes only the triangle of cells that the path can reach.
  void trace_back(std::vector<uint8_t>& edits) {
    const size_t begin = edits.size();
    ranks_.resize(stride_ * stride_);
    int64_t i = n_, j = m_;
    while (i > 0 && j > 0) {
      const int64_t block = (i + j - 1) / stride_, done = block * stride_, rows = i;
      const auto last_rank = [&](int64_t d) { return &ranks_[(d - done) * stride_ - 1]; };
      for (int64_t d = done + 1; d <= i + j; ++d)
        step<true>(d, i, j, &checkpoints_[block * (n_ + m_)], last_rank(d));
      while (i > 0 && j > 0 && i + j > done) {
        const uint8_t rank = *(last_rank(i + j) - (rows - i));
        if (rank == rule_.diagonal_rank) {
          edits.push_back(ref_[i - 1] == reversed_[m_ - j] ? kCorrect : kSubstitution);
          --i;
          --j;
        } else if (rank == rule_.deletion_rank) {
          edits.push_back(kDeletion);
          --i;
        } else {
          edits.push_back(kInsertion);
          --j;
        }
      }
    }
    edits.insert(edits.end(), i, kDeletion);
    edits.insert(edits.end(), j, kInsertion);
    std::reverse(edits.begin() + begin, edits.end());
  }

  const Rule rule_;
  const int32_t* ref_ = nullptr;
  int64_t n_ = 0, m_ = 0, stride_ = 0;
  int64_t low_ = 0, high_ = 0;  // the band: low_ <= i - j <= high_
  std::vector<int32_t> reversed_;  // the hypothesis, so that an anti-diagonal reads forwards
  std::vector<uint8_t> state_;     // `down` for each row, then `across` for each column, reversed
  std::vector<uint8_t> checkpoints_, ranks_;
};

// The edits of every pair of rows, and their offsets. `ranks` orders the diagonal move, deletion
// and insertion from 1 to 3.
nb::tuple align_words(In<int32_t> ref, In<int64_t> ref_offsets, In<int32_t> hyp,
                      In<int64_t> hyp_offsets, int gap, int substitution,
                      std::array<uint8_t, 3> ranks) {
  std::vector<uint8_t> edits;
  std::vector<int64_t> offsets{0};
  {
    nb::gil_scoped_release release;
    require(covers(ref_offsets, ref.size()) && covers(hyp_offsets, hyp.size()),
            "offsets must rise from 0 to the number of words");
    require(ref_offsets.size() == hyp_offsets.size(), "each reference needs one hypothesis");
    require(0 < gap && gap < 128 && 0 < substitution && substitution <= 2 * gap,
            "costs are out of range");
    const std::array<uint8_t, 3> all{1, 2, 3};
    require(std::is_permutation(all.begin(), all.end(), ranks.begin()), "ranks must be 1, 2, 3");
    Aligner aligner({static_cast<uint8_t>(gap), static_cast<uint8_t>(2 * gap),
                     static_cast<uint8_t>(2 * gap - substitution), ranks[0], ranks[1], ranks[2]});
    const int64_t *r = ref_offsets.data(), *h = hyp_offsets.data();
    for (size_t u = 0; u + 1 < ref_offsets.size(); ++u) {
      aligner.align(ref.data() + r[u], r[u + 1] - r[u], hyp.data() + h[u], h[u + 1] - h[u], edits);
      offsets.push_back(edits.size());
    }
  }
  return numpy_tuple(edits, offsets);
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("align_words", &align_words); }

}  // namespace lattune
