#include "cpu/array.hpp"

#include <algorithm>
#include <cstdint>
#include <numeric>

namespace rk {

constexpr std::align_val_t CACHE_LINE{64};

void* allocate(Index count, std::size_t item_bytes) {
  if (count < 0 || std::size_t(count) > PTRDIFF_MAX / item_bytes) throw std::bad_alloc();
  return count ? ::operator new(count * item_bytes, CACHE_LINE) : nullptr;
}

void release(void* memory) noexcept { ::operator delete(memory, CACHE_LINE); }

void sort_by(const double* keys, Index count, Index* order) {
  std::iota(order, order + count, Index(0));
  std::sort(order, order + count, [keys](Index a, Index b) {
    const double first = minimum(keys[a], INFINITE), second = minimum(keys[b], INFINITE);
    return first < second || (first == second && a < b);
  });
}

}  // namespace rk
