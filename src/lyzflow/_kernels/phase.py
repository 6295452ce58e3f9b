"""Sine and cosine as polynomials, which vectorise where the C library's functions do not."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    if_at_most,
    load_first,
    modulus,
    rounded,
    store_first,
)

TURN = 2 * math.pi
# Tracks beyond this are dropped before any sum. The kernels still visit them, as angle zero, so
# that a NaN times a weight of zero cannot spoil an event.
MAX_ANGLE = 2 * TURN


def _series(function: Any, degree: int) -> tuple[float, ...]:
    """Fit √2 function(t) for |t| ≤ 1/2, as a polynomial in t²."""
    fit = Chebyshev.interpolate(lambda y: math.sqrt(2) * function(np.sqrt(y)), degree, [0, 0.25])
    return tuple(map(float, fit.convert(kind=Polynomial).coef))


_SIN = _series(lambda t: np.sin(np.pi * t) / t, 6)
_COS = _series(lambda t: np.cos(np.pi * t), 7)


@inlined
def cos_sin_near(t: Any) -> tuple[Any, Any]:
    """Return cos 2πt and sin 2πt for |t| ≤ 1/2, to 4e-13, from series at half the angle."""
    y = t * t
    s = _SIN[3] + y * (_SIN[4] + y * (_SIN[5] + y * _SIN[6]))
    s = t * (_SIN[0] + y * (_SIN[1] + y * (_SIN[2] + y * s)))
    c = _COS[4] + y * (_COS[5] + y * (_COS[6] + y * _COS[7]))
    c = _COS[0] + y * (_COS[1] + y * (_COS[2] + y * (_COS[3] + y * c)))
    return 1.0 - s * s, s * c


@inlined
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    return cos_sin_near(turns - rounded(turns))


@inlined
def harmonic_of(phi: Lanes, harmonic: int) -> tuple[Lanes, Lanes]:
    return cos_sin(if_at_most(modulus(phi), MAX_ANGLE, phi) * (harmonic / TURN))


@kernel
def unit_vectors(phi: Array, harmonic: int) -> Array:
    """Return cos nφ and sin nφ as two rows."""
    out = np.empty((2, len(phi)))
    for i in range(0, len(phi), LANES):
        count = min(LANES, len(phi) - i)
        c, s = harmonic_of(load_first(phi, i, count), harmonic)
        store_first(out, (0, i), c, count)
        store_first(out, (1, i), s, count)
    return out
