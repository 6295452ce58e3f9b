"""From sums for each event to sums for each group of events."""

from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import LANES, Lanes, if_at_most, load_first, store_first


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
    by_run: Array,
    sliced: Array,
    groups: Array,
    binned: Array,
    slots: Array,
    factors: Array,
) -> None:
    """Add each bin's u, x and y, from binned[event, slots], to three tables, reading them once.

    `factors` holds g, a, b and s as rows, and `groups` each event's place in `out`, in `by_run`,
    and any in `sliced`. They get g (u, x, y) and x a + y b; s g (u, x, y); and g u.
    """
    bins = out.shape[2]
    for event in range(groups.shape[1]):
        place, run = np.uint64(groups[0, event]), np.uint64(groups[1, event])
        g, sign = factors[0, event], factors[3, event]
        for b in range(0, bins, LANES):
            u = load_first(binned, (event, slots[0], b), bins - b)
            x = load_first(binned, (event, slots[1], b), bins - b)
            y = load_first(binned, (event, slots[2], b), bins - b)
            _add(out, (place, 3, b), x * factors[1, event] + y * factors[2, event])
            for row, values in enumerate((u * g, x * g, y * g)):
                _add(out, (place, row, b), values)
                _add(by_run, (run, row, b), values * sign)
            for k in range(2, len(groups)):
                _add(sliced, (np.uint64(groups[k, event]), 0, b), u * g)


@inlined
def _add(out: Array, at: tuple[Any, ...], values: Lanes) -> None:
    left = out.shape[2] - at[2]
    store_first(out, at, load_first(out, at, left) + values, left)
