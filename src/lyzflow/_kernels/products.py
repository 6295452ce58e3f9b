"""Add each event's sums in bins to the tables, times factors for the event."""

from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import force_inline, inlined, kernel
from lyzflow._kernels.simd import Lanes, address, doubles, loader, repeater, shifted, store

OCCUPIED = -1  # in place of the second of a pair: whether the first is 1 or more

_AHEAD = 3  # events. The loop meanwhile fetches the particles of the one that comes so much later
_TILE = 24  # bins, which stay in registers while all events of a group are added
_load_eight, _eight_times = loader(8, partial=False), repeater(8)


def _record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names], align=True)


# Each is a row of a table [group, row, bin], and gets the summands from `begin` to `end`. Its
# address is that in group 0, and `first_bin` is where its bins lie among those of the sums.
TARGET = _record("address", "bytes_of_a_group", "first_bin", "bins", "begin", "end")
SUMMAND = _record("factor", "sum")
PAIR = _record("product", "first", "second")  # three sums


class Products(NamedTuple):
    """Events are known here by their rank: their place in the order by group."""

    sums: Array  # [sum, event, bin], of a batch of events. It can be read a tile beyond its end
    pairs: Array  # the sums that are made of two others
    factors: Array  # [factor, rank]
    summands: Array
    targets: Array
    groups: Array  # [grouping, rank]
    ends: Array  # of the targets of each grouping
    kept: Array  # these sums are put aside too,
    vectors: Array  # as [rank, k, bin]
    scratch: Array  # eight numbers


NO_PRODUCTS = Products(
    np.empty((0, 1, 0)),
    np.empty(0, PAIR),
    np.empty((0, 0)),
    np.empty(0, SUMMAND),
    np.empty(0, TARGET),
    np.empty((0, 0), np.int64),
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty((0, 0, 0)),
    np.empty(0),
)


@kernel
def over_events(loop: Any, arguments: Array, order: Array, products: Products) -> None:
    """Run a loop over the particles of each event in order, and add the products of its sums."""
    at_once, last = products.sums.shape[1], len(order) - 1
    for begin in range(0, len(order), at_once):
        end = min(begin + at_once, len(order))
        for rank in range(begin, end):
            loop(arguments.ctypes, order[rank], order[min(rank + _AHEAD, last)], rank - begin)
        _add_batch(products, begin, end)


@kernel
def add_products(products: Products) -> None:
    """Do the same where the sums of all events are known."""
    _add_batch(products, 0, products.sums.shape[1])


@inlined
def _add_batch(products: Products, begin: int, end: int) -> None:
    sums, pairs, factors, summands, targets, groups, ends, kept, vectors, scratch = products
    _multiply(sums, pairs, end - begin)
    for grouping in range(len(groups)):
        first = begin
        while first < end:
            group, stop = groups[grouping, first], first + 1
            while stop < end and groups[grouping, stop] == group:
                stop += 1
            for k in range(ends[grouping - 1] if grouping else 0, ends[grouping]):
                _add_to_row(targets[k], group, first, stop, begin, summands, factors, sums, scratch)
            first = stop
    for k in range(len(kept)):
        for rank in range(np.uint64(begin), np.uint64(end)):
            for i in range(sums.shape[2]):
                vectors[rank, k, i] = sums[np.uint64(kept[k]), rank - np.uint64(begin), i]


@inlined
def _add_to_row(
    target: Any,
    group: int,
    first: int,
    stop: int,
    begin: int,
    summands: Array,
    factors: Array,
    sums: Array,
    scratch: Array,
) -> None:
    """Add Σ factor × sum over the ranks from `first` to `stop`, which all lie in one group.

    The batch begins at the rank `begin`.
    """
    row = doubles(target.address + group * target.bytes_of_a_group)
    for low in range(0, target.bins, _TILE):
        a = b = c = _eight_times(0.0)  # the three parts of a tile
        tile = address(sums) + 8 * (target.first_bin + low)
        for j in range(np.uint64(target.begin), np.uint64(target.end)):
            summand = summands[j]
            start = summand.sum * sums.strides[0] + (first - begin) * sums.strides[1]
            of_event = doubles(tile + start)
            for rank in range(np.uint64(first), np.uint64(stop)):
                factor = factors[np.uint64(summand.factor), rank]
                a += factor * _load_eight(of_event, 0)
                b += factor * _load_eight(of_event, 8)
                c += factor * _load_eight(of_event, 16)
                of_event = shifted(of_event, sums.strides[1])
        _add_eight(row, low, target.bins, a, doubles(address(scratch)))
        _add_eight(row, low + 8, target.bins, b, doubles(address(scratch)))
        _add_eight(row, low + 16, target.bins, c, doubles(address(scratch)))


@force_inline
def _add_eight(row: Any, low: int, bins: int, values: Lanes, scratch: Any) -> None:
    """Add them from the bin `low` on, as far as there are bins."""
    if low + 8 <= bins:
        store(row, low, _load_eight(row, low) + values)
        return
    store(scratch, 0, values)
    for k in range(7):
        if low + k >= bins:
            return
        row[low + k] += scratch[k]


@inlined
def _multiply(sums: Array, pairs: Array, events: int) -> None:
    for k in range(len(pairs)):
        product, first = np.uint64(pairs[k].product), np.uint64(pairs[k].first)
        for event in range(events):
            if pairs[k].second == OCCUPIED:
                for b in range(sums.shape[2]):
                    sums[product, event, b] = 1.0 if sums[first, event, b] >= 1 else 0.0
            else:
                second = np.uint64(pairs[k].second)
                for b in range(sums.shape[2]):
                    sums[product, event, b] = sums[first, event, b] * sums[second, event, b]
