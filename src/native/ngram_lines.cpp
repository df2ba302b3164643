// Parsing and printing of the n-gram lines of ARPA files and count files.
#include <charconv>

#include "word_table.h"

using namespace lattune;

namespace {

constexpr size_t kMaxOrder = 32;

// `parse_number`, with a short cut for one digit and up to 8 decimals, which are read at once.
inline bool parse_log10(const Fields& fields, std::string_view field, double& value) {
  const bool negative = !field.empty() && field[0] == '-';
  const char* at = field.data() + negative;
  const size_t decimals = field.size() - negative - 2;
  if (decimals - 1 < 8 && at[1] == '.' && fields.is_padded(field)) {
    constexpr uint64_t kOnes = 0x0101010101010101;
    uint64_t d = (load<uint64_t>(at + 2) ^ '0' * kOnes) & ~uint64_t{0} >> (64 - 8 * decimals);
    const auto whole = static_cast<unsigned>(at[0] - '0');
    if (whole < 10 && !((d | (d + 6 * kOnes)) & 0xF0 * kOnes)) {
      d = (d * 10 + (d >> 8)) & 0x00FF00FF00FF00FF;
      d = (d * 100 + (d >> 16)) & 0x0000FFFF0000FFFF;
      d = (d * 10000 + (d >> 32)) & 0xFFFFFFFF;
      value = static_cast<double>(whole * 100000000 + static_cast<unsigned>(d)) /
              (negative ? -1e8 : 1e8);
      return true;
    }
  }
  return parse_number(field, value);
}

// Lines `log10_prob word... [log10_backoff]` as (word ids, probs, back-offs, offset of the first
// bad line or -1). Unigrams add their words to the table; longer n-grams must find theirs in it.
// If no line has a back-off, that array is empty.
nb::tuple parse_arpa_lines(nb::bytes data, size_t order, WordTable& table) {
  require(order >= 1 && order <= kMaxOrder, "bad order");
  std::string_view text = whole_lines(data);
  Buffer<int32_t> ids;
  Buffer<double> probs, backoffs;
  const char* bad = nullptr;
  {
    nb::gil_scoped_release released;
    size_t expected = text.size() / (8 + 4 * order);
    ids.reserve(expected * order);
    probs.reserve(expected);
    // Words are looked up some lines after they are read, so that their cache misses overlap.
    constexpr size_t kBatch = 32;
    const char* lines[kBatch];
    std::vector<Word> words(kBatch * order);
    for (Fields fields(text); fields.at < fields.end && !bad;) {
      size_t count = 0;
      for (; count < kBatch && fields.at < fields.end; ++fields.at) {
        lines[count] = fields.at;
        std::string_view field = fields.next();
        if (field.empty()) continue;
        double prob = 0, backoff = 0;
        bool good = parse_log10(fields, field, prob);
        for (size_t i = count * order; i < (count + 1) * order; ++i) {
          field = fields.next();
          table.expect(words[i] = Word(field, fields.is_padded(field)));
        }
        good = good && !field.empty();
        if (*fields.at != '\n' && !(field = fields.next()).empty()) {
          good = good && parse_log10(fields, field, backoff) && fields.next().empty();
          if (backoffs.empty()) backoffs.reserve(expected);
          backoffs.resize(probs.size(), 0);
          backoffs.push_back(backoff);
        }
        probs.push_back(prob);
        if (!good) {
          bad = lines[count];
          break;
        }
        ++count;
      }
      ids.resize(ids.size() + count * order);
      int32_t* id = ids.data() + ids.size() - count * order;
      for (size_t i = count * order; order > 1 && i--;) {
        if ((id[i] = table.find(words[i])) < 0) bad = lines[i / order];
      }
      for (size_t i = 0; order == 1 && i < count; ++i) id[i] = table.add(words[i]);
    }
    if (!backoffs.empty()) backoffs.resize(probs.size(), 0);
  }
  return nb::make_tuple(to_numpy(std::move(ids)), to_numpy(std::move(probs)),
                        to_numpy(std::move(backoffs)), bad ? bad - text.data() : -1);
}

// Lines `word... value` as (word ids, words per line, values, offset of the first bad line or -1).
// Left out are the empty n-gram's line, and lines that start with # unless a tab and a number end
// them.
nb::tuple parse_value_lines(nb::bytes data, WordTable& table) {
  std::string_view text = whole_lines(data);
  Buffer<int32_t> ids, lengths;
  Buffer<double> values;
  int64_t bad = -1;
  {
    nb::gil_scoped_release released;
    std::vector<std::string_view> words;
    for (Fields fields(text); fields.at < fields.end && bad < 0; ++fields.at) {
      const char* line = fields.at;
      words.clear();
      for (auto field = fields.next(); !field.empty(); field = fields.next())
        words.push_back(field);
      if (words.empty()) continue;
      std::string_view last = words.back();
      words.pop_back();
      double value = 0;
      bool numeric = parse_number(last, value) && std::isfinite(value);
      bool tabbed = std::find(line, last.data(), '\t') != last.data();
      if (numeric && tabbed ? words.empty() : *line == '#') continue;
      if (!numeric || words.empty()) bad = line - text.data();
      for (std::string_view word : words) ids.push_back(table.add({word, fields.is_padded(word)}));
      lengths.push_back(static_cast<int32_t>(words.size()));
      values.push_back(value);
    }
  }
  return nb::make_tuple(to_numpy(std::move(ids)), to_numpy(std::move(lengths)),
                        to_numpy(std::move(values)), bad);
}

// One line `words<TAB>count` for each row of a flattened matrix of word ids.
Out<uint8_t> print_count_lines(const WordTable& table, In<int32_t> rows, size_t order,
                               In<int64_t> counts) {
  require(order >= 1 && rows.size() == order * counts.size(), "bad sizes");
  Buffer<uint8_t> out;
  {
    nb::gil_scoped_release released;
    out.reserve(rows.size() * 12);
    std::string line;
    for (size_t i = 0; i < counts.size(); ++i, line.clear()) {
      for (size_t at = i * order; at < (i + 1) * order; ++at) {
        require(rows(at) >= 0 && rows(at) < table.size(), "a word is outside the vocabulary");
        line.append(table.word(rows(at))).push_back(' ');
      }
      line.back() = '\t';
      char digits[24];
      line.append(digits, std::to_chars(digits, digits + 24, counts(i)).ptr).push_back('\n');
      out.insert(out.end(), line.begin(), line.end());
    }
  }
  return to_numpy(std::move(out));
}

// Seven decimals, without trailing zeros; at most 12 bytes.
char* print_number(char* at, double value) {
  require(std::abs(value) < 999, "a value is out of range");
  auto scaled = static_cast<uint64_t>(std::abs(value) * 1e7 + 0.5);
  auto whole = static_cast<uint32_t>(scaled / 10000000);
  auto fraction = static_cast<uint32_t>(scaled % 10000000);
  *at = '-';
  at += value < 0 && scaled;
  if (whole >= 100) *at++ = static_cast<char>('0' + whole / 100);
  if (whole >= 10) *at++ = static_cast<char>('0' + whole / 10 % 10);
  *at++ = static_cast<char>('0' + whole % 10);
  if (!fraction) return at;
  static const auto kDigits = [] {  // "0000" to "9999"
    std::vector<char> digits(40000);
    for (int n = 0; n < 10000; ++n)
      for (int i = 3, rest = n; i >= 0; --i, rest /= 10) digits[4 * n + i] = '0' + rest % 10;
    return digits;
  }();
  std::memcpy(at, &kDigits[fraction / 10000 * 4], 4);
  std::memcpy(at + 4, &kDigits[fraction % 10000 * 4], 4);
  *at = '.';
  for (at += 8; at[-1] == '0';) --at;
  return at;
}

// One line for each of the n-grams of an order from `first` on. A NaN back-off is left out, as are
// all of them when that array is empty.
Out<uint8_t> print_arpa_lines(const WordTable& table, In<int32_t> word_in, In<int32_t> history_in,
                              size_t order, size_t first, In<double> log10_prob,
                              In<double> log10_backoff) {
  const size_t size = log10_prob.size(), entries = word_in.size();
  require(order >= 1 && order <= kMaxOrder && first + size <= entries &&
              history_in.size() == entries &&
              (log10_backoff.size() == size || !log10_backoff.size()), "bad sizes");
  const size_t longest_line = 48 + order * (table.longest() + 1);
  Buffer<uint8_t> out(size * (24 + 8 * order) + longest_line);
  {
    nb::gil_scoped_release released;
    const int32_t *word = word_in.data(), *history = history_in.data();
    const double *prob = log10_prob.data();
    const double *backoff = log10_backoff.size() ? log10_backoff.data() : nullptr;
    const auto known = static_cast<uint32_t>(table.size());
    size_t used = 0;
    constexpr size_t kBatch = 16;  // lines whose words are fetched together
    std::string_view words[kBatch * kMaxOrder];
    auto fetch = [&](size_t begin) {
      for (size_t i = 0; i < kBatch && begin + i < size; ++i) {
        for (size_t n = order, entry = first + begin + i; n--; entry = history[entry]) {
          require(entry < entries && static_cast<uint32_t>(word[entry]) < known,
                  "the index is damaged");
          prefetch((words[i * order + n] = table.word(word[entry])).data());
        }
      }
    };
    for (size_t i = 0; i < size; ++i) {
      if (i % kBatch == 0) fetch(i);
      if (used + longest_line > out.size()) out.resize(2 * out.size());
      char *begin = reinterpret_cast<char*>(out.data()), *at = print_number(begin + used, prob[i]);
      for (size_t n = 0; n < order; ++n) {
        *at++ = n ? ' ' : '\t';
        at = table.spell(words[i % kBatch * order + n], at);
      }
      if (backoff && !std::isnan(backoff[i])) {
        *at++ = '\t';
        at = print_number(at, backoff[i]);
      }
      *at++ = '\n';
      used = at - begin;
    }
    out.resize(used);
  }
  return to_numpy(std::move(out));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("parse_arpa_lines", parse_arpa_lines);
  m.def("print_arpa_lines", print_arpa_lines);
  m.def("parse_value_lines", parse_value_lines);
  m.def("print_count_lines", print_count_lines);
}
