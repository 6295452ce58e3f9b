"""A result as series of points along one axis, for plots and exports."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import UNDETERMINED, Differential, Estimate, Summary
from lyzflow._reporting import words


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
        axis.name if axis else "all events",
        np.array(axis.edges if axis else (0.0, 1.0)),
        np.array([estimate.value for estimate in found], np.float64),
        np.array([estimate.error for estimate in found], np.float64),
        np.array([estimate.status for estimate in found]),
        np.array([estimate.error_systematic for estimate in found], np.float64),
    )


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
