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
# A column with so many different values may have so many placeholders on each side. They lie
# beyond the others by over so many times their range.
_CONTINUOUS, _PLACEHOLDERS, _FAR = 16, 3, 1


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


def even_edges(samples: Sequence[tuple[Array, Array]], with_tails: bool) -> Array:
    """Return edges for some rising values with their weights, such as before and after a cut.

    The bulk of the last sample decides. The others, and the tails if they are wanted, widen its
    range at most threefold.
    """
    samples = [own for each in samples if len((own := _without_placeholders(*each))[0])]
    ranges = [_bulk(*each) for each in samples] or [(0.0, 0.0)]
    low, high = ranges[-1]
    ranges += [(values[0], values[-1]) for values, _ in samples if with_tails]
    room = (high - low) or np.inf
    low = max(min(each[0] for each in ranges), low - room)
    high = min(max(each[1] for each in ranges), high + room)
    are_whole = all(np.all(values == np.rint(values)) for values, _ in samples)
    step = 2.0 ** (np.floor(np.log2(max(abs(low), abs(high)) or 1)) - FINE)
    width = 2.0 ** np.ceil(np.log2(max((high - low) / _BINS, step, are_whole)))
    edges = np.arange(np.floor(low / width), np.floor(high / width) + 2) * width
    return np.asarray(edges - 0.5 if are_whole and width == 1 else edges)


def _without_placeholders(values: Array, weights: Array) -> tuple[Array, Array]:
    """Leave out what is not finite, and a few single values far from all others, such as −999."""
    is_fit = np.isfinite(values) & np.isfinite(weights) & (weights != 0)
    values, weights = values[is_fit], weights[is_fit]
    if len(values) < _CONTINUOUS:
        return values, weights
    inner = values[_PLACEHOLDERS], values[-1 - _PLACEHOLDERS]
    reach = _FAR * (inner[1] - inner[0])
    is_near = (values >= inner[0] - reach) & (values <= inner[1] + reach)
    return values[is_near], weights[is_near]


def _bulk(values: Array, weights: Array) -> tuple[float, float]:
    below = np.cumsum(abs(weights))
    low, high = values[np.searchsorted(below, below[-1] * np.array([_TAIL, 1 - _TAIL]))]
    return float(low), float(high)
