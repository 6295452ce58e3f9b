"""From sums for each event to sums for each group of events."""

from typing import Any

import numpy as np

from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import LANES, Lanes, if_at_most, load_first, store_first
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
    bins = out.shape[2]
    for event in range(len(group)):
        place = np.uint64(group[event])
        for k in range(len(pairs)):
            row, slot, factor = pairs[k, 0], pairs[k, 1], factors[k, event]
            for b in range(0, bins, LANES):
                _add(out, (place, row, b), factor * load_first(binned, (event, slot, b), bins - b))


@kernel
def add_shares(
    out: Array, row: int, group: Array, binned: Array, count: int, weight: int, inverse: Array
) -> None:
    """From `row` on, add whether a bin is occupied, its share of Σ|w|, and that times its count."""
    bins = out.shape[2]
    for event in range(len(group)):
        place = np.uint64(group[event])
        for b in range(0, bins, LANES):
            tracks = load_first(binned, (event, count, b), bins - b)
            share = load_first(binned, (event, weight, b), bins - b) * inverse[event]
            _add(out, (place, row, b), if_at_most(1.0, tracks, 1.0))
            _add(out, (place, row + 1, b), share)
            _add(out, (place, row + 2, b), share * tracks)


@kernel
def add_means(
    out: Array,
    group: Array,
    sliced: Array,
    cells: Array,
    binned: Array,
    slots: Array,
    factors: Array,
) -> None:
    """Add each bin's u, x, y and x a + y b, the first three times g, to out[group, 0 to 3].

    They lie in binned[event, slots], and `factors` holds g, a and b as rows. g u is also added to
    sliced[cell, 0] for each of the event's cells. One kernel does it all, to read `binned` once.
    """
    bins = out.shape[2]
    for event in range(len(group)):
        place, g = np.uint64(group[event]), factors[0, event]
        for b in range(0, bins, LANES):
            u = load_first(binned, (event, slots[0], b), bins - b) * g
            x = load_first(binned, (event, slots[1], b), bins - b)
            y = load_first(binned, (event, slots[2], b), bins - b)
            _add(out, (place, 0, b), u)
            _add(out, (place, 1, b), x * g)
            _add(out, (place, 2, b), y * g)
            _add(out, (place, 3, b), x * factors[1, event] + y * factors[2, event])
            for k in range(len(cells)):
                _add(sliced, (np.uint64(cells[k, event]), 0, b), u)


@inlined
def _add(out: Array, at: tuple[Any, ...], values: Lanes) -> None:
    left = out.shape[2] - at[2]
    store_first(out, at, load_first(out, at, left) + values, left)
