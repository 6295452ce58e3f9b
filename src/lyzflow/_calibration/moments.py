"""The sums behind the maps: of 1, and of the weight times 1, z and z², in each cell.

Here z is e^{inφ}, and the weight is the event weight times |w| or, in bins, times |u|. One visit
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


class _Part(NamedTuple):
    """What is summed into one table."""

    weight: Array | None
    mask: Array | None
    layers: Sequence[Array | None]
    kinds: int


class Moments:
    """Those of a block, for all analyses of a variation."""

    def __init__(self, block: Selection, analyses: Sequence[Analysis]) -> None:
        self._layers: dict[_Names, Layers] = {}
        self._waves: dict[_Names, tuple[int, ...]] = {}
        self._tables: dict[_Names, Array] = {}  # [run, class, half, region, kind, number]
        visits: dict[_Names, dict[_Names, _Part]] = {(): {(): _reference(analyses[0], block)}}
        harmonics: dict[_Names, set[int]] = {(): {each.harmonic for each in analyses}}
        for group in (own for each in analyses for own in alike(enumerate(each.measurements))):
            (first, *_), names = group.values(), tuple(each.name for each in group.values())
            self._layers[names] = layers = Layers.of(block, list(group.values()), nest=True)
            objects, key = block.binned[first.name].own or block.tracks, names * first.separate
            part = _Part(objects.track_weight, objects.used, layers.numbers, layers.cells)
            visits.setdefault(key, {})[names] = part
            harmonics.setdefault(key, set()).add(first.harmonic)
        for key, parts in visits.items():
            own = block.binned[key[0]].own if key else None
            totals = self._visit(block, analyses[0], own, parts, sorted(harmonics[key]))
            if not key:
                self._totals, self._harmonics = totals, sorted(harmonics[key])
        for names, layers in self._layers.items():
            for whole, span in layers.nested:
                self._tables[names][..., whole, :] += self._tables[names][..., span, :]

    def of_the_reference(self, n: int) -> Array:
        return self._moments((), n, slice(None))

    def of_the_bins(self, analysis: Analysis) -> Iterator[tuple[int, Array]]:
        """Yield them by the number of the measurement."""
        for group in alike(enumerate(analysis.measurements)):
            names = tuple(each.name for each in group.values())
            for (number, each), span in zip(group.items(), self._layers[names].spans, strict=True):
                found = self._moments(names, each.harmonic, span)
                yield number, np.pad(found, [(0, 0)] * 4 + [(0, 1), (0, 0)])

    def of_tuples(
        self, block: Selection, analysis: Analysis, wanted: Wanted
    ) -> tuple[Array, Array]:
        """Return those of further particles, and their `squares`."""
        kind: Array | None
        mask: Array | None
        if wanted.measurement:
            binned = block.binned[wanted.name]
            own, kind, mask = binned.own, binned.index, binned.index < binned.size
            weight = (own or block.tracks).track_weight
        else:
            subevent = block.subevents[wanted.name]
            own, kind, mask, weight = subevent.own, subevent.sign_of_weight, None, subevent.weight
        key, kinds = ("", wanted.array), wanted.shape(analysis)[1]
        self._visit(
            block, analysis, own, {key: _Part(weight, mask, [kind], kinds)}, [wanted.harmonic]
        )
        squares = cells.squares(analysis, block, own, (weight, mask), kind, kinds)
        return self._moments(key, wanted.harmonic, slice(None)), squares

    def flow_vector(self, n: int) -> tuple[Array, Array]:
        """Return each event's Σ|w|, and its Σ w e^{inφ} / Σ|w| as two rows."""
        total, *parts = self._totals
        return total, np.array(parts[2 * self._harmonics.index(n) :][:2]) / total

    def _moments(self, names: _Names, n: int, kinds: slice) -> Array:
        """Return the count, the weight, and both parts of z and of z², as the last dimension."""
        first, second = (2 + 2 * self._waves[names].index(k) for k in (n, 2 * n))
        wanted = [0, 1, first, first + 1, second, second + 1]
        return np.asarray(self._tables[names][..., kinds, :][..., wanted])

    def _visit(
        self,
        block: Selection,
        analysis: Analysis,
        own: Objects | None,
        parts: dict[_Names, _Part],
        harmonics: list[int],
    ) -> Array:
        """Return each event's Σ|w|, and both parts of each Q, if the reference is among them."""
        waves = tuple(sorted({k * n for n in harmonics for k in (1, 2)}))
        objects = own or block.tracks
        first, region = cells.regions_of(analysis, block, own, by_half=True)
        shape = (
            len(block.runs[0]),
            analysis.class_count,
            cells.HALVES,
            cells.regions(analysis, not own),
        )
        rows = Rows(objects.phi, Spans(objects.starts, objects.stops))
        parts_of_z = [rows.wave(n).row + k for n in waves for k in (0, 1)]
        for names, part in parts.items():
            size = rows.step("modulus", rows.load(part.weight, part.mask))
            weight = rows.product([size, rows.of_event(block.event_weight)])
            summed = [
                rows.step("nonzero", weight),
                *(rows.product([weight, z]) for z in (ONE, *parts_of_z)),
            ]
            table = zeros_on_cache_lines(*shape, part.kinds, width_of(len(summed)))
            self._tables[names], self._waves[names] = table, waves
            for layer in part.layers:
                rows.scatter(table, Cells(first, region, layer, part.kinds), summed)
        if () not in parts:
            return rows.run()
        signed = rows.load(parts[()].weight, parts[()].mask)
        rows.total(rows.step("modulus", signed), ONE)
        for row in (rows.wave(n).row + k for n in harmonics for k in (0, 1)):
            rows.total(signed, row)
        return rows.run()


def squared_weights(analysis: Analysis, block: Selection, measurement: Measurement | None) -> Array:
    """Return those of the events, in the cells of a measurement or of the reference."""
    if measurement is None:
        weight, mask, (sign,), kinds = _reference(analysis, block)
        return cells.squares(analysis, block, None, (weight, mask), sign, kinds)
    binned, size = block.binned[measurement.name], measurement.size
    weights = (binned.own or block.tracks).track_weight, binned.index < size
    return cells.squares(analysis, block, binned.own, weights, binned.index, size + 1)


def _reference(analysis: Analysis, block: Selection) -> _Part:
    weight, mask = block.weight, block.reference
    for part in cells.of_tracks(analysis):  # it may have tracks that are no reference tracks
        own = np.ones(len(block.tracks.phi)) if weight is None else weight
        own = own if mask is None else np.where(mask, own, 0.0)
        weight, mask = np.where(own != 0, own, block.subevents[part.name].weight), None
    return _Part(weight, mask, [block.sign_of_weight], 2)
