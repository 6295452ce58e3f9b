// The paper's two passes as a plain event loop, the way a framework's task does them: a histogram
// of G in r, then the denominators and the sums in bins. It does no resampling.
#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

namespace {
constexpr int angles = 5;
constexpr double j01 = 2.404825557695773;

std::complex<double> flow_vector(const float *phi, int64_t size) {
  double x = 0, y = 0;
  for (int64_t i = 0; i < size; i++) {
    x += std::cos(2.0 * phi[i]);
    y += std::sin(2.0 * phi[i]);
  }
  return {x / size, y / size};
}
}  // namespace

extern "C" void two_pass(int64_t events, const int64_t *offsets, const float *phi, const float *pt,
                         int points, double r_max, int bins, const double *edges, double *flow) {
  std::complex<double> direction[angles], d[angles];
  for (int k = 0; k < angles; k++) direction[k] = std::polar(1.0, -k * M_PI / angles);

  std::vector<std::complex<double>> g(angles * points);
  const double step = r_max / points;
  for (int64_t e = 0; e < events; e++) {
    const int64_t size = offsets[e + 1] - offsets[e];
    const auto q = flow_vector(phi + offsets[e], size);
    for (int k = 0; k < angles; k++)
      for (int j = 0; j < points; j++)
        g[k * points + j] += std::polar<double>(size, (j + 1) * step * (q * direction[k]).real());
  }
  double r[angles];
  for (int k = 0; k < angles; k++) {
    const auto *own = &g[k * points];
    int j = 1;
    while (j < points - 2 && std::norm(own[j + 1]) < std::norm(own[j])) j++;
    const double a = std::norm(own[j - 1]), b = std::norm(own[j]), c = std::norm(own[j + 1]);
    r[k] = (j + 1 + (a - c) / (2 * (a - 2 * b + c))) * step;
  }

  std::vector<std::complex<double>> numerator(angles * bins), in_bin(bins);
  std::vector<double> count(bins);
  for (int64_t e = 0; e < events; e++) {
    const int64_t size = offsets[e + 1] - offsets[e];
    std::complex<double> q;
    std::fill(in_bin.begin(), in_bin.end(), 0);
    for (int64_t i = offsets[e]; i < offsets[e + 1]; i++) {
      const auto z = std::polar(1.0, 2.0 * phi[i]);
      const int b = std::upper_bound(edges, edges + bins + 1, pt[i]) - edges - 1;
      q += z;
      if (b >= 0 && b < bins) in_bin[b] += z, count[b]++;
    }
    for (int k = 0; k < angles; k++) {
      const double x = r[k] * (q * direction[k]).real() / size;
      const auto phase = std::polar(1.0, x);
      d[k] += size * x * phase / (j01 * offsets[events]);
      for (int b = 0; b < bins; b++)
        numerator[k * bins + b] += (in_bin[b] * direction[k]).real() * phase;
    }
  }
  for (int b = 0; b < bins; b++) {
    flow[b] = 0;
    for (int k = 0; k < angles; k++)
      flow[b] += (numerator[k * bins + b] / d[k]).real() / count[b] / angles;
  }
}
