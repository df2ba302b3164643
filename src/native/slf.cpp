// The plain lines of HTK SLF files, and the order of their nodes: see formats/lattices/slf_text.py.
#include "word_table.h"

namespace lattune {
namespace {

enum Kind : int8_t { BLANK, NODE, LINK, OTHER };
constexpr std::string_view kColumns = "ISEtalnr";  // the first three are node numbers

bool is_node_number(std::string_view value) {
  auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  return !value.empty() && value.size() <= 15 && std::all_of(value.begin(), value.end(), is_digit);
}

bool is_decimal(std::string_view value) {
  auto fits = [](char c) { return (c >= '0' && c <= '9') || c == '.' || c == '-' || c == 'e'; };
  return std::all_of(value.begin(), value.end(), fits);
}

// A line is plain if its names are single letters, each given once, its numbers are sound, and
// nothing in it is quoted or escaped. Any other is left to Python.
Kind parse_line(Fields& fields, double* cells, std::string_view& word) {
  uint64_t seen = 0;
  auto bit = [](char name) { return uint64_t{1} << (name - 'A'); };
  for (std::string_view field; !(field = fields.next()).empty();) {
    const char name = field[0];
    if (field.size() < 3 || field[1] != '=' || name < 'A' || name > 'z') return OTHER;
    if (seen & bit(name)) return OTHER;
    seen |= bit(name);
    const std::string_view value = field.substr(2);
    if (size_t column = kColumns.find(name); column != kColumns.npos) {
      const bool sound = column < 3 ? is_node_number(value) : is_decimal(value);
      if (!sound || !parse_number(value, cells[column])) return OTHER;
    } else if (value[0] == '"' || value[0] == '\'' || value.find('\\') != value.npos) {
      return OTHER;
    } else if (name == 'W') {
      word = value;
    }
  }
  if (seen & bit('J')) return LINK;
  return !seen ? BLANK : (seen & bit('I')) && !(seen & bit('L')) ? NODE : OTHER;
}

// Per line: its kind, where it begins, its numbers (NaN if absent) and its word (-1 if absent).
nb::tuple parse_slf_lines(nb::bytes data, WordTable& table) {
  const std::string_view text = whole_lines(data);
  Buffer<int8_t> kinds;
  Buffer<int64_t> begins;
  Buffer<double> cells;
  Buffer<int32_t> words;
  {
    nb::gil_scoped_release released;
    for (Fields fields(text); fields.at < fields.end; ++fields.at) {
      begins.push_back(fields.at - text.data());
      cells.resize(cells.size() + kColumns.size(), NAN);
      std::string_view word;
      kinds.push_back(parse_line(fields, &cells[cells.size() - kColumns.size()], word));
      words.push_back(kinds.back() == OTHER || word.empty() ? -1 : table.add(Word(word)));
      while (*fields.at != '\n') ++fields.at;
    }
  }
  return numpy_tuple(kinds, begins, cells, words);
}

// The nodes in topological order, which leaves out those on or after a cycle; whether each lies on
// a path of open links from the last node to `end`; and the frames, raised so that none falls.
nb::tuple connect_nodes(In<int64_t> source_in, In<int64_t> target_in, In<bool> open_in,
                        In<int64_t> given_frame, size_t end) {
  const size_t nodes = given_frame.size(), links = source_in.size();
  require(end < nodes && target_in.size() == links && open_in.size() == links, "sizes differ");
  const int64_t *source = source_in.data(), *target = target_in.data();
  const bool* open = open_in.data();
  std::vector<int64_t> order, frame(given_frame.data(), given_frame.data() + nodes);
  std::vector<uint8_t> live(nodes);
  {
    nb::gil_scoped_release released;
    std::vector<size_t> first(nodes + 2), leaving(links), waiting(nodes);
    for (size_t link = 0; link < links; ++link) {
      require(size_t(source[link]) < nodes && size_t(target[link]) < nodes, "no such node");
      ++first[source[link] + 2];
      ++waiting[target[link]];
    }
    std::partial_sum(first.begin(), first.end(), first.begin());
    for (size_t link = 0; link < links; ++link) leaving[first[source[link] + 1]++] = link;
    for (size_t node = 0; node < nodes; ++node) {
      if (!waiting[node]) order.push_back(node);
    }
    live.back() = true;  // at first, for being reached
    for (size_t done = 0; done < order.size(); ++done) {
      const int64_t node = order[done];
      for (size_t i = first[node]; i < first[node + 1]; ++i) {
        const int64_t next = target[leaving[i]];
        if (open[leaving[i]] && live[node]) {
          live[next] = true;
          frame[next] = std::max(frame[next], frame[node]);
        }
        if (!--waiting[next]) order.push_back(next);
      }
    }
    for (auto node = order.rbegin(); node != order.rend(); ++node) {
      bool leads_on = size_t(*node) == end;
      for (size_t i = first[*node]; i < first[*node + 1]; ++i) {
        leads_on |= open[leaving[i]] && live[target[leaving[i]]];
      }
      live[*node] &= leads_on;
    }
  }
  return numpy_tuple(order, live, frame);
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("parse_slf_lines", parse_slf_lines);
  m.def("connect_nodes", connect_nodes);
}

}  // namespace lattune
