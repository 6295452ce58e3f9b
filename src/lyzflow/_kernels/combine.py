"""From sums for each event to sums for each group of events."""

from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import LANES, address, doubles, if_at_most, load, longs, shifted, store

# In place of a second sum: the first as it is, or whether it is occupied.
PLAIN, OCCUPIED = -1, -2
WITH_THE_NEXT = -3  # as PLAIN, and so is the next line, which adds to the same row

_AHEAD = 3  # events. The loop meanwhile fetches the particles of the one that comes so much later


class Products(NamedTuple):
    """Each line adds factor × sums[first] × sums[second] to a row of `out`, bin by bin."""

    sums: Array  # [event, sum, bin], of the next few in the order. The bins fill whole registers
    lines: Array  # (table, row within its group, factor, first, second)
    factors: Array  # [factor, rank]
    groups: Array  # [table, rank]: the row of `out` at which the event's group begins
    out: Array  # [row, bin]
    kept: Array  # these sums are put aside too,
    vectors: Array  # as [rank, k, bin]


_REALS, _WHOLES = np.empty((0, 0)), np.empty((0, 0), np.int64)
NO_PRODUCTS = Products(
    _REALS[None], _WHOLES, _REALS, _WHOLES, _REALS, np.empty(0, np.int64), _REALS[None]
)


@kernel
def over_events(loop: Any, arguments: Array, order: Array, products: Products) -> None:
    """Run a loop over the particles of each event in order, and add the products of its sums."""
    at_once, last = len(products.sums), len(order) - 1
    for begin in range(0, len(order), at_once):
        end = min(begin + at_once, len(order))
        for rank in range(begin, end):
            loop(arguments.ctypes, order[rank], order[min(rank + _AHEAD, last)], rank - begin)
        _add_products(products.sums, begin, end, products)


@kernel
def add_products(products: Products) -> None:
    """Do the same where the sums of all events are known."""
    for rank in range(len(products.sums)):
        _add_products(products.sums[rank:], rank, rank + 1, products)


@inlined
def _add_products(sums: Array, begin: int, end: int, products: Products) -> None:
    """Add the events of these ranks, of which the first has sums[0].

    Each line is applied to all of them, since to look it up takes longer than to add one event.
    """
    lines, bins = products.lines, sums.shape[2]
    k = 0
    while k < len(lines):
        kind = lines[k, 4]
        last = k + 1 if kind == WITH_THE_NEXT else k  # of the lines that are added now
        groups = longs(_address(products.groups, lines[k, 0], begin))
        factors = doubles(_address(products.factors, lines[k, 2], begin))
        next_factors = doubles(_address(products.factors, lines[last, 2], begin))
        row = doubles(_address(products.out, lines[k, 1], 0))
        first = doubles(_address(sums[0], lines[k, 3], 0))
        second = doubles(_address(sums[0], kind if kind >= 0 else lines[last, 3], 0))
        for event in range(end - begin):
            out, factor = shifted(row, groups[event] * products.out.strides[0]), factors[event]
            if kind == WITH_THE_NEXT:
                also = next_factors[event]
                for b in range(0, bins, LANES):
                    store(out, b, load(out, b) + factor * load(first, b) + also * load(second, b))
            elif kind == PLAIN:
                for b in range(0, bins, LANES):
                    store(out, b, load(out, b) + factor * load(first, b))
            elif kind == OCCUPIED:
                for b in range(0, bins, LANES):
                    store(out, b, load(out, b) + if_at_most(1.0, load(first, b), factor))
            else:
                for b in range(0, bins, LANES):
                    store(out, b, load(out, b) + factor * load(first, b) * load(second, b))
            first, second = shifted(first, sums.strides[0]), shifted(second, sums.strides[0])
        k = last + 1
    for j in range(len(products.kept)):
        for event in range(end - begin):
            for b in range(0, bins, LANES):
                kept = load(sums, (event, products.kept[j], b))
                store(products.vectors, (begin + event, j, b), kept)


@inlined
def _address(table: Array, row: int, column: int) -> int:
    return address(table) + row * table.strides[0] + column * table.strides[1]


@kernel
def add_groups(table: Array, groups: Array, rows: Array, sums: Array, first_bin: int) -> None:
    """Add sums[k × len(rows) + j, first_bin + b] to table[groups[k], rows[j], b]."""
    for k in range(len(groups)):
        for j in range(len(rows)):
            out, source = table[groups[k], rows[j]], sums[k * len(rows) + j, first_bin:]
            for b in range(len(out)):
                out[b] += source[b]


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
