"""The memory of the tables: boost-histogram objects with named axes."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import boost_histogram as bh
import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan.analysis import Key
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import BinAxes, Dimension, Labels, Numbered, Table, TableKey
from lyzflow._settings.axes import Axis
from lyzflow._sums.tables import Tables

_CLASS, _SUBSAMPLE = "class", "subsample"
_TAKEN = (_CLASS, _SUBSAMPLE, "field", "part", "angle", "r", "subevent", "moment", "slice", "pair")


class Histograms:
    """All tables of one analysis."""

    def __init__(self, tables: Iterable[Table], classes: Classes, subsamples: int) -> None:
        self.whole_layout = {table.key: table for table in tables}
        own_parts = (table.own_part() for table in self.whole_layout.values())
        self.layout = {table.key: table for table in own_parts if table}
        self.classes, self.subsamples = classes, subsamples
        # boost-histogram's first axis is the fastest in memory, and the kernels' last.
        self.axes = {
            key: _axes((*_groups(table, classes, subsamples), *table.dimensions))[::-1]
            for key, table in self.layout.items()
        }
        self.bytes = 8 * size_of(self.whole_layout.values(), classes.size, subsamples)
        self._by_key: dict[TableKey, Any] = {}

    @property
    def is_allocated(self) -> bool:
        return bool(self._by_key)

    def allocated(self) -> dict[TableKey, Any]:
        """Return the histograms. They take no memory until they are first asked for."""
        if not self._by_key:
            self._by_key = {key: bh.Histogram(*axes) for key, axes in self.axes.items()}
        return self._by_key

    def empty_copy(self) -> "Histograms":
        empty = copy.copy(self)
        empty._by_key = {}
        return empty

    def tables(self) -> Tables:
        """Return the histograms' own memory, as [class × subsample, ...] or [class, ...]."""
        views = {
            k: h.view().T.reshape(-1, *self.layout[k].shape) for k, h in self.allocated().items()
        }
        return Tables(self.layout, views, self.classes)

    def completed(self, others: Mapping[Key, "Histograms"]) -> "Histograms":
        """Return these sums with all that their lenders hold. The result must not be changed."""
        lent = {key: table for key, table in self.whole_layout.items() if table.lender}
        if not lent:
            return self
        tables = (replace(table, lender=None) for table in self.whole_layout.values())
        whole = Histograms(tables, self.classes, self.subsamples)
        whole._by_key = dict(self.allocated())
        for key, table in lent.items():
            assert table.lender
            theirs = others[table.lender].allocated()[key]
            whole._by_key[key] = theirs.copy() if key in self.layout else theirs
        for own, place in self._own_fields(whole):
            place[...] = own
        return whole

    def add_own_fields(self, whole: "Histograms") -> None:
        """Add from tables that have their common fields too."""
        for own, place in self._own_fields(whole):
            own += place

    def _own_fields(self, whole: "Histograms") -> Iterator[tuple[Array, Array]]:
        """Yield each field of a table that has a lender, and the same field of the whole table."""
        mine, theirs = self.tables(), whole.tables()
        for key in (key for key, table in self.layout.items() if table.lender):
            places = theirs.named(key, theirs[key])
            yield from ((own, places[name]) for name, own in mine.named(key, mine[key]).items())

    def add(self, other: "Histograms") -> None:
        """Add sums with the same edges, or with further ones between and beyond these."""
        if not other.is_allocated:
            return
        for key, histogram in self.allocated().items():
            added = other.allocated()[key]
            for place, axis in reversed(list(enumerate(histogram.axes))):
                if axis != added.axes[place]:
                    added = _joined(added, place, axis.edges)
            histogram += added


def size_of(tables: Iterable[Table], classes: int, subsamples: int) -> int:
    """Count the numbers that they would hold, without those that a lender has."""
    return sum(
        (table.classes.size if table.classes else classes)
        * (subsamples if table.resampled else 1)
        * math.prod(table.shape)
        for table in filter(None, map(Table.own_part, tables))
    )


def _groups(table: Table, classes: Classes, subsamples: int) -> tuple[Dimension, ...]:
    first, *others = (table.classes or classes).axes or [Axis("", (0, 1))]
    named = Axis(_CLASS, first.edges), *(Axis(f"{_CLASS} {a.name}", a.edges) for a in others)
    return (*named, Numbered(_SUBSAMPLE, subsamples)) if table.resampled else named


@lru_cache(maxsize=1024)
def _axes(dimensions: tuple[Dimension, ...]) -> list[Any]:
    return [axis for dimension in dimensions for axis in _axes_of(dimension)]


def _axes_of(dimension: Dimension) -> Iterator[Any]:
    if isinstance(dimension, BinAxes):
        for axis in dimension.axes:  # a user's column may be called r, too
            name = f"{axis.name} (bins)" if axis.name in _TAKEN else axis.name
            yield from _axes_of(Axis(name, axis.edges))
        return
    named = {"name": dimension.name}
    flow = {"underflow": False, "overflow": False}
    if isinstance(dimension, Labels):
        yield bh.axis.StrCategory(dimension.labels, overflow=False, __dict__=named)
    elif isinstance(dimension, Numbered):
        yield bh.axis.Integer(0, dimension.size, **flow, __dict__=named)
    else:
        yield bh.axis.Variable(dimension.edges, **flow, __dict__=named)


def _joined(histogram: Any, place: int, edges: Any) -> Any:
    """What lies outside the edges is joined too, and then cut off, which is much the faster."""
    ends = np.searchsorted(histogram.axes[place].edges, edges)
    size = histogram.axes[place].size
    groups = np.diff(np.unique([0, *ends, size])).tolist()
    joined = histogram[{place: bh.rebin(groups=groups)}]
    first = int(ends[0] > 0)
    whole = len(groups) == len(edges) - 1
    return joined if whole else joined[{place: slice(first, first + len(edges) - 1)}]
