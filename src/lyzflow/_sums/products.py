"""What the methods add to their tables of bins: sums in each bin, times factors for each event.

They are only noted at first, so that a single pass over the bins' sums can add them all.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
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
class Products:
    """Lists in the form that `combine.add_products` takes."""

    _groups: dict[int, tuple[int, Array]] = field(default_factory=dict)
    _factors: dict[int, tuple[int, Array]] = field(default_factory=dict)
    _jobs: list[tuple[int, ...]] = field(default_factory=list)
    _outputs: list[tuple[int, ...]] = field(default_factory=list)
    _rows: list[tuple[int, ...]] = field(default_factory=list)
    _products: list[tuple[int, ...]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def note(
        self, outputs: Iterable[tuple[Array, slice]], group: Array, rows: Sequence[Row]
    ) -> None:
        """Each output is a table [group, row, bin], with where its bins lie among the sums."""
        if not any(rows):
            return
        firsts = len(self._outputs), len(self._rows)
        for table, span in outputs:
            assert table.flags.c_contiguous
            self._outputs.append((table.ctypes.data, len(rows), span.stop - span.start, span.start))
        for number, row in enumerate(rows):
            before = len(self._products)
            self._products += [(_place(self._factors, f), *slots) for slots, f in row.items()]
            self._rows += [(number, before, len(self._products))] if row else []
        spans = firsts[0], len(self._outputs), firsts[1], len(self._rows)
        self._jobs.append((_place(self._groups, group), *spans))

    def arguments(self, order: Array) -> tuple[Array, ...]:
        """Return all that follows the sums in the kernel's arguments, for events in this order."""
        factors = [np.asarray(factor, np.float64) for _, factor in self._factors.values()]
        sources = [(factor.ctypes.data, factor.strides[0]) for factor in factors]
        lists = self._jobs, self._outputs, self._rows, self._products
        return (
            np.array([group[order] for _, group in self._groups.values()], np.int64),
            combine.in_order(np.array(sources, np.int64), order),
            *(np.array(each, np.int64) for each in lists),
        )


def _place(known: dict[int, tuple[int, Array]], values: Array) -> int:
    return known.setdefault(id(values), (len(known), values))[0]
