"""The two usual models of p(v): the elliptic power, and the Bessel-Gaussian, which is its limit.

The elliptic power (Yan, Ollitrault and Poskanzer, Phys. Rev. C 90, 024903) has v = κε, with
p(ε) ∝ ε (1 − ε²)^(α−1) ∫ dφ (1 − ε0 ε cos φ)^(−2α−1). For a large κ, with v0 = κ ε0 and
σ² = κ²/2α held fixed, that is a Gaussian of the width σ about (v0, 0).
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from lyzflow._common.types import Array

# Radii and angles of the quadrature. J0 is smooth in the vector, but |v| has a kink at the origin.
_FOR_J0, _FOR_MOMENTS = (28, 16), (128, 96)
_FARTHEST = 5.5  # √2 σ, beyond which lies a share of 1e-13
_LEAST = 1e-6  # keeps the density finite in the two limits
_LARGEST_RESPONSE = 5.0  # V_2n/V_n² is about 1. Far more is noise


class Tracks(NamedTuple):
    """What a finite number of them does to G/N."""

    inverse: float  # ⟨1/M⟩, for their effective number
    triplets: float  # ⟨V_2n V_n* V_n*⟩


@dataclass(frozen=True)
class Model:
    v0: float
    sigma: float
    bend: float  # 1/κ², which is 0 for the Bessel-Gaussian

    @classmethod
    def of(cls, numbers: Array, unit: float) -> "Model":
        """Take the numbers that are fitted, in which G changes nearly linearly.

        They are v0² + 2σ² over `unit`; the square of the share of v0² in that; and `unit`/κ².
        """
        square, along = unit * numbers[0], np.sqrt(numbers[1])
        bend = numbers[2] / unit if len(numbers) > 2 else 0.0
        return cls(np.sqrt(square * along), np.sqrt(square * (1 - along) / 2), bend)

    def expected_ratio(self, r: Array, tracks: Tracks) -> Array:
        """Return G/N to first order in 1/M. For infinitely many tracks, it is ⟨J0(r v)⟩.

        A track's z = e^{inφ} has the mean V_n. So its noise has the variance 1 − v², and is
        elongated along the plane by V_2n − V_n². Its third cumulant acts as a larger v.
        """
        v, weight = self._points(*_FOR_J0)
        noise = r[:, None] ** 2 * tracks.inverse / 4
        x = r[:, None] * v * (1 + noise * tracks.inverse / 2)
        j0 = special.j0(x)
        j2 = np.where(x > _LEAST, 2 * special.j1(x) / np.maximum(x, _LEAST) - j0, 0)
        response = np.clip(tracks.triplets / (v**4 @ weight), -_LARGEST_RESPONSE, _LARGEST_RESPONSE)
        g = j0 + noise * v**2 * (j0 + (response - 1) * j2)
        return np.asarray(g @ weight / ((1 + noise * v**2) @ weight))

    def moments(self) -> Array:
        """Return the mean of v, and its second and third central moments."""
        v, weight = self._points(*_FOR_MOMENTS)
        mean = v @ weight
        return np.array([mean, (v - mean) ** 2 @ weight, (v - mean) ** 3 @ weight])

    def density(self, v: Array) -> Array:
        """Return p(v) on an even grid that spans it."""
        square = self.v0**2 + 2 * self.sigma**2
        bend = max(self.bend, _LEAST / square)
        alpha = 1 / (2 * max(self.sigma**2, _LEAST * square) * bend)
        inside = bend * v**2 < 1
        length = np.where(inside, v, 0)[:, None]
        along = length * np.cos(np.linspace(0, np.pi, 400))
        logarithm = (alpha - 1) * np.log1p(-bend * length**2)
        logarithm = logarithm - (2 * alpha + 1) * np.log1p(-bend * self.v0 * along)
        density = inside * v * np.trapezoid(np.exp(logarithm - logarithm.max()), axis=1)
        return np.asarray(density / np.trapezoid(density, v))

    def _points(self, radii: int, angles: int) -> tuple[Array, Array]:
        """Return values of v with their weights.

        The vector ε is that for ε0 = 0, moved along x by ε0 as velocities add in relativity.
        """
        exponent, weight, angle = _quadrature(radii, angles)
        gaussian = 2 * self.sigma**2 * exponent
        radius = np.sqrt(gaussian * special.exprel(-self.bend * gaussian))
        x, y = radius * np.cos(angle), radius * np.sin(angle)
        across = y * np.sqrt(1 - self.bend * self.v0**2)
        v = np.hypot(x + self.v0, across) / (1 + self.bend * self.v0 * x)
        return v.ravel(), weight


@cache
def _quadrature(radii: int, angles: int) -> tuple[Array, Array, Array]:
    """Return s as [radius, 1], flat weights for ∫ e^{−s} ds dφ/π over half a turn, and φ."""
    nodes, shares = legendre.leggauss(radii)
    root = _FARTHEST * (nodes + 1) / 2
    weight = np.repeat(shares * root * np.exp(-(root**2)), angles)
    return root[:, None] ** 2, weight / weight.sum(), (np.arange(angles) + 0.5) * np.pi / angles
