"""The shape that every method has, and the sums that it estimates from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Estimate
from lyzflow._methods.sample import Sample
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    Table,
    TableKey,
)
from lyzflow._plan.terms import Term
from lyzflow._sums import BlockSums, Tables


@dataclass(frozen=True)
class ClassSums:
    """The sums of one event class. Every table's first dimension is the subsample."""

    analysis: Analysis
    tables: Tables
    sample: Sample
    jackknife: Jackknife
    kept: range | None = None  # the points of the lattice that the bins have, if not all

    def replicas(self, key: TableKey) -> Array:
        """Return a table summed over all subsamples, and then over all but each one."""
        return self.jackknife.replicas(self.tables[key])

    def fields(self, key: TableKey) -> dict[str, Array]:
        """Return the same for each of its fields."""
        return self.tables.named(key, self.replicas(key))


class Summing(Protocol):
    """The first half of a method, which the sums in `sample` have too."""

    def terms(self, analysis: Analysis) -> list[Term]: ...

    def tables(self, analysis: Analysis) -> list[Table]: ...

    def fill(self, sums: BlockSums, tables: Tables) -> None: ...


class Method(ABC):
    builds_on: tuple[str, ...] = ()  # other methods whose tables it reads
    order = 2  # the number of tracks that it correlates, unless it is a method of zeros
    recentred = False  # whether it wants the acceptance correction even where that is off
    takes_vectors = False  # of the bins. Asking for them adds all that waits, so it fills last
    is_truth = False  # if so, it takes the azimuths as they are, and assumes nothing

    def terms(self, analysis: Analysis) -> list[Term]:
        """Return those that it will ask for besides Q, so that one pass can sum them all."""
        return []

    @abstractmethod
    def tables(self, analysis: Analysis) -> list[Table]:
        """Return what it sums for each class and subsample."""

    @abstractmethod
    def fill(self, sums: BlockSums, tables: Tables) -> None:
        """Add a block of events to its tables, whose first dimension is `sums.group`."""

    @abstractmethod
    def estimate(self, sums: ClassSums) -> Estimate:
        """Turn the sums of one class into a result."""

    def averaged(self, sums: ClassSums, parts: Sequence[ClassSums]) -> Estimate:
        """Average over the narrow classes that make up this one, if the method can; or pool."""
        return self.estimate(sums)


def weighted_mean(values: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Return the mean of those that are known."""
    known = np.isfinite(values)
    used = np.where(known, weights, 0)
    return np.asarray((np.where(known, values, 0) * used).sum(axis=0) / used.sum(axis=0))
