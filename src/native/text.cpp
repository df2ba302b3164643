// Text to word ids.
#include "word_table.h"

using namespace lattune;

namespace {

// Sentences as <s> ... </s>, in ids of the chunk's own table. Markers in the text end a sentence,
// and empty sentences are left out. Each <DOC line gives (token offset, byte offset).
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
    for (Fields fields(text); fields.at < fields.end; ++fields.at) {
      std::string_view word = fields.next();
      if (word == "<DOC" || word == "<DOC>" || word == "</DOC>") {
        if (word[1] != '/') {
          documents.push_back(static_cast<int64_t>(tokens.size()));
          documents.push_back(word.data() - text.data());
        }
        while (!word.empty() && word.back() != '>') word = fields.next();
        word = fields.next();
      }
      for (bool open = false;; word = fields.next()) {
        int32_t id = word.empty() ? kEos : table.add({word, fields.is_padded(word)});
        bool is_word = id > kEos;
        if (is_word != open) tokens.push_back(open ? kEos : kBos);
        open = is_word;
        if (is_word) tokens.push_back(id);
        if (word.empty()) break;
      }
    }
  }
  return nb::make_tuple(to_numpy(std::move(tokens)),
                        nb::bytes(table.lines().data(), table.lines().size()),
                        to_numpy(std::move(documents)));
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
  m.def("count_lines", count_lines);
}
