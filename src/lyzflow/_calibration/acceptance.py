"""One stage of measuring the acceptance: what it sums, and the corrections from those sums."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from lyzflow._calibration import cells, centres, detectors
from lyzflow._calibration.cells import CLASS, KIND, REGION, RUN
from lyzflow._calibration.corrections import (
    CELLS,
    CENTRES,
    FLATTENING,
    GAINS,
    PLANES,
    RUNS,
    SPREAD,
    WEIGHTS,
    Corrections,
    centres_name,
)
from lyzflow._calibration.moments import MOMENTS, Moments
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._selection import Selection
from lyzflow._selection.selected import both
from lyzflow._sums import EventSums

_FEW_FOR_WEIGHTS = 100 * cells.PHI_BINS  # 10% noise in each weight
_MAX_WEIGHT = 3.0  # the edge of a hole is not to be filled by a few heavy tracks
_FOURIER_TERMS = 4
_FEW_FOR_FLATTENING = 1000  # events; their noise turns each plane by 0.05


def numbers_in_a_run(analysis: Analysis) -> int:
    """Return how large the calibration is for each run."""
    numbers = 5 * sum(math.prod(cells.shape(analysis, m)) for m in (None, *analysis.measurements))
    weights = math.prod(cells.shape(analysis, None)[:2]) * cells.PHI_BINS
    return numbers + weights * (analysis.acceptance == "weights")


class AcceptanceSums:
    """Sums for one stage of one analysis, by run. They add, as an accumulator's do."""

    def __init__(self, known: Corrections, stage: str, siblings: Sequence[Analysis]) -> None:
        """`siblings` are all analyses that get the same blocks."""
        self._siblings = siblings
        self._analysis, self._known, self._stage = known.analysis, known, stage
        self._sums: dict[tuple[str, int], Array] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}

    @property
    def runs(self) -> set[int]:
        return {run for _, run in self._sums}

    def __iadd__(self, other: Self) -> Self:
        for key, sums in other._sums.items():
            self._add(key, sums)
        return self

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
        for name, sums in {"events": counts, **summed[self._stage](block, run)}.items():
            for number, part in zip(runs.tolist(), sums, strict=True):
                self._add((name, number), part)

    def _add(self, key: tuple[str, int], sums: Array) -> None:
        if self._shapes.setdefault(key[0], sums.shape) != sums.shape:
            name = key[0].partition("/")[2]
            raise InputError(
                f'the subevent "{name}" has more channels in some events than in others.'
            )
        self._sums[key] = self._sums.get(key, 0) + sums

    def _amplitudes(self, block: Selection, run: Array) -> dict[str, Array]:
        names = (part.name for part in detectors.with_channels(self._analysis))
        return {f"{GAINS}/{k}": detectors.amplitudes(block, self._analysis, run, k) for k in names}

    def _azimuths(self, block: Selection, run: Array) -> dict[str, Array]:
        shape = (run.max() + 1, *cells.shape(self._analysis, None)[:2], cells.PHI_BINS)
        tracks, cell = block.tracks, cells.phi_cells(self._analysis, block)
        used = both(tracks.in_kept_events(), tracks.used)
        size = 1.0 if tracks.track_weight is None else np.abs(tracks.track_weight)
        weight = np.where(np.asarray(used), size, 0.0) * tracks.per_object(block.event_weight)
        sums = [
            np.bincount(cell, w, math.prod(shape)).reshape(shape) for w in (weight != 0, weight)
        ]
        return {WEIGHTS: np.stack(sums, axis=-1)}

    def _moments(self, block: Selection, run: Array) -> dict[str, Array]:
        analysis = self._analysis
        moments = block.once("moments", lambda: Moments(block, self._siblings))
        sums = {centres_name(k): own for k, own in moments.of_the_bins(analysis)}
        sums[CENTRES] = moments.of_the_reference(analysis.harmonic)
        total, (x, y) = moments.flow_vector(analysis.harmonic)
        rows = np.array([np.ones(len(x)), x, y, x * x + y * y]) * block.event_weight * total
        sums[SPREAD] = detectors.by_cell(block, analysis, run, rows.T)
        found = detectors.moments(block, analysis, run) if detectors.recentred(analysis) else {}
        return sums | {f"{PLANES}/{name}": values for name, values in found.items()}

    def _planes(self, block: Selection, run: Array) -> dict[str, Array]:
        analysis = self._analysis
        x, y = EventSums(block, analysis, [], [], self._known.corrected(block)).q
        angles = np.arctan2(y, x)[:, None] * np.arange(_FOURIER_TERMS + 1)
        terms = (
            np.stack([np.cos(angles), np.sin(angles)], axis=1) * block.event_weight[:, None, None]
        )
        out = np.zeros((run.max() + 1, analysis.class_count, *terms.shape[1:]))
        np.add.at(out, (run, block.class_index), terms)
        return {FLATTENING: out}

    def finish(self) -> dict[str, Array]:
        """Return the arrays that this stage adds."""
        known = self._known.arrays.get(RUNS)
        runs = sorted(self.runs) if known is None else known.tolist()
        analysis, arrays = self._analysis, {RUNS: np.array(runs, np.float64)}

        def stacked(name: str, *shape: int) -> Array:
            nothing = np.zeros(shape)
            parts = [self._sums.get((name, run), nothing) for run in runs]
            return np.array(parts).reshape(len(runs), *shape)

        events, shape = stacked("events", analysis.class_count), cells.shape(analysis, None)
        with np.errstate(all="ignore"):
            if self._stage == GAINS:
                arrays[GAINS] = events
                for name in (f"{GAINS}/{part.name}" for part in detectors.with_channels(analysis)):
                    size = self._shapes.get(name, (1,))[-1]
                    arrays[name] = detectors.gains(stacked(name, shape[0], 2, size), events)
            elif self._stage == WEIGHTS:
                sums = stacked(WEIGHTS, *shape[:2], cells.PHI_BINS, 2)
                arrays[WEIGHTS] = _phi_weights(sums, events)
            elif self._stage == FLATTENING:
                sums = stacked(FLATTENING, shape[0], 2, _FOURIER_TERMS + 1)
                arrays[FLATTENING] = _shifts(sums, events)
            else:
                left, reference = [], stacked(CENTRES, *shape, MOMENTS)
                sizes = centres.CellSizes(events, reference)
                for k, measurement in [(None, None), *enumerate(analysis.measurements)]:
                    sums = stacked(centres_name(k), *cells.shape(analysis, measurement), MOMENTS)
                    arrays[centres_name(k)], share = centres.maps(sums, sizes)
                    left.append(share)
                for name in (f"{PLANES}/{part.name}" for part in detectors.recentred(analysis)):
                    arrays[name] = detectors.maps(stacked(name, shape[0], 6), events)
                arrays["uncorrected"] = np.array(left)
                arrays[CELLS] = sizes.summary(reference, arrays[CENTRES])
                arrays[SPREAD] = _spread(stacked(SPREAD, shape[0], 4), reference, arrays[CENTRES])
        return arrays


def _spread(sums: Array, reference: Array, maps: Array) -> Array:
    """The maps take out each run's mean of Q, and stretch the rest."""
    weight, x, y, square = np.moveaxis(sums, -1, 0)
    variance = np.nansum(square - (x * x + y * y) / weight, axis=RUN) / weight.sum(axis=RUN)
    others, share = (RUN, REGION, KIND), reference[..., 1]
    stretch = (share * (maps[..., 2] + maps[..., 4])).sum(others) / share.sum(others) / 2
    return np.asarray(np.nan_to_num(np.sqrt(variance / 2) * stretch))


def _phi_weights(sums: Array, events: Array) -> Array:
    """Return the mean yield over each bin's yield, as [run, class, region, bin]."""
    weights = np.ones(sums.shape[:-1])
    for axes in [(RUN, CLASS, REGION), (RUN, CLASS), (CLASS,), ()]:
        count, total = np.moveaxis(sums.sum(axis=axes, keepdims=True), -1, 0)
        live = total > 0
        level = (total * live).sum(-1, keepdims=True) / live.sum(-1, keepdims=True)
        own = np.where(live, np.minimum(level / total, _MAX_WEIGHT), 1.0)
        enough = events[..., None, None].sum(axis=axes, keepdims=True) >= centres.FEW_EVENTS
        enough = enough & (count.sum(-1, keepdims=True) >= _FEW_FOR_WEIGHTS)
        weights = np.where(enough, own, weights)
    return weights


def _shifts(sums: Array, events: Array) -> Array:
    """Return the Fourier series that flattens nΨ, as [run, class, (cos, sin), k]."""
    shifts = np.zeros((*sums.shape[:-1], _FOURIER_TERMS))
    for axes in [(RUN,), ()]:
        pooled = sums.sum(axis=axes, keepdims=True)
        means = pooled[..., 1:] / pooled[..., :1, :1] * 2 / np.arange(1, _FOURIER_TERMS + 1)
        own = np.stack([-means[..., 1, :], means[..., 0, :]], axis=-2)
        enough = events.sum(axis=axes, keepdims=True) >= _FEW_FOR_FLATTENING
        shifts = np.where(enough[..., None, None] & np.isfinite(own), own, shifts)
    return shifts
