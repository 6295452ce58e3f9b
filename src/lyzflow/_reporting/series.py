"""The one way from any estimate to a table, a figure or an export.

A `Measured` is one estimate in all classes. Its values by class and its values in bins are both
`Binned`, and a `Series` is one line through those.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.by_name import estimates_of
from lyzflow._estimates.details import analysis_of, labels_of, quantity_of, with_an_axis
from lyzflow._estimates.labels import Kind, Label
from lyzflow._estimates.records import UNDETERMINED, Differential, Estimate, Summary, parts_of
from lyzflow._reporting import words
from lyzflow._reporting.words import Axes

NO_CLASSES = "all events"  # in place of an axis
FIELDS = ("value", "error", "status", "error_systematic")  # the arrays of `Series` and `Binned`


@dataclass(frozen=True)
class Series:
    axis: str
    edges: Array
    value: Array
    error: Array
    status: Array
    error_systematic: Array
    where: str = ""  # the bins of the other axes
    means: Array | None = None  # of the axis in each bin

    @property
    def known(self) -> Array:
        return np.asarray(self.status != UNDETERMINED)

    @property
    def centres(self) -> Array:
        return np.asarray((self.edges[1:] + self.edges[:-1]) / 2)

    @property
    def positions(self) -> Array:
        """Each bin's mean or, where that is not known, its centre."""
        if self.means is None:
            return self.centres
        inside = np.clip(self.means, self.edges[:-1], self.edges[1:])  # despite negative weights
        return np.where(np.isfinite(self.means), inside, self.centres)


@dataclass(frozen=True)
class Binned:
    """The arrays have a dimension for each axis. Without classes, one value has no axis."""

    axes: Axes
    value: Array
    error: Array
    status: Array
    error_systematic: Array
    means: Mapping[str, Array]  # by axis, for those that have them

    @classmethod
    def of(cls, bins: Differential) -> "Binned":
        axes = dict(zip(bins.axes, bins.edges, strict=True))
        means = dict(zip(bins.axes, bins.means, strict=False))
        return cls(axes, bins.value, bins.error, bins.status, bins.error_systematic, means)

    @classmethod
    def over_classes(
        cls, classes: Axes, items: Sequence["Estimate | Binned"], means: Sequence[Iterable[float]]
    ) -> "Binned":
        """Put the values of all classes together. The axes of the classes come last.

        `means` are each class's on those axes.
        """
        axes = {**getattr(items[0], "axes", {}), **classes}
        shape = [len(edges) - 1 for edges in axes.values()]

        def stacked(field: str) -> Array:
            kind = object if field == "status" else np.float64
            values = np.array([getattr(item, field) for item in items], kind)
            return np.moveaxis(values, 0, -1).reshape(shape)

        by_axis = zip(classes, zip(*means, strict=True), strict=False)
        grid = shape[len(shape) - len(classes) :]
        of_classes = {k: np.broadcast_to(np.reshape(x, grid), shape) for k, x in by_axis}
        value, error, status, systematic = map(stacked, FIELDS)
        return cls(axes, value, error, status, systematic, of_classes)

    def series(self, along: str, place: Mapping[str, int]) -> Series:
        """`place` holds a bin number for each of the other axes."""
        key = tuple(place.get(axis, slice(None)) for axis in self.axes)
        value, error, status, systematic = (np.ravel(getattr(self, f)[key]) for f in FIELDS)
        edges = np.array(self.axes.get(along, (0.0, 1.0)))
        means = np.ravel(self.means[along][key]) if along in self.means else None
        where = words.bins(self.axes, place)
        return Series(along, edges, value, error, status, systematic, where, means)

    def along_first_axis(self) -> Iterator[tuple[tuple[int, ...], Series]]:
        """Yield a series for each bin of the other axes."""
        first, *others = self.axes or [NO_CLASSES]
        for at in np.ndindex(self.value.shape[1:]):
            yield at, self.series(first, dict(zip(others, at, strict=True)))


@dataclass(frozen=True, eq=False)
class Measured:
    """A method or any other kind of value, with its estimate by class."""

    kind: Kind
    name: str
    label: Label
    harmonic: int | None  # of a method. The others are the same for every n, and are no v_n
    classes: Axes
    estimates: Sequence[Estimate]
    class_means: Sequence[Iterable[float]] = ()

    @cached_property
    def is_integrated(self) -> bool:
        return not any("only_in_bins" in estimate.flags for estimate in self.estimates)

    @property
    def is_a_pair_yield(self) -> bool:
        """Such bins have figures of their own, and are too many for a printed table."""
        return self.kind == "correlations" and not self.is_integrated

    @cached_property
    def measurements(self) -> dict[str, Differential]:
        """The bins of the first class. Every class has the same names and axes."""
        return self.bins(0)

    def by_class(self) -> Binned:
        return Binned.over_classes(self.classes, self.estimates, self.class_means)

    def bins(self, class_index: int) -> dict[str, Differential]:
        return every_bins(self.estimates[class_index])

    def harmonic_in(self, bins: Differential) -> int | None:
        """A measurement may have another harmonic than its analysis."""
        return bins.harmonic if self.harmonic else None

    def symbol_in(self, bins: Differential) -> str:
        return (quantity_of(bins) or f"v{bins.harmonic}") if self.harmonic else self.label.text


def measured(summary: Summary, kind: Kind | None = None) -> list[Measured]:
    """Return the estimates of one analysis: all, with the methods first, or those of one kind."""
    classes, labels = analysis_of(summary).classes.edges, labels_of(summary)
    by_class = [estimates_of(entry) for entry in summary.classes]
    return [
        Measured(
            key.kind,
            key.name,
            labels[key],
            summary.harmonic if key.kind == "methods" else None,
            classes,
            [estimates[key] for estimates in by_class],
            [list(entry.means.values()) for entry in summary.classes],
        )
        for key in by_class[0]
        if kind in (None, key.kind)
    ]


def measured_once(summary: Summary, analysis: Summary) -> list[Measured]:
    """Leave out of a further harmonic what is the same as in the first."""
    return measured(analysis, None if analysis.harmonic == summary.harmonic else "methods")


def measurements(estimates: Sequence[Measured]) -> list[str]:
    """Return the names of all bins that any of them has."""
    return list(dict.fromkeys(name for each in estimates for name in each.measurements))


def every_bins(estimate: Estimate, with_axes: bool = True) -> dict[str, Differential]:
    """Return the measurements, each followed by its further results, such as NAME.signal.

    `with_axes` gives an axis to a signal that has none.
    """

    def with_its_parts(name: str, bins: Differential) -> Iterator[tuple[str, Differential]]:
        yield name, with_an_axis(bins) if with_axes else bins
        for key, part in parts_of(bins).items():
            yield from with_its_parts(f"{name}.{key}", part)

    return dict(pair for item in estimate.differential.items() for pair in with_its_parts(*item))
