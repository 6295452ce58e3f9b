"""What the methods add to their tables of bins: sums in each bin, times factors for each event.

They are only noted at first, so that a single pass over the bins' sums can add them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._kernels.simd import zeros_on_cache_lines
from lyzflow._plan.terms import Q
from lyzflow._sums.terms import Place

# One output row: the real part of Σ factor × term, with a factor for each event.
Combination = Iterable[tuple[Q, Array]]
Row = Mapping[tuple[int, int], Array]  # the factors by slot and second slot


def row_of(combination: Combination, places: Mapping[Q, Place]) -> Row:
    found: dict[tuple[int, int], Array] = {}
    for term, factor in combination:
        place = places[term]
        pieces = [(place.real, factor.real)]
        if place.imag is not None and factor.dtype.kind == "c":
            pieces.append((place.imag, -factor.imag if place.sign > 0 else factor.imag))
        for slot, piece in pieces:
            if slot is not None and (piece[0] or piece.any()):
                earlier = found.get((slot, combine.PLAIN))
                found[slot, combine.PLAIN] = piece if earlier is None else earlier + piece
    return found


@dataclass
class _Job:
    """All rows whose events are grouped alike, as `combine.add_products` takes them."""

    group: Array
    rows: int = 0
    by_slot: dict[tuple[int, int], list[tuple[int, int]]] = field(default_factory=dict)
    outputs: list[tuple[int, ...]] = field(default_factory=list)

    def products(self) -> Iterator[tuple[int, ...]]:
        """The rows count from 1. Spare places add to the row 0, which nothing reads."""
        for slots, pairs in self.by_slot.items():
            size = combine.AT_ONCE if slots[1] == combine.PLAIN else 1
            for own in (pairs[k : k + size] for k in range(0, len(pairs), size)):
                spare = (0, 0 if own[1:] else -1) * (combine.AT_ONCE - len(own))
                yield (*slots, *chain(*own), *spare)


class Products:
    def __init__(self) -> None:
        self._jobs: dict[int, _Job] = {}
        self._factors: dict[int, tuple[int, Array]] = {}

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def note(
        self, outputs: Iterable[tuple[Array, slice]], group: Array, rows: Sequence[Row]
    ) -> None:
        """Each output is a table [group, row, bin], with where its bins lie among the sums."""
        if not any(rows):
            return
        job, places = self._jobs.setdefault(id(group), _Job(group)), []
        for table, span in outputs:
            assert table.flags.c_contiguous
            places.append((table.ctypes.data, span.start, span.stop - span.start))
        for number, row in enumerate(rows):
            job.rows += bool(row)
            for slots, factor in row.items():
                known, _ = self._factors.setdefault(id(factor), (len(self._factors), factor))
                job.by_slot.setdefault(slots, []).append((known, job.rows))
            for at, start, size in places if row else ():
                place = at + 8 * size * number, 8 * size * len(rows)
                job.outputs.append((*place, job.rows, start, size))

    def arguments(self, order: Array) -> tuple[Array, ...]:
        """Return all that follows the sums in the kernel's arguments, for events in this order."""
        jobs, spans, products, outputs = self._jobs.values(), [], list[Any](), list[Any]()
        for job in jobs:
            before = len(products), len(outputs)
            products += job.products()
            outputs += job.outputs
            spans.append((before[0], len(products), before[1], len(outputs)))
        bins = max(start + size for *_, start, size in outputs) // 8 * 8 + 32
        sums = zeros_on_cache_lines(1 + max(job.rows for job in jobs), bins)
        return (
            combine.in_order([job.group for job in jobs], order, np.int64),
            combine.in_order([factor for _, factor in self._factors.values()], order, np.float64),
            *(np.array(each, np.int64) for each in (spans, products, outputs)),
            sums,
        )
