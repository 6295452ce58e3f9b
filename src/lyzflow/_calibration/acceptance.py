"""One stage of measuring the acceptance: what it sums, and the corrections from those sums."""

import math
from typing import Self

import numpy as np

from lyzflow._calibration import cells, centres, detectors
from lyzflow._calibration.cells import CLASS, REGION, RUN
from lyzflow._calibration.corrections import (
    CELLS,
    CENTRES,
    FLATTENING,
    GAINS,
    PLANES,
    RUNS,
    WEIGHTS,
    Corrections,
    centres_name,
)
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels.recentre import add_moments
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._settings.measurements import Measurement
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

    def __init__(self, known: Corrections, stage: str) -> None:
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
        runs, run = np.unique(block.run, return_inverse=True)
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
        tracks, cell = block.tracks, cells.phi_cells(self._analysis, block, run)
        weight = _weights(block, tracks, tracks.used, tracks.track_weight)
        sums = [
            np.bincount(cell, w, math.prod(shape)).reshape(shape) for w in (weight != 0, weight)
        ]
        return {WEIGHTS: np.stack(sums, axis=-1)}

    def _moments(self, block: Selection, run: Array) -> dict[str, Array]:
        analysis = self._analysis

        def moments(measurement: Measurement | None, objects: Objects, weight: Array) -> Array:
            measured = block.binned[measurement.name] if measurement else None
            shape = (run.max() + 1, *cells.shape(analysis, measurement), 7)
            z = block.unit_vectors(objects, (measurement or analysis).harmonic)
            out = np.zeros(shape)
            add_moments(
                out.reshape(-1, 7), cells.kind_cells(analysis, block, run, measured), weight, z
            )
            return out

        tracks = block.tracks
        weight = _weights(block, tracks, block.reference, block.weight)
        for part in cells.of_tracks(analysis):  # it may have tracks that are no reference tracks
            own = _weights(block, tracks, None, block.parts[part.name].weight)
            weight = np.where(weight != 0, weight, own)
        sums = {CENTRES: moments(None, tracks, weight)}
        for k, measurement in enumerate(analysis.measurements):
            binned = block.binned[measurement.name]
            objects, inside = binned.own or tracks, binned.index < binned.size
            weight = _weights(block, objects, inside, objects.track_weight)
            sums[centres_name(k)] = moments(measurement, objects, weight)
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
                left, reference = [], stacked(CENTRES, *shape, 7)
                sizes = centres.CellSizes(events, reference)
                for k, measurement in [(None, None), *enumerate(analysis.measurements)]:
                    sums = stacked(centres_name(k), *cells.shape(analysis, measurement), 7)
                    arrays[centres_name(k)], share = centres.maps(sums, sizes)
                    left.append(share)
                for name in (f"{PLANES}/{part.name}" for part in detectors.recentred(analysis)):
                    arrays[name] = detectors.maps(stacked(name, shape[0], 6), events)
                arrays["uncorrected"] = np.array(left)
                arrays[CELLS] = sizes.summary(reference, arrays[CENTRES])
        return arrays


def _weights(block: Selection, objects: Objects, mask: Array | None, weight: Array | None) -> Array:
    """Return the event weight times |weight|, and zero for what is not used."""

    def of_all() -> Array:
        size = np.where(objects.in_kept_events(), 1.0 if weight is None else np.abs(weight), 0.0)
        return np.asarray(size * objects.per_object(block.event_weight))

    found = block.once(("weights", id(objects), id(weight)), of_all)
    return found if mask is None else np.where(mask, found, 0.0)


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
