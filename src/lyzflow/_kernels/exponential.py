"""The exponential, which NumPy takes of one double at a time unless it has AVX-512."""

import math

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel
from lyzflow._kernels.simd import (
    LANES,
    if_at_most,
    loader,
    modulus,
    power_of_two,
    rounded,
    store,
    total,
)

_WIDE = 4 * LANES  # several registers side by side keep the processor busy during a polynomial
_load, _ZEROS = loader(_WIDE, partial=False), np.zeros(_WIDE)
# ln 2 in two parts, the first of which is short enough to be multiplied exactly.
_LN2, _LN2_REST = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))
_LARGEST = 700.0  # up to here, the power of two is an ordinary double


def exp(values: Array) -> Array:
    """As `np.exp` in double precision, to its last bit or so. A value alone decides its result."""
    out: Array = np.empty(-(-values.size // _WIDE) * _WIDE)
    out[: values.size], out[values.size :] = values.ravel(), 0
    unusual = _exp(out)
    out = out[: values.size].reshape(values.shape)
    if unusual:
        np.exp(values, out=out, where=~(abs(values * 1.0) <= _LARGEST), dtype=np.float64)
    return out


@kernel
def _exp(values: Array) -> int:
    """Return how many were too large, or NaN."""
    usual = _load(_ZEROS, 0)
    for i in range(0, len(values), _WIDE):
        x = _load(values, i)
        usual = usual + if_at_most(modulus(x), _LARGEST, 1.0)
        k = rounded(x * (1 / math.log(2)))
        r, c = x - k * _LN2 - k * _LN2_REST, _TAYLOR
        series = c[8] + r * (c[9] + r * (c[10] + r * (c[11] + r * (c[12] + r * c[13]))))
        series = c[3] + r * (c[4] + r * (c[5] + r * (c[6] + r * (c[7] + r * series))))
        store(values, i, (1.0 + r * (1.0 + r * (c[2] + r * series))) * power_of_two(k))
    return len(values) - int(total(usual))
