"""What is added to the tables of bins: each event's terms in bins, times factors for the event.

They are only noted at first, so that a single pass over the particles can add them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.products import OCCUPIED, PAIR, SUMMAND, TARGET, Products
from lyzflow._kernels.simd import on_cache_lines, zeros_on_cache_lines
from lyzflow._plan.terms import Term

_PLAIN = -2  # in place of a second sum


@dataclass(frozen=True)
class Times:
    """The product of two terms in a bin. Without a second: whether the first is 1 or more."""

    first: Term
    second: Term | None = None


# One field of a table: the real part of Σ factor × term, with a factor for each event.
Combination = Sequence[tuple[Term | Times, Array]]


class Place(NamedTuple):
    """Where a term lies among an event's sums in bins. A part that is None is zero."""

    real: int | None = None
    imag: int | None = None
    conjugate: bool = False

    def summands(self) -> list[tuple[int, complex]]:
        """Return the term as Σ sum × unit."""
        both = (self.real, 1 + 0j), (self.imag, -1j if self.conjugate else 1j)
        return [(place, unit) for place, unit in both if place is not None]


class Noted(NamedTuple):
    """Each table is [group, row, bin], and comes with the first of its bins among the sums."""

    tables: Sequence[tuple[Array, int]]
    group: Array
    rows: Sequence[Combination]


def terms_of(noted: Iterable[Noted]) -> Iterator[Term]:
    for what, _ in (item for each in noted for row in each.rows for item in row):
        yield from filter(None, (what.first, what.second)) if isinstance(what, Times) else [what]


def products_of(
    noted: Sequence[Noted],
    places: Mapping[Term, Place],
    order: Array,
    shape: tuple[int, int, int],
    kept: Term | None,
) -> Products:
    """Tell the kernel what to add, from sums of the `shape` [sum, event, bin].

    A complex term may be `kept` too.
    """
    count, events, bins = shape
    pairs: dict[tuple[int, int], int] = {}  # the places of their products, after the sums
    factors: dict[int, tuple[int, Array]] = {}
    summands, targets, ends = list[tuple[int, int]](), list[tuple[int, ...]](), []
    for addition in noted:
        spans = {}
        for row, combination in enumerate(addition.rows):
            begin = len(summands)
            for (place, second), factor in _by_sum(combination, places).items():
                if second != _PLAIN:
                    place = pairs.setdefault((place, second), count + len(pairs))
                summands.append((factors.setdefault(id(factor), (len(factors), factor))[0], place))
            if len(summands) > begin:
                spans[row] = begin, len(summands)
        for table, first_bin in addition.tables:
            assert table.flags.c_contiguous
            start, size = table.ctypes.data, table.shape[2]
            targets += [
                (start + 8 * size * row, table[0].nbytes, first_bin, size, *span)
                for row, span in spans.items()
            ]
        ends.append(len(targets))
    re_im = np.array(places[kept][:2] if kept else (), np.int64)
    return Products(
        zeros_on_cache_lines(count + len(pairs), events, bins),
        np.array([(place, *pair) for pair, place in pairs.items()], PAIR),
        _in_order([factor for _, factor in factors.values()], order, np.float64),
        np.array(summands, SUMMAND),
        np.array(targets, TARGET),
        _in_order([addition.group for addition in noted], order, np.int64),
        np.array(ends, np.int64),
        re_im,
        on_cache_lines(len(order), len(re_im), bins),
        np.empty(8),
    )


def _in_order(rows: Sequence[Array], order: Array, kind: type) -> Array:
    out: Array = np.empty((len(rows), len(order)), kind)
    for place, row in zip(out, rows, strict=True):
        row.astype(kind, copy=False).take(order, out=place, mode="clip")
    return out


def _by_sum(combination: Combination, places: Mapping[Term, Place]) -> dict[tuple[int, int], Array]:
    """Return the real factors, by the sum that each multiplies and any second one."""
    factors: dict[tuple[int, int], Array] = {}
    for what, factor in combination:
        if isinstance(what, Times):
            firsts = places[what.first].summands()
            seconds = places[what.second].summands() if what.second else [(OCCUPIED, 1 + 0j)]
        else:
            firsts, seconds = places[what].summands(), [(_PLAIN, 1 + 0j)]
        for (first, a), (second, b) in product(firsts, seconds):
            if (real_factor := _real_part(factor, a * b)) is not None:
                earlier = factors.get((first, second))
                factors[first, second] = real_factor if earlier is None else earlier + real_factor
    return {sums: factor for sums, factor in factors.items() if factor[0] or factor.any()}


def _real_part(factor: Array, unit: complex) -> Array | None:
    """Return that of a factor times ±1 or ±i, or None if it is zero. It is no copy if it can be."""
    if unit.real:
        return factor.real if unit.real > 0 else -factor.real
    if factor.dtype.kind != "c":
        return None
    return factor.imag if unit.imag < 0 else -factor.imag
