"""From sums for each event to sums for each group of events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel, piece
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    add_three,
    address,
    doubles,
    if_at_most,
    load,
    longs,
    prefetch,
    repeated,
    store,
)

# In place of a second slot: the first as it is, or whether it is occupied.
PLAIN, OCCUPIED = -1, -2
# So many products can share a plain slot. A row of −1 in the second pair ends them.
AT_ONCE = 4
# All jobs take their turn at so many bytes of sums while those are in the cache, or so many events.
_CACHED, _FEWEST = 2**15, 64


def add_rows(out: Array, group: Array, rows: Sequence[Array]) -> None:
    """Add rows[k][event] to out[group, k]."""
    own = [np.ascontiguousarray(row, np.float64) for row in rows]
    assert all(row.shape == group.shape for row in own)
    _add_rows(out, group, np.array([row.ctypes.data for row in own], np.int64))


@kernel
def _add_rows(out: Array, group: Array, rows: Array) -> None:
    """Successive events of one group are summed first, since each would wait for the last."""
    first = 0
    while first < len(group):
        place, n = np.uint64(group[first]), 1
        while first + n < len(group) and group[first + n] == group[first]:
            n += 1
        for k in range(len(rows)):
            row = doubles(rows[k] + 8 * first)
            total = row[0]
            if n > 1:
                for i in range(1, n):
                    total += row[i]
            out[place, k] += total
        first += n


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


def in_order(rows: Sequence[Array], order: Array, kind: type) -> Array:
    """Return rows in another order, as one array."""
    out: Array = np.empty((len(rows), len(order)), kind)
    for row, found in zip(rows, out, strict=True):
        np.asarray(row, kind).take(order, out=found, mode="clip")  # which saves a copy
    return out


@kernel
def add_products(
    binned: Array,
    begin: int,
    groups: Array,
    factors: Array,
    jobs: Array,
    products: Array,
    outputs: Array,
    sums: Array,
) -> None:
    """Add factors[k, event] binned[event − begin, slot] to tables [group, row, bin].

    A job belongs to a line of `groups`, and is a span each of `products` and `outputs`. A product
    is a slot, a second one to multiply by, and `AT_ONCE` pairs of a factor and a row of `sums`,
    which are zero before and after. An output is an address, its step from group to group, a row
    of `sums`, and the start and the number of its bins there.
    """
    step, width = binned.strides[0], binned.strides[1]
    tile = max(_CACHED // step, _FEWEST)
    for start in range(0, len(binned), tile):
        stop = min(start + tile, len(binned))
        for job in range(len(jobs)):
            group, first = longs(address(groups) + job * groups.strides[0] + 8 * begin), start
            spans = longs(address(jobs) + 32 * job)
            while first < stop:
                place, n = group[first], 1
                while first + n < stop and group[first + n] == place:
                    n += 1
                for k in range(spans[0], spans[1]):
                    _multiply(
                        longs(address(products) + k * products.strides[0]),
                        (address(binned) + first * step, step, width, n),
                        (address(factors) + 8 * (begin + first), factors.strides[0]),
                        (address(sums), sums.strides[0]),
                    )
                for k in range(spans[2], spans[3]):
                    out = longs(address(outputs) + 40 * k)
                    found = address(sums) + out[2] * sums.strides[0] + 8 * out[3]
                    _move(doubles(out[0] + place * out[1]), doubles(found), out[4])
                first += n


@piece
def _multiply(
    line: Any, source: tuple[int, int, int, int], factors: tuple[int, int], sums: tuple[int, int]
) -> None:
    """Take three registers of bins at a time, so that each load serves several products."""
    (start, step, width, events), second = source, line[1]
    f, g = doubles(factors[0] + factors[1] * line[2]), doubles(factors[0] + factors[1] * line[4])
    h, j = doubles(factors[0] + factors[1] * line[6]), doubles(factors[0] + factors[1] * line[8])
    for b in range(0, width, 24 * LANES):
        at = start + line[0] * width + b
        a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = repeated(0.0)
        if line[5] < 0:
            for i in range(events):
                p, q, r = _three(at + i * step)
                if second == OCCUPIED:
                    p, q = if_at_most(1.0, p, 1.0), if_at_most(1.0, q, 1.0)
                    r = if_at_most(1.0, r, 1.0)
                elif second != PLAIN:
                    x, y, z = _three(start + second * width + b + i * step)
                    p, q, r = p * x, q * y, r * z
                a0, a1, a2 = a0 + f[i] * p, a1 + f[i] * q, a2 + f[i] * r
        else:
            for i in range(events):
                p, q, r = _three(at + i * step)
                a0, a1, a2 = a0 + f[i] * p, a1 + f[i] * q, a2 + f[i] * r
                b0, b1, b2 = b0 + g[i] * p, b1 + g[i] * q, b2 + g[i] * r
                c0, c1, c2 = c0 + h[i] * p, c1 + h[i] * q, c2 + h[i] * r
                d0, d1, d2 = d0 + j[i] * p, d1 + j[i] * q, d2 + j[i] * r
            add_three(sums[0] + sums[1] * line[5] + b, b0, b1, b2)
            add_three(sums[0] + sums[1] * line[7] + b, c0, c1, c2)
            add_three(sums[0] + sums[1] * line[9] + b, d0, d1, d2)
        add_three(sums[0] + sums[1] * line[3] + b, a0, a1, a2)


@piece
def _move(table: Any, found: Any, size: int) -> None:
    whole = size // LANES * LANES
    for b in range(0, whole, LANES):
        store(table, b, load(table, b) + load(found, b))
        store(found, b, repeated(0.0))
    for b in range(whole, size):
        table[b], found[b] = table[b] + found[b], 0.0


@piece
def _three(at: int) -> tuple[Lanes, Lanes, Lanes]:
    for line in range(0, 24 * LANES, 64):
        prefetch(at + _CACHED + line)
    return load(doubles(at), 0), load(doubles(at), LANES), load(doubles(at), 2 * LANES)
