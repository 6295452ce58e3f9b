"""Sine and cosine as polynomials, which vectorise where the C library's functions do not."""

import math

import numpy as np

from lyzflow._kernels.compile import inlined, kernel
from lyzflow._types import Array

TURN = 2 * math.pi
# Tracks beyond this are dropped before any sum. The kernels still visit them, as angle zero, so
# that a NaN times a weight of zero cannot spoil an event.
MAX_ANGLE = 2 * TURN

_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))


@inlined
def cos_sin(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of 2π turns, to 2e-13: a series at a quarter of the angle."""
    x = (turns - np.rint(turns)) * (TURN / 4)
    y = x * x
    s = _SIN[3] + y * (_SIN[4] + y * (_SIN[5] + y * _SIN[6]))
    s = x * (_SIN[0] + y * (_SIN[1] + y * (_SIN[2] + y * s)))
    c = _COS[4] + y * (_COS[5] + y * (_COS[6] + y * _COS[7]))
    c = _COS[0] + y * (_COS[1] + y * (_COS[2] + y * (_COS[3] + y * c)))
    c, s = c * c - s * s, 2 * c * s
    return c * c - s * s, 2 * c * s


@inlined
def tame(phi: float) -> float:
    angle = np.float64(phi)
    return float(angle) if abs(angle) <= MAX_ANGLE else 0.0


@kernel
def unit_vectors(phi: Array, harmonic: int) -> Array:
    """Return cos nφ and sin nφ as two rows."""
    out = np.empty((2, len(phi)))
    for i in range(len(phi)):
        out[0, i], out[1, i] = cos_sin(tame(phi[i]) * (harmonic / TURN))
    return out
