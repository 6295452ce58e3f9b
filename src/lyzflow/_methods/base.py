"""The shape that every method has, and the sums that it estimates from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Estimate
from lyzflow._methods.sample import Sample
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Term


@dataclass(frozen=True)
class ClassSums:
    """The sums of one event class. Every table's first dimension is the subsample."""

    config: Config
    tables: Mapping[str, Array]
    sample: Sample
    jackknife: Jackknife

    def replicas(self, name: str) -> Array:
        """Return a table summed over all subsamples, and then over all but each one."""
        return self.jackknife.replicas(self.tables[name])


class Summing(Protocol):
    """The first half of a method, which the sums in `sample` have too."""

    def terms(self, config: Config) -> tuple[list[Term], list[Term]]: ...

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None: ...


class Method(ABC):
    builds_on: tuple[str, ...] = ()  # other methods whose tables it reads
    order = 2  # the number of tracks that it correlates, unless it is a method of zeros
    recentred = False  # whether it wants the acceptance correction even where that is off

    def terms(self, config: Config) -> tuple[list[Term], list[Term]]:
        """Return the track sums that it needs besides Q: for each event, and for each bin."""
        return [], []

    @abstractmethod
    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        """Return the name and shape of what it sums for each class and subsample."""

    @abstractmethod
    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        """Add a block of events to its tables, whose first dimension is `sums.group`."""

    @abstractmethod
    def estimate(self, sums: ClassSums) -> Estimate:
        """Turn the sums of one class into a result."""
