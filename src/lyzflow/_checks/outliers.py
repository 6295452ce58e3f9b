"""The events of a class that have far more tracks than the rest, as pile-up gives them."""

from dataclasses import dataclass

import numpy as np

from lyzflow._checks.nonflow_sums import STEPS_PER_OCTAVE
from lyzflow._common.types import Array

# In the logarithm, the limit lies so many times as far above the median as the 90th percentile.
# For a Gaussian that is 5.8σ, and it is beyond the edge of a wide class.
_REACH = 4.5
_FEW_EVENTS = 100  # for those percentiles
_FEW_OUTLIERS = 3


@dataclass(frozen=True)
class Outliers:
    limit: float  # the multiplicity from which events count as outliers
    events: int
    multiplicity: Array  # of each step
    sums: dict[str, Array]

    @classmethod
    def of(cls, sums: dict[str, Array]) -> "Outliers":
        """`sums` are by step of the multiplicity."""
        events = sums["events"]
        steps = np.arange(len(sums["events"]))
        first = len(steps)
        if events.sum() >= _FEW_EVENTS:
            median, high = np.searchsorted(events.cumsum(), events.sum() * np.array([0.5, 0.9]))
            first = int(np.ceil(median + _REACH * max(high - median, 1)))
        count = round(events[first:].sum())
        limit = np.ceil(2 ** (first / STEPS_PER_OCTAVE)) if first < len(steps) else np.inf
        middles = 2 ** ((steps + 0.5) / STEPS_PER_OCTAVE)
        return cls(float(limit), count * (count >= _FEW_OUTLIERS), middles, sums)

    def share(self, power: int) -> float:
        """Return the outliers' share of the weight, if events count by a power of their tracks."""
        weight = self.sums["g"] * self.multiplicity**power
        return float(weight[self.multiplicity >= self.limit].sum() / weight.sum())

    def means(self, field: str, power: int) -> Array:
        """Return a mean with that weight: over all events, and without the outliers."""
        weight = self.multiplicity**power
        weights = np.array([weight, weight * (self.multiplicity < self.limit)])
        return np.asarray(weights @ self.sums[field] / (weights @ self.sums["g"]))
