"""From sums for each event to sums for each group of events."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel


@kernel
def add_rows(out: Array, group: Array, rows: Array) -> None:
    """Add rows[k, event] to out[group, k]."""
    for event in range(len(group)):
        place = np.uint64(group[event])
        for k in range(len(rows)):
            out[place, k] += rows[k, event]


@kernel
def add_at(out: Array, cell: Array, factor: Array, chosen: Array, values: Array) -> None:
    """Add the real part of factor[chosen] × values to out[cell[chosen]]."""
    for k in range(len(chosen)):
        i = np.uint64(chosen[k])
        out[np.uint64(cell[i])] += (factor[i] * values[k]).real


def remainders(whole: Array, part: Array, event: Array) -> Array:
    """Return whole[event] − part. Where nothing is left, that is zero, and not rounding error."""
    _remainders(out := np.empty_like(part), whole, part, event)
    return out


@kernel
def _remainders(out: Array, whole: Array, part: Array, event: Array) -> None:
    for i in range(len(event)):
        before = whole[np.uint64(event[i])]
        left = before - part[i]
        size = abs(before.real) + abs(before.imag)
        out[i] = left * (abs(left.real) + abs(left.imag) > 1e-12 * size)
