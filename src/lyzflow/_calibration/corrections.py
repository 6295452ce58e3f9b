"""The calibration of one analysis, and how it corrects a block of events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lyzflow._calibration import (
    cells,
    centrality,
    detectors,
    flattening,
    map_sets,
    maps,
    percentiles,
    phi_weights,
)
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
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import CENTRALITY
from lyzflow._sums import Corrected, Maps, QVectors

RUNS, WEIGHTS = "runs", "weights"
GAINS, PLANES = "gains", "planes"  # these have an array KIND/NAME for each subevent
# For each class, on average over its tracks: one event's share of the mean that recentres it, the
# same for any event behind that mean, by what fraction the maps make up for it, and the variance of
# the offsets between the cells.
CELLS, CELL_FIELDS = "cells", ("own share", "mean share", "restored", "variance")
# For each class: its events, and their own shares in the centre and the spread of any detector's Q.
# A calibration of format 1 or 2 lacks this array.
SHARES, SHARE_FIELDS = "shares", ("events", "detector centre", "detector spread")
SPREAD = "spread"  # of each class: about what Q/Σ|w| will have along one axis, once it is corrected
UNCORRECTED = "uncorrected"  # the share of some objects that get no map
FROM_THE_USER = (maps.PREFIX, phi_weights.PREFIX)  # the arrays that come from the user's files
_ALL = slice(None)


def share_name(stage: str) -> str:
    """Name the events' own share in the means of a stage or maps. No subevent is called so."""
    return f"{stage}/own share"


def _spread_out(values: Array, entries: Array, events: int) -> Array:
    """Return a column that has the values at some entries, and NaN at the others."""
    column = np.full(events, np.nan)
    column[entries] = values
    return column


@dataclass(frozen=True, eq=False)
class Corrections:
    """Named arrays. Those of the acceptance have the run as their first dimension."""

    analysis: Analysis
    arrays: Mapping[str, Array]
    spreads: Array | None = None  # of Q by class, if the zeros' bins keep only some points of r

    def has(self, stage: str) -> bool:
        """Whether it has an array, or else the margins that stand for it."""
        return stage in self.arrays or ALL_RUNS.array(stage) in self.arrays

    def lacks(self, stage: str) -> bool:
        if stage == flattening.FLATTENING:
            return self.flattenings().keys() != self.analysis.flattened.keys()
        return bool(self.lacking_maps()) if stage == CENTRES else not self.has(stage)

    def lacking_maps(self) -> list[MapSet]:
        wanted = self.map_sets() if self.has(CENTRES) else map_sets.map_sets(self.analysis)
        return [particles for particles in wanted if not self.has(particles.name)]

    def flattenings(self) -> dict[str, Array]:
        """Return the Fourier series that it has, by their plane."""
        names = {plane: flattening.array_of(plane) for plane in self.analysis.flattened}
        return {plane: self.arrays[name] for plane, name in names.items() if self.has(name)}

    def map_sets(self) -> list[MapSet]:
        every = map_sets.map_sets(self.analysis)
        return [each for each in every if self.has(OF_TUPLES) or not each.is_for_tuples]

    def stored(self, particles: MapSet) -> StoredMaps:
        events = self.arrays[SHARES][:, 0].sum() if self.has(SHARES) else 0
        return StoredMaps(particles, self.arrays, events, self.lost_to_weights(particles))

    def lost_to_weights(self, particles: MapSet) -> Array | None:
        """Return the own share that the φ weights have cost."""
        return self.arrays.get(share_name(WEIGHTS)) if particles.are_tracks else None

    @property
    def given_arrays(self) -> dict[str, Array]:
        return {k: a for k, a in self.arrays.items() if k.partition("/")[0] in FROM_THE_USER}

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

    def corrected(self, block: Selection) -> Corrected:
        """Return the maps that recentre and rescale e^{inφ}, and the flattening."""
        if not self.has(CENTRES):
            return Corrected()
        analysis, cell, n = self.analysis, self._cell(block), self.analysis.harmonic
        subevents: dict[tuple[str, int], Maps] = {}
        binned: dict[tuple[str, int], Maps] = {}
        for particles in self.map_sets():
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
            {name: self.arrays[f"{PLANES}/{name}"][cell] for name in self.detectors()},
            {plane: series[cell] for plane, series in self.flattenings().items()},
            self.spreads,
            self.has(OF_TUPLES),
        )

    def _maps(
        self, particles: MapSet, block: Selection, separate: Objects | None, sign: Array | None
    ) -> Maps:
        runs = self._runs_of(block)

        def table() -> Array:
            of_runs = self.stored(particles).of_runs(runs)
            return of_runs.reshape(-1, *of_runs.shape[3:])

        return Maps(
            particles.harmonic, *cells.regions_of(self.analysis, block, separate), table, sign
        )

    def unevenness(self, block: Selection) -> Array:
        """Return as two rows, roughly, the offset and the elongation in each event's run."""
        if not self.has(CENTRES):
            return np.zeros((2, len(block.run)), complex)
        return np.asarray(self.unevenness_by_cell[:, *self._cell(block)])

    def spread(self, members: Array) -> float:
        """Return that of Q along one axis, in some classes of the run together."""
        classes = self.calibrated(members)
        if len(classes) == 1:
            return float(self.arrays[SPREAD][classes[0]])
        events = self.arrays[SHARES][classes, 0]
        return float(np.sqrt(events @ self.arrays[SPREAD][classes] ** 2 / max(events.sum(), 1)))

    def calibrated(self, members: Array) -> Array:
        """Return the calibration's classes that hold some of the run's."""
        return np.unique(self.analysis.classes.within(self.analysis.calibrated)[members])

    def detectors(self) -> list[str]:
        """Return the names of the subevents whose Q is recentred as a whole."""
        analysis = self.analysis
        in_tuples = self.has(OF_TUPLES)
        return [p.name for p in detectors.recentred(analysis) if in_tuples or p in analysis.planes]

    @cached_property
    def unevenness_by_cell(self) -> Array:
        table = self.stored(map_sets.of_the_reference(self.analysis)).of_runs(_ALL)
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
            shapes |= {f"{PLANES}/{name}": (runs, classes, 5) for name in self.detectors()}
        for particles in (each for each in self.map_sets() if self.has(each.name)):
            shapes |= self.stored(particles).shapes(analysis, runs)
        for subevent in detectors.with_channels(analysis) if self.has(GAINS) else ():
            name = f"{GAINS}/{subevent.name}"
            channels = np.shape(self.arrays.get(name, ()))[-1]
            shapes[name] = runs, classes, channels
        if self.has(percentiles.PERCENTILES):
            shapes |= percentiles.shapes(self.arrays, analysis)
        if_present = {
            SPREAD: (classes,),
            CELLS: (classes, len(CELL_FIELDS)),
            SHARES: (classes, len(SHARE_FIELDS)),
            share_name(WEIGHTS): (runs, classes, cells.regions(analysis)),
        }
        for plane, terms in analysis.flattened.items():
            if_present[flattening.array_of(plane)] = (runs, classes, 2, terms)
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
