"""The calibration of one analysis, and how it corrects a block of events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lyzflow._calibration import cells, centrality, detectors, maps, outdated, phi_weights, tuples
from lyzflow._calibration.centres import FEW_EVENTS
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels import counting
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL
from lyzflow._reading import Events
from lyzflow._selection import CutFlow, Objects, Selection, select
from lyzflow._selection.reference import PhiWeights
from lyzflow._selection.selected import Members, mask_or_empty, times
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import CENTRALITY
from lyzflow._sums import Corrected, Maps

RUNS, WEIGHTS, CENTRES, FLATTENING = "runs", "weights", "centres", "flattening"
GAINS, PLANES = "gains", "planes"  # these have an array KIND/NAME for each subevent
# For each class, on average over its tracks: one event's share of the mean that recentres it, the
# same for any event behind that mean, by what fraction the maps make up for it, and the variance of
# the offsets between the cells.
CELLS, CELL_FIELDS = "cells", ("own share", "mean share", "restored", "variance")
# For each class: its events, and their own shares in the centre and the spread of any detector's Q.
# Those in the means of each measurement follow. A calibration of format 1 or 2 lacks this array.
SHARES, SHARE_FIELDS = "shares", ("events", "detector centre", "detector spread")
SPREAD = "spread"  # of each class: about what Q/Σ|w| will have along one axis, once it is corrected
FOURIER_TERMS = 4  # of the flattening
_ALL = slice(None)
_UNCORRECTED = 0.01  # the share of the objects that is worth a warning


def centres_name(index: int | None) -> str:
    return CENTRES if index is None else f"{CENTRES}_bins{index}"


def share_name(stage: str) -> str:
    """Name the events' own share in the means of an earlier stage. No subevent is called so."""
    return f"{stage}/own share"


@dataclass(frozen=True)
class Recentring:
    """What the checks need to know of how a class was recentred."""

    made: bool
    cells: dict[str, float]  # by `CELL_FIELDS` and `SHARE_FIELDS`; zero where it is not known
    shares_of_bins: list[float]  # the events' own share, by measurement
    unrestored_share: float  # what an outdated calibration may have beyond the own share
    typical_offset: float
    relative_offsets: list[Array]  # of each bin, as a multiple of the reference's; by measurement
    # The offsets of the correlators' subevents, by name and harmonic, if they were recentred.
    removed: Mapping[tuple[str, int], float] | None = None


@dataclass(frozen=True, eq=False)
class Corrections:
    """Named arrays. Those of the acceptance have the run as their first dimension."""

    analysis: Analysis
    arrays: Mapping[str, Array]
    kept: Array | None = None  # by class: the first point of the lattice that its bins keep

    def has(self, stage: str) -> bool:
        return stage in self.arrays

    @property
    def uncorrected_share(self) -> float:
        """The share of the objects that were too few to be recentred."""
        return float(self.arrays["uncorrected"].max()) if self.has("uncorrected") else 0.0

    @property
    def given_weights(self) -> PhiWeights | None:
        source = self.analysis.settings.phi_weights
        return partial(phi_weights.look_up, self.arrays) if source else None

    def view(self, events: Events, ranked: bool = True) -> Events:
        """Return the events with this analysis' names, maps and, if `ranked`, its centrality."""
        settings, notes = self.analysis.settings, set[str]()
        look_ups = {name: partial(maps.look_up, self.arrays, name, notes) for name in settings.maps}
        if ranked and self.has(CENTRALITY):
            look_ups[CENTRALITY] = partial(centrality.percentile, self.arrays[CENTRALITY])
        view = events.varied(settings, look_ups)
        view.notes = notes
        return view

    def select(
        self,
        view: Events,
        measurements: Sequence[Measurement] | None = None,
        columns: Sequence[str] = (),
    ) -> tuple[Selection, CutFlow]:
        """Select events and tracks, and give the tracks the user's φ weights."""
        selection, flow = select(view, self.analysis, measurements, columns, self.given_weights)
        lost = np.setdiff1d(selection.run, self.arrays[RUNS]) if self.has(RUNS) else np.empty(0)
        if len(lost):
            raise InputError(
                f"{view.origin}: the calibration has no run {lost[0]:.0f}. Calibrate on files "
                "that hold every run."
            )
        if self.has(GAINS) and len(selection.entry):
            self._check_channels(selection, view.origin)
        return selection, flow

    def _check_channels(self, selection: Selection, origin: str) -> None:
        for name in (subevent.name for subevent in detectors.with_channels(self.analysis)):
            here = selection.subevents[name].channels
            calibrated = self.arrays[f"{GAINS}/{name}"].shape[-1]
            if here != calibrated:
                raise InputError(
                    f'{origin}: the subevent "{name}" has {here} channels here, but {calibrated} '
                    "in the calibration. Analyse these events by themselves."
                )

    def reweighted(self, block: Selection) -> Selection:
        """Give the channels their gains, and the tracks the φ weights made from the data."""
        if self.has(GAINS):
            names = [subevent.name for subevent in detectors.with_channels(self.analysis)]
            block = replace(
                block,
                subevents={
                    **block.subevents,
                    **{name: self._equalised(block, name) for name in names},
                },
            )
        if not self.has(WEIGHTS):
            return block
        factor = self._of_runs(WEIGHTS, block).reshape(-1)[cells.phi_cells(self.analysis, block)]
        weight = times(block.weight, factor)
        tracks = block.tracks
        assert weight is not None
        same = block.weight is tracks.track_weight
        in_q = tracks.in_kept_events() & (True if block.reference is None else block.reference)
        offsets = np.append(tracks.starts, len(weight))
        return replace(
            block,
            weight=weight,
            subevents={
                k: members
                if members.separate_objects
                else replace(members, weight=members.weight * factor)
                for k, members in block.subevents.items()
            },
            heaviest=counting.heaviest(weight, mask_or_empty(in_q), offsets),
            tracks=replace(
                tracks, track_weight=weight if same else times(tracks.track_weight, factor)
            ),
        )

    def _equalised(self, block: Selection, name: str) -> Members:
        members = block.subevents[name]
        gains = self.arrays[f"{GAINS}/{name}"]
        places = members.by_channel()
        weight = members.weight.copy()
        weight[places] *= gains[self._run(block), block.class_index]
        return replace(members, weight=weight)

    def faults(self) -> Iterator[str]:
        """Say so if it may have the fault of formats 1 and 2."""
        analysis = self.analysis
        most = max([self._uncounted(analysis.acceptance_axes), *self._uncounted_in_bins()])
        if most:
            axes = (axis for each in analysis.measurements for axis in each.own_axes)
            yield outdated.warning(
                outdated.event_axes(analysis, [*analysis.acceptance_axes, *axes]), most
            )

    def _uncounted_in_bins(self, classes: Array | slice = _ALL) -> list[float]:
        axes = self.analysis.acceptance_axes
        return [self._uncounted([*axes, *m.own_axes], classes) for m in self.analysis.measurements]

    def _uncounted(self, axes: Sequence[Axis], classes: Array | slice = _ALL) -> float:
        """Return the own share that an outdated calibration may have in the bins of some axes."""
        if self.has(SHARES) or not self.has(CENTRES):
            return 0.0
        # Format 1 does not tell its own share, but took cells of down to a hundred events.
        own_share = self.arrays[CELLS][classes, 0].max() if self.has(CELLS) else 1 / FEW_EVENTS
        bins = math.prod(axis.size for axis in outdated.event_axes(self.analysis, axes))
        share = float(own_share * (bins - 1))
        return share if share > outdated.NEGLIGIBLE else 0.0

    def warnings(self) -> Iterator[str]:
        yield from self.faults()
        if self.uncorrected_share > _UNCORRECTED and self.analysis.acceptance != "none":
            yield (
                f"{self.uncorrected_share:.0%} of the tracks or objects were not corrected for "
                "acceptance: they are too few to measure it, or cover too little of φ."
            )
        runs = self.arrays.get(RUNS) if self.analysis.settings.acceptance_run else None
        for subevent in detectors.with_channels(self.analysis) if self.has(GAINS) else ():
            yield from detectors.dead_channels(
                subevent.name, self.arrays[f"{GAINS}/{subevent.name}"], runs
            )

    def corrected(self, block: Selection) -> Corrected:
        """Return the maps that recentre and rescale e^{inφ}, and the flattening."""
        if not self.has(CENTRES):
            return Corrected()
        analysis, run = self.analysis, self._run(block)

        def maps_of(name: str, harmonic: int, separate: Objects | None) -> Maps:
            table = self._of_runs(name, block)
            first, region = cells.regions_of(analysis, block, separate)
            return Maps(harmonic, first, region, table.reshape(-1, *table.shape[3:]))

        n = analysis.harmonic
        measurements = analysis.measurements if block.binned else ()
        reference = replace(maps_of(CENTRES, n, None), sign=block.sign_of_weight)
        subevents = {
            (name, n): reference for name in (ALL, *tuples.sharing_the_reference(analysis))
        }
        binned = {
            (m.name, n): maps_of(centres_name(k), m.harmonic, block.binned[m.name].separate_objects)
            for k, m in enumerate(measurements)
        }
        for wanted in self._of_tuples():
            name, h = wanted.name, wanted.harmonic
            if not wanted.measurement:
                maps = maps_of(wanted.array, h, block.subevents[name].separate_objects)
                subevents[name, h] = replace(maps, sign=block.subevents[name].sign_of_weight)
            elif measurements:
                binned[name, h] = maps_of(wanted.array, h, block.binned[name].separate_objects)
        return Corrected(
            subevents,
            binned,
            {k: self.arrays[f"{PLANES}/{k}"][run, block.class_index] for k in self._detectors()},
            self.arrays[FLATTENING][run, block.class_index] if self.has(FLATTENING) else None,
            self.kept,
            self.has(tuples.OF_TUPLES),
        )

    def unevenness(self, block: Selection) -> Array:
        """Return as two rows, roughly, the offset and the elongation in each event's run."""
        if not self.has(CENTRES):
            return np.zeros((2, len(block.run)), complex)
        return np.asarray(self._unevenness()[:, self._run(block), block.class_index])

    def recentring(self, classes: Array) -> Recentring:
        """Describe some classes as one."""
        rows = self.arrays[CELLS][classes] if self.has(CELLS) else np.zeros((1, len(CELL_FIELDS)))
        fields = dict(zip(CELL_FIELDS, rows.mean(axis=0).tolist(), strict=True))
        measurements = self.analysis.measurements
        first_of_bins = len(SHARE_FIELDS)
        shares = np.zeros((1, first_of_bins + len(measurements)))
        shares = self.arrays[SHARES][classes] if self.has(SHARES) else shares
        fields |= dict(zip(SHARE_FIELDS, shares.mean(axis=0).tolist(), strict=False))
        fields["events"] *= len(shares)
        of_bins = (
            shares[:, first_of_bins:].mean(axis=0) + self._uncounted_in_bins(classes)
        ).tolist()
        unrestored = self._uncounted(self.analysis.acceptance_axes, classes)
        if not self.has(CENTRES):
            return Recentring(
                False, fields, of_bins, 0.0, 0.0, [np.ones(m.size) for m in measurements]
            )
        reference = self._unevenness()[0][:, classes].ravel()
        relative = []
        power = (abs(reference) ** 2).sum()
        for k in range(len(measurements)):
            offsets = self.arrays[centres_name(k)][..., :-1, :2][:, classes].mean(axis=2) @ [1, 1j]
            with np.errstate(all="ignore"):
                relative.append(
                    (reference.conj() @ offsets.reshape(len(reference), offsets.shape[-1])).real
                    / power
                )
        typical = float(np.sqrt(power / max(len(reference), 1)))
        return Recentring(
            True, fields, of_bins, unrestored, typical, relative, self._removed(classes)
        )

    def _removed(self, classes: Array) -> dict[tuple[str, int], float] | None:
        if not self.has(tuples.OF_TUPLES):
            return None
        offsets = {}
        for wanted in (wanted for wanted in self._of_tuples() if not wanted.measurement):
            squares = (self.arrays[wanted.array][:, classes][..., :2] ** 2).sum(axis=-1)
            offsets[wanted.name, wanted.harmonic] = (
                squares.sum() / max(np.count_nonzero(squares), 1)
            ) ** 0.5
        return offsets

    def _of_tuples(self) -> list[tuples.Wanted]:
        return tuples.wanted(self.analysis) if self.has(tuples.OF_TUPLES) else []

    def _detectors(self) -> list[str]:
        """Return the names of the subevents whose Q is recentred as a whole."""
        analysis = self.analysis
        in_tuples = self.has(tuples.OF_TUPLES)
        return [p.name for p in detectors.recentred(analysis) if in_tuples or p in analysis.planes]

    def _unevenness(self) -> Array:
        x, y, xx, xy, yy = np.moveaxis(self.arrays[CENTRES][:, :, :, 0].mean(axis=2), -1, 0)
        return np.array([x + 1j * y, (yy - xx) / 2 - 1j * xy])

    def check_shapes(self) -> None:
        """The kernels trust these shapes, and a file can hold anything."""
        analysis = self.analysis
        runs = len(self.arrays.get(RUNS, ()))
        classes = analysis.class_count
        shapes: dict[str, tuple[int, ...]] = {}
        if self.has(WEIGHTS):
            shapes[WEIGHTS] = (runs, *cells.shape(analysis, None)[:2], cells.PHI_BINS)
        if self.has(CENTRES):
            for k, measurement in [(None, None), *enumerate(analysis.measurements)]:
                shapes[centres_name(k)] = (runs, *cells.shape(analysis, measurement), 5)
            shapes |= {f"{PLANES}/{name}": (runs, classes, 5) for name in self._detectors()}
            shapes |= {w.array: (runs, classes, *w.shape(analysis), 5) for w in self._of_tuples()}
        for subevent in detectors.with_channels(analysis) if self.has(GAINS) else ():
            name = f"{GAINS}/{subevent.name}"
            channels = np.shape(self.arrays.get(name, ()))[-1]
            shapes[name] = runs, classes, channels
        if_present = {
            FLATTENING: (runs, classes, 2, FOURIER_TERMS),
            SPREAD: (classes,),
            CELLS: (classes, len(CELL_FIELDS)),
            SHARES: (classes, len(SHARE_FIELDS) + len(analysis.measurements)),
        }
        shapes |= {name: shape for name, shape in if_present.items() if self.has(name)}
        if any(np.shape(self.arrays.get(name, 0)) != shape for name, shape in shapes.items()):
            raise InputError(
                "the calibration was made for other methods or bins. Make it again with these "
                "settings."
            )

    def _of_runs(self, name: str, block: Selection) -> Array:
        """Return an array for the runs of a block alone."""
        return np.asarray(self.arrays[name][np.searchsorted(self.arrays[RUNS], block.runs[0])])

    def _run(self, block: Selection) -> Array:
        return np.searchsorted(self.arrays[RUNS], block.run)
