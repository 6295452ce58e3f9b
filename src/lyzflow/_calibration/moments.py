"""The sums behind the maps: of 1, and of the weight times 1, z and z², in each cell.

Here z is e^{inφ}, and the weight is the event weight times |w| or, in bins, times |u|. One loop
serves all harmonics n of a variation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._calibration import cells, margins
from lyzflow._calibration.map_sets import MapSet
from lyzflow._calibration.margins import Margin
from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import ONE, width_of
from lyzflow._kernels.simd import zeros_on_cache_lines
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._selection.layers import Layers, alike
from lyzflow._sums.rows import Cells, Rows, Spans

MOMENTS = 6

_Names = tuple[str, ...]  # of the measurements that share their layers; none for the reference


class _Summand(NamedTuple):
    """What is summed into one table."""

    separate: Objects | None  # None for the tracks
    weight: Array | None
    mask: Array | None
    kind: Array | None = None
    layers: Layers | None = None  # in place of the kind

    def kinds(self, margin: Margin, count: int) -> tuple[Sequence[Array | None], int]:
        """Return each object's kind in each layer, and how many there are."""
        if self.layers:
            layers = _of_margin(self.layers, margin)
            return layers.numbers, layers.cells
        return ([None], 1) if margins.KIND in margin.pooled else ([self.kind], count)


def _of_margin(layers: Layers, margin: Margin) -> Layers:
    return layers.by_measurement if margins.KIND in margin.pooled else layers


class Moments:
    """The moments of a block in some margins, for all analyses of a variation."""

    def __init__(
        self, block: Selection, analyses: Sequence[Analysis], wanted: Sequence[Margin]
    ) -> None:
        self._analysis, self._margins = analyses[0], wanted  # not the block, which holds this
        self._summands: dict[_Names, _Summand] = {(): _summand(analyses[0], block, None)}
        self._waves: dict[_Names, tuple[int, ...]] = {}
        # As [run, class, half, region, kind, number].
        self._tables: dict[tuple[_Names, Margin], Array] = {}
        loops: dict[_Names, list[_Names]] = {(): [()]}
        harmonics: dict[_Names, set[int]] = {(): {each.harmonic for each in analyses}}
        groups = (group for each in analyses for group in alike(enumerate(each.measurements)))
        for group in groups:
            first, *_ = group.values()
            names = tuple(each.name for each in group.values())
            key = names if first.separate else ()
            harmonics.setdefault(key, set()).add(first.harmonic)
            if names not in self._summands:
                separate = block.binned[first.name].separate_objects
                objects = separate or block.tracks
                layers = Layers.of(block, list(group.values()), nest=True)
                self._summands[names] = _Summand(
                    separate, objects.track_weight, objects.used, None, layers
                )
                loops.setdefault(key, []).append(names)
        self._harmonics = sorted(harmonics[()])
        totals = [self._loop(block, loops[key], sorted(harmonics[key]), 2) for key in loops]
        self._totals = totals[0]

    def of(self, block: Selection, analysis: Analysis, particles: MapSet) -> dict[Margin, Array]:
        """Return them as [run, class, place, subevent, kind, half, number]."""
        names: _Names = ()
        if particles.is_for_tuples:
            names = ("", particles.name)
            self._summands[names] = _summand(analysis, block, particles)
            self._loop(block, [names], [particles.harmonic], particles.kinds)
        elif bins := particles.measurement:
            groups = (group.values() for group in alike(enumerate(analysis.measurements)))
            names = next(tuple(m.name for m in group) for group in groups if bins in group)
        return {margin: self._moments(names, margin, particles) for margin in self._margins}

    def flow_vector(self, n: int) -> tuple[Array, Array]:
        """Return each event's Σ|w|, and its Σ w e^{inφ} / Σ|w| as two rows."""
        total, *re_im = self._totals
        return total, np.array(re_im[2 * self._harmonics.index(n) :][:2]) / total

    def _moments(self, names: _Names, margin: Margin, particles: MapSet) -> Array:
        """The numbers are the count, the weight, and both parts of z and of z²."""
        table = self._tables[names, margin]
        if layers := self._summands[names].layers:
            assert particles.measurement
            span = _of_margin(layers, margin).spans[names.index(particles.measurement.name)]
            table = table[..., span, :]
        n = particles.harmonic
        first, second = (2 + 2 * self._waves[names].index(k) for k in (n, 2 * n))
        kinds = 1 if margins.KIND in margin.pooled else particles.kinds
        runs, classes, halves, regions, filled, _ = table.shape
        out = np.zeros((runs, classes, regions, kinds, halves, MOMENTS))
        for k, place in enumerate((0, first, second)):
            pair = np.moveaxis(table[..., place : place + 2], 2, -2)
            out[:, :, :, :filled, :, 2 * k : 2 * k + 2] = pair
        regions_split = cells.split(self._analysis, particles.are_tracks)[1:]
        return out.reshape(runs, classes, *regions_split, kinds, halves, MOMENTS)

    def _loop(
        self, block: Selection, wanted: Sequence[_Names], harmonics: list[int], kinds: int
    ) -> Array:
        """Return each event's Σ|w|, and both parts of each Q, if the reference is among them."""
        separate = self._summands[wanted[0]].separate
        waves = tuple(sorted({k * n for n in harmonics for k in (1, 2)}))
        objects = separate or block.tracks
        rows = Rows(objects.phi, Spans(objects.starts, objects.stops))
        re_im = [rows.wave(n).row + k for n in waves for k in (0, 1)]
        for names in wanted:
            summand, self._waves[names] = self._summands[names], waves
            size = rows.step("modulus", rows.load(summand.weight, summand.mask))
            weight = rows.product([size, rows.of_event(block.event_weight)])
            summed = [
                rows.step("nonzero", weight),
                *(rows.product([weight, z]) for z in (ONE, *re_im)),
            ]
            for margin in self._margins:
                self._tables[names, margin] = self._scattered(
                    block, rows, summand, margin, summed, kinds
                )
        if () in wanted:
            signed = rows.load(self._summands[()].weight, self._summands[()].mask)
            rows.total(rows.step("modulus", signed), ONE)
            for row in (rows.wave(n).row + k for n in harmonics for k in (0, 1)):
                rows.total(signed, row)
        totals = rows.run()
        for names in wanted:
            self._add_the_nested(names)
        return totals

    def _scattered(
        self,
        block: Selection,
        rows: Rows,
        summand: _Summand,
        margin: Margin,
        summed: list[int],
        kinds: int,
    ) -> Array:
        """Return the table that the loop will add these rows to."""
        analysis, by_run = self._analysis, margins.RUN not in margin.pooled
        first, region = cells.regions_of(analysis, block, summand.separate, True, by_run)
        layers, count = summand.kinds(margin, kinds)
        table = zeros_on_cache_lines(
            len(block.runs[0]) if by_run else 1,
            analysis.calibrated.size,
            cells.HALVES,
            cells.regions(analysis, not summand.separate),
            count,
            width_of(len(summed)),
        )
        for layer in layers:
            rows.scatter(table, Cells(first, region, layer, count), summed)
        return table

    def _add_the_nested(self, names: _Names) -> None:
        layers = self._summands[names].layers
        for margin in self._margins:
            table = self._tables[names, margin]
            for whole, span in _of_margin(layers, margin).nested if layers else ():
                table[..., whole, :] += table[..., span, :]


def squared_weights(analysis: Analysis, block: Selection, particles: MapSet) -> Array:
    """Sum the square of each event's weight in the cells."""
    separate, weight, mask, kind, _ = _summand(analysis, block, particles)
    return cells.squares(analysis, block, separate, (weight, mask), kind, particles.kinds)


def _summand(analysis: Analysis, block: Selection, particles: MapSet | None) -> _Summand:
    if particles and particles.measurement:
        binned = block.binned[particles.measurement.name]
        weight = (binned.separate_objects or block.tracks).track_weight
        return _Summand(binned.separate_objects, weight, binned.index < binned.size, binned.index)
    if particles and particles.subevent:
        members = block.subevents[particles.subevent]
        return _Summand(members.separate_objects, members.weight, None, members.sign_of_weight)
    weight, mask = block.weight, block.reference
    for subevent in cells.of_tracks(analysis):  # it may have tracks that are no reference tracks
        of_reference = np.ones(len(block.tracks.phi)) if weight is None else weight
        of_reference = of_reference if mask is None else np.where(mask, of_reference, 0.0)
        weight = np.where(of_reference != 0, of_reference, block.subevents[subevent.name].weight)
        mask = None
    return _Summand(None, weight, mask, block.sign_of_weight)
