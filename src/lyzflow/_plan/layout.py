"""The shape of a table of sums: its axes by name."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

from lyzflow._plan.classes import Classes
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import Measurement

FIELD = "field"
EVERY = ("every field",)


@dataclass(frozen=True)
class Labels:
    """An axis whose places have names."""

    name: str
    labels: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Numbered:
    """An axis whose places are counted from 0."""

    name: str
    size: int


@dataclass(frozen=True)
class BinAxes:
    """The axes of a measurement. The kernels see them as one, with the bins row by row."""

    axes: tuple[Axis, ...]

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)


Dimension = Axis | Labels | Numbered | BinAxes
TableKey = str | tuple[str, int]  # its name, and the number of its measurement if it has one
RE_IM = Labels("part", ("real", "imaginary"))
BINS = BinAxes(())  # stands for each measurement's, in `for_bins`


def side_by_side(measurements: Iterable[Measurement]) -> list[slice]:
    """Return where the bins of each lie, if all are put in one row."""
    ends = accumulate((each.size for each in measurements), initial=0)
    return [slice(begin, end) for begin, end in pairwise(ends)]


def fields(*names: str) -> Labels:
    return Labels(FIELD, names)


@dataclass(frozen=True)
class Table:
    """Sums for each class and, if it is `resampled`, each subsample. `dimensions` follow those."""

    name: str
    dimensions: tuple[Dimension, ...]
    resampled: bool = True
    measurement: int | None = None
    since: int = 1  # the format that added it, if its name does not tell
    common: tuple[str, ...] = ()  # the fields that are the same for all harmonics, or `EVERY`
    of_acceptance: bool = False  # whether it tests that, and so can do with its classes
    # An observable leaves these two to the layout of the whole run.
    classes: Classes | None = None  # if they are wider than the analysis'
    lender: tuple[str, int] | None = None  # the analysis that sums the common fields in its place

    @property
    def key(self) -> TableKey:
        return self.name if self.measurement is None else (self.name, self.measurement)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    @cached_property
    def field_axis(self) -> tuple[int, tuple[str, ...]]:
        """Return the place of the fields, counted from the end, and their names."""
        (axis,) = (
            (k - len(self.dimensions), dimension.labels)
            for k, dimension in enumerate(self.dimensions)
            if isinstance(dimension, Labels) and dimension.name == FIELD
        )
        return axis

    def own_part(self) -> "Table | None":
        """Return what is left without the fields that the lender has."""
        if not self.lender:
            return self
        if self.common == EVERY:
            return None
        axis, names = self.field_axis
        dimensions = list(self.dimensions)
        dimensions[axis] = fields(*(name for name in names if name not in self.common))
        return replace(self, dimensions=tuple(dimensions), since=3)


def for_bins(
    measurements: Iterable[Measurement],
    name: str,
    dimensions: tuple[Dimension, ...],
    resampled: bool = True,
    since: int = 1,
    common: tuple[str, ...] = (),
) -> Iterator[Table]:
    """Yield such a table for each measurement."""
    for k, measurement in enumerate(measurements):
        with_bins = tuple(BinAxes(measurement.axes) if d is BINS else d for d in dimensions)
        yield Table(name, with_bins, resampled, k, since, common)
