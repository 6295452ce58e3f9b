"""The make-up of one event class: its events, tracks and Q, and the particles in its bins."""

from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Distribution
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._plan import Analysis
from lyzflow._settings.axes import Axis
from lyzflow._sums import Tables

# Means over events, weighted as in G. "self" is the part of Q² that each track makes with itself,
# and "track" and "heaviest" are what a typical track and the heaviest one add to Q.
MEANS_OF_Q = ("x", "y", "xx", "yy", "xy", "self", "track", "heaviest", "1/M")
FEW_EVENTS = 20  # with fewer, their spread is too vague to test anything against
_NOISE_OF_A_SQUARE = 4.0  # ⟨|Q|⁴⟩/⟨|Q|²⟩² is 2 for a Gaussian, and more where the events differ


class Occupancy:
    """The objects in each bin of one measurement."""

    def __init__(self, sums: dict[str, Array], gap: dict[str, Array] | None, events: int) -> None:
        """`sums` are by replica."""
        self.weight = sums["weight"]  # Σ g|u| in each replica: the denominator of v_n
        self.counts = np.rint(sums["count"]).astype(np.int64)
        self.count = self.counts[0]
        self.squares = sums["weight²"][0]
        self.effective_count = self.weight[0] ** 2 / self.squares
        # These are counted only where the objects are tracks, and too often in joined bins.
        self.occupied_events = np.minimum(sums["occupied events"][0], events)
        self.independent_count = np.where(
            self.occupied_events,
            np.fmin(self.effective_count, self.occupied_events),
            self.effective_count,
        )
        total, outside = (gap["weight"], gap["outside the gap"]) if gap else np.ones((2, 1))
        self.outside_gap = np.where(total, outside / total, 1)  # as a share of the weight
        self.track_share = sums["share"][0] / self.count  # of Σ|w|, held by one of its tracks
        self.joint_share = sums["joint share"][0] / self.count  # and by all of them in that event


class Sample:
    """The make-up of one event class."""

    max_flow = MAX_FLOW

    def __init__(self, analysis: Analysis, tables: Tables, name: str = "sample") -> None:
        self._analysis, self._tables = analysis, tables
        self.jackknife = Jackknife(tables.named(name, tables[name])["events"])
        sums = tables.named(name, self.jackknife.replicas(tables[name]))
        means = {name: sums[name] / sums["weight"] for name in MEANS_OF_Q}
        mean = {name: values[0] for name, values in means.items()}
        self.events, self.tracks = round(sums["events"][0]), round(sums["tracks"][0])
        self.event_weight = sums["event weight"][0]
        self.effective_events = sums["weight"][0] ** 2 / sums["weight²"][0]
        # These have one entry for each replica.
        self.counts = {name: np.rint(sums[name]).astype(np.int64) for name in ("events", "tracks")}
        self.weight, self.track_weight = sums["weight"], sums["track weight"]
        self.flow_unit = (
            np.ones_like(self.weight) if analysis.by_sum else self.track_weight / self.weight
        )
        self.q_variances = (means["xx"] - means["x"] ** 2) + (means["yy"] - means["y"] ** 2)

        mean_total = self.track_weight[0] / self.event_weight
        square = sums["track weight²"][0] / self.event_weight
        self.width = np.sqrt(max(square / mean_total**2 - 1, 0))
        self.mean_q = np.array([mean["x"], mean["y"]])
        squares = np.array([[mean["xx"], mean["xy"]], [mean["xy"], mean["yy"]]])
        self.covariance = squares - np.outer(self.mean_q, self.mean_q)
        self.q_variance = self.q_variances[0]
        self.self_variance = mean["self"]  # the part of ⟨Q²⟩ that each track makes with itself
        self.correlation = self.q_variance - self.self_variance  # and the part from pairs
        self.track_size, self.heaviest = mean["track"], mean["heaviest"]
        self.multiplicity = 1 / mean["1/M"]  # the effective one, (Σ|w|)²/Σw²
        self.bins = [
            Occupancy(
                tables.named(("sample", k), self.jackknife.replicas(tables["sample", k])),
                tables.total(("check_gap", k)) if analysis.eta_gap else None,
                self.events,
            )
            for k in range(len(analysis.measurements))
        ]

    def grain(self, flow: float) -> float:
        """Return what one particle adds to Q."""
        return float(self.track_size)

    @cached_property
    def offset(self) -> float:
        """|a_n|, the mean of e^{inφ}, where that is significant, and otherwise zero."""
        length = np.hypot(*self.mean_q)
        return float(length / self.flow_unit[0]) if self._clear(length**2 / self.q_variance) else 0

    @cached_property
    def elongation(self) -> float:
        """How much more Q spreads in one direction than another, where that is significant."""
        (xx, xy), (_, yy) = self.covariance
        elongation = np.hypot(xx - yy, 2 * xy) / self.q_variance
        return float(elongation) if self._clear(elongation**2 / _NOISE_OF_A_SQUARE) else 0.0

    def _clear(self, square: float) -> bool:
        """Whether the square of a mean, over the variance of one event, is more than noise."""
        events = self.effective_events
        needed = chance.over_noise(self._analysis.class_count)
        return bool(events >= FEW_EVENTS and square * events > needed)

    def share_of_q(self, k: int) -> Array:
        """Return the share of Σ|w| that each bin of a measurement holds, in the average event."""
        return np.asarray(
            np.nan_to_num(self.bins[k].track_share) * self.bins[k].count / self.events
        )

    def distribution(self, name: str) -> Distribution:
        """Return a control histogram: "q_length" or "azimuth"."""
        (axis,) = self._tables.layout[name].dimensions
        assert isinstance(axis, Axis)
        return Distribution(np.array(axis.edges), self._tables[name].sum(axis=0))
