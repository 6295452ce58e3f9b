"""G_θ(r) between the points of its lattice, and its first minimum."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import Curve
from lyzflow._observables.zeros import lattice
from lyzflow._paper.equations import J01

_NEWTON_STEPS = 60
_LONGEST_STEP = 0.02  # of r: short, so that the search stays in the valley where it starts
_CURVE_BINS = 240
_CURVE_REACH = 6.0  # in r σ_θ: past the second zero at χ = 1, and well into the noise without flow


class GeneratingFunction:
    """G_θ(r) = e^{irμ + κr²} H_θ(r), of which only the smooth H is interpolated.

    μ is ⟨Q_θ⟩, large for an uneven acceptance. κ undoes the growth of the product's noise with r,
    so that H is nearly the same for the sum and for the product.
    """

    def __init__(self, sums: ClassSums, table: Array, growth: float) -> None:
        """`table` is [subsample, angle, (real, imaginary), r]."""
        sample, self._jackknife, self._growth = sums.sample, sums.jackknife, growth
        self.lattice = lattice.points(sums.analysis)
        direction = lattice.directions(sums.analysis.angles)
        self._mean = sample.mean_q @ direction
        self.spread = np.sqrt(np.einsum("ik,ij,jk->k", direction, sample.covariance, direction))
        self._smoothing = 1 / self._carrier(self.lattice[:, None]).T
        self._smoothing[~np.isfinite(self._smoothing)] = 0
        self._smooth = self._complex(table) * self._smoothing / sample.weight[:, None, None]
        self._angle = np.arange(sums.analysis.angles)[:, None]

    def smooth(self, r: Array, replicas: slice = slice(0, 1)) -> Array:
        """Return H as [replica, ..., angle], at r[..., angle]; NaN beyond the lattice."""
        stencil = lattice.Stencil(self.lattice, r)
        values = (self._smooth[replicas][:, self._angle, stencil.index] * stencil.weights(r)).sum(
            -1
        )
        return np.where(r <= self.lattice[-1], values, np.nan)

    def curve(self) -> Curve:
        reach = min(_CURVE_REACH / self.spread.mean(), self.lattice[-1])
        edges = np.linspace(0, reach, _CURVE_BINS + 1)
        r = (edges[1:] + edges[:-1])[:, None] / 2 * np.ones_like(self.spread)
        return Curve(edges, (self.smooth(r)[0] * self._carrier(r)).T)

    def minimum(self, stencil: lattice.Stencil, start: Array) -> tuple[Array, Array, Array]:
        """Return r_θ, G_θ(r_θ) and D_θ as [replica, angle], by Newton's method on |G|²."""
        values = self._smooth[:, self._angle, stencil.index]
        r = np.tile(start, (len(values), 1))
        for _ in range(_NEWTON_STEPS):
            h, slope, bend = ((values * stencil.weights(r, k)).sum(-1) for k in range(3))
            rise = 2 * self._growth * r
            bend = bend + 2 * rise * slope + (rise**2 + 2 * self._growth) * h
            slope = slope + rise * h
            curvature = abs(slope) ** 2 + (h.conj() * bend).real
            step = -(h.conj() * slope).real / np.where(curvature > 0, curvature, abs(slope) ** 2)
            if not np.any(abs(step) > 1e-13 * r):
                break
            r = r + np.clip(step, -_LONGEST_STEP * r, _LONGEST_STEP * r)
        carrier = self._carrier(r)
        # D = r ⟨Q e^{irQ}⟩ / j01 (Appendix A.2), and ⟨Q e^{irQ}⟩ = −i G′(r).
        return r, h * carrier, -1j * r * carrier * (slope + 1j * self._mean * h) / J01

    def numerators(self, table: Array, start: int, stencil: lattice.Stencil, r: Array) -> Array:
        """Interpolate [subsample, angle, bin, part, r from `start` on] to [replica, angle, bin]."""
        weights = stencil.weights(r) * self._smoothing[self._angle, stencil.index]
        weights *= self._carrier(r)[..., None]
        result = np.empty((*r.shape, table.shape[2]), complex)
        for k, (first, *_, last) in enumerate(stencil.index - start):
            near = self._complex(table[:, k, ..., first : last + 1])
            result[:, k] = (near @ weights[:, k, :, None])[..., 0]
        return result

    def _complex(self, table: Array) -> Array:
        return self._jackknife.replicas(table[..., 0, :] + 1j * table[..., 1, :])

    def _carrier(self, r: Array) -> Array:
        carrier: Array = np.exp(1j * r * self._mean + self._growth * r**2)
        return carrier
