"""What is summed whatever the methods: counts, the moments of Q, and two control histograms."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Distribution
from lyzflow._kernels import census, combine
from lyzflow._methods import lattice
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Norm, Term

# With g the event weight, W = Σ|w|, and ω the event's weight in G. The rest are weighted by ω.
_MOMENTS = ("events", "tracks", "g", "gW", "gWW", "ω", "ωω")
_MOMENTS_OF_Q = ("x", "y", "xx", "yy", "xy", "self", "track", "heaviest", "1/M")
# For each bin: objects, Σ g|u|, Σ (gu)², and the three sums of `add_shares`.
_BIN_ROWS = 6
_COUNT, _IN_Q = Norm(own=0), Norm(1, own=0)
_SIDES = Norm(side=-1), Norm(side=1)

_Q_BINS_PER_OCTAVE = 16
_AZIMUTH_BINS = 72


def terms(config: Config) -> tuple[list[Term], list[Term]]:
    return [Norm(2)], [_COUNT, Norm(), Norm(own=2), _IN_Q, *(_SIDES if config.eta_gap else ())]


def tables(config: Config) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {
        "sample": (len(_MOMENTS) + len(_MOMENTS_OF_Q),),
        "q_length": (len(_q_edges(config)) - 1,),
        "azimuth": (_AZIMUTH_BINS,),
        "check_azimuth": (2, _AZIMUTH_BINS),  # Σ|w| and Σw², if the tracks have weights
    }
    for k, measurement in enumerate(config._measurements):
        shapes[f"sample_bins{k}"] = (_BIN_ROWS, measurement.size)
        if config.eta_gap:  # Σ g|u| of all objects, and of those outside the gap
            shapes[f"check_gap_bins{k}"] = (2, measurement.size)
    return shapes


def fill(sums: EventSums, tables: Mapping[str, Array]) -> None:
    block, g, weight, scale = sums.block, sums.event_weight, sums.weight, sums.q_scale
    total, squares, (x, y) = sums.total(Norm(1)), sums.total(Norm(2)), sums.q
    one = np.ones(len(g))
    track = squares / total * scale  # what a typical track adds to Q: 1/M where Q is normalised
    of_q = [x, y, x * x, y * y, x * y, squares * scale**2, track, block.heaviest * scale]
    of_q.append(squares / total**2)
    plain = [one, block.multiplicity, g, g * total, g * total**2, weight, weight**2]
    sums.add(tables["sample"], plain + [weight * row for row in of_q])

    edges = _q_edges(sums.config)
    octaves = np.log2(np.maximum(x * x + y * y, edges[0] ** 2) / edges[0] ** 2) / 2
    place = np.minimum((octaves * _Q_BINS_PER_OCTAVE).astype(np.int64), len(edges) - 2)
    np.add.at(tables["q_length"].reshape(-1), sums.group * (len(edges) - 1) + place, g)
    tracks = block.tracks
    in_q = mask_or_empty(block.reference)
    census.sample_azimuths(
        tables["azimuth"],
        tables["check_azimuth"],
        sums.group,
        tracks.starts,
        tracks.stops,
        block.fingerprint,
        tracks.phi,
        in_q,
        np.empty(0) if block.weight is None else block.weight,
    )

    for k, bins in enumerate(sums.bins):
        out = tables[f"sample_bins{k}"]
        bins.add(out, sums.group, [[(_COUNT, one)], [(Norm(), g)], [(Norm(own=2), g * g)]])
        if sums.config.eta_gap:
            rows = [[(Norm(), g)], [(side, g) for side in _SIDES]]
            bins.add(tables[f"check_gap_bins{k}"], sums.group, rows)
        count, share = bins.places[_COUNT].real, bins.places[_IN_Q].real
        if count is not None and share is not None:
            combine.add_shares(out, _BIN_ROWS - 3, sums.group, bins.slots, count, share, 1 / total)


def _q_edges(config: Config) -> Array:
    """Logarithmic bins of |Q| over all that the lattice of r can reach."""
    octaves = lattice.octaves(config) + 3
    steps = np.arange(-octaves * _Q_BINS_PER_OCTAVE, 1) / _Q_BINS_PER_OCTAVE
    edges: Array = 4 / lattice.points(config)[0] * 2.0**steps
    return edges


class BinSample:
    """The objects in each bin of one measurement."""

    def __init__(self, replicas: Array, gap: Array | None) -> None:
        self.weight = replicas[:, 1]  # Σ g|u| in each replica: the denominator of v_n
        self.count = np.rint(replicas[0, 0]).astype(np.int64)
        self.effective_count = replicas[0, 1] ** 2 / replicas[0, 2]
        self.occupied_events = replicas[0, 3]  # counted only where the objects are tracks
        self.independent_count = np.where(
            self.occupied_events,
            np.fmin(self.effective_count, self.occupied_events),
            self.effective_count,
        )
        every, outside = np.ones((2, 1)) if gap is None else gap.sum(axis=0)
        self.outside_gap = np.where(every, outside / every, 1)  # as a share of the weight
        self.track_share = replicas[0, 4] / replicas[0, 0]  # of Σ|w|, held by one of its tracks
        self.joint_share = replicas[0, 5] / replicas[0, 0]  # and by all its tracks in that event


class Sample:
    """The make-up of one event class."""

    def __init__(self, config: Config, tables: Mapping[str, Array]) -> None:
        self._config, self._tables = config, tables
        self.jackknife = Jackknife(tables["sample"][:, 0])
        rows = self.jackknife.replicas(tables["sample"]).T
        sums = dict(zip(_MOMENTS + _MOMENTS_OF_Q, rows, strict=True))
        mean = {name: sums[name][0] / sums["ω"][0] for name in _MOMENTS_OF_Q}
        self.events, self.tracks = round(sums["events"][0]), round(sums["tracks"][0])
        self.event_weight = sums["g"][0]
        self.effective_events = sums["ω"][0] ** 2 / sums["ωω"][0]
        # These three have one entry for each replica.
        self.weight, self.track_weight = sums["ω"], sums["gW"]
        mean_total = sums["gW"] / sums["g"]
        self.flow_unit = mean_total if config.normalize == "none" else np.ones_like(mean_total)

        self.mean_total = mean_total[0]
        self.width = np.sqrt(max(sums["gWW"][0] / sums["g"][0] / self.mean_total**2 - 1, 0))
        self.mean_q = np.array([mean["x"], mean["y"]])
        squares = np.array([[mean["xx"], mean["xy"]], [mean["xy"], mean["yy"]]])
        self.covariance = squares - np.outer(self.mean_q, self.mean_q)
        self.q_variance = np.trace(self.covariance)
        self.self_variance = mean["self"]  # the part of ⟨Q²⟩ that each track makes with itself
        self.correlation = self.q_variance - self.self_variance  # and the part from pairs
        self.track_size, self.heaviest = mean["track"], mean["heaviest"]
        self.multiplicity = 1 / mean["1/M"]  # the effective one, (Σ|w|)²/Σw²
        self.bins = [
            BinSample(
                self.jackknife.replicas(tables[f"sample_bins{k}"]), tables.get(f"check_gap_bins{k}")
            )
            for k in range(len(config._measurements))
        ]

    @cached_property
    def offset(self) -> float:
        """|a_n|, the mean of e^{inφ}, where that is significant, and otherwise zero."""
        length = np.hypot(*self.mean_q)
        significant = length**2 * self.effective_events > 9 * self.q_variance  # P = e⁻⁹
        return float(length / self.flow_unit[0]) if significant and self.events >= 20 else 0.0

    @cached_property
    def elongation(self) -> float:
        """How much more Q spreads in one direction than another, where that is significant."""
        (xx, xy), (_, yy) = self.covariance
        elongation = np.hypot(xx - yy, 2 * xy) / self.q_variance
        return float(elongation) if elongation**2 * self.effective_events > 25 else 0.0

    def share_of_q(self, k: int) -> Array:
        """Return the share of Σ|w| that each bin of a measurement holds, in the average event."""
        return np.asarray(
            np.nan_to_num(self.bins[k].track_share) * self.bins[k].count / self.events
        )

    def q_lengths(self) -> Distribution:
        return Distribution(_q_edges(self._config), self._tables["q_length"].sum(axis=0))

    def azimuths(self) -> Distribution:
        edges = np.linspace(0, 2 * np.pi, _AZIMUTH_BINS + 1)
        return Distribution(edges, self._tables["azimuth"].sum(axis=0))
