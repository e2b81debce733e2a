// The rate of the two products with L^-1 on one thread, against this machine's measured FMA peak.
// Usage: fma_peak [n ...]. Prints one line of JSON for each instruction set and n. docs/cpp.md says
// how to build it.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

#include "cpu/instruction_sets.hpp"

namespace {

using rk::Index;

// Each timing is of about this many multiply-adds, and the best of many is kept.
constexpr double WORK = 2e7;
constexpr int TIMINGS = 100;

// Of CPU time, so that other processes matter less.
template <class Work>
double seconds(Work work) {
  const std::clock_t start = std::clock();
  work();
  return double(std::clock() - start) / CLOCKS_PER_SEC;
}

void measure(const rk::Kernels& kernels, Index n) {
  const std::vector<double> ones(n * n, 1.0);
  const double* one = ones.data();
  const double bounds[] = {0.0, 1.0};
  const rk::OutputView view{n, 0, one, one, one, one, one, one, 1.0, 0.0, 1.0, 0.0, 1.0};
  const rk::Model model(1, &view, 1, {1, one, one, one}, bounds, one);

  // Two triangles, diagonals included, for each point of a block. Padding is not counted.
  const double per_block = double(n * (n + 1) * kernels.lanes);
  const Index blocks = std::max<Index>(1, Index(WORK / per_block));
  double peak = 0.0, products = 0.0;
  for (int i = 0; i < (blocks > 1 ? TIMINGS : TIMINGS / 10); ++i) {
    double adds = 0.0;
    Index done = 0;
    const double bare = seconds([&] { adds = kernels.repeat_multiply_adds(Index(WORK)); });
    const double real = seconds([&] { done = kernels.repeat_products(model.outputs[0], blocks); });
    peak = std::max(peak, adds / bare);
    products = std::max(products, double(done) * per_block / real);
  }
  std::printf(
      "{\"instruction_set\": \"%s\", \"n\": %td, \"peak_gflops\": %.2f, "
      "\"products_gflops\": %.2f, \"share\": %.3f}\n",
      kernels.name, n, 2e-9 * peak, 2e-9 * products, products / peak);
}

}  // namespace

int main(int count, char** arguments) {
  std::vector<Index> sizes;
  for (int i = 1; i < count; ++i) {
    char* end = nullptr;
    sizes.push_back(std::strtol(arguments[i], &end, 10));
    if (*end || sizes.back() < 1 || sizes.back() > 10000) {
      std::fprintf(stderr, "n is '%s': give a whole number from 1 to 10000.\n", arguments[i]);
      return 2;
    }
  }
  if (sizes.empty()) sizes.push_back(200);
  for (const rk::Kernels* kernels : rk::supported_kernels()) {
    for (const Index n : sizes) measure(*kernels, n);
  }
}
