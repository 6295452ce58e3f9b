"""The setting `percentiles`: a ranking of the events in each cell of `within`."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from lyzflow._calibration.centrality import Ranking, percentile
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._reading import Events
from lyzflow._selection import Selection
from lyzflow._selection.reference import event_values
from lyzflow._settings.percentiles import OF, WITHIN

PERCENTILES = "percentiles"  # the stage, and the array that says that it is made
_MOST_VALUES = 2**12  # in each cell, which ranks the events to about 0.1%


def cells_of(analysis: Analysis, name: str) -> Classes:
    return Classes.of(analysis.settings.percentiles[name][WITHIN])


def array_of(name: str, cell: int) -> str:
    return f"{PERCENTILES}/{name}/{cell}"


def _ranked(analysis: Analysis, name: str, events: Events, entries: Array) -> tuple[Array, Array]:
    """Return the cell of some events, or −1, and what they are ranked by.

    A ranking gives 0 to the highest value, as the centrality does. So the sign is turned.
    """
    cells = cells_of(analysis, name)
    columns = [event_values(events, axis.name, 0.0)[entries] for axis in cells.axes]
    values = event_values(events, analysis.settings.percentiles[name][OF], 0.0)[entries]
    return cells.index(columns, len(entries)), -values


def column(
    arrays: Mapping[str, Array], analysis: Analysis, name: str, events: Events, entries: Array
) -> Array:
    """Return a percentile of the events at some entries. Those in no cell get NaN."""
    cell, values = _ranked(analysis, name, events, entries)
    percent = np.full(len(entries), np.nan)
    for k in np.unique(cell[cell >= 0]).tolist():
        percent[cell == k] = percentile(arrays[array_of(name, k)], values[cell == k])
    return percent


def shapes(arrays: Mapping[str, Array], analysis: Analysis) -> dict[str, tuple[int, ...]]:
    """Return those that its arrays must have."""
    names = (
        array_of(name, cell)
        for name in analysis.settings.percentiles
        for cell in range(cells_of(analysis, name).size)
    )
    return {name: (2, np.shape(arrays.get(name, ()))[-1]) for name in names}


class Rankings:
    """Those of all percentiles of one variation. They add."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._by_array = {name: Ranking(_MOST_VALUES) for name in shapes({}, analysis)}

    def add(self, events: Events, selection: Selection) -> None:
        for name in self._analysis.settings.percentiles:
            cell, values = _ranked(self._analysis, name, events, selection.entry)
            for k in np.unique(cell[cell >= 0]).tolist():
                inside = cell == k
                self._by_array[array_of(name, k)].add(
                    values[inside], selection.event_weight[inside]
                )

    def __iadd__(self, other: Self) -> Self:
        for name in self._by_array:
            self._by_array[name] += other._by_array[name]
        return self

    def to_arrays(self) -> dict[str, Array]:
        return {
            f"{name}/{key}": array
            for name, ranking in self._by_array.items()
            for key, array in ranking.to_arrays().items()
        }

    def add_arrays(self, arrays: Mapping[str, Array]) -> None:
        for name, ranking in self._by_array.items():
            ranking.add_arrays({key: arrays[f"{name}/{key}"] for key in Ranking.ARRAYS})

    def finish(self) -> dict[str, Array]:
        tables = {name: ranking.table() for name, ranking in self._by_array.items()}
        return tables | {PERCENTILES: np.ones(1)}
