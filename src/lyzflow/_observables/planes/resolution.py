"""The resolution of a named plane, from the correlations between its subevents.

With A the plane's subevent and B and C the others, it is √(⟨AB*⟩⟨AC*⟩/⟨BC*⟩), or √⟨AB*⟩ if B
equals A.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._plan import Analysis
from lyzflow._plugins.events import REFERENCE
from lyzflow._settings.subevents import Subevent

Pair = tuple[Subevent, Subevent]


@dataclass(frozen=True)
class Resolution:
    method: str
    directions: bool  # whether only the direction of each Q is kept

    def pairs(self, analysis: Analysis) -> list[Pair]:
        """Return AB, AC and BC; or AB, and then the tracks with each, to see if they are equal."""
        pairs = list(combinations(analysis.planes, 2))
        tracks = analysis.subevents[REFERENCE]
        return (
            pairs
            if len(pairs) > 1
            else [*pairs, *((tracks, subevent) for subevent in analysis.planes)]
        )

    def takes_both(self, analysis: Analysis) -> bool:
        """Whether the plane is A B, which two ZDCs give v2 by, whether they are equal or not."""
        halves = [2 * (subevent.harmonic or 0) == analysis.harmonic for subevent in analysis.planes]
        return not self.directions and halves == [True, True]

    def raised(self, analysis: Analysis) -> list[Subevent]:
        """Return the subevents whose Q enters by a power, since it has a lower harmonic."""
        lower = [
            subevent
            for subevent in analysis.planes
            if subevent.harmonic not in (None, analysis.harmonic)
        ]
        return [] if self.takes_both(analysis) else lower

    def correlations(self, sums: ClassSums) -> Array:
        """Return those of the `pairs`, as [replica, pair]."""
        pairs = sums.fields(f"{self.method}_resolution")
        return np.asarray(pairs["product"] / pairs["weight"])

    def square(self, analysis: Analysis, correlations: Array) -> Array:
        """Return the square of the resolution."""
        first, second, third = np.moveaxis(correlations, -1, 0)
        if len(analysis.planes) > 2:
            return np.asarray(first * second / third)
        if self.takes_both(analysis):
            return np.asarray(first**2)
        # The spectators on the two sides are deflected in opposite directions.
        opposite = analysis.harmonic % 2 and analysis.plane_harmonic == 1
        return np.asarray(abs(first) if opposite else first)
