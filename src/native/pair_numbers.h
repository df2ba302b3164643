#pragma once

#include <cstdint>
#include <vector>

namespace lattune {

// Numbers pairs of non-negative integers in the order that they are first met.
class PairNumbers {
 public:
  void reset(std::size_t expected) {
    for (bits_ = 4; std::size_t{1} << bits_ < 2 * expected;) ++bits_;
    slots_.assign(std::size_t{1} << bits_, Slot{});
    size_ = 0;
  }
  int32_t number(int32_t first, int32_t second) {
    Slot* slot = place(first, second);
    if (slot->first >= 0) return slot->number;
    *slot = {first, second, size_};
    if (std::size_t(size_) * 2 > slots_.size()) {
      std::vector<Slot> old(std::size_t{1} << ++bits_);
      old.swap(slots_);
      for (const Slot& moved : old) {
        if (moved.first >= 0) *place(moved.first, moved.second) = moved;
      }
    }
    return size_++;
  }

 private:
  struct Slot {
    int32_t first = -1, second = 0, number = 0;
  };
  Slot* place(int32_t first, int32_t second) {
    std::size_t at = (uint64_t(first) << 32 | uint32_t(second)) * 0x9E3779B97F4A7C15u >> (64 - bits_);
    while (slots_[at].first >= 0 && (slots_[at].first != first || slots_[at].second != second)) {
      at = (at + 1) & (slots_.size() - 1);
    }
    return &slots_[at];
  }
  std::vector<Slot> slots_;
  int bits_ = 0;
  int32_t size_ = 0;
};

}  // namespace lattune
