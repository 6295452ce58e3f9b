"""What is summed whatever the methods: counts, the moments of Q, and two control histograms."""

from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Distribution
from lyzflow._kernels import census
from lyzflow._methods import lattice
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Table,
    fields,
    for_bins,
)
from lyzflow._plan.terms import COUNT_IN_BINS, SIDES, Term, norm, term, weight_in_bins
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.axes import Axis
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.noted import Combination, Times

# With g the event weight, W = Σ|w|, and ω the event's weight in G, these sum 1, the multiplicity,
# g, g W, g W², ω and ω².
_COUNTS = ("events", "tracks", "event weight", "track weight", "track weight²", "weight", "weight²")
# These are weighted by ω. "self" is the part of Q² that each track makes with itself, and "track"
# and "heaviest" are what a typical track and the heaviest one add to Q.
_OF_Q = ("x", "y", "xx", "yy", "xy", "self", "track", "heaviest", "1/M")
# For each bin: its objects, Σ g|u|, Σ (gu)², the events that have any, their share of
# Σ|w|, and that times their number.
_OF_BINS = ("count", "weight", "weight²", "occupied events", "share", "joint share")
_IN_Q, _SQUARE = term(*COUNT_IN_BINS, *norm()), weight_in_bins() * 2

FEW_EVENTS = 20  # with fewer, their spread is too vague to test anything against
_NOISE_OF_A_SQUARE = 4.0  # ⟨|Q|⁴⟩/⟨|Q|²⟩² is 2 for a Gaussian, and more where the events differ
_Q_BINS_PER_OCTAVE = 16
_AZIMUTHS = Axis("phi", tuple(np.linspace(0, 2 * np.pi, 73).tolist()))


def terms(analysis: Analysis) -> list[Term]:
    return [norm(2)]


def tables(analysis: Analysis) -> list[Table]:
    gapped = analysis.measurements if analysis.eta_gap else ()
    return [
        Table("sample", (fields(*_COUNTS, *_OF_Q),)),
        Table("q_length", (Axis("q", tuple(_q_edges(analysis).tolist())),)),
        Table("azimuth", (_AZIMUTHS,)),
        Table("check_azimuth", (fields("weight", "weight²"), _AZIMUTHS)),  # if there are weights
        *for_bins(analysis.measurements, "sample", (fields(*_OF_BINS), BINS)),
        *for_bins(gapped, "check_gap", (fields("weight", "outside the gap"), BINS)),
    ]


def plane_table() -> Table:
    """Return a table like "sample", for the subevent that gives the plane."""
    return Table("plane", (fields(*_COUNTS, *_OF_Q),))


def moments(
    sums: BlockSums, q: Array, total: Array, squares: Array, heaviest: Array
) -> dict[str, Array]:
    """Return the fields of "sample", given a Q and its Σ|w|, Σw² and largest |w|."""
    g, weight, (x, y) = sums.event_weight, sums.weight, q
    scale = 1 / sums.divisor(total)
    counts = {"events": np.ones(len(g)), "tracks": sums.block.multiplicity, "event weight": g}
    counts |= {"track weight": g * total, "track weight²": g * total**2}
    counts |= {"weight": weight, "weight²": weight**2}
    of_q = {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y, "self": squares * scale**2}
    of_q |= {"track": squares / total * scale, "heaviest": heaviest * scale}
    of_q["1/M"] = squares / total**2
    return counts | {name: weight * row for name, row in of_q.items()}


def fill(sums: BlockSums, tables: Tables) -> None:
    block, g, total, (x, y) = sums.block, sums.event_weight, sums.weight_of(), sums.plane_q
    one = np.ones(len(g))
    tables.add(
        "sample", sums.group, moments(sums, sums.q, total, sums.total(norm(2)), block.heaviest)
    )

    edges = _q_edges(sums.analysis)
    octaves = np.log2(np.maximum(x * x + y * y, edges[0] ** 2) / edges[0] ** 2) / 2
    place = np.minimum((octaves * _Q_BINS_PER_OCTAVE).astype(np.int64), len(edges) - 2)
    np.add.at(tables["q_length"].reshape(-1), sums.group * (len(edges) - 1) + place, g)
    tracks = block.tracks
    in_q = mask_or_empty(block.reference)
    census.sample_azimuths(
        tables["azimuth"],
        tables["check_azimuth"],
        census.sampled_events(block.fingerprint),
        sums.group,
        tracks.starts,
        tracks.stops,
        block.fingerprint,
        tracks.phi,
        in_q,
        np.empty(0) if block.weight is None else block.weight,
    )

    for bins in sums.joint:
        weights = {"weight": [(weight_in_bins(), g)]}
        rest: dict[str, Combination] = {
            "count": [(COUNT_IN_BINS, one)],
            "weight²": [(_SQUARE, g * g)],
        }
        if not any(each.separate or each.pairs for each in bins.measurements.values()):
            rest |= {
                "occupied events": [(Times(COUNT_IN_BINS), one)],
                "share": [(_IN_Q, 1 / total)],
                "joint share": [(Times(_IN_Q, COUNT_IN_BINS), 1 / total)],
            }
        bins.add(tables, "sample", sums.group, weights | rest)
        if sums.analysis.eta_gap:
            outside = {"outside the gap": [(weight_in_bins(side), g) for side in SIDES]}
            bins.add(tables, "check_gap", sums.group, weights | outside)


def _q_edges(analysis: Analysis) -> Array:
    """Logarithmic bins of |Q| over all that the lattice of r can reach."""
    octaves = lattice.octaves(analysis) + 3
    steps = np.arange(-octaves * _Q_BINS_PER_OCTAVE, 1) / _Q_BINS_PER_OCTAVE
    edges: Array = 4 / lattice.points(analysis)[0] * 2.0**steps
    return edges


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
        every, outside = (gap["weight"], gap["outside the gap"]) if gap else np.ones((2, 1))
        self.outside_gap = np.where(every, outside / every, 1)  # as a share of the weight
        self.track_share = sums["share"][0] / self.count  # of Σ|w|, held by one of its tracks
        self.joint_share = sums["joint share"][0] / self.count  # and by all of them in that event


class Sample:
    """The make-up of one event class."""

    max_flow = MAX_FLOW

    def __init__(self, analysis: Analysis, tables: Tables, name: str = "sample") -> None:
        self._analysis, self._tables = analysis, tables
        self.jackknife = Jackknife(tables.named(name, tables[name])["events"])
        sums = tables.named(name, self.jackknife.replicas(tables[name]))
        means = {name: sums[name] / sums["weight"] for name in _OF_Q}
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
        events, needed = self.effective_events, chance.over_noise(self._analysis.class_count)
        return bool(events >= FEW_EVENTS and square * events > needed)

    def share_of_q(self, k: int) -> Array:
        """Return the share of Σ|w| that each bin of a measurement holds, in the average event."""
        return np.asarray(
            np.nan_to_num(self.bins[k].track_share) * self.bins[k].count / self.events
        )

    def q_lengths(self) -> Distribution:
        return Distribution(_q_edges(self._analysis), self._tables["q_length"].sum(axis=0))

    def azimuths(self) -> Distribution:
        return Distribution(np.array(_AZIMUTHS.edges), self._tables["azimuth"].sum(axis=0))
