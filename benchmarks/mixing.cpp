// Pairs in (deta, dphi) as an analysis task fills them: each event with itself, and with the last
// ten events of its vertex bin.
#include <cmath>
#include <cstdint>
#include <deque>
#include <vector>

namespace {
constexpr int kEtaBins = 48, kPhiBins = 32, kVertexBins = 5, kDepth = 10;
constexpr float kPi = 3.14159265f, kReach = 4.8f;

void fill(double *histogram, const float *eta, const float *phi, int64_t i, int64_t j) {
  float dphi = phi[j] - phi[i];
  if (dphi < -kPi / 2) dphi += 2 * kPi;
  if (dphi >= 3 * kPi / 2) dphi -= 2 * kPi;
  const int row = int((eta[j] - eta[i] + kReach) * (kEtaBins / (2 * kReach)));
  const int column = int((dphi + kPi / 2) * (kPhiBins / (2 * kPi)));
  if (row >= 0 && row < kEtaBins && column < kPhiBins) histogram[row * kPhiBins + column] += 1;
}
}  // namespace

extern "C" void correlate(int64_t events, const int64_t *offsets, const int64_t *vertex_bin,
                          const float *eta, const float *phi, double *same, double *mixed) {
  std::vector<std::deque<int64_t>> pools(kVertexBins);
  for (int64_t event = 0; event < events; ++event) {
    auto &pool = pools[vertex_bin[event]];
    const int64_t start = vertex_bin[event] * kEtaBins * kPhiBins;
    for (int64_t i = offsets[event]; i < offsets[event + 1]; ++i) {
      for (int64_t j = offsets[event]; j < offsets[event + 1]; ++j)
        if (j != i) fill(same + start, eta, phi, i, j);
      for (const int64_t other : pool)
        for (int64_t j = offsets[other]; j < offsets[other + 1]; ++j)
          fill(mixed + start, eta, phi, i, j);
    }
    pool.push_back(event);
    if (pool.size() > kDepth) pool.pop_front();
  }
}
