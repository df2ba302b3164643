// Text to word ids.
#include "word_table.h"

using namespace lattune;

namespace {

// Appends the sentences of the line at `fields` as <s> ... </s>, and stops at its LF. Markers in the
// text end a sentence, and empty sentences are left out. A <DOC tag is passed to `on_document`.
template <class IdOf, class OnDocument>
void tokenize_line(Fields& fields, Buffer<int32_t>& tokens, IdOf id_of, OnDocument on_document) {
  std::string_view word = fields.next();
  if (word == "<DOC" || word == "<DOC>" || word == "</DOC>") {
    if (word[1] != '/') on_document(word.data());
    while (!word.empty() && word.back() != '>') word = fields.next();
    word = fields.next();
  }
  for (bool open = false;; word = fields.next()) {
    int32_t id = word.empty() ? kEos : id_of(Word(word, fields.is_padded(word)));
    bool is_word = id > kEos;
    if (is_word != open) tokens.push_back(open ? kEos : kBos);
    open = is_word;
    if (is_word) tokens.push_back(id);
    if (word.empty()) break;
  }
}

// In ids of the chunk's own table. Each <DOC line gives (token offset, byte offset).
nb::tuple tokenize(nb::bytes data) {
  std::string_view text = whole_lines(data);
  WordTable table;
  Buffer<int32_t> tokens;
  std::vector<int64_t> documents;
  {
    nb::gil_scoped_release released;
    table.add(Word("<s>"));
    table.add(Word("</s>"));
    tokens.reserve(text.size() / 4);
    auto note = [&](const char* tag) {
      documents.push_back(static_cast<int64_t>(tokens.size()));
      documents.push_back(tag - text.data());
    };
    for (Fields fields(text); fields.at < fields.end; ++fields.at)
      tokenize_line(fields, tokens, [&](const Word& word) { return table.add(word); }, note);
  }
  return nb::make_tuple(to_numpy(std::move(tokens)),
                        nb::bytes(table.lines().data(), table.lines().size()),
                        to_numpy(std::move(documents)));
}

// The lines that begin at `begins`, in ids of `table` or else as `unknown`. Also gives each line's
// first token, and then their number.
nb::tuple tokenize_lines(nb::bytes data, In<int64_t> begins, const WordTable& table, int32_t unknown) {
  std::string_view text = whole_lines(data);
  Buffer<int32_t> tokens;
  Buffer<int64_t> first{0};
  {
    nb::gil_scoped_release released;
    tokens.reserve(text.size() / 4);
    auto id_of = [&](const Word& word) {
      const int32_t id = table.find(word);
      return id < 0 ? unknown : id;
    };
    Fields fields(text);
    for (size_t i = 0; i < begins.size(); ++i) {
      require(size_t(begins(i)) < text.size(), "a line is outside the text");
      fields.at = text.data() + begins(i);
      tokenize_line(fields, tokens, id_of, [](const char*) {});
      first.push_back(static_cast<int64_t>(tokens.size()));
    }
  }
  return numpy_tuple(tokens, first);
}

// Where each line begins, and then the end of the last.
Out<int64_t> line_offsets(nb::bytes data) {
  std::string_view text = whole_lines(data);
  Buffer<int64_t> offsets{0};
  {
    nb::gil_scoped_release released;
    for (size_t at = 0; at < text.size();) offsets.push_back(at = text.find('\n', at) + 1);
  }
  return to_numpy(std::move(offsets));
}

template <class Lookup>
Out<int32_t> each_line(const nb::bytes& data, Lookup lookup) {
  std::string_view text = whole_lines(data);
  Buffer<int32_t> ids;
  {
    nb::gil_scoped_release released;
    for (size_t at = 0, end; at < text.size(); at = end + 1) {
      end = text.find('\n', at);
      ids.push_back(lookup(Word(text.substr(at, end - at), text.size() - at >= 16)));
    }
  }
  return to_numpy(std::move(ids));
}

// The words in the order of their bytes, which for UTF-8 is that of their code points.
nb::bytes sorted_lines(const WordTable& table) {
  std::string lines;
  {
    nb::gil_scoped_release released;
    std::vector<std::pair<uint64_t, std::string_view>> words;  // a prefix settles most comparisons
    for (int32_t id = 0; id < table.size(); ++id) {
      std::string_view word = table.word(id);
      uint64_t prefix = 0;
      for (size_t i = 0; i < 8; ++i) prefix = prefix << 8 | uint8_t(i < word.size() ? word[i] : 0);
      words.emplace_back(prefix, word);
    }
    std::sort(words.begin(), words.end());
    for (auto& [prefix, word] : words) lines.append(word).push_back('\n');
  }
  return nb::bytes(lines.data(), lines.size());
}

// Ten times as fast as bytes.count, and without the GIL.
size_t count_lines(nb::bytes data) {
  std::string_view text = view(data);
  nb::gil_scoped_release released;
  size_t lines = 0, at = 0;
  for (; at + 240 <= text.size(); at += 240) {
    uint8_t few = 0;
    for (size_t i = 0; i < 240; ++i) few += text[at + i] == '\n';
    lines += few;
  }
  return lines + std::count(text.begin() + at, text.end(), '\n');
}

}  // namespace

LATTUNE_KERNELS(m) {
  // The program skips the collection at exit, so a table that a traceback holds is never freed.
  nb::set_leak_warnings(false);
  // Words cross the boundary as lines of one bytes object. `add` is for one thread at a time.
  nb::class_<WordTable>(m, "WordTable")
      .def(nb::init<>())
      .def("add", [](WordTable& table, nb::bytes words) {
        return each_line(words, [&](const Word& word) { return table.add(word); });
      })
      .def("find", [](const WordTable& table, nb::bytes words) {
        return each_line(words, [&](const Word& word) { return table.find(word); });
      })
      .def("lines", [](const WordTable& table) {
        return nb::bytes(table.lines().data(), table.lines().size());
      })
      .def("sorted_lines", sorted_lines);
  m.def("tokenize", tokenize);
  m.def("tokenize_lines", tokenize_lines);
  m.def("line_offsets", line_offsets);
  m.def("count_lines", count_lines);
}
