"""Bins for values whose unit and range are not known beforehand.

A value is rounded down to its first few binary digits, as a short float would hold it. Bins whose
width is a power of two are made of whole such steps, so they can be chosen in the end.
"""

from collections.abc import Sequence

import numpy as np

from lyzflow._common.types import Array

FINE, COARSE = 7, 4  # binary digits after the first: steps of under 1%, and of 3 to 6%
_MANTISSA, _MAGNITUDE = 23, 2**31 - 1  # the bits of a single-precision number
_BINS = 100  # a histogram has from half as many to so many
_TAIL = 5e-4  # the share on each side that may fall outside a histogram


def keys_of(values: Array, digits: int = FINE) -> Array:
    """Return whole numbers that rise with the values."""
    with np.errstate(over="ignore", under="ignore"):
        bits = values.astype(np.float32, copy=False).view(np.int32)
    return np.asarray(np.where(bits < 0, -(bits & _MAGNITUDE), bits) >> (_MANTISSA - digits))


def values_of(keys: Array, digits: int = FINE) -> Array:
    """Return the lower end of each step."""
    sizes = np.left_shift(np.abs(keys), _MANTISSA - digits).astype(np.uint32).view(np.float32)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sign(keys) * sizes.astype(np.float64))


def even_edges(samples: Sequence[tuple[Array, Array]]) -> Array:
    """Return edges for some rising values with their weights, such as before and after a cut.

    The last sample decides. The others widen its range at most threefold, so that a placeholder
    such as −999 falls outside.
    """
    ranges = [ends for each in samples if (ends := _bulk(*each))] or [(0.0, 0.0)]
    low, high = ranges[-1]
    room = (high - low) or np.inf
    low = max(min(each[0] for each in ranges), low - room)
    high = min(max(each[1] for each in ranges), high + room)
    values = np.concatenate([values[np.isfinite(values)] for values, _ in samples])
    least = 1.0 if np.all(values == np.rint(values)) else 0.0
    step = 2.0 ** (np.floor(np.log2(max(abs(low), abs(high)) or 1)) - FINE)
    width = 2.0 ** np.ceil(np.log2(max((high - low) / _BINS, step, least)))
    return np.asarray(np.arange(np.floor(low / width), np.floor(high / width) + 2) * width)


def _bulk(values: Array, weights: Array) -> tuple[float, float] | None:
    is_finite = np.isfinite(values) & np.isfinite(weights)
    below = np.cumsum(abs(weights[is_finite]))
    if not (len(below) and below[-1] > 0):
        return None
    low, high = values[is_finite][np.searchsorted(below, below[-1] * np.array([_TAIL, 1 - _TAIL]))]
    return float(low), float(high)
