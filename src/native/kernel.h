// What every kernel needs: arrays in and out, checks, and registration in the module.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>
#ifdef __linux__
#include <sys/mman.h>
#endif

namespace nb = nanobind;

namespace lattune {

constexpr int32_t kBos = 0, kEos = 1;  // the ids of <s> and </s>

template <class T>
using In = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T>
using Out = nb::ndarray<nb::numpy, T, nb::ndim<1>>;

// Leaves new elements uninitialised, and asks for huge pages for large blocks, as NumPy does.
template <class T>
struct RawAllocator : std::allocator<T> {
  template <class U>
  struct rebind {
    using other = RawAllocator<U>;
  };
  T* allocate(size_t n) {
    T* block = std::allocator<T>::allocate(n);
#ifdef MADV_HUGEPAGE
    if (n * sizeof(T) >= (size_t{4} << 20)) {
      auto page = (reinterpret_cast<uintptr_t>(block) + 4095) & ~uintptr_t{4095};
      madvise(reinterpret_cast<void*>(page), n * sizeof(T) - 4096, MADV_HUGEPAGE);
    }
#endif
    return block;
  }
  template <class U, class... Args>
  void construct(U* place, Args&&... args) {
    if constexpr (sizeof...(Args) == 0) ::new (place) U;
    else ::new (place) U(std::forward<Args>(args)...);
  }
};
template <class T>
using Buffer = std::vector<T, RawAllocator<T>>;

// Hands a vector to NumPy without copying. Needs the GIL.
template <class T, class Allocator>
Out<T> to_numpy(std::vector<T, Allocator>&& values) {
  using Vector = std::vector<T, Allocator>;
  auto* held = new Vector(std::move(values));
  nb::capsule owner(held, [](void* p) noexcept { delete static_cast<Vector*>(p); });
  return Out<T>(held->data(), {held->size()}, owner);
}

template <class... Vectors>
nb::tuple numpy_tuple(Vectors&... emptied) {
  return nb::make_tuple(to_numpy(std::move(emptied))...);
}

inline std::string_view view(const nb::bytes& data) { return {data.c_str(), data.size()}; }

inline bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

template <class T>
T load(const void* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

// Raises ValueError in Python; the caller adds the file and the remedy.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// Whether `offsets` rises from 0 to `total`.
template <class T>
bool covers(const In<T>& offsets, size_t total) {
  const T* at = offsets.data();
  size_t size = offsets.size();
  bool sound = size > 0 && at[0] == 0 && static_cast<size_t>(at[size - 1]) == total;
  for (size_t i = 1; i < size; ++i) sound &= at[i - 1] <= at[i];
  return sound;
}

inline void prefetch(const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address);
#endif
}

using Registration = void (*)(nb::module_&);
std::vector<Registration>& registrations();

// Each source file names its kernels once: LATTUNE_KERNELS(m) { m.def(...); }
#define LATTUNE_KERNELS(m)                                                            \
  static void register_kernels(nb::module_&);                                         \
  [[maybe_unused]] static const bool registered =                                     \
      ::lattune::registrations().emplace_back(register_kernels) != nullptr;           \
  static void register_kernels(nb::module_& m)

}  // namespace lattune
