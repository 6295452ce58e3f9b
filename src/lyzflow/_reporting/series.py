"""A result as series of points along one axis, for plots and exports."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import (
    UNDETERMINED,
    Differential,
    Estimate,
    Signal,
    Summary,
    parts_of,
)
from lyzflow._reporting import words

NO_CLASSES = "all events"  # in place of an axis


@dataclass(frozen=True)
class Series:
    axis: str
    edges: Array
    value: Array
    error: Array
    status: Array
    error_systematic: Array
    where: str = ""  # the bins of the other axes

    @property
    def known(self) -> Array:
        return np.asarray(self.status != UNDETERMINED)

    @property
    def centres(self) -> Array:
        return np.asarray((self.edges[1:] + self.edges[:-1]) / 2)


def by_class(summary: Summary, method: str) -> Series:
    return _over_classes(summary, [entry.methods[method] for entry in summary.classes])


def correlator(summary: Summary, name: str) -> Series:
    return _over_classes(summary, [entry.correlators[name] for entry in summary.classes])


def _over_classes(summary: Summary, found: list[Estimate]) -> Series:
    axis = summary._analysis.class_axis
    return Series(
        axis.name if axis else NO_CLASSES,
        np.array(axis.edges if axis else (0.0, 1.0)),
        np.array([estimate.value for estimate in found], np.float64),
        np.array([estimate.error for estimate in found], np.float64),
        np.array([estimate.status for estimate in found]),
        np.array([estimate.error_systematic for estimate in found], np.float64),
    )


def every_bins(estimate: Estimate) -> dict[str, Differential]:
    """Return the measurements, each followed by its further results, such as NAME.signal."""
    found = {}
    for name, bins in estimate.differential.items():
        found[name] = bins
        found |= {f"{name}.{key}": _with_an_axis(part) for key, part in parts_of(bins).items()}
    return found


def _with_an_axis(bins: Differential) -> Differential:
    """A signal that has no other axis gets the range of its fit for one."""
    if bins.axes or not isinstance(bins, Signal):
        return bins
    values = {field.name: getattr(bins, field.name) for field in fields(bins)}
    own: dict[str, Any] = {
        name: np.reshape(x, 1)
        for name, x in values.items()
        if isinstance(x, np.ndarray | np.generic)
    }
    own["_replicas"] = {name: rows[:, None] for name, rows in bins._replicas.items()}
    own["shifts"] = {k: replace(s, value=np.reshape(s.value, 1)) for k, s in bins.shifts.items()}
    ends = tuple(bins._curves.edges[[0, -1]].tolist())
    return replace(bins, axes=(bins._curves.axis,), edges=(ends,), **own)


def quantity(bins: Differential) -> str:
    return bins._quantity or f"v{bins.harmonic}"


def along_first_axis(bins: Differential) -> Iterator[tuple[tuple[int, ...], Series]]:
    """Yield a series for each bin of the other axes."""
    for at in np.ndindex(bins.count.shape[1:]):
        others = zip(bins.axes[1:], bins.edges[1:], at, strict=True)
        where = ", ".join(words.interval(name, edges[i], edges[i + 1]) for name, edges, i in others)
        arrays = bins.value, bins.error, bins.status, bins.error_systematic
        value, error, status, systematic = (array[:, *at] for array in arrays)
        yield (
            at,
            Series(bins.axes[0], np.array(bins.edges[0]), value, error, status, systematic, where),
        )
