"""The sums of one event class, from which every estimate is made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.sample import Sample
from lyzflow._plan import Analysis
from lyzflow._plan.layout import TableKey, side_by_side
from lyzflow._sums import Tables


@dataclass(frozen=True)
class ClassSums:
    """The sums of one event class. Every table's first dimension is the subsample."""

    analysis: Analysis
    tables: Tables
    sample: Sample
    jackknife: Jackknife
    # If the zeros' bins keep only some points of r: how those lie, and the sums on each such set.
    kept: Sequence[tuple[Array, Tables]] | None = None

    def replicas(self, key: TableKey) -> Array:
        """Return a table summed over all subsamples, and then over all but each one."""
        return self.jackknife.replicas(self.tables[key])

    def fields(self, key: TableKey) -> dict[str, Array]:
        """Return the replicas of each field of a table."""
        return self.tables.named(key, self.replicas(key))

    def fields_of_all_bins(self, name: str) -> dict[str, Array]:
        """The same for the tables of all measurements, with their bins side by side."""
        tables = [self.tables[name, k] for k in range(len(self.analysis.measurements))]
        return self.tables.named((name, 0), self.jackknife.replicas(np.concatenate(tables, -1)))

    def by_measurement(self, values: Array) -> list[Array]:
        """Take such bins apart."""
        return [values[..., span] for span in side_by_side(self.analysis.measurements)]


def weighted_mean(values: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Return the weighted mean of the values that are finite."""
    is_finite = np.isfinite(values)
    used = np.where(is_finite, weights, 0)
    return np.asarray((np.where(is_finite, values, 0) * used).sum(axis=0) / used.sum(axis=0))
