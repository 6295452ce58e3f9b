"""An observable that is made of means over tuples, and the plain mean itself."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from lyzflow._plugins.events import POI, REFERENCE, Events
from lyzflow._plugins.observable import Observable

Numbers = Mapping[str, Any]  # by name: a number, or an array with one for each bin


class OfMeans(Observable):
    """It sums the `tuples` and their weights."""

    elementwise = True
    tuples: Mapping[str, str]  # the spec of each, by name

    def sums(self, events: Events) -> Numbers:
        sums = {}
        for name, spec in self.tuples.items():
            total, weight = events.correlate(spec)
            sums[name] = total.real
            sums[f"weight of {name}"] = weight
        return sums

    def estimate(self, sums: Numbers) -> Any:
        return self.of_means({name: sums[name] / sums[f"weight of {name}"] for name in self.tuples})

    @abstractmethod
    def of_means(self, means: Numbers) -> Any:
        """Return the estimate, given the mean over each kind of tuple."""


class Mean(OfMeans):
    """A correlator that is written out, as "poi{1} minus{1} reference{-2}"."""

    def __init__(self, spec: str, bins: str | None = None) -> None:
        self.bins = bins
        self.tuples = {"tuples": spec}

    def of_means(self, means: Numbers) -> Any:
        return means["tuples"]


def in_bins(subevent: str, bins: str | None) -> str:
    """Return what takes a subevent's place for the particle that is binned, if there are bins."""
    if bins is None:
        return subevent
    return POI if subevent == REFERENCE else f"{POI}.{subevent}"
