"""What is added to the tables of bins: each event's terms in bins, times factors for the event.

They are only noted at first, so that a single pass over the particles can add them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.combine import OCCUPIED, PLAIN, WITH_THE_NEXT, Products, add_groups
from lyzflow._kernels.simd import on_cache_lines, zeros_on_cache_lines
from lyzflow._plan.terms import Term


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


class Additions:
    """The sums of the groups that occur in a block, which the kernel fills."""

    def __init__(
        self,
        noted: Sequence[Noted],
        places: Mapping[Term, Place],
        order: Array,
        sums: Array,
        kept: Term | None,
    ) -> None:
        """`sums` is where those of the events will be. A complex term may be `kept` too."""
        products, size = list[tuple[int, ...]](), 0
        factors: dict[int, tuple[int, Array]] = {}
        groups = np.empty((len(noted), len(order)), np.int64)
        self._targets: list[tuple[Noted, Array, Array, int]] = []
        for number, addition in enumerate(noted):
            rows = {k: _by_sum(row, places) for k, row in enumerate(addition.rows)}
            rows = {k: row for k, row in rows.items() if row}
            for place, row in enumerate(rows.values()):
                for pair, factor in zip(_in_twos(list(row)), row.values(), strict=True):
                    factor_row, _ = factors.setdefault(id(factor), (len(factors), factor))
                    products.append((number, place, factor_row, *pair))
            occurs = np.bincount(addition.group) > 0
            groups[number] = size + len(rows) * (occurs.cumsum() - 1)[addition.group[order]]
            self._targets.append(
                (addition, np.flatnonzero(occurs), np.array([*rows], np.int64), size)
            )
            size += len(rows) * int(occurs.sum())
        in_order = np.empty((len(factors), len(order)))
        for factor_row, factor in factors.values():
            np.take(
                factor.astype(np.float64, copy=False), order, out=in_order[factor_row], mode="clip"
            )
        lines = np.array(products, np.int64).reshape(-1, 5)
        bins = sums.shape[2]
        re_im = np.array(places[kept][:2] if kept else (), np.int64)
        out = zeros_on_cache_lines(size, bins)
        vectors = on_cache_lines(len(order), len(re_im), bins)
        self.products = Products(sums, lines, in_order, groups, out, re_im, vectors)

    def finish(self) -> Array:
        """Add them to the tables, and return what was kept as [event, (real, imaginary), bin]."""
        for noted, groups, rows, first_row in self._targets:
            for out, first_bin in noted.tables:
                add_groups(out, groups, rows, self.products.out[first_row:], first_bin)
        return self.products.vectors


def _in_twos(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Mark the plain products that can be added together with the next, which saves a pass."""
    for k in range(0, len(pairs) - 1, 2):
        if pairs[k][1] == pairs[k + 1][1] == PLAIN:
            pairs[k] = pairs[k][0], WITH_THE_NEXT
    return pairs


def _by_sum(combination: Combination, places: Mapping[Term, Place]) -> dict[tuple[int, int], Array]:
    """Return the real factors, by the sum that each multiplies and any second one."""
    factors: dict[tuple[int, int], Array] = {}
    for what, factor in combination:
        if isinstance(what, Times):
            firsts = places[what.first].summands()
            seconds = places[what.second].summands() if what.second else [(OCCUPIED, 1 + 0j)]
        else:
            firsts, seconds = places[what].summands(), [(PLAIN, 1 + 0j)]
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
