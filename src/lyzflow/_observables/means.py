"""The mean of each axis within a class or a bin, such as ⟨pT⟩, at which a point belongs."""

from dataclasses import replace
from functools import cache

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import ClassResult, Differential
from lyzflow._estimates.resampling import with_changed_bins
from lyzflow._plan import Analysis
from lyzflow._plan.layout import EVERY, BinAxes, Labels, Table, fields
from lyzflow._plan.terms import Particle, Term, weight_in_bins
from lyzflow._selection.layers import alike
from lyzflow._settings.measurements import Measurement
from lyzflow._sums import BlockSums, Tables

# States before format 3 lack these tables, so each has a denominator of its own.
_TABLE, _WEIGHT = "sample_means", "weight"


def _field(axis: str) -> str:
    return f"weight × {axis}"


def _fields(axes: list[str]) -> Labels:
    return fields(_WEIGHT, *map(_field, axes))


def _axes_of(together: dict[int, Measurement]) -> list[str]:
    """The measurements of one loop have the same fields."""
    return sorted({axis.name for each in together.values() for axis in each.axes})


def terms(analysis: Analysis) -> list[Term]:
    return []


def tables(analysis: Analysis) -> list[Table]:
    singles = ((k, each) for k, each in enumerate(analysis.measurements) if each.has_means)
    of_bins = [
        Table(_TABLE, (_fields(_axes_of(together)), BinAxes(each.axes)), False, k, 3, EVERY)
        for together in alike(singles)
        for k, each in together.items()
    ]
    of_classes = Table(_TABLE, (_fields(list(analysis.classes.edges)),), False, None, 3, EVERY)
    return [of_classes, *of_bins]


def fill(sums: BlockSums, tables: Tables) -> None:
    g, block = sums.event_weight, sums.block
    if _TABLE in tables:
        columns = {_field(name): g * values for name, values in block.class_values.items()}
        tables.add(_TABLE, block.class_index, {_WEIGHT: g, **columns})
    for bins in sums.joint:
        if all(each.has_means for each in bins.measurements.values()):
            rows = {_WEIGHT: [(weight_in_bins(), g)]}
            for axis in _axes_of(dict(bins.measurements)):
                rows[_field(axis)] = [((Particle(weight="|w|", value=axis, of_interest=True),), g)]
            bins.add(tables, _TABLE, block.class_index, rows)


def with_means(entry: ClassResult, sums: ClassSums) -> ClassResult:
    """Events count by their weight, and objects by theirs too, as in v_n."""
    total = sums.tables.total(_TABLE)
    of_class = {name: float(total[_field(name)] / total[_WEIGHT]) for name in entry.where}
    by_name = {
        each.name: (each, sums.tables.total((_TABLE, k)))
        for k, each in enumerate(sums.analysis.measurements)
        if each.has_means
    }

    @cache
    def means(name: str, axes: tuple[str, ...]) -> tuple[Array, ...]:
        return tuple(_mean(*by_name[name], axes, axis) for axis in axes)

    def placed(name: str, bins: Differential) -> Differential:
        if name not in by_name:
            return bins
        return replace(bins, means=tuple(each.copy() for each in means(name, bins.axes)))

    return replace(with_changed_bins(entry, placed), means=of_class)


def _mean(whole: Measurement, total: dict[str, Array], kept: tuple[str, ...], axis: str) -> Array:
    """A fitted peak lacks one axis, and takes all candidates along that."""
    others = tuple(k for k, each in enumerate(whole.axes) if each.name not in kept)
    summed, weight = (total[x].reshape(whole.shape).sum(others) for x in (_field(axis), _WEIGHT))
    return np.asarray(summed / weight)
