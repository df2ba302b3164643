// A Viterbi beam search over CTC output, which keeps every word that ends near a good path.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <list>

#include "ctc_lexicon.h"

namespace lattune {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();
constexpr int32_t kBlank = 0;  // its column
constexpr int32_t kSilence = -1, kNewWord = -2;

// One way to read a column.
struct Piece {
  std::string text;
  bool begins_word, spells;  // whether it may be part of a new word
};
using Pieces = std::vector<std::vector<Piece>>;

// Costs are in the LM's units.
struct Limits {
  double lmwt, penalty, beam, token_beam, lattice_beam;
  size_t max_active, max_tokens;
};

struct Hypothesis {
  int32_t state;  // of the LM, before this word
  int32_t node;   // of the trie; in a new word, -1 - its last byte
  int32_t last;   // the column of the last frame
  int32_t from;   // the boundary before this word
  int32_t begin, end;  // the frames of its tokens
  int32_t spelled;     // in a new word, its last entry among the spellings
  double cost, ahead;  // all so far, and the part of it that is this word's LM cost
};

// Hypotheses with the same future are one.
class Merged {
 public:
  std::vector<Hypothesis> all;

  // The one that is kept.
  Hypothesis& add(const Hypothesis& one) {
    if (2 * all.size() >= slots_.size()) {
      slots_.assign(2 * slots_.size(), {});
      for (size_t i = 0; i < all.size(); ++i) slot(all[i]) = {epoch_, uint32_t(i)};
    }
    Slot& place = slot(one);
    if (place.epoch != epoch_) {
      place = {epoch_, uint32_t(all.size())};
      return all.emplace_back(one);
    }
    Hypothesis& held = all[place.at];
    if (one.cost < held.cost) held = one;
    return held;
  }

  void clear() {
    all.clear();
    ++epoch_;
  }

 private:
  struct Slot {
    uint32_t epoch, at;
  };
  std::vector<Slot> slots_{256};
  uint32_t epoch_ = 1;

  Slot& slot(const Hypothesis& one) {
    const uint64_t hash = (uint64_t(uint32_t(one.state)) << 32 ^ uint32_t(one.node) ^
                           uint64_t(one.last) << 22) * 0x9E3779B97F4A7C15u;
    for (size_t i = hash >> 36;; ++i) {
      Slot& place = slots_[i & (slots_.size() - 1)];
      if (place.epoch != epoch_) return place;
      const Hypothesis& held = all[place.at];
      if (held.state == one.state && held.node == one.node && held.last == one.last) return place;
    }
  }
};

// The arcs that are kept. Boundaries are numbered in order of time.
struct Found {
  std::vector<int32_t> frame, source, target, word, begin, end;
  std::vector<float> graph, acoustic;
  std::string new_words;  // a line for each arc of kNewWord
};

class Search {
 public:
  Search(const Lexicon& words, const Pieces& pieces, const Limits& limits,
         Lexicon::LookAhead& look_ahead)
      : words_(words), pieces_(pieces), limits_(limits), look_ahead_(look_ahead) {
    for (const auto& own : pieces) {
      begins_.push_back(std::any_of(own.begin(), own.end(), [](auto& p) { return p.begins_word; }));
    }
  }

  // `ln_prob` has a row per frame.
  Found run(const float* ln_prob, int32_t frames) {
    boundaries_.push_back({0, 0});
    active_.push_back({words_.lm.start, Lexicon::kRoot, kBlank, 0, 0, 0, 0, 0, 0});
    bool was_blank = false;
    for (frame_ = 0; frame_ < frames; ++frame_, ln_prob += pieces_.size()) {
      choose_tokens(ln_prob);
      if (tokens_.empty() && was_blank) {
        for (Hypothesis& one : active_) one.cost += cost_of(kBlank);
      } else {
        advance();
      }
      was_blank = tokens_.empty();
    }
    finish();
    return pruned();
  }

 private:
  struct Boundary {
    int32_t frame;
    double cost;
  };
  struct Arc {
    int32_t source, target, word, begin, end;
    int32_t spelled;  // as `Spelled::before`
    double graph, cost;
  };
  struct Spelled {
    int32_t before;  // another entry, or -1 - a node of the trie
    const Piece* piece;
  };
  const Lexicon& words_;
  const Pieces& pieces_;
  const Limits limits_;
  Lexicon::LookAhead& look_ahead_;
  std::vector<char> begins_;  // per column
  const float* row_ = nullptr;
  int32_t frame_ = 0;
  double cutoff_ = 0, beam_ = 0;
  std::vector<std::pair<double, int32_t>> tokens_;  // the cheapest first, without the blank
  std::vector<Hypothesis> active_;
  std::vector<double> costs_;
  Merged next_, ended_;
  std::vector<Boundary> boundaries_;
  std::vector<Arc> arcs_;
  std::vector<Spelled> spellings_;

  double cost_of(int32_t column) const { return -row_[column] / limits_.lmwt; }

  void choose_tokens(const float* row) {
    row_ = row;
    const double least = *std::max_element(row, row + pieces_.size()) -
                         limits_.token_beam * limits_.lmwt;
    tokens_.clear();
    for (int32_t c = kBlank + 1; c < int32_t(pieces_.size()); ++c) {
      if (row[c] >= least) tokens_.emplace_back(cost_of(c), c);
    }
    const size_t kept = std::min(tokens_.size(), limits_.max_tokens);
    std::partial_sort(tokens_.begin(), tokens_.begin() + kept, tokens_.end());
    tokens_.resize(kept);
  }

  // Drops what is outside the beam, and puts the best first, where it sets the next cutoff.
  void narrow() {
    auto cheaper = [](const Hypothesis& a, const Hypothesis& b) { return a.cost < b.cost; };
    std::iter_swap(active_.begin(), std::min_element(active_.begin(), active_.end(), cheaper));
    double most = active_[0].cost + limits_.beam;
    if (active_.size() > limits_.max_active) {
      costs_.clear();
      for (const Hypothesis& one : active_) costs_.push_back(one.cost);
      std::nth_element(costs_.begin(), costs_.begin() + limits_.max_active, costs_.end());
      most = std::min(most, costs_[limits_.max_active]);
    }
    beam_ = std::min(limits_.beam, most - active_[0].cost + 1);
    auto is_out = [&](const Hypothesis& one) { return one.cost > most; };
    active_.erase(std::remove_if(active_.begin(), active_.end(), is_out), active_.end());
    active_.resize(std::min(active_.size(), 2 * limits_.max_active));  // ties
  }

  void advance() {
    narrow();
    cutoff_ = kNever;
    next_.clear();
    ended_.clear();
    for (const Hypothesis& one : active_) {
      stay(one, kBlank);
      if (one.last != kBlank) stay(one, one.last);
      extend(one, one.node == Lexicon::kRoot, true);
    }
    auto first = std::find_if(tokens_.begin(), tokens_.end(),
                              [&](auto& token) { return begins_[token.second]; });
    if (first != tokens_.end()) {
      for (const Hypothesis& one : active_) {
        if (one.node != Lexicon::kRoot) end_word(one, cutoff_ - first->first);
      }
      for (const Hypothesis& one : ended_.all) extend(one, true, false);
    }
    active_.swap(next_.all);
  }

  void offer(const Hypothesis& one) {
    if (one.cost > cutoff_) return;
    cutoff_ = std::min(cutoff_, one.cost + beam_);
    next_.add(one);
  }

  void stay(Hypothesis one, int32_t column) {
    if (column != kBlank && tokens_.empty()) return;
    one.cost += cost_of(column);
    one.last = column;
    if (column != kBlank) one.end = frame_ + 1;
    offer(one);
  }

  void extend(const Hypothesis& one, bool by_first_pieces, bool by_later_pieces) {
    for (const auto& [cost, column] : tokens_) {
      if (one.cost + cost > cutoff_) break;
      if (column == one.last) continue;
      for (const Piece& piece : pieces_[column]) {
        if (!(piece.begins_word ? by_first_pieces : by_later_pieces)) continue;
        Hypothesis next = one;
        next.cost += cost;
        next.last = column;
        next.end = frame_ + 1;
        if (one.node == Lexicon::kRoot) next.begin = frame_;
        if (piece.text.empty() || spell(next, piece)) offer(next);
      }
    }
  }

  // Moves `one` on by the letters of a piece; false if it cannot be kept.
  bool spell(Hypothesis& one, const Piece& piece) {
    const double bare = one.cost - one.ahead + limits_.penalty * (one.node == Lexicon::kRoot);
    const int32_t child = one.node < 0 ? -1 : words_.after(one.node, piece.text);
    if (child >= 0) {
      one.ahead = look_ahead_(one.state, one.node = child);
    } else {
      if (!piece.spells) return false;
      const double added = words_.spelling_cost(last_byte(one), piece.text);
      if (one.node >= 0 && bare + words_.nodes[one.node].spelled + added > cutoff_) return false;
      one.ahead = as_new_word(one) + added;
      if (bare + one.ahead > cutoff_) return false;
      spellings_.push_back({spelled(one), &piece});
      one.spelled = int32_t(spellings_.size() - 1);
      one.node = -1 - uint8_t(piece.text.back());
    }
    one.cost = bare + one.ahead;
    return true;
  }

  static int32_t spelled(const Hypothesis& one) { return one.node < 0 ? one.spelled : -1 - one.node; }

  uint8_t last_byte(const Hypothesis& one) const {
    return one.node < 0 ? -1 - one.node : words_.nodes[one.node].byte;
  }

  double as_new_word(const Hypothesis& one) const {
    return one.node < 0 ? one.ahead : words_.step(one.state, -1).cost + words_.nodes[one.node].spelled;
  }

  // Ends its word before this frame, unless that costs more than `most`.
  void end_word(const Hypothesis& one, double most) {
    if (one.cost > most) return;
    const bool is_known = one.node >= 0 && words_.nodes[one.node].is_word;
    const int32_t word = is_known ? words_.nodes[one.node].low : kNewWord;
    const double bare = one.cost - one.ahead;
    if (!is_known && one.node >= 0 && bare + words_.nodes[one.node].spelled > most) return;
    const Lexicon::Step step =
        is_known ? words_.step(one.state, word)
                 : Lexicon::Step{0, as_new_word(one) + words_.spelling_cost(last_byte(one), {"", 1})};
    const double cost = bare + step.cost;
    if (cost > most) return;
    const int32_t blocked = begins_[one.last] ? one.last : kBlank, fresh = int32_t(boundaries_.size());
    Hypothesis& held = ended_.add({step.state, Lexicon::kRoot, blocked, fresh, 0, 0, 0, kNever, 0});
    if (held.from == fresh) boundaries_.push_back({frame_, cost});
    boundaries_[held.from].cost = held.cost = std::min(held.cost, cost);
    if (cost > held.cost + limits_.lattice_beam) return;
    arcs_.push_back({one.from, held.from, word, one.begin, one.end, spelled(one), step.cost,
                     cost - boundaries_[one.from].cost});
  }

  void finish() {
    ended_.clear();
    for (const Hypothesis& one : active_) {
      if (one.node != Lexicon::kRoot) end_word(one, kNever);
    }
    active_.insert(active_.end(), ended_.all.begin(), ended_.all.end());
    const int32_t last = int32_t(boundaries_.size());
    boundaries_.push_back({frame_, kNever});
    for (const Hypothesis& one : active_) {
      if (one.node != Lexicon::kRoot) continue;
      const Boundary from = boundaries_[one.from];
      const double graph = words_.step(one.state, kEos).cost, cost = one.cost + graph;
      boundaries_[last].cost = std::min(boundaries_[last].cost, cost);
      arcs_.push_back({one.from, last, kSilence, from.frame, frame_, 0, graph, cost - from.cost});
    }
  }

  std::string spelling(int32_t entry) const {
    std::string text;
    for (; entry >= 0; entry = spellings_[entry].before) text.insert(0, spellings_[entry].piece->text);
    return words_.spelling(-1 - entry) + text;
  }

  Found pruned() const {
    std::vector<double> rest(boundaries_.size(), kNever);
    rest.back() = 0;
    const double most = boundaries_.back().cost + limits_.lattice_beam + 1e-6;
    Found found;
    for (const Boundary& boundary : boundaries_) found.frame.push_back(boundary.frame);
    for (auto arc = arcs_.rbegin(); arc != arcs_.rend(); ++arc) {
      const double through = arc->cost + rest[arc->target];
      if (through == kNever || boundaries_[arc->source].cost + through > most) continue;
      rest[arc->source] = std::min(rest[arc->source], through);
      const double penalty = limits_.penalty * (arc->word != kSilence);
      found.source.push_back(arc->source);
      found.target.push_back(arc->target);
      found.word.push_back(arc->word);
      found.begin.push_back(arc->begin);
      found.end.push_back(arc->end);
      found.graph.push_back(float(arc->graph));
      found.acoustic.push_back(float((arc->cost - arc->graph - penalty) * limits_.lmwt));
      if (arc->word == kNewWord) found.new_words += spelling(arc->spelled) + "\n";
    }
    return found;
  }
};

using PieceRows = std::vector<std::tuple<size_t, nb::bytes, bool, bool>>;
using LimitRow = std::tuple<double, double, double, double, double, size_t, size_t>;

// The caller keeps the model's arrays alive. Threads may share one.
struct CtcDecoder {
  Lexicon words;
  Pieces pieces;
  std::list<Lexicon::LookAhead> idle;  // their caches serve the next utterances; under the GIL

  CtcDecoder(GraphArrays graph, In<double> ln_prob, In<double> ln_backoff, nb::bytes lines,
             In<float> bigram, size_t columns, const PieceRows& rows)
      : words(graph, ln_prob, ln_backoff, view(lines), bigram), pieces(columns) {
    require(columns > 0, "there is no column for the blank");
    for (const auto& [column, text, begins_word, spells] : rows) {
      require(kBlank < column && column < columns, "a piece has no column");
      pieces[column].push_back({std::string(view(text)), begins_word, spells});
    }
  }

  nb::tuple search(In<float> ln_prob, LimitRow row) {
    const Limits limits = std::apply([](auto... each) { return Limits{each...}; }, row);
    const size_t frames = ln_prob.size() / pieces.size();
    require(frames * pieces.size() == ln_prob.size() && frames < 1u << 30, "expected whole rows");
    require(limits.lmwt > 0 && limits.beam >= 0 && limits.max_active > 0, "the limits leave no room");
    Found found;
    std::list<Lexicon::LookAhead> own;
    if (idle.empty()) idle.emplace_back(words);
    own.splice(own.end(), idle, idle.begin());
    {
      nb::gil_scoped_release released;
      require(std::all_of(ln_prob.data(), ln_prob.data() + ln_prob.size(),
                          [](float x) { return std::isfinite(x); }),
              "a log probability is not finite");
      found = Search(words, pieces, limits, own.front()).run(ln_prob.data(), int32_t(frames));
    }
    idle.splice(idle.end(), own);
    return nb::make_tuple(numpy_tuple(found.frame, found.source, found.target, found.word,
                                      found.begin, found.end, found.graph, found.acoustic),
                          nb::bytes(found.new_words.data(), found.new_words.size()));
  }
};

}  // namespace

LATTUNE_KERNELS(m) {
  nb::class_<CtcDecoder>(m, "CtcDecoder")
      .def(nb::init<GraphArrays, In<double>, In<double>, nb::bytes, In<float>, size_t,
                    const PieceRows&>())
      .def("search", &CtcDecoder::search);
}

}  // namespace lattune
