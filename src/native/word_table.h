// Words numbered in order of first appearance.
#pragma once

#include "fields.h"

namespace lattune {

// A word with its key. The key identifies a word of up to 11 bytes, and hashes a longer one.
struct Word {
  static constexpr size_t kWhole = 11;
  static constexpr uint64_t kOdd = 0x9E3779B97F4A7C15;
  std::string_view text;
  uint64_t low;
  uint32_t high;

  Word() = default;
  // `padded` allows reading 16 bytes from the start of the word.
  Word(std::string_view word, bool padded = false) : text(word) {
    static constexpr char kMask[] = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"
                                    "\0\0\0\0\0\0\0\0\0\0\0";
    const char* at = word.data();
    size_t n = word.size();
    if (n > kWhole) {
      low = load<uint64_t>(at + n - 8);
      high = UINT32_MAX;
      for (size_t i = 0; i + 8 < n; i += 8) low = (low ^ low >> 29) * kOdd ^ load<uint64_t>(at + i);
      return;
    }
    char copy[12] = {};
    if (!padded) {
      std::copy_n(at, n, copy);
      at = copy;
    }
    low = load<uint64_t>(at) & load<uint64_t>(kMask + kWhole - n);
    high = load<uint32_t>(at + 8) & load<uint32_t>(kMask + kWhole - n + 8);
    high |= static_cast<uint32_t>(n) << 24;
  }
};

class WordTable {
 public:
  WordTable() : slots_(size_t{1} << bits_, Slot{0, 0, -1}) {}

  int32_t size() const { return static_cast<int32_t>(starts_.size()) - 1; }
  const std::string& lines() const { return pool_; }  // each word, then LF
  std::string_view word(int32_t id) const {
    return {pool_.data() + starts_[id], starts_[id + 1] - starts_[id] - 1};
  }
  // Writes a `word` and returns its end. It may overwrite 16 bytes, even for a shorter word.
  char* spell(std::string_view text, char* out) const {
    bool padded = pool_.data() + pool_.size() - text.data() >= 16;
    if (text.size() <= 16 && padded) std::memcpy(out, text.data(), 16);
    else std::memcpy(out, text.data(), text.size());
    return out + text.size();
  }
  size_t longest() const { return longest_; }

  void expect(const Word& word) const { prefetch(&slots_[home(word.low, word.high)]); }
  int32_t find(const Word& word) const { return slots_[probe(word)].id; }
  int32_t add(const Word& word) {
    Slot& slot = slots_[probe(word)];
    return slot.id >= 0 ? slot.id : insert(slot, word);
  }

 private:
  struct Slot {
    uint64_t low;
    uint32_t high;
    int32_t id;
  };

  size_t home(uint64_t low, uint32_t high) const {
    return ((low ^ low >> 31) + high) * Word::kOdd >> (64 - bits_);
  }

  size_t probe(const Word& key) const {
    for (size_t i = home(key.low, key.high);; i = (i + 1) & (slots_.size() - 1)) {
      const Slot& slot = slots_[i];
      bool alike = ((slot.low ^ key.low) | (slot.high ^ key.high)) == 0;
      if (slot.id < 0 || (alike && (key.high != UINT32_MAX || word(slot.id) == key.text))) return i;
    }
  }

  int32_t insert(Slot& slot, const Word& word) {
    int32_t id = size();
    require(id < INT32_MAX - 1, "too many words");
    slot = {word.low, word.high, id};
    pool_.append(word.text).push_back('\n');
    starts_.push_back(pool_.size());
    longest_ = std::max(longest_, word.text.size());
    if (3 * starts_.size() > slots_.size()) {
      Buffer<Slot> old(size_t{1} << ++bits_, Slot{0, 0, -1});
      old.swap(slots_);
      for (const Slot& moved : old) {
        if (moved.id < 0) continue;
        size_t i = home(moved.low, moved.high);
        while (slots_[i].id >= 0) i = (i + 1) & (slots_.size() - 1);
        slots_[i] = moved;
      }
    }
    return id;
  }

  int bits_ = 10;
  Buffer<Slot> slots_;
  std::vector<size_t> starts_{0};
  std::string pool_;
  size_t longest_ = 0;
};

}  // namespace lattune
