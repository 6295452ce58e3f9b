"""The sums behind the maps: of 1, and of the weight times 1, z and z², in each cell.

Here z is e^{inφ}, and the weight is the event weight times |w| or, in bins, times |u|. One loop
serves all harmonics n of a variation.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._calibration import cells
from lyzflow._calibration.tuples import Wanted
from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import ONE, width_of
from lyzflow._kernels.simd import zeros_on_cache_lines
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._selection.layers import Layers, alike
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.rows import Cells, Rows, Spans

MOMENTS = 6

_Names = tuple[str, ...]  # of the measurements that share their layers; none for the reference


class _Summand(NamedTuple):
    """What is summed into one table."""

    weight: Array | None
    mask: Array | None
    layers: Sequence[Array | None]
    kinds: int


class Moments:
    """The moments of a block, for all analyses of a variation."""

    def __init__(self, block: Selection, analyses: Sequence[Analysis]) -> None:
        self._layers: dict[_Names, Layers] = {}
        self._waves: dict[_Names, tuple[int, ...]] = {}
        self._tables: dict[_Names, Array] = {}  # [run, class, half, region, kind, number]
        loops: dict[_Names, dict[_Names, _Summand]] = {(): {(): _reference(analyses[0], block)}}
        harmonics: dict[_Names, set[int]] = {(): {each.harmonic for each in analyses}}
        groups = (group for each in analyses for group in alike(enumerate(each.measurements)))
        for group in groups:
            first, *_ = group.values()
            names = tuple(each.name for each in group.values())
            self._layers[names] = layers = Layers.of(block, list(group.values()), nest=True)
            objects = block.binned[first.name].separate_objects or block.tracks
            key = names if first.separate else ()
            summand = _Summand(objects.track_weight, objects.used, layers.numbers, layers.cells)
            loops.setdefault(key, {})[names] = summand
            harmonics.setdefault(key, set()).add(first.harmonic)
        for key, summands in loops.items():
            separate = block.binned[key[0]].separate_objects if key else None
            totals = self._loop(block, analyses[0], separate, summands, sorted(harmonics[key]))
            if not key:
                self._totals = totals
                self._harmonics = sorted(harmonics[key])
        for names, layers in self._layers.items():
            for whole, span in layers.nested:
                self._tables[names][..., whole, :] += self._tables[names][..., span, :]

    def of_the_reference(self, n: int) -> Array:
        return self._moments((), n, slice(None))

    def of_the_bins(self, analysis: Analysis) -> Iterator[tuple[int, Array]]:
        """Yield each measurement's number and its moments."""
        for group in alike(enumerate(analysis.measurements)):
            names = tuple(measurement.name for measurement in group.values())
            for (number, measurement), span in zip(
                group.items(), self._layers[names].spans, strict=True
            ):
                moments = self._moments(names, measurement.harmonic, span)
                yield number, np.pad(moments, [(0, 0)] * 4 + [(0, 1), (0, 0)])

    def of_tuples(
        self, block: Selection, analysis: Analysis, wanted: Wanted
    ) -> tuple[Array, Array]:
        """Return the moments of the particles in a correlator, and their `squares`."""
        kind: Array | None
        mask: Array | None
        if wanted.measurement:
            binned = block.binned[wanted.name]
            separate = binned.separate_objects
            kind = binned.index
            mask = binned.index < binned.size
            weight = (separate or block.tracks).track_weight
        else:
            subevent = block.subevents[wanted.name]
            separate = subevent.separate_objects
            kind = subevent.sign_of_weight
            mask = None
            weight = subevent.weight
        key = ("", wanted.array)
        kinds = wanted.shape(analysis)[1]
        self._loop(
            block,
            analysis,
            separate,
            {key: _Summand(weight, mask, [kind], kinds)},
            [wanted.harmonic],
        )
        squares = cells.squares(analysis, block, separate, (weight, mask), kind, kinds)
        return self._moments(key, wanted.harmonic, slice(None)), squares

    def flow_vector(self, n: int) -> tuple[Array, Array]:
        """Return each event's Σ|w|, and its Σ w e^{inφ} / Σ|w| as two rows."""
        total, *re_im = self._totals
        return total, np.array(re_im[2 * self._harmonics.index(n) :][:2]) / total

    def _moments(self, names: _Names, n: int, kinds: slice) -> Array:
        """Return the count, the weight, and both parts of z and of z², as the last dimension."""
        first, second = (2 + 2 * self._waves[names].index(k) for k in (n, 2 * n))
        wanted = [0, 1, first, first + 1, second, second + 1]
        return np.asarray(self._tables[names][..., kinds, :][..., wanted])

    def _loop(
        self,
        block: Selection,
        analysis: Analysis,
        separate: Objects | None,
        summands: dict[_Names, _Summand],
        harmonics: list[int],
    ) -> Array:
        """Return each event's Σ|w|, and both parts of each Q, if the reference is among them."""
        waves = tuple(sorted({k * n for n in harmonics for k in (1, 2)}))
        objects = separate or block.tracks
        first, region = cells.regions_of(analysis, block, separate, by_half=True)
        shape = (
            len(block.runs[0]),
            analysis.class_count,
            cells.HALVES,
            cells.regions(analysis, not separate),
        )
        rows = Rows(objects.phi, Spans(objects.starts, objects.stops))
        re_im = [rows.wave(n).row + k for n in waves for k in (0, 1)]
        for names, summand in summands.items():
            size = rows.step("modulus", rows.load(summand.weight, summand.mask))
            weight = rows.product([size, rows.of_event(block.event_weight)])
            summed = [
                rows.step("nonzero", weight),
                *(rows.product([weight, z]) for z in (ONE, *re_im)),
            ]
            table = zeros_on_cache_lines(*shape, summand.kinds, width_of(len(summed)))
            self._tables[names], self._waves[names] = table, waves
            for layer in summand.layers:
                rows.scatter(table, Cells(first, region, layer, summand.kinds), summed)
        if () not in summands:
            return rows.run()
        signed = rows.load(summands[()].weight, summands[()].mask)
        rows.total(rows.step("modulus", signed), ONE)
        for row in (rows.wave(n).row + k for n in harmonics for k in (0, 1)):
            rows.total(signed, row)
        return rows.run()


def squared_weights(analysis: Analysis, block: Selection, measurement: Measurement | None) -> Array:
    """Sum the square of each event's weight in the cells of a measurement, or the reference."""
    if measurement is None:
        weight, mask, (sign,), kinds = _reference(analysis, block)
        return cells.squares(analysis, block, None, (weight, mask), sign, kinds)
    binned, size = block.binned[measurement.name], measurement.size
    weights = (binned.separate_objects or block.tracks).track_weight, binned.index < size
    return cells.squares(analysis, block, binned.separate_objects, weights, binned.index, size + 1)


def _reference(analysis: Analysis, block: Selection) -> _Summand:
    weight, mask = block.weight, block.reference
    for subevent in cells.of_tracks(analysis):  # it may have tracks that are no reference tracks
        of_reference = np.ones(len(block.tracks.phi)) if weight is None else weight
        of_reference = of_reference if mask is None else np.where(mask, of_reference, 0.0)
        weight = np.where(of_reference != 0, of_reference, block.subevents[subevent.name].weight)
        mask = None
    return _Summand(weight, mask, [block.sign_of_weight], 2)
