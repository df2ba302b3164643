// Word alignment of least cost between two transcripts that hold alternatives.
//
// Each side is a list of states in topological order, of which 0 is the start and the last is the
// end. A state either follows `before` with one word, or joins `before` and `other` at no cost.
// Costs add in single precision, which decides some of sclite's ties.
#include <nanobind/stl/array.h>

#include <array>

#include "kernel.h"

namespace lattune {
namespace {

enum Move : uint8_t { kDiagonal, kDeletion, kInsertion };  // at a join: 0 `before`, 1 `other`

// For each state, `links` holds `before`, then `other` or -1.
void check(const In<int32_t>& links, const In<float>& skip) {
  require(skip.size() > 0 && links.size() == 2 * skip.size(), "each state needs two links");
  require(links(1) < 0, "the start cannot be a join");
  for (int64_t s = 1; s < static_cast<int64_t>(skip.size()); ++s)
    require(0 <= links(2 * s) && links(2 * s) < s && links(2 * s + 1) < s, "links must point back");
}

// The best path, from its end, as pairs of states: 0 stands for a gap. `skip` is the cost of
// leaving a state's word unpaired, and `change` that of pairing it with another word; the larger
// of the two sides' counts. Row i of `matches` lists the hypothesis states that equal state i.
Out<int32_t> align_networks(In<int32_t> ref_links, In<float> ref_skip, In<float> ref_change,
                            In<int32_t> hyp_links, In<float> hyp_skip, In<float> hyp_change,
                            In<int32_t> match_rows, In<int64_t> match_offsets, In<int32_t> matches,
                            std::array<uint8_t, 3> ranks) {
  std::vector<int32_t> path;
  {
    nb::gil_scoped_release release;
    check(ref_links, ref_skip);
    check(hyp_links, hyp_skip);
    const size_t n = ref_skip.size(), m = hyp_skip.size(), row_bytes = (m + 3) / 4;
    require(ref_change.size() == n && hyp_change.size() == m && match_rows.size() == n,
            "each state needs its costs and matches");
    const int32_t *r = ref_links.data(), *h = hyp_links.data();
    const float* insert = hyp_skip.data();
    constexpr float kNever = std::numeric_limits<float>::infinity();
    std::vector<size_t> last_use(n);
    for (size_t i = 1; i < n; ++i) last_use[r[2 * i]] = last_use[std::max(r[2 * i + 1], 0)] = i;
    std::vector<std::vector<float>> rows(n);
    std::vector<uint8_t> moves(n * row_bytes);  // two bits a cell
    const std::vector<float> unreachable(m, kNever);
    std::vector<float> change(m);
    for (size_t i = 0; i < n; ++i) {
      rows[i].resize(m);
      float* row = rows[i].data();
      const float* above = (i ? rows[r[2 * i]] : unreachable).data();
      uint8_t* packed = &moves[i * row_bytes];
      const auto set = [&](size_t j, float cost, int move) {
        row[j] = cost;
        packed[j / 4] |= move << j % 4 * 2;
      };
      if (r[2 * i + 1] >= 0) {
        const float* other = rows[r[2 * i + 1]].data();
        for (size_t j = 0; j < m; ++j) set(j, std::min(above[j], other[j]), other[j] < above[j]);
      } else {
        const float own = ref_change(i), skip = ref_skip(i);
        for (size_t j = 0; j < m; ++j) change[j] = std::max(own, hyp_change.data()[j]);
        const size_t list = match_rows(i);
        require(list < match_offsets.size() && list + 1 < match_offsets.size(), "no such matches");
        for (size_t k = match_offsets(list), end = match_offsets(list + 1); k < end; ++k) {
          require(k < matches.size() && static_cast<size_t>(matches(k)) < m, "no such state");
          change[matches(k)] = 0;
        }
        set(0, i ? above[0] + skip : 0, kDeletion);
        for (size_t j = 1; j < m; ++j) {
          const int32_t before = h[2 * j], other = h[2 * j + 1];
          if (other >= 0) {
            set(j, std::min(row[before], row[other]), row[other] < row[before]);
            continue;
          }
          const float a = above[before] + change[j], b = above[j] + skip;
          const float c = row[before] + insert[j], best = std::min(std::min(a, b), c);
          const int rank = std::max({(a == best) * ranks[0], (b == best) * ranks[1],
                                     (c == best) * ranks[2]});
          const int move = (rank == ranks[1]) * kDeletion + (rank == ranks[2]) * kInsertion;
          set(j, best, i ? move : kInsertion);
        }
      }
      for (const int32_t used : {r[2 * i], r[2 * i + 1]})
        if (i && used > 0 && last_use[used] == i) rows[used] = std::vector<float>();
    }
    for (int32_t i = n - 1, j = m - 1; i || j;) {
      const int move = moves[i * row_bytes + j / 4] >> j % 4 * 2 & 3;
      if (r[2 * i + 1] >= 0) {
        i = r[2 * i + move];
      } else if (h[2 * j + 1] >= 0) {
        j = h[2 * j + move];
      } else {
        path.insert(path.end(), {move == kInsertion ? 0 : i, move == kDeletion ? 0 : j});
        if (move != kInsertion) i = r[2 * i];
        if (move != kDeletion) j = h[2 * j];
      }
    }
  }
  return to_numpy(std::move(path));
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("align_networks", &align_networks); }

}  // namespace lattune
