// The fields of a text's lines.
#pragma once

#if defined(__SSE2__) && defined(__GNUC__)
#include <emmintrin.h>
#endif

#include "kernel.h"

namespace lattune {

inline std::string_view whole_lines(const nb::bytes& data) {
  std::string_view text = view(data);
  require(text.empty() || text.back() == '\n', "text must end in a line feed");
  return text;
}

// Plain decimals of up to 15 digits convert exactly by one division; strtod takes the rest.
inline bool parse_number(std::string_view field, double& value) {
  static constexpr double kPowers[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  if (field.empty()) return false;
  const char *at = field.data() + (field[0] == '-'), *end = field.data() + field.size();
  uint64_t mantissa = 0;
  auto digits = [&] {
    const char* begin = at;
    for (; at < end && static_cast<unsigned>(*at - '0') < 10; ++at)
      mantissa = 10 * mantissa + (*at - '0');
    return at - begin;
  };
  const auto whole = digits();
  at += at < end && *at == '.';
  const auto decimals = digits();
  if (at == end && whole + decimals > 0 && whole + decimals <= 15) {
    value = (field[0] == '-' ? -1.0 : 1.0) * static_cast<double>(mantissa) / kPowers[decimals];
    return true;
  }
  char* stop;
  value = std::strtod(field.data(), &stop);  // white space follows every field
  return stop == end && !std::isnan(value) && value != HUGE_VAL;
}

// A place in `whole_lines`.
struct Fields {
  const char *at, *end;

  explicit Fields(std::string_view text) : at(text.data()), end(at + text.size()) {}

  // Whether 16 bytes may be read from the start of a field.
  bool is_padded(std::string_view field) const { return end - field.data() >= 16; }

  // Empty at the end of the line, which is not passed.
  std::string_view next() {
    at += (*at == ' ') | (*at == '\t');
#if defined(__SSE2__) && defined(__GNUC__)
    if (end - at > 16) {  // a loop would mispredict the end of nearly every field
      __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(at));
      __m128i low = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes);
      size_t size = __builtin_ctz(_mm_movemask_epi8(low) | 1 << 16);
      constexpr uint64_t kSpaces = uint64_t{1} << ' ' | 0x3E00;
      if (size - 1 < 15 && kSpaces >> at[size] & 1) return {(at += size) - size, size};
    }
#endif
    while (*at != '\n' && is_space(*at)) ++at;
    const char* begin = at;
    while (!is_space(*at)) ++at;
    return {begin, static_cast<size_t>(at - begin)};
  }
};

}  // namespace lattune
