"""From sums for each event to sums for each group of events."""

from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    address,
    doubles,
    if_at_most,
    load,
    load_first,
    repeated,
    store_first,
)

# In place of a second slot: the first as it is, or whether it is occupied.
PLAIN, OCCUPIED = -1, -2


@kernel
def add_rows(out: Array, group: Array, rows: Array) -> None:
    """Add rows[k, event] to out[group, k]."""
    for event in range(len(group)):
        place = np.uint64(group[event])
        for k in range(len(rows)):
            out[place, k] += rows[k, event]


@kernel
def add_at(out: Array, cell: Array, factor: Array, values: Array) -> None:
    """Add the real part of factor × values to out[cell]."""
    for i in range(len(cell)):
        out[np.uint64(cell[i])] += (factor[i] * values[i]).real


@kernel
def remainders(whole: Array, part: Array, event: Array) -> Array:
    """Return whole[event] − part. Where nothing is left, that is zero, and not rounding error."""
    out = np.empty(part.shape)
    for i in range(len(event)):
        before, left = 0.0, 0.0
        for k in range(part.shape[1]):
            out[i, k] = whole[event[i], k] - part[i, k]
            before, left = before + abs(whole[event[i], k]), left + abs(out[i, k])
        for k in range(0 if left > 1e-12 * before else part.shape[1]):
            out[i, k] = 0
    return out


@kernel
def in_order(sources: Array, order: Array) -> Array:
    """Return rows of doubles in another order. Each is given by its address and its stride."""
    out = np.empty((len(sources), len(order)))
    for k in range(len(sources)):
        for i in range(len(order)):
            out[k, i] = doubles(sources[k, 0] + sources[k, 1] * order[i])[0]
    return out


@kernel
def add_products(
    binned: Array,
    begin: int,
    groups: Array,
    factors: Array,
    jobs: Array,
    outputs: Array,
    rows: Array,
    products: Array,
) -> None:
    """Add factors[k, event] binned[event − begin, slot] to tables [group, row, bin].

    A job is a line of `groups`, and a span each of `outputs` and `rows`. An output is a table's
    address, its rows and bins, and where those lie in `binned`. A row is its number and a span of
    `products`, each of which is a factor, a slot, and a second slot to multiply by.
    """
    size, step, width = len(binned), binned.strides[0], binned.strides[1]
    for job in range(len(jobs)):
        group, first = groups[jobs[job, 0]], 0
        while first < size:
            place, n = group[begin + first], 1
            while first + n < size and group[begin + first + n] == place:
                n += 1
            for out in range(np.uint64(jobs[job, 1]), np.uint64(jobs[job, 2])):
                bins = outputs[out, 2]
                table = outputs[out, 0] + 8 * place * outputs[out, 1] * bins
                for b in range(0, bins, 3 * LANES):
                    source = address(binned) + first * step + 8 * (outputs[out, 3] + b)
                    for row in range(np.uint64(jobs[job, 3]), np.uint64(jobs[job, 4])):
                        x = y = z = repeated(0.0)
                        for k in range(np.uint64(rows[row, 1]), np.uint64(rows[row, 2])):
                            factor = address(factors) + products[k, 0] * factors.strides[0]
                            own, slot = doubles(factor + 8 * (begin + first)), products[k, 1]
                            at, second = source + slot * width, products[k, 2]
                            p, q, r = _summed(at, step, n, own, second, (second - slot) * width)
                            x, y, z = x + p, y + q, z + r
                        target = doubles(table + 8 * (rows[row, 0] * bins + b))
                        _add(target, 0, x, bins - b)
                        _add(target, LANES, y, bins - b)
                        _add(target, 2 * LANES, z, bins - b)
            first += n


@inlined
def _summed(
    source: int, step: int, events: int, factor: Any, second: int, apart: int
) -> tuple[Lanes, Lanes, Lanes]:
    x = y = z = repeated(0.0)
    for i in range(events):
        own, other = doubles(source + i * step), doubles(source + i * step + apart)
        p, q, r = load(own, 0), load(own, LANES), load(own, 2 * LANES)
        if second == OCCUPIED:
            p, q, r = if_at_most(1.0, p, 1.0), if_at_most(1.0, q, 1.0), if_at_most(1.0, r, 1.0)
        elif second != PLAIN:
            p, q, r = p * load(other, 0), q * load(other, LANES), r * load(other, 2 * LANES)
        x, y, z = x + factor[i] * p, y + factor[i] * q, z + factor[i] * r
    return x, y, z


@inlined
def _add(out: Any, at: int, values: Lanes, size: int) -> None:
    if size - at > 0:
        store_first(out, at, load_first(out, at, size - at) + values, size - at)
