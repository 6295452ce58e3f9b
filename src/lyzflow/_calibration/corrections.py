"""The calibration of one analysis, and how it corrects a block of events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lyzflow._calibration import (
    cells,
    centrality,
    detectors,
    map_sets,
    maps,
    outdated,
    percentiles,
    phi_weights,
)
from lyzflow._calibration.centres import FEW_EVENTS
from lyzflow._calibration.map_sets import CENTRES, OF_TUPLES, MapSet
from lyzflow._calibration.margins import ALL_RUNS
from lyzflow._calibration.stored_maps import StoredMaps
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels import counting
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, Particle
from lyzflow._reading import Events
from lyzflow._selection import CutFlow, Objects, Selection, select
from lyzflow._selection.reference import PhiWeights
from lyzflow._selection.selected import Members, mask_or_empty, times
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import CENTRALITY
from lyzflow._sums import Corrected, Maps, QVectors

RUNS, WEIGHTS, FLATTENING = "runs", "weights", "flattening"
GAINS, PLANES = "gains", "planes"  # these have an array KIND/NAME for each subevent
# For each class, on average over its tracks: one event's share of the mean that recentres it, the
# same for any event behind that mean, by what fraction the maps make up for it, and the variance of
# the offsets between the cells.
CELLS, CELL_FIELDS = "cells", ("own share", "mean share", "restored", "variance")
# For each class: its events, and their own shares in the centre and the spread of any detector's Q.
# A calibration of format 1 or 2 lacks this array.
SHARES, SHARE_FIELDS = "shares", ("events", "detector centre", "detector spread")
SPREAD = "spread"  # of each class: about what Q/Σ|w| will have along one axis, once it is corrected
FOURIER_TERMS = 4  # of the flattening
UNCORRECTED = "uncorrected"  # the share of some objects that get no map
FROM_THE_USER = (maps.PREFIX, phi_weights.PREFIX)  # the arrays that come from the user's files
_ALL = slice(None)
_MANY_UNCORRECTED = 0.01  # the share of the objects that is worth a warning


def share_name(stage: str) -> str:
    """Name the events' own share in the means of a stage or maps. No subevent is called so."""
    return f"{stage}/own share"


def _spread_out(values: Array, entries: Array, events: int) -> Array:
    """Return a column that has the values at some entries, and NaN at the others."""
    column = np.full(events, np.nan)
    column[entries] = values
    return column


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
    spreads: Array | None = None  # of Q by class, if the zeros' bins keep only some points of r
    _recentrings: dict[bytes, Recentring] = field(default_factory=dict, init=False)

    def has(self, stage: str) -> bool:
        """Whether it has an array, or else the margins that stand for it."""
        return stage in self.arrays or ALL_RUNS.array(stage) in self.arrays

    def lacks(self, stage: str) -> bool:
        return bool(self.lacking_maps()) if stage == CENTRES else not self.has(stage)

    def lacking_maps(self) -> list[MapSet]:
        wanted = self._map_sets() if self.has(CENTRES) else map_sets.map_sets(self.analysis)
        return [particles for particles in wanted if not self.has(particles.name)]

    def _map_sets(self) -> list[MapSet]:
        every = map_sets.map_sets(self.analysis)
        return [each for each in every if self.has(OF_TUPLES) or not each.is_for_tuples]

    def _stored(self, particles: MapSet) -> StoredMaps:
        events = self.arrays[SHARES][:, 0].sum() if self.has(SHARES) else 0
        return StoredMaps(particles, self.arrays, events, self.lost_to_weights(particles))

    def lost_to_weights(self, particles: MapSet) -> Array | None:
        """Return the own share that the φ weights have cost."""
        return self.arrays.get(share_name(WEIGHTS)) if particles.are_tracks else None

    @property
    def given_arrays(self) -> dict[str, Array]:
        return {k: a for k, a in self.arrays.items() if k.partition("/")[0] in FROM_THE_USER}

    @property
    def uncorrected_share(self) -> float:
        """The share of the objects that were too few to be recentred."""
        shares = (a.max() for name, a in self.arrays.items() if name.endswith(UNCORRECTED))
        return float(max(shares, default=0))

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
        early: bool = False,
    ) -> tuple[Selection, CutFlow]:
        """Select events and tracks, and give the tracks the user's φ weights.

        An `early` selection takes no account of the percentiles and of reduced_q.
        """
        analysis = self.analysis
        early &= analysis.has_late_columns
        if analysis.has_late_columns and not early:
            entries = self.provide_reduced_qs(view).entry
            for name in analysis.settings.percentiles:
                values = percentiles.column(self.arrays, analysis, name, view, entries)
                view.provide(name, _spread_out(values, entries, view.size))
        selection, flow = select(view, analysis, measurements, columns, self.given_weights, early)
        lost = np.setdiff1d(selection.run, self.arrays[RUNS]) if self.has(RUNS) else np.empty(0)
        if len(lost):
            raise InputError(
                f"{view.origin}: the calibration has no run {lost[0]:.0f}. Calibrate on files "
                "that hold every run."
            )
        if self.has(GAINS) and len(selection.entry):
            self._check_channels(selection, view.origin)
        return selection, flow

    def provide_reduced_qs(self, view: Events) -> Selection:
        """Give the events each calibrated |Q|/√Σ|w|, and return the early selection."""
        analysis = self.analysis
        selection, _ = self.select(view, early=True)
        by_block: dict[str, list[Array]] = {column: [np.empty(0)] for column in analysis.reduced_qs}
        for block in map(self.reweighted, selection.blocks(analysis)) if by_block else ():
            vectors = QVectors(block, analysis, self.corrected(block))
            for column, (name, n) in analysis.reduced_qs.items():
                length = abs(vectors.total((Particle(name, n, recentred=self.has(OF_TUPLES)),)))
                weight = vectors.weight_of(name)
                by_block[column].append(length / np.sqrt(np.where(weight > 0, weight, np.nan)))
        for column, values in by_block.items():
            view.provide(column, _spread_out(np.concatenate(values), selection.entry, view.size))
        return selection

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
        weights = self.arrays[WEIGHTS][self._runs_of(block)]
        factor = weights.reshape(-1)[cells.phi_cells(self.analysis, block)]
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
                else members.with_weight(members.weight * factor)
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
        weight[places] *= gains[self._cell(block)]
        return members.with_weight(weight)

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
        if self.uncorrected_share > _MANY_UNCORRECTED and self.analysis.acceptance != "none":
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
        analysis, cell, n = self.analysis, self._cell(block), self.analysis.harmonic
        subevents: dict[tuple[str, int], Maps] = {}
        binned: dict[tuple[str, int], Maps] = {}
        for particles in self._map_sets():
            if name := particles.subevent:
                members = block.subevents[name]
                own = self._maps(particles, block, members.separate_objects, members.sign_of_weight)
                subevents[name, particles.harmonic] = own
            elif not (bins := particles.measurement):
                own = self._maps(particles, block, None, block.sign_of_weight)
                subevents |= {(k, n): own for k in (ALL, *map_sets.sharing_the_reference(analysis))}
            elif bins.name in block.binned:  # a profile has other bins, or none
                own = self._maps(particles, block, block.binned[bins.name].separate_objects, None)
                binned[bins.name, particles.harmonic if particles.is_for_tuples else n] = own
        return Corrected(
            subevents,
            binned,
            {name: self.arrays[f"{PLANES}/{name}"][cell] for name in self._detectors()},
            self.arrays[FLATTENING][cell] if self.has(FLATTENING) else None,
            self.spreads,
            self.has(OF_TUPLES),
        )

    def _maps(
        self, particles: MapSet, block: Selection, separate: Objects | None, sign: Array | None
    ) -> Maps:
        runs = self._runs_of(block)

        def table() -> Array:
            of_runs = self._stored(particles).of_runs(runs)
            return of_runs.reshape(-1, *of_runs.shape[3:])

        return Maps(
            particles.harmonic, *cells.regions_of(self.analysis, block, separate), table, sign
        )

    def unevenness(self, block: Selection) -> Array:
        """Return as two rows, roughly, the offset and the elongation in each event's run."""
        if not self.has(CENTRES):
            return np.zeros((2, len(block.run)), complex)
        return np.asarray(self._unevenness[:, *self._cell(block)])

    def spread(self, members: Array) -> float:
        """Return that of Q along one axis, in some classes of the run together."""
        classes = self._calibrated(members)
        if len(classes) == 1:
            return float(self.arrays[SPREAD][classes[0]])
        events = self.arrays[SHARES][classes, 0]
        return float(np.sqrt(events @ self.arrays[SPREAD][classes] ** 2 / max(events.sum(), 1)))

    def _calibrated(self, members: Array) -> Array:
        """Return the calibration's classes that hold some of the run's."""
        return np.unique(self.analysis.classes.within(self.analysis.calibrated)[members])

    def recentring(self, members: Array) -> Recentring:
        """Describe some classes of the run as one."""
        classes = self._calibrated(members)
        if (key := classes.tobytes()) not in self._recentrings:
            self._recentrings[key] = self._recentring(classes)
        return self._recentrings[key]

    def _recentring(self, classes: Array) -> Recentring:
        def mean(name: str, *shape: int) -> Array:
            rows = self.arrays[name][classes] if self.has(name) else np.zeros((1, *shape))
            return np.asarray(rows.mean(axis=0))

        fields = dict(zip(CELL_FIELDS, mean(CELLS, len(CELL_FIELDS)).tolist(), strict=True))
        fields |= dict(zip(SHARE_FIELDS, mean(SHARES, len(SHARE_FIELDS)).tolist(), strict=True))
        fields["events"] *= len(classes)
        of_bins = map_sets.of_the_bins(self.analysis)
        shares = [mean(share_name(each.name)) for each in of_bins]
        shares = np.add(shares, self._uncounted_in_bins(classes)).tolist()
        if not self.has(CENTRES):
            ones = [np.ones(each.kinds - 1) for each in of_bins]
            return Recentring(False, fields, shares, 0.0, 0.0, ones)
        reference = self._unevenness[0][:, classes].ravel()
        power = (abs(reference) ** 2).sum()
        relative = []
        for particles in of_bins:
            offsets = self._stored(particles).offsets(classes)[..., :-1]
            products = reference.conj() @ offsets.reshape(len(reference), offsets.shape[-1])
            with np.errstate(all="ignore"):
                relative.append(products.real / power)
        typical = float(np.sqrt(power / max(len(reference), 1)))
        unrestored = self._uncounted(self.analysis.acceptance_axes, classes)
        return Recentring(
            True, fields, shares, unrestored, typical, relative, self._removed(classes)
        )

    def _removed(self, classes: Array) -> dict[tuple[str, int], float] | None:
        if not self.has(OF_TUPLES):
            return None
        offsets = {}
        for particles in self._map_sets():
            if particles.subevent:
                squares = (self._stored(particles).of_runs(_ALL)[:, classes, ..., :2] ** 2).sum(-1)
                mean = squares.sum() / max(np.count_nonzero(squares), 1)
                offsets[particles.subevent, particles.harmonic] = mean**0.5
        return offsets

    def _detectors(self) -> list[str]:
        """Return the names of the subevents whose Q is recentred as a whole."""
        analysis = self.analysis
        in_tuples = self.has(OF_TUPLES)
        return [p.name for p in detectors.recentred(analysis) if in_tuples or p in analysis.planes]

    @cached_property
    def _unevenness(self) -> Array:
        table = self._stored(map_sets.of_the_reference(self.analysis)).of_runs(_ALL)
        x, y, xx, xy, yy = np.moveaxis(table[:, :, :, 0].mean(axis=2), -1, 0)
        return np.array([x + 1j * y, (yy - xx) / 2 - 1j * xy])

    def check_shapes(self) -> None:
        """The kernels trust these shapes, and a file can hold anything."""
        analysis = self.analysis
        runs = len(self.arrays.get(RUNS, ()))
        classes = analysis.calibrated.size
        shapes: dict[str, tuple[int, ...]] = {}
        if self.has(WEIGHTS):
            shapes[WEIGHTS] = (runs, classes, cells.regions(analysis), cells.PHI_BINS)
        if self.has(CENTRES):
            shapes |= {f"{PLANES}/{name}": (runs, classes, 5) for name in self._detectors()}
        for particles in (each for each in self._map_sets() if self.has(each.name)):
            shapes |= self._stored(particles).shapes(analysis, runs)
        for subevent in detectors.with_channels(analysis) if self.has(GAINS) else ():
            name = f"{GAINS}/{subevent.name}"
            channels = np.shape(self.arrays.get(name, ()))[-1]
            shapes[name] = runs, classes, channels
        if self.has(percentiles.PERCENTILES):
            shapes |= percentiles.shapes(self.arrays, analysis)
        if_present = {
            FLATTENING: (runs, classes, 2, FOURIER_TERMS),
            SPREAD: (classes,),
            CELLS: (classes, len(CELL_FIELDS)),
            SHARES: (classes, len(SHARE_FIELDS)),
            share_name(WEIGHTS): (runs, classes, cells.regions(analysis)),
        }
        shapes |= {name: shape for name, shape in if_present.items() if self.has(name)}
        if any(np.shape(self.arrays.get(name, 0)) != shape for name, shape in shapes.items()):
            raise InputError(
                "the calibration was made for other methods or bins. Make it again with these "
                "settings."
            )

    def _runs_of(self, block: Selection) -> Array:
        """Return the places of a block's runs."""
        return np.searchsorted(self.arrays[RUNS], block.runs[0])

    def _cell(self, block: Selection) -> tuple[Array, Array]:
        """Return the places of each event's run and class."""
        return np.searchsorted(self.arrays[RUNS], block.run), cells.class_of(self.analysis, block)
