// Kaldi archives of Lattice and CompactLattice, binary and text.
#include <charconv>
#include <unordered_map>

#include "lattice_draft.h"

namespace lattune {
namespace {

using std::string_view;

struct Incomplete {};  // the bytes end inside an entry

constexpr size_t kMaxArcs = 20'000'000;  // of one lattice; it bounds the states too
constexpr size_t kSmallTextBytes = 1 << 20, kMaxTextIds = 1 << 28;

// The value of a string of digits that fits an int32, or else -1.
int32_t natural(string_view field) {
  int32_t value = -1;
  auto [stop, error] = std::from_chars(field.data(), field.data() + field.size(), value);
  return error == std::errc() && stop == field.data() + field.size() ? std::max(value, -1) : -1;
}

double real(string_view field) {
  double value = 0;
#ifdef __cpp_lib_to_chars
  auto [stop, error] = std::from_chars(field.data(), field.data() + field.size(), value);
  const bool whole = error == std::errc() && stop == field.data() + field.size();
#else
  const std::string copy(field);
  char* stop;
  value = std::strtod(copy.c_str(), &stop);
  const bool whole = !copy.empty() && stop == copy.c_str() + copy.size();
#endif
  require(whole, "a cost is not a number");
  return value;
}

// Removes and returns what precedes the first `separator`.
string_view cut(string_view& text, char separator) {
  const string_view head = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), head.size() + 1));
  return head;
}

struct Parser {
  string_view data;
  bool at_end, spelled;
  int32_t max_label;
  size_t at = 0, lines = 0;
  bool in_text = false;
  string_view key{};
  Draft draft{};
  std::vector<int32_t> text_ids{};
  std::vector<string_view> text_words{}, spellings{};
  std::unordered_map<string_view, int32_t> spelling_number{};

  static void within(size_t count, size_t most, const char* what) {
    if (count > most) throw std::invalid_argument("it has over " + std::to_string(most) + what);
  }

  size_t skip(uint64_t count, size_t size = 1) {
    if (count > data.size() || count * size > data.size() - at) throw Incomplete();
    return std::exchange(at, at + count * size);
  }

  template <class T>
  T take() {
    return load<T>(data.data() + skip(sizeof(T)));
  }

  template <class T>
  int32_t take_count() {
    const T count = take<T>();
    require(count >= 0 && count < INT32_MAX, "a count is out of range");
    return int32_t(count);
  }

  string_view take_string() {
    const int32_t size = take_count<int32_t>();
    return data.substr(skip(size), size);
  }

  // Skips white space and byte-order marks; false if nothing else is left.
  bool find_entry() {
    while (at < data.size()) {
      if (data.substr(at, 3) == "\xEF\xBB\xBF") at += 3;
      else if (is_space(data[at])) lines += data[at++] == '\n';
      else return true;
    }
    return false;
  }

  void entry() {
    const size_t begin = at;
    key = {};
    in_text = false;
    for (char c; !is_space(c = take<char>());) {
      require(uint8_t(c) > ' ' && at - begin < 4096, "expected an utterance id");
    }
    key = data.substr(begin, --at - begin);
    draft.arcs.clear();
    if (at + 1 < data.size() && data[at] != '\n' && data[at + 1] == '\xD6') binary();
    else text();
  }

  void binary() {
    skip(1);
    require(take<int32_t>() == FST_MAGIC && take_string() == "vector", "it is not a vector FST");
    const string_view type = take_string();
    const bool single = type == "compactlattice44" || type == "lattice4";
    require(single || type == "compactlattice84" || type == "lattice8",
            "its arc type is not that of a Lattice or CompactLattice");
    draft.compact = type[0] == 'c';
    require(take<int32_t>() == 2, "its FST version is not 2");
    const auto flags = take<uint32_t>();
    skip(8);  // properties
    const auto start = take<int64_t>();
    draft.states = take_count<int64_t>();
    skip(8);  // a count of arcs, which writers leave at 0
    require(start >= -1 && start < draft.states, "its start state does not exist");
    draft.start = int32_t(start);
    draft.ids = data.data();
    for (uint32_t table : {1u, 2u}) {
      if (flags & table) skip_symbols();
    }
    single ? binary_states<float>() : binary_states<double>();
  }

  void skip_symbols() {
    require(take<int32_t>() == 2125658996, "its symbol table is damaged");
    take_string();
    skip(8);
    for (int32_t left = take_count<int64_t>(); left; --left) {
      take_string();
      skip(8);
    }
  }

  template <class Cost>
  void binary_weight(DraftArc& arc) {
    const Cost graph = take<Cost>();
    arc.set_costs(graph, take<Cost>());
    if (!draft.compact) return;
    arc.frames = take_count<int32_t>();
    arc.ids_at = skip(arc.frames, 4);
  }

  // Nothing is allocated by a count: arcs are added only as their bytes are read.
  template <class Cost>
  void binary_states() {
    for (int32_t s = 0; s < draft.states; ++s) {
      within(size_t(s) + 1, kMaxArcs, " states");
      DraftArc last{s, FINAL, 0, 0, 0, 0, 0};
      binary_weight<Cost>(last);
      for (int32_t left = take_count<int64_t>(); left; --left) {
        DraftArc arc{s, 0, 0, 0, 0, 0, at};
        const auto input = take<int32_t>();
        arc.frames = input != 0;
        arc.word = take<int32_t>();
        require(input >= 0 && arc.word >= 0 && arc.word <= max_label, "a label is out of range");
        binary_weight<Cost>(arc);
        arc.target = take<int32_t>();
        require(arc.target >= 0 && arc.target < draft.states,
                "an arc leads to a state that does not exist");
        draft.arcs.push_back(arc);
        within(draft.arcs.size(), kMaxArcs, " arcs");
      }
      if (last.graph != NEVER) draft.arcs.push_back(last);
    }
  }

  // Splits the next line into at most 6 fields, and returns how many.
  size_t take_line(string_view* fields) {
    const size_t end = data.find('\n', at);
    if (end == data.npos) throw Incomplete();
    size_t count = 0;
    while (count < 6) {
      while (at < end && is_space(data[at])) ++at;
      if (at == end) break;
      const size_t begin = at;
      while (!is_space(data[at])) ++at;
      fields[count++] = data.substr(begin, at - begin);
    }
    at = end + 1;
    ++lines;
    return count;
  }

  void text_id(DraftArc& arc, string_view field) {
    text_ids.push_back(natural(field));
    require(text_ids.back() >= 0, "a transition id is not a whole number");
    ++arc.frames;
  }

  void text_arc(const string_view* fields, size_t count, bool (&forms)[2]) {
    const bool final = count <= 2;
    const string_view tail = fields[count - 1];
    const auto commas = count == 1 || count == 3 ? 0 : std::count(tail.begin(), tail.end(), ',');
    const bool compact = count == 3 || commas == 2;
    DraftArc arc{natural(fields[0]), final ? FINAL : natural(fields[1]), 0, 0, 0, 0,
                 text_ids.size() * 4};
    require(arc.source >= 0 && (final || arc.target >= 0) && count <= 5 &&
                (count == 2 ? commas == 1 || commas == 2
                            : count == 5 ? commas == 1 : commas == 0 || commas == 2),
            "expected `from to word graph,acoustic,ids`, a final state, or an empty line");
    if (count > 1) forms[compact] = true;
    require(!(forms[0] && forms[1]), "it mixes lines of Lattice and CompactLattice");
    if (commas) {
      string_view weight = tail;
      const double graph = real(cut(weight, ','));
      arc.set_costs(graph, real(cut(weight, ',')));
      while (!weight.empty()) text_id(arc, cut(weight, '_'));
    }
    if (!final && !compact && fields[2] != "0") text_id(arc, fields[2]);
    text_words.push_back(final ? string_view() : fields[compact ? 2 : 3]);
    draft.arcs.push_back(arc);
  }

  // Text takes up to ten times its size when parsed, so a long lattice is first measured, and is
  // parsed only once it is whole.
  void measure_text(size_t begin) {
    size_t arcs = 0, ids = 0, end;
    in_text = false;
    for (; (end = data.find('\n', begin)) != data.npos; begin = end + 1) {
      const string_view line = data.substr(begin, end - begin);
      if (std::all_of(line.begin(), line.end(), is_space)) break;
      within(++arcs, kMaxArcs, " arcs");
      within(ids += std::count(line.begin(), line.end(), '_'), kMaxTextIds, " transition ids");
    }
    if (!at_end && end == data.npos) throw Incomplete();
    in_text = true;
  }

  void text() {
    string_view fields[6];
    require(at + 1 == data.size() || data[at + 1] != '\0',
            "it is a Kaldi matrix or vector, not a lattice");
    in_text = true;
    require(take_line(fields) == 0, "expected a lattice after the utterance id");
    text_ids.clear();
    text_words.clear();
    bool forms[2] = {false, false}, closed = false, measured = false;
    const size_t begin = at;
    while (!closed && !(at_end && at == data.size())) {
      const size_t count = take_line(fields);
      const bool large = at - begin > kSmallTextBytes;
      if (large && !std::exchange(measured, true)) measure_text(begin);
      if (count) text_arc(fields, count, forms);
      else closed = true;
    }
    in_text = false;
    draft.compact = !forms[0];
    draft.ids = reinterpret_cast<const char*>(text_ids.data());
    label_text_arcs();
    group_text_arcs(closed);
  }

  // A spelled word gets the label -1 - (its place in `spellings`).
  void label_text_arcs() {
    for (string_view word : text_words) {
      spelled |= word.find_first_not_of("0123456789") != word.npos;
    }
    for (size_t a = 0; a < text_words.size(); ++a) {
      const string_view word = text_words[a];
      if (word.empty() || word == "<eps>") continue;
      if (spelled) {
        auto [place, added] = spelling_number.try_emplace(word, int32_t(spellings.size()));
        if (added) spellings.push_back(word);
        draft.arcs[a].word = -1 - place->second;
      } else {
        const int32_t label = draft.arcs[a].word = natural(word);
        require(label >= 0 && label <= max_label, "a label is out of range");
      }
    }
  }

  void group_text_arcs(bool closed) {
    auto& arcs = draft.arcs;
    int32_t highest = -1;
    for (const DraftArc& arc : arcs) highest = std::max({highest, arc.source, arc.target});
    if (highest >= int64_t(2 * arcs.size())) highest = close_gaps();
    draft.states = highest + 1;
    draft.start = arcs.empty() ? -1 : arcs[0].source;
    auto before = [](const DraftArc& a, const DraftArc& b) {
      return std::pair(a.source, a.target == FINAL) < std::pair(b.source, b.target == FINAL);
    };
    if (!std::is_sorted(arcs.begin(), arcs.end(), before)) {
      std::stable_sort(arcs.begin(), arcs.end(), before);
    }
    for (size_t a = 1; a < arcs.size(); ++a) {
      require(arcs[a - 1].target != FINAL || arcs[a - 1].source != arcs[a].source,
              "a state has two final weights");
    }
    if (!closed) {  // editors drop a last empty line; a cut leaves states with no line
      std::vector<char> listed(draft.states);
      for (const DraftArc& arc : arcs) listed[arc.source] = true;
      for (const DraftArc& arc : arcs) {
        if (arc.target != FINAL && !listed[arc.target]) throw Incomplete();
      }
    }
    auto dead = [](const DraftArc& arc) { return arc.target == FINAL && arc.graph == NEVER; };
    arcs.erase(std::remove_if(arcs.begin(), arcs.end(), dead), arcs.end());
  }

  // Renumbers states by rank, so that memory follows the lines and not the numbers on them.
  int32_t close_gaps() {
    std::vector<int32_t> used{FINAL};
    for (const DraftArc& arc : draft.arcs) used.insert(used.end(), {arc.source, arc.target});
    std::sort(used.begin(), used.end());
    used.erase(std::unique(used.begin(), used.end()), used.end());
    for (DraftArc& arc : draft.arcs) {
      for (int32_t* state : {&arc.source, &arc.target}) {
        *state = int32_t(std::lower_bound(used.begin(), used.end(), *state) - used.begin()) - 1;
      }
    }
    return int32_t(used.size()) - 2;
  }
};

nb::list bytes_list(const std::vector<string_view>& texts) {
  nb::list list;
  for (string_view text : texts) list.append(nb::bytes(text.data(), text.size()));
  return list;
}

// Parses the whole entries in `data`, at most `limit`. See formats/lattices/kaldi.py.
nb::tuple parse_lattices(nb::bytes data, bool at_end, size_t limit, bool keep_ids, bool spelled,
                         int32_t max_label) {
  require(data.size() < INT32_MAX, "too many bytes for one batch");
  Parser parser{view(data), at_end, spelled, max_label};
  LatticeBuilder out(keep_ids);
  std::vector<string_view> keys;
  size_t used = 0, lines = 0;
  std::string problem;
  {
    nb::gil_scoped_release released;
    if (keep_ids && limit > 1) out.ids.reserve(data.size() / 4);
    try {
      while (true) {
        const bool more = parser.find_entry();
        used = parser.at;
        lines = parser.lines;
        if (!more || keys.size() == limit) break;
        parser.entry();
        out.add(parser.draft);
        keys.push_back(parser.key);
        spelled = parser.spelled;
      }
    } catch (const Incomplete&) {
    } catch (const std::invalid_argument& error) {
      problem = error.what();
    }
  }
  auto arrays = numpy_tuple(out.first_state, out.first_arc, out.target, out.word, out.graph,
                            out.acoustic, out.first_frame, out.ids);
  return nb::make_tuple(bytes_list(keys), arrays, bytes_list(parser.spellings), spelled, used,
                        lines, nb::str(problem.c_str()), bytes_list({parser.key})[0],
                        parser.in_text ? parser.lines : 0);
}

}  // namespace

LATTUNE_KERNELS(m) { m.def("parse_lattices", parse_lattices); }

}  // namespace lattune
