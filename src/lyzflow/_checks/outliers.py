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
    multiplicity: Array  # of each step that holds any event
    weight: Array  # its events'

    @classmethod
    def of(cls, sums: dict[str, Array]) -> "Outliers":
        """`sums` are by step of the multiplicity."""
        events, steps = sums["events"], np.arange(len(sums["events"]))
        first = len(steps)
        if events.sum() >= _FEW_EVENTS:
            median, high = np.searchsorted(events.cumsum(), events.sum() * np.array([0.5, 0.9]))
            first = int(np.ceil(median + _REACH * max(high - median, 1)))
        count, filled = round(events[first:].sum()), events > 0
        middles = 2 ** ((steps[filled] + 0.5) / STEPS_PER_OCTAVE)
        limit = np.ceil(2 ** (first / STEPS_PER_OCTAVE)) if first < len(steps) else np.inf
        return cls(float(limit), count * (count >= _FEW_OUTLIERS), middles, sums["g"][filled])

    def share(self, order: int) -> float:
        """Return the outliers' share of the tuples of so many tracks."""
        if not self.events:
            return 0.0
        tuples = self.weight * self.multiplicity**order
        return float(tuples[self.multiplicity >= self.limit].sum() / tuples.sum())
