"""From sums for each event to sums for each group of events."""

import numpy as np

from lyzflow._kernels.compile import kernel
from lyzflow._types import Array


@kernel
def add_rows(out: Array, group: Array, rows: Array) -> None:
    """Add rows[k, event] to out[group, k]."""
    for event in range(len(group)):
        place = np.uint64(group[event])
        for k in range(len(rows)):
            out[place, k] += rows[k, event]


@kernel
def add_products(out: Array, group: Array, binned: Array, factors: Array, pairs: Array) -> None:
    """For pair k, (row, slot), add factors[k, event] binned[event, slot] to out[group, row]."""
    for event in range(len(group)):
        place = np.uint64(group[event])
        for k in range(len(pairs)):
            row, slot, factor = np.uint64(pairs[k, 0]), np.uint64(pairs[k, 1]), factors[k, event]
            for b in range(out.shape[2]):
                out[place, row, b] += factor * binned[event, slot, b]


@kernel
def add_shares(
    out: Array, row: int, group: Array, binned: Array, count: int, weight: int, inverse: Array
) -> None:
    """From `row` on, add whether a bin is occupied, its share of Σ|w|, and that times its count."""
    for event in range(len(group)):
        place = np.uint64(group[event])
        for b in range(out.shape[2]):
            tracks, share = binned[event, count, b], binned[event, weight, b] * inverse[event]
            out[place, row, b] += tracks > 0
            out[place, row + 1, b] += share
            out[place, row + 2, b] += share * tracks
