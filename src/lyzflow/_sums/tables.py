"""Tables of sums as arrays, whose fields are written and read by name."""

from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import Table, TableKey


class Tables:
    """Each array's first dimension is a group of events: a class, a subsample, or both."""

    def __init__(
        self,
        layout: Mapping[TableKey, Table],
        arrays: Mapping[TableKey, Array],
        classes: Classes | None = None,
    ) -> None:
        """`classes` are those of the analysis. A table may have wider ones."""
        self.layout, self._arrays, self.classes = layout, arrays, classes or Classes()

    def __getitem__(self, key: TableKey) -> Array:
        return self._arrays[key]

    def __contains__(self, key: TableKey) -> bool:
        return key in self.layout

    def classes_of(self, key: TableKey) -> Classes:
        return self.layout[key].classes or self.classes

    def placed(self, key: TableKey, group: Array, groups: int | None = None) -> Array:
        """Renumber groups from the classes of the analysis to those of a table.

        If they count further axes of the table too, `groups` is how many there are.
        """
        if not (wide := self.layout[key].classes):
            return group
        in_a_class = (groups or len(self[key])) // wide.size
        narrow, rest = np.divmod(group, in_a_class)
        return np.asarray(self.classes.within(wide)[narrow] * in_a_class + rest)

    def by_class(self, key: TableKey) -> Array:
        """Return a table as [class, subsample or 1, ...], in its own classes."""
        return self[key].reshape(self.classes_of(key).size, -1, *self[key].shape[1:])

    def of_classes(self, members: Array | Sequence[int]) -> "Tables":
        """Return the sums of some classes together. A table of wider ones gives all they touch."""

        @cache
        def touched(classes: Classes | None) -> list[int]:
            return sorted(set(self.classes.within(classes or self.classes)[members].tolist()))

        def summed(key: TableKey) -> Array:
            table, places = self.by_class(key), touched(self.layout[key].classes)
            return np.asarray(table[places].sum(axis=0) if places[1:] else table[places[0]])

        return Tables(self.layout, _OnDemand(summed, self.layout))

    def replaced(self, arrays: Mapping[TableKey, Array]) -> "Tables":
        return Tables(self.layout, ChainMap(dict(arrays), self._arrays), self.classes)  # type: ignore[arg-type]

    def field_names(self, key: TableKey) -> tuple[str, ...]:
        """A table whose fields are all summed with another harmonic has none."""
        return self.layout[key].field_axis[1] if key in self else ()

    def named(self, key: TableKey, array: Array) -> dict[str, Array]:
        """Split an array that ends in the dimensions of a table into its fields."""
        axis, names = self.layout[key].field_axis
        before: tuple[Any, ...] = (slice(None),) * (array.ndim + axis)
        return {name: array[*before, k] for k, name in enumerate(names)}

    def total(self, key: TableKey) -> dict[str, Array]:
        """Return the fields of a table, summed over its groups."""
        return self.named(key, self[key].sum(axis=0))

    def add(self, key: TableKey, group: Array, *entries: Mapping[str, Array]) -> None:
        """Add a number for each event and field.

        The table may have axes before its fields. There is one entry for each place on those.
        """
        rows = [entry[name] for entry in entries for name in self.field_names(key)]
        out = self[key].reshape(-1, len(rows))
        combine.add_rows(out, self.placed(key, group, len(out)), np.array(rows, np.float64))


class _OnDemand(Mapping[TableKey, Array]):
    def __init__(self, make: Callable[[TableKey], Array], keys: Collection[TableKey]) -> None:
        self._make, self._keys = cache(make), keys

    def __getitem__(self, key: TableKey) -> Array:
        return self._make(key)

    def __iter__(self) -> Iterator[TableKey]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
