"""Tables of sums as arrays, whose fields are written and read by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._plan.layout import Table, TableKey


class Tables:
    """Each array's first dimension is a group of events: a class, a subsample, or both."""

    def __init__(self, layout: Mapping[TableKey, Table], arrays: Mapping[TableKey, Array]) -> None:
        self.layout, self._arrays = layout, arrays

    def __getitem__(self, key: TableKey) -> Array:
        return self._arrays[key]

    def __contains__(self, key: TableKey) -> bool:
        return key in self._arrays

    def of_class(self, index: int, classes: int) -> "Tables":
        arrays = {k: t.reshape(classes, -1, *t.shape[1:])[index] for k, t in self._arrays.items()}
        return Tables(self.layout, arrays)

    def of_classes(self, members: Array, classes: int) -> "Tables":
        """Return the sums of some classes together."""
        if len(members) == 1:
            return self.of_class(members[0], classes)
        arrays = {
            k: t.reshape(classes, -1, *t.shape[1:])[members].sum(0) for k, t in self._arrays.items()
        }
        return Tables(self.layout, arrays)

    def field_names(self, key: TableKey) -> tuple[str, ...]:
        return self.layout[key].field_axis()[1]

    def named(self, key: TableKey, array: Array) -> dict[str, Array]:
        """Split an array that ends in the dimensions of a table into its fields."""
        axis, names = self.layout[key].field_axis()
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
        combine.add_rows(self[key].reshape(-1, len(rows)), group, np.array(rows, np.float64))
