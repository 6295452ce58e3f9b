"""One stage of measuring the acceptance: what it sums, and the corrections from those sums."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Self

import numpy as np

from lyzflow._calibration import cells, centres, detectors, flattening, map_sets, run_sums
from lyzflow._calibration.corrections import (
    CELLS,
    GAINS,
    PLANES,
    RUNS,
    SHARES,
    SPREAD,
    UNCORRECTED,
    WEIGHTS,
    Corrections,
    share_name,
)
from lyzflow._calibration.flattening import FLATTENING
from lyzflow._calibration.map_sets import CENTRES, MapSet
from lyzflow._calibration.map_sums import SQUARES, Entry, MapSums
from lyzflow._calibration.margins import ALL_KINDS, ALL_RUNS, MARGINS, WHOLE, Margin
from lyzflow._calibration.moments import Moments, squared_weights
from lyzflow._calibration.pooling import RUN, CellSums, cell_means
from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import MAP
from lyzflow._plan import Analysis
from lyzflow._selection import Selection
from lyzflow._selection.selected import both
from lyzflow._sums.q_vectors import QVectors

_FEW_FOR_WEIGHTS = 100 * cells.PHI_BINS  # 10% noise in each weight
# Weights take the mean flow of all tracks from every bin alike, which no factor can give back.
_SHARE_OF_WEIGHTS = 0.01
_MAX_WEIGHT = 3.0  # the edge of a hole is not to be filled by a few heavy tracks
_EVENTS = "events"
_PRECISION = 2.0**-24  # of the margins, which are kept in single precision


def bytes_by_particles(analysis: Analysis, runs: int, in_margins: bool) -> Counter[str]:
    """Return the size of the calibration in double precision, by the particles it corrects."""
    sizes = Counter[str]()
    for particles in map_sets.map_sets(analysis):
        whole = particles.shape(analysis, runs)
        shapes = (margin.shape(whole) for margin in (MARGINS if in_margins else (WHOLE,)))
        sizes[particles.in_words] += 8 * MAP * sum(map(math.prod, shapes))
    if analysis.acceptance == "weights":
        sizes["the φ weights"] = 8 * runs * math.prod(cells.split(analysis)) * cells.PHI_BINS
    return sizes


class AcceptanceSums:
    """Sums for one stage of one analysis, by run. They add, as an accumulator's do."""

    def __init__(self, corrections: Corrections, stage: str, siblings: Sequence[Analysis]) -> None:
        """`siblings` are all analyses that get the same blocks."""
        self._siblings = siblings
        self._analysis, self._corrections, self._stage = corrections.analysis, corrections, stage
        self._sums = run_sums.RunSums()
        self._margins: Sequence[Margin] = (WHOLE,)
        # The reference is summed in any case, since the bins' squares follow from its own.
        wanted = map_sets.of_the_reference(self._analysis), *corrections.lacking_maps()
        self._maps = {each.name: MapSums(self._analysis, each) for each in wanted}

    @property
    def runs(self) -> set[int]:
        """Those that it has seen, and those of the earlier passes."""
        return self._sums.runs(_EVENTS) | set(self._all_runs())

    def keep_only_margins(self) -> None:
        if WHOLE in self._margins:
            self._margins, whole, self._sums = MARGINS, self._sums, run_sums.RunSums()
            self._add(whole.entries())

    def __iadd__(self, other: Self) -> Self:
        self._add(other._sums.entries())
        return self

    def to_arrays(self) -> dict[str, Array]:
        return self._sums.to_arrays()

    def add_arrays(self, arrays: Mapping[str, Array]) -> None:
        self._add(run_sums.entries_in(arrays))

    @staticmethod
    def runs_in(arrays: Mapping[str, Array]) -> set[int]:
        return {
            run for name, runs, _ in run_sums.entries_in(arrays) if name == _EVENTS for run in runs
        }

    def lacking_runs(self) -> list[int]:
        """Return those that an earlier pass saw, and this one did not."""
        return sorted(set(self._all_runs()) - self._sums.runs(_EVENTS))

    def add(self, block: Selection) -> None:
        runs = block.runs[0].tolist()
        counts = np.bincount(
            cells.run_and_class(self._analysis, block), None, len(runs) * self._classes
        )
        summed = {
            GAINS: self._amplitudes,
            WEIGHTS: self._azimuths,
            CENTRES: self._of_whole_vectors,
            FLATTENING: self._planes,
        }
        by_name = {_EVENTS: counts.reshape(len(runs), -1) * 1.0, **summed[self._stage](block)}
        self._add((name, runs, sums) for name, sums in by_name.items())
        if self._stage == CENTRES:
            self._add(self._of_particles(block))

    @property
    def _classes(self) -> int:
        return self._analysis.calibrated.size

    def _add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            maps = self._maps.get(entry[0].removeprefix(SQUARES))
            folded = maps.in_margins(*entry) if maps and WHOLE not in self._margins else [entry]
            for each in folded:
                self._sums.add(*each)

    def _amplitudes(self, block: Selection) -> dict[str, Array]:
        names = (subevent.name for subevent in detectors.with_channels(self._analysis))
        return {f"{GAINS}/{k}": detectors.amplitudes(block, self._analysis, k) for k in names}

    def _azimuths(self, block: Selection) -> dict[str, Array]:
        analysis, tracks = self._analysis, block.tracks
        runs = len(block.runs[0])
        regions = cells.regions(analysis)
        shape = runs, self._classes, cells.HALVES, regions, cells.PHI_BINS
        cell = cells.phi_cells(analysis, block, by_half=True)
        used = both(tracks.in_kept_events(), tracks.used)
        size = 1.0 if tracks.track_weight is None else np.abs(tracks.track_weight)
        weight = np.where(np.asarray(used), size, 0.0) * tracks.per_object(block.event_weight)
        counts, yields = (
            np.bincount(cell, w, math.prod(shape)).reshape(shape) for w in (weight != 0, weight)
        )
        squares = cells.squares(analysis, block, None, (tracks.track_weight, used), None, 1)
        return {WEIGHTS: yields, "tracks": counts.sum(axis=(2, 4)), SQUARES + WEIGHTS: squares}

    def _moments(self, block: Selection) -> Moments:
        """Two tables that are much smaller than all cells hold the margins."""
        known = (WHOLE,) if WHOLE in self._margins else (ALL_RUNS, ALL_KINDS)
        return block.once("moments", lambda: Moments(block, self._siblings, known))

    def _of_particles(self, block: Selection) -> Iterator[Entry]:
        analysis, runs = self._analysis, block.runs[0].tolist()
        for maps in self._maps.values():
            particles = maps.particles
            moments = self._moments(block).of(block, analysis, particles)
            yield from maps.of_moments(runs, moments, self._margins)
            bins = particles.measurement and block.binned[particles.measurement.name]
            if _fall_at_random(particles) and not (bins and bins.uses_the_event):
                continue
            key = SQUARES, particles.subevent, particles.measurement and particles.measurement.name
            squares = block.once(key, partial(squared_weights, analysis, block, particles))
            yield from maps.of_squares(runs, squares, self._margins)

    def _of_whole_vectors(self, block: Selection) -> dict[str, Array]:
        analysis, moments = self._analysis, self._moments(block)
        total, (x, y) = moments.flow_vector(analysis.harmonic)
        weight = block.event_weight * total
        rows = np.column_stack([x, y, x * x + y * y]) * weight[:, None]
        sums = {SPREAD: detectors.by_half(block, analysis, weight, rows).sum(axis=2)}
        planes = detectors.moments(block, analysis) if detectors.recentred(analysis) else {}
        return sums | {f"{PLANES}/{name}": values for name, values in planes.items()}

    def _planes(self, block: Selection) -> dict[str, Array]:
        vectors = QVectors(block, self._analysis, self._corrections.corrected(block))
        planes = self._analysis.flattened
        return {flattening.array_of(plane): flattening.sums(vectors, plane) for plane in planes}

    def finish(self) -> dict[str, Array]:
        """Return the arrays that this stage adds."""
        made = {
            GAINS: self._gains,
            WEIGHTS: self._phi_weights,
            CENTRES: self._recentring,
            FLATTENING: self._flattening,
        }
        with np.errstate(all="ignore"):
            return {RUNS: np.array(self._all_runs(), np.float64), **made[self._stage]()}

    def _all_runs(self) -> list[int]:
        earlier = self._corrections.arrays.get(RUNS)
        return sorted(self._sums.runs(_EVENTS)) if earlier is None else list(map(int, earlier))

    def _stacked(self, name: str, *shape: int) -> Array:
        """Return some sums as [run, class, ...]."""
        return self._sums.stacked(name, self._all_runs(), (self._classes, *shape))

    def _gains(self) -> dict[str, Array]:
        arrays, shares = {GAINS: self._stacked(_EVENTS)}, []
        for name in (
            f"{GAINS}/{subevent.name}" for subevent in detectors.with_channels(self._analysis)
        ):
            size = self._sums.shape(name)[-1] if name in self._sums else detectors.LEADING + 2
            arrays[name], share = detectors.gains(self._stacked(name, cells.HALVES, size))
            shares.append(share)
        return arrays | {share_name(GAINS): np.max(shares, axis=0)}

    def _phi_weights(self) -> dict[str, Array]:
        """The weights are the mean yield over each bin's yield, as [run, class, region, bin]."""
        regions = cells.regions(self._analysis)
        divisions = cells.divisions(self._analysis, 1)
        yields = self._stacked(WEIGHTS, cells.HALVES, regions, cells.PHI_BINS).swapaxes(2, 3)
        tracks = self._stacked("tracks", regions)
        squares = self._stacked(SQUARES + WEIGHTS, sum(len(each.starts) for each in divisions))
        events = self._stacked(_EVENTS).sum()
        sums = CellSums(yields.sum(axis=-1), yields, tracks, squares, divisions, events)
        means = cell_means(sums, _FEW_FOR_WEIGHTS, _SHARE_OF_WEIGHTS, are_yields=True)
        live = means.values > 0
        level = (means.values * live).sum(-1, keepdims=True) / live.sum(-1, keepdims=True)
        weights = np.where(live, np.minimum(level / means.values, _MAX_WEIGHT), 1.0)
        return {WEIGHTS: weights, share_name(WEIGHTS): means.own_share}

    def _recentring(self) -> dict[str, Array]:
        analysis, arrays = self._analysis, dict[str, Array]()
        reference = self._measured(self._maps[CENTRES])
        for particles in self._corrections.lacking_maps():
            sums = self._measured(self._maps[particles.name])
            for margin, own in sums.items() if _fall_at_random(particles) else ():
                at_random = cells.squares_at_random(reference[margin], own)
                sums[margin] = own._replace(squares=np.maximum(own.squares, at_random))
            arrays |= self._of_one_set(particles, sums)
        if analysis.singles and analysis.acceptance != "none":
            arrays[map_sets.OF_TUPLES] = np.ones(1)
        return arrays

    def _measured(self, maps: MapSums) -> dict[Margin, centres.Measured]:
        return {each: maps.measured(self._sums, self._all_runs(), each) for each in self._margins}

    def _of_one_set(
        self, particles: MapSet, sums: Mapping[Margin, centres.Measured]
    ) -> dict[str, Array]:
        name, events = particles.name, self._stacked(_EVENTS).sum()
        lost = self._corrections.lost_to_weights(particles)
        effects = centres.effects_of(sums, events)
        recentred = centres.recentred(
            effects, sums, events, np.zeros((1, 1, 1)) if lost is None else lost, name == CENTRES
        )
        if WHOLE in sums:
            arrays = {name: recentred.maps}
        else:
            arrays = {margin.array(name): _rounded(effect) for margin, effect in effects.items()}
        arrays[f"{name}/{UNCORRECTED}"] = np.array([recentred.uncorrected])
        own_share = recentred.by_class(recentred.own_share)
        if name != CENTRES:
            return arrays | {share_name(name): own_share}
        restored = recentred.by_class(recentred.restored)
        arrays[CELLS] = np.column_stack([own_share, own_share, restored, recentred.variance()])
        arrays[SPREAD] = _spread(self._stacked(SPREAD, detectors.LEADING + 3), recentred)
        return arrays | self._of_detectors()

    def _of_detectors(self) -> dict[str, Array]:
        arrays, nothing = dict[str, Array](), np.zeros(self._classes)
        centre = self._corrections.arrays.get(share_name(GAINS), nothing)
        spread = nothing
        for name in (
            f"{PLANES}/{subevent.name}" for subevent in detectors.recentred(self._analysis)
        ):
            sums = self._stacked(name, cells.HALVES, detectors.LEADING + 5)
            arrays[name], *shares = detectors.maps(sums)
            centre, spread = np.maximum([centre, spread], shares)
        events = self._stacked(_EVENTS).sum(axis=RUN)
        return arrays | {SHARES: np.column_stack([events, centre, spread])}

    def _flattening(self) -> dict[str, Array]:
        arrays, events = {}, self._stacked(_EVENTS)
        for plane, terms in self._analysis.flattened.items():
            name = flattening.array_of(plane)
            arrays[name] = flattening.series(self._stacked(name, 2, terms + 1), events)
        return arrays


def _fall_at_random(particles: MapSet) -> bool:
    """Whether they are tracks in bins, whose squares follow from the reference's."""
    return bool(particles.measurement) and particles.are_tracks and not particles.is_for_tuples


def _rounded(effect: Array) -> Array:
    """Its noise is far larger. So rounded, a step that was not taken is zero, and compresses."""
    return np.asarray(np.rint(effect / _PRECISION) * _PRECISION + 0.0, np.float32)


def _spread(sums: Array, reference: centres.Recentred) -> Array:
    """The maps take out each run's mean of Q, and stretch the rest."""
    _, weight, _, x, y, square = np.moveaxis(sums, -1, 0)
    variance = np.nansum(square - (x * x + y * y) / weight, axis=RUN) / weight.sum(axis=RUN)
    stretch = reference.by_class(reference.maps[..., 2] + reference.maps[..., 4]) / 2
    return np.asarray(np.nan_to_num(np.sqrt(variance / 2) * stretch))
