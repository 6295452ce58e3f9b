"""e^x for a column, as efficiencies have it. Without AVX-512, NumPy takes one x at a time."""

import math

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

_LARGEST = 700.0  # of |x|, so that e^x is a normal number
_LN2 = math.log(2)
_PER_LN2 = 1 / _LN2
_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(14)))  # enough for |x| < ln 2 / 2


def exponential(x: Array) -> Array:
    """Return it in double precision, with a relative error of at most (1 + |x|) × 3e-16."""
    if not x.ndim:
        return np.asarray(np.exp(x, dtype=np.float64))
    flat, out = np.ascontiguousarray(x, np.float64).reshape(-1), np.empty(x.size)
    if _exponential(flat, out, out.view(np.int64)):
        np.exp(flat, out=out, where=~(abs(flat) <= _LARGEST))
    return out.reshape(x.shape)


@kernel
def _exponential(x: Array, out: Array, bits: Array) -> int:
    """e^x is 2^k times a short series. Return how many x are too large for that, or NaN."""
    unfit = 0
    for i in range(len(x)):
        fits = abs(x[i]) <= _LARGEST
        unfit += not fits
        bits[i] = np.int64(np.int32(np.rint(x[i] * _PER_LN2) if fits else 0.0) + 1023) << 52
    for i in range(len(x)):
        rest = x[i] - np.rint(x[i] * _PER_LN2) * _LN2
        series = 0.0
        for coefficient in _SERIES:
            series = series * rest + coefficient
        out[i] *= series
    return unfit
