"""The fixed lattice of r on which G is summed before its zero is known, and interpolation on it."""

import numpy as np
from numpy.polynomial import polynomial

from lyzflow._common.types import Array
from lyzflow._observables.zeros.kernels.lattice import STEPS
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._settings.axes import Axis

# Six points an octave and a polynomial through twelve give r_θ to about 1e-8 at χ = 1.
STENCIL = 12

# The lattice is the same at every scale, so one set of Lagrange polynomials serves all of it. Their
# variable is zero in the middle of the stencil, and changes there by one from point to point.
_MIDDLE = 2 ** ((STENCIL - 1) / 2 / STEPS)
_SPACING = _MIDDLE * np.log(2) / STEPS
_NODES = (2 ** (np.arange(STENCIL) / STEPS) - _MIDDLE) / _SPACING
_LAGRANGE = np.array(
    [
        polynomial.polyfromroots(np.delete(_NODES, k)) / np.prod(node - np.delete(_NODES, k))
        for k, node in enumerate(_NODES)
    ]
).T
_SERIES = [np.pad(polynomial.polyder(_LAGRANGE, k), ((0, k), (0, 0))) for k in range(3)]


def octaves(analysis: Analysis) -> int:
    # Divided by Σ|w|, Q is at most 1. Otherwise its size is not known, and needs more room.
    return 8 if analysis.by_sum and not _is_stored(analysis) else 16


def _is_stored(analysis: Analysis) -> bool:
    return analysis.plane is not None and analysis.plane.kind == "vector"


def points(analysis: Analysis) -> Array:
    lowest = 3.0 if analysis.by_sum else 3 / 2**4 if analysis.divisor else 2.0**-11
    lowest = 3 / 2**8 if _is_stored(analysis) else lowest
    lowest /= analysis.settings.scale
    r: Array = lowest * 2.0 ** (np.arange(octaves(analysis) * STEPS) / STEPS)
    return r


def r_axis(analysis: Analysis) -> Axis:
    """Return bins that have the points for their centres."""
    r, ratio = points(analysis), 2 ** (1 / STEPS)
    return Axis("r", tuple((np.append(r, r[-1] * ratio) * 2 / (1 + ratio)).tolist()))


def angle_axis(analysis: Analysis) -> Axis:
    """Return bins that have the angles θ for their centres."""
    step = np.pi / analysis.angles / analysis.plane_harmonic
    return Axis("angle", tuple(((np.arange(analysis.angles + 1) - 0.5) * step).tolist()))


def directions(angles: int, multiple: int = 1) -> Array:
    """Return cos and sin of m nθ_k, with nθ_k = kπ/p, as two rows."""
    alpha = multiple * equations.angles_of(angles)
    return np.array([np.cos(alpha), np.sin(alpha)])


class Stencil:
    """The lattice points around each of some values of r."""

    def __init__(self, lattice: Array, near: Array) -> None:
        wanted = np.floor(np.log2(near / lattice[0]) * STEPS).astype(np.int64) - (STENCIL // 2 - 1)
        first = np.clip(wanted, 0, len(lattice) - STENCIL)
        self.overhang = wanted - first  # by how many points the lattice is too short
        self.index = first[..., None] + np.arange(STENCIL)
        self._origin = lattice[first]

    def weights(self, r: Array, derivative: int = 0) -> Array:
        """Return what to multiply the values at the points by, for the value or a derivative."""
        x = (r / self._origin - _MIDDLE) / _SPACING
        powers = np.empty((STENCIL, x.size))
        powers[0], powers[1:] = 1, x.ravel()
        for k in range(2, STENCIL):
            powers[k] *= powers[k - 1]
        weights = (powers.T @ _SERIES[derivative]).reshape(*x.shape, STENCIL)
        return np.asarray(weights / (self._origin[..., None] * _SPACING) ** derivative)
