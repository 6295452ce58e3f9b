"""One stage of measuring the acceptance: what it sums, and the corrections from those sums."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Self

import numpy as np

from lyzflow._calibration import cells, centres, detectors, tuples
from lyzflow._calibration.corrections import (
    CELLS,
    CENTRES,
    FLATTENING,
    FOURIER_TERMS,
    GAINS,
    PLANES,
    RUNS,
    SHARES,
    SPREAD,
    WEIGHTS,
    Corrections,
    centres_name,
    share_name,
)
from lyzflow._calibration.moments import MOMENTS, Moments, squared_weights
from lyzflow._calibration.pooling import RUN, CellSums, Division, cell_means
from lyzflow._common.errors import InputError
from lyzflow._common.memory import release_memory
from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import MAP
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, Particle
from lyzflow._selection import Selection
from lyzflow._selection.selected import both
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.q_vectors import QVectors

_FEW_FOR_WEIGHTS = 100 * cells.PHI_BINS  # 10% noise in each weight
# Weights take the mean flow of all tracks from every bin alike, which no factor can give back.
_SHARE_OF_WEIGHTS = 0.01
_MAX_WEIGHT = 3.0  # the edge of a hole is not to be filled by a few heavy tracks
_LARGE = 2**27  # bytes that are worth handing back to the system
_SQUARES = "squares of "  # how the name of those sums begins
_FEW_FOR_FLATTENING = 1000  # events; their noise turns each plane by 0.05


def numbers_by_particles(analysis: Analysis) -> Counter[str]:
    """Return how large the calibration is for each run, by the particles that it corrects."""
    reference = cells.shape(analysis, None)
    numbers = Counter({"the reference": MAP * math.prod(reference)})
    for bins in analysis.measurements:
        numbers[f'the bins "{bins.name}"'] = MAP * math.prod(cells.shape(analysis, bins))
    for wanted in tuples.wanted(analysis):
        numbers["the correlators"] += MAP * analysis.class_count * math.prod(wanted.shape(analysis))
    if analysis.acceptance == "weights":
        numbers["the φ weights"] = math.prod(reference[:2]) * cells.PHI_BINS
    return numbers


def numbers_in_a_run(analysis: Analysis) -> int:
    return numbers_by_particles(analysis).total()


class AcceptanceSums:
    """Sums for one stage of one analysis, by run. They add, as an accumulator's do."""

    def __init__(self, corrections: Corrections, stage: str, siblings: Sequence[Analysis]) -> None:
        """`siblings` are all analyses that get the same blocks."""
        self._siblings = siblings
        self._analysis, self._corrections, self._stage = corrections.analysis, corrections, stage
        self._sums: dict[tuple[str, int], Array] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}

    @property
    def runs(self) -> set[int]:
        return {run for _, run in self._sums}

    def __iadd__(self, other: Self) -> Self:
        for key, sums in other._sums.items():
            self._add(key, sums)
        return self

    def to_arrays(self) -> dict[str, Array]:
        return {f"{run} {name}": sums for (name, run), sums in self._sums.items()}

    def add_arrays(self, arrays: Mapping[str, Array]) -> None:
        for key, sums in arrays.items():
            run, _, name = key.partition(" ")
            self._add((name, int(run)), sums)

    def lacking_runs(self) -> list[int]:
        """Return those that an earlier pass saw, and this one did not."""
        return sorted({int(run) for run in self._all_runs()} - self.runs)

    def add(self, block: Selection) -> None:
        runs, run = block.runs
        counts = np.zeros((len(runs), self._analysis.class_count))
        np.add.at(counts, (run, block.class_index), 1)
        summed = {
            GAINS: self._amplitudes,
            WEIGHTS: self._azimuths,
            CENTRES: self._moments,
            FLATTENING: self._planes,
        }
        for name, sums in {"events": counts, **summed[self._stage](block)}.items():
            for number, of_run in zip(runs.tolist(), sums, strict=True):
                self._add((name, number), of_run.copy())

    def _add(self, key: tuple[str, int], sums: Array) -> None:
        if self._shapes.setdefault(key[0], sums.shape) != sums.shape:
            name = key[0].partition("/")[2]
            raise InputError(
                f'the subevent "{name}" has more channels in some events than in others.'
            )
        # No array is changed in place, so the first needs no copy.
        self._sums[key] = self._sums[key] + sums if key in self._sums else sums

    def _amplitudes(self, block: Selection) -> dict[str, Array]:
        names = (subevent.name for subevent in detectors.with_channels(self._analysis))
        return {f"{GAINS}/{k}": detectors.amplitudes(block, self._analysis, k) for k in names}

    def _azimuths(self, block: Selection) -> dict[str, Array]:
        analysis, tracks = self._analysis, block.tracks
        runs = len(block.runs[0])
        regions = cells.regions(analysis)
        shape = runs, analysis.class_count, cells.HALVES, regions, cells.PHI_BINS
        cell = cells.phi_cells(analysis, block, by_half=True)
        used = both(tracks.in_kept_events(), tracks.used)
        size = 1.0 if tracks.track_weight is None else np.abs(tracks.track_weight)
        weight = np.where(np.asarray(used), size, 0.0) * tracks.per_object(block.event_weight)
        counts, yields = (
            np.bincount(cell, w, math.prod(shape)).reshape(shape) for w in (weight != 0, weight)
        )
        squares = cells.squares(analysis, block, None, (tracks.track_weight, used), None, 1)
        return {WEIGHTS: yields, "tracks": counts.sum(axis=(2, 4)), _SQUARES + WEIGHTS: squares}

    def _moments(self, block: Selection) -> dict[str, Array]:
        analysis = self._analysis
        moments = block.once("moments", lambda: Moments(block, self._siblings))
        sums = {centres_name(k): of_bins for k, of_bins in moments.of_the_bins(analysis)}
        sums[CENTRES] = moments.of_the_reference(analysis.harmonic)
        for k, measurement in self._measurements():
            bins = measurement and block.binned[measurement.name]
            if (
                not bins or bins.separate_objects or bins.uses_the_event
            ):  # the others follow from the reference's
                key = _SQUARES, measurement and measurement.name
                squares = block.once(key, partial(squared_weights, analysis, block, measurement))
                sums[_SQUARES + centres_name(k)] = squares
        for wanted in tuples.wanted(analysis):
            sums[wanted.array], sums[_SQUARES + wanted.array] = moments.of_tuples(
                block, analysis, wanted
            )
        total, (x, y) = moments.flow_vector(analysis.harmonic)
        weight = block.event_weight * total
        rows = np.column_stack([x, y, x * x + y * y]) * weight[:, None]
        sums[SPREAD] = detectors.by_half(block, analysis, weight, rows).sum(axis=2)
        planes = detectors.moments(block, analysis) if detectors.recentred(analysis) else {}
        return sums | {f"{PLANES}/{name}": values for name, values in planes.items()}

    def _planes(self, block: Selection) -> dict[str, Array]:
        analysis = self._analysis
        runs, run = block.runs
        recentred = Particle(ALL, analysis.harmonic, recentred=True)
        q = QVectors(block, analysis, self._corrections.corrected(block)).total((recentred,))
        angles = np.angle(q)[:, None] * np.arange(FOURIER_TERMS + 1)
        terms = (
            np.stack([np.cos(angles), np.sin(angles)], axis=1) * block.event_weight[:, None, None]
        )
        out = np.zeros((len(runs), analysis.class_count, *terms.shape[1:]))
        np.add.at(out, (run, block.class_index), terms)
        return {FLATTENING: out}

    def _measurements(self) -> list[tuple[int | None, Measurement | None]]:
        """None stands for the reference tracks."""
        return [(None, None), *enumerate(self._analysis.measurements)]

    def finish(self) -> dict[str, Array]:
        """Return the arrays that this stage adds."""
        made = {
            GAINS: self._gains,
            WEIGHTS: self._phi_weights,
            CENTRES: self._maps,
            FLATTENING: self._flattening,
        }
        with np.errstate(all="ignore"):
            return {RUNS: np.array(self._all_runs(), np.float64), **made[self._stage]()}

    def _all_runs(self) -> list[int]:
        earlier = self._corrections.arrays.get(RUNS)
        return sorted(self.runs) if earlier is None else list(earlier.tolist())

    def _stacked(self, name: str, *shape: int) -> Array:
        """Return some sums as [run, class, ...], with zeros where there were no events."""
        runs = self._all_runs()
        stacked = np.zeros((len(runs), self._analysis.class_count, *shape))
        for place, run in enumerate(runs):
            if (name, run) in self._sums:
                stacked[place] = self._sums[name, run]
                self._sums[name, run] = stacked[place]  # which frees the first copy
        if stacked.nbytes > _LARGE:
            release_memory()
        return stacked

    def _squares(self, name: str, divisions: Sequence[Division]) -> Array:
        return self._stacked(_SQUARES + name, sum(len(each.starts) for each in divisions))

    def _gains(self) -> dict[str, Array]:
        arrays, shares = {GAINS: self._stacked("events")}, []
        for name in (
            f"{GAINS}/{subevent.name}" for subevent in detectors.with_channels(self._analysis)
        ):
            size = self._shapes.get(name, (detectors.LEADING + 2,))[-1]
            arrays[name], share = detectors.gains(self._stacked(name, cells.HALVES, size))
            shares.append(share)
        return arrays | {share_name(GAINS): np.max(shares, axis=0)}

    def _phi_weights(self) -> dict[str, Array]:
        """The weights are the mean yield over each bin's yield, as [run, class, region, bin]."""
        regions = cells.regions(self._analysis)
        divisions = cells.divisions(self._analysis, 1)
        yields = self._stacked(WEIGHTS, cells.HALVES, regions, cells.PHI_BINS).swapaxes(2, 3)
        tracks = self._stacked("tracks", regions)
        squares = self._squares(WEIGHTS, divisions)
        events = self._stacked("events").sum()
        sums = CellSums(yields.sum(axis=-1), yields, tracks, squares, divisions, events)
        means = cell_means(sums, _FEW_FOR_WEIGHTS, _SHARE_OF_WEIGHTS, are_yields=True)
        live = means.values > 0
        level = (means.values * live).sum(-1, keepdims=True) / live.sum(-1, keepdims=True)
        weights = np.where(live, np.minimum(level / means.values, _MAX_WEIGHT), 1.0)
        return {WEIGHTS: weights, share_name(WEIGHTS): means.own_share}

    def _maps(self) -> dict[str, Array]:
        events = self._stacked("events")
        arrays, uncorrected = dict[str, Array](), []
        of_bins = []
        for k, measurement in self._measurements():
            recentred = self._recentred(centres_name(k), measurement, events.sum())
            arrays[centres_name(k)] = recentred.maps
            own_share = recentred.by_class(recentred.own_share)
            uncorrected.append(recentred.uncorrected)
            if measurement is None:
                restored = recentred.by_class(recentred.restored)
                arrays[CELLS] = np.column_stack(
                    [own_share, own_share, restored, recentred.variance()]
                )
                arrays[SPREAD] = _spread(self._stacked(SPREAD, detectors.LEADING + 3), recentred)
            else:
                of_bins.append(own_share)
        for wanted in tuples.wanted(self._analysis):
            recentred = self._of_tuples(wanted, events.sum())
            arrays[wanted.array] = recentred.maps
            uncorrected.append(recentred.uncorrected)
        if self._analysis.singles and self._analysis.acceptance != "none":
            arrays[tuples.OF_TUPLES] = np.ones(1)
        nothing = np.zeros(self._analysis.class_count)
        centre = self._corrections.arrays.get(share_name(GAINS), nothing)
        spread = nothing
        for name in (
            f"{PLANES}/{subevent.name}" for subevent in detectors.recentred(self._analysis)
        ):
            sums = self._stacked(name, cells.HALVES, detectors.LEADING + 5)
            arrays[name], *shares = detectors.maps(sums)
            centre, spread = np.maximum([centre, spread], shares)
        arrays[SHARES] = np.column_stack([events.sum(axis=RUN), centre, spread, *of_bins])
        return arrays | {"uncorrected": np.array(uncorrected)}

    def _recentred(
        self, name: str, measurement: Measurement | None, events: float
    ) -> centres.Recentred:
        analysis = self._analysis
        moments = self._moments_of(name, measurement)
        are_tracks = measurement is None or not measurement.separate
        divisions = cells.divisions(analysis, moments.shape[-2], are_tracks)
        squares = self._squares(name, divisions)
        if measurement and are_tracks:
            reference = self._moments_of(CENTRES, None)
            of_all = self._squares(CENTRES, cells.divisions(analysis, reference.shape[-2]))
            counted = (each[..., :2].sum(axis=2) for each in (reference, moments))
            squares = np.maximum(squares, cells.squares_at_random(analysis, of_all, *counted))
        return centres.recentred(moments, squares, divisions, events, self._lost(are_tracks))

    def _of_tuples(self, wanted: tuples.Wanted, events: float) -> centres.Recentred:
        shape = wanted.shape(self._analysis)
        moments = self._stacked(wanted.array, cells.HALVES, *shape, MOMENTS)
        divisions = cells.divisions(self._analysis, shape[1], wanted.are_tracks)
        squares = self._squares(wanted.array, divisions)
        lost = self._lost(wanted.are_tracks)
        return centres.recentred(moments, squares, divisions, events, lost)

    def _lost(self, are_tracks: bool) -> Array | float:
        """Return the own share that the φ weights have cost."""
        of_weights = self._corrections.arrays.get(share_name(WEIGHTS)) if are_tracks else None
        return 0.0 if of_weights is None else of_weights[..., None]

    def _moments_of(self, name: str, measurement: Measurement | None) -> Array:
        return self._stacked(
            name, cells.HALVES, *cells.shape(self._analysis, measurement)[1:], MOMENTS
        )

    def _flattening(self) -> dict[str, Array]:
        """Return the Fourier series that flattens nΨ, as [run, class, (cos, sin), k]."""
        sums = self._stacked(FLATTENING, 2, FOURIER_TERMS + 1)
        events = self._stacked("events")
        shifts = np.zeros((*sums.shape[:-1], FOURIER_TERMS))
        for axes in [(RUN,), ()]:
            pooled = sums.sum(axis=axes, keepdims=True)
            means = pooled[..., 1:] / pooled[..., :1, :1] * 2 / np.arange(1, FOURIER_TERMS + 1)
            series = np.stack([-means[..., 1, :], means[..., 0, :]], axis=-2)
            enough = events.sum(axis=axes, keepdims=True) >= _FEW_FOR_FLATTENING
            shifts = np.where(enough[..., None, None] & np.isfinite(series), series, shifts)
        return {FLATTENING: shifts}


def _spread(sums: Array, reference: centres.Recentred) -> Array:
    """The maps take out each run's mean of Q, and stretch the rest."""
    _, weight, _, x, y, square = np.moveaxis(sums, -1, 0)
    variance = np.nansum(square - (x * x + y * y) / weight, axis=RUN) / weight.sum(axis=RUN)
    stretch = reference.by_class(reference.maps[..., 2] + reference.maps[..., 4]) / 2
    return np.asarray(np.nan_to_num(np.sqrt(variance / 2) * stretch))
