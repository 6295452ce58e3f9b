"""The memory of the tables: boost-histogram objects with named axes."""

import copy
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import boost_histogram as bh
import numpy as np

from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import BinAxes, Dimension, Labels, Numbered, Table, TableKey
from lyzflow._settings.axes import Axis
from lyzflow._sums.tables import Tables

_CLASS, _SUBSAMPLE = "class", "subsample"
_TAKEN = (_CLASS, _SUBSAMPLE, "field", "part", "angle", "r", "subevent", "moment", "slice", "pair")


class Histograms:
    """All tables of one analysis."""

    def __init__(self, tables: Iterable[Table], classes: Classes, subsamples: int) -> None:
        self.layout = {table.key: table for table in tables}
        first, *others = classes.axes or [Axis("", (0, 1))]
        named = Axis(_CLASS, first.edges), *(Axis(f"{_CLASS} {a.name}", a.edges) for a in others)
        groups = {False: named, True: (*named, Numbered(_SUBSAMPLE, subsamples))}
        # boost-histogram's first axis is the fastest in memory, and the kernels' last.
        self._axes = {
            key: _axes((*groups[table.resampled], *table.dimensions))[::-1]
            for key, table in self.layout.items()
        }
        self.bytes = 8 * size_of(self.layout.values(), classes.size, subsamples)
        self._by_key: dict[TableKey, Any] = {}

    @property
    def is_allocated(self) -> bool:
        return bool(self._by_key)

    def allocated(self) -> dict[TableKey, Any]:
        """Return the histograms. They take no memory until they are first asked for."""
        if not self._by_key:
            self._by_key = {key: bh.Histogram(*axes) for key, axes in self._axes.items()}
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
        return Tables(self.layout, views)

    def has_axes_of(self, other: "Histograms") -> bool:
        """Whether both have the same tables, with edges that agree to the last digit."""
        return self._axes == other._axes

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
    """Count the numbers that they would hold."""
    cells = (np.prod(t.shape, dtype=float) * (subsamples if t.resampled else 1) for t in tables)
    return int(classes * sum(cells))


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
