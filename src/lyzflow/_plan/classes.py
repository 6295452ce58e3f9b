"""The event classes: a grid over any number of columns, numbered with the last one fastest."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._settings.axes import Axis, parse_axis


@dataclass(frozen=True)
class Classes:
    axes: tuple[Axis, ...] = ()  # without any, all events are one class

    @classmethod
    def of(cls, edges: Mapping[str, Any]) -> "Classes":
        return cls(tuple(parse_axis(*item) for item in edges.items()))

    @property
    def edges(self) -> dict[str, tuple[float, ...]]:
        return {axis.name: axis.edges for axis in self.axes}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    def places(self, axis: Axis) -> Array:
        """Return each class's bin on one axis."""
        return np.asarray(np.indices(self.shape)[self.axes.index(axis)].ravel())

    def where(self, index: int) -> dict[str, tuple[float, float]]:
        """Return the two ends of one class on each axis."""
        places = zip(self.axes, np.unravel_index(index, self.shape), strict=True)
        return {axis.name: (axis.edges[k], axis.edges[k + 1]) for axis, k in places}

    def index(self, columns: list[Array], events: int) -> Array:
        """Return each event's class, or −1, given its value on each axis."""
        index = np.zeros(events, np.int64)
        inside = np.ones(events, np.bool_)
        for axis, values in zip(self.axes, columns, strict=True):
            place = np.searchsorted(axis.edges, values, side="right") - 1
            index = index * axis.size + place
            inside = inside & (place >= 0) & (place < axis.size)
        return np.where(inside, index, -1)

    def within(self, wide: "Classes") -> Array:
        """Return, for each of these, the joined class that holds it, or −1."""
        return _within(self, wide)

    def can_join_to(self, wide: "Classes") -> bool:
        pairs = zip(self.axes, wide.axes, strict=True)
        return all(set(theirs.edges) <= set(mine.edges) for mine, theirs in pairs)

    def __and__(self, other: "Classes") -> "Classes":
        """Return the narrowest classes that both can be joined to."""
        return self._combined(other, set.intersection)

    def __or__(self, other: "Classes") -> "Classes":
        """Return the widest classes that can be joined to both."""
        return self._combined(other, set.union)

    def _combined(self, other: "Classes", combine: Callable[..., set[float]]) -> "Classes":
        if other == self:
            return self
        pairs = zip(self.axes, other.axes, strict=True)
        edges = {a.name: sorted(combine(set(a.edges), b.edges)) for a, b in pairs}
        return Classes.of(edges)

    def with_axes_of(self, other: "Classes", names: Collection[str]) -> "Classes":
        """Return these, with some of their axes replaced by those of others."""
        pairs = zip(self.axes, other.axes, strict=True)
        return Classes(tuple(theirs if mine.name in names else mine for mine, theirs in pairs))

    def undivided(self, names: Collection[str]) -> "Classes":
        """Return these, with a single bin on some of their axes."""
        ends = Classes.of({axis.name: (axis.edges[0], axis.edges[-1]) for axis in self.axes})
        return self.with_axes_of(ends, names)

    def members(self, wide: "Classes") -> list[Array]:
        """Return, for each joined class, those of these that make it up."""
        joined = self.within(wide)
        return [np.flatnonzero(joined == k) for k in range(wide.size)]


@lru_cache(maxsize=64)
def _within(narrow: Classes, wide: Classes) -> Array:
    lower_ends = [np.array(axis.edges)[narrow.places(axis)] for axis in narrow.axes]
    joined = wide.index(lower_ends, narrow.size)
    joined.flags.writeable = False
    return joined
