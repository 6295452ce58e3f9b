"""From sums for each event to sums for each group of events."""

from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.simd import LANES, address, doubles, if_at_most, load, store

# In place of a second sum: the first as it is, or whether it is occupied.
PLAIN, OCCUPIED = -1, -2
WITH_THE_NEXT = -3  # as PLAIN, and so is the next line, which adds to the same row


class Products(NamedTuple):
    """Each line adds factor × sums[first] × sums[second] to a row of `out`, bin by bin."""

    sums: Array  # [sum, bin], of the event that is next in the order. The bins fill whole registers
    lines: Array  # (table, row within its group, factor, first, second)
    factors: Array  # [factor, rank]
    groups: Array  # [table, rank]: the row of `out` at which the event's group begins
    out: Array  # [row, bin]
    kept: Array  # these sums are put aside too,
    vectors: Array  # as [rank, k, bin]


_REALS, _WHOLES = np.empty((0, 0)), np.empty((0, 0), np.int64)
NO_PRODUCTS = Products(
    _REALS, _WHOLES, _REALS, _WHOLES, _REALS, np.empty(0, np.int64), _REALS[None]
)


@kernel
def over_events(loop: Any, arguments: Array, order: Array, products: Products) -> None:
    """Run a loop over the particles for each event in order, and add the products of its sums."""
    for rank in range(len(order)):
        loop(arguments.ctypes, order[rank], order[min(rank + 1, len(order) - 1)])
        _add_products(products.sums, rank, products)


@kernel
def add_products(sums: Array, products: Products) -> None:
    """Do the same with sums that are known, as [rank, sum, bin]."""
    for rank in range(len(sums)):
        _add_products(sums[rank], rank, products)


@inlined
def _add_products(sums: Array, rank: int, products: Products) -> None:
    lines, factors, bins = products.lines, products.factors, sums.shape[1]
    k = 0
    while k < len(lines):
        out = _row(products.out, products.groups[lines[k, 0], rank] + lines[k, 1])
        factor, first, kind = factors[lines[k, 2], rank], _row(sums, lines[k, 3]), lines[k, 4]
        k += 1
        if kind == WITH_THE_NEXT:
            other, second = factors[lines[k, 2], rank], _row(sums, lines[k, 3])
            k += 1
            for b in range(0, bins, LANES):
                store(out, b, load(out, b) + factor * load(first, b) + other * load(second, b))
        elif kind == PLAIN:
            for b in range(0, bins, LANES):
                store(out, b, load(out, b) + factor * load(first, b))
        elif kind == OCCUPIED:
            for b in range(0, bins, LANES):
                store(out, b, load(out, b) + if_at_most(1.0, load(first, b), factor))
        else:
            second = _row(sums, kind)
            for b in range(0, bins, LANES):
                store(out, b, load(out, b) + factor * load(first, b) * load(second, b))
    for j in range(len(products.kept)):
        for b in range(0, bins, LANES):
            store(products.vectors, (rank, j, b), load(sums, (products.kept[j], b)))


@inlined
def _row(table: Array, row: int) -> Any:
    return doubles(address(table) + row * table.strides[0])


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
