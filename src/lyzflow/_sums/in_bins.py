"""How an event's terms in bins are made of the sums in its cells: a side of the gap, and a bin.

Each particle is added once to its cell. A term is then a mixture of such sums: of all three sides,
say. An acceptance map is linear in z = e^{ihφ} and z*. So where it is the same for a whole cell,
a recentred term is a mixture of uncorrected ones too, which is less work than to recentre each
particle.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import chain

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import Mixing, width_of
from lyzflow._kernels.products import Products
from lyzflow._kernels.simd import on_cache_lines, zeros_on_cache_lines
from lyzflow._plan.terms import REGIONS, SIDES, Particle, Term
from lyzflow._selection.layers import Layers
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.corrected import Maps
from lyzflow._sums.factors import Factors
from lyzflow._sums.noted import Place
from lyzflow._sums.rows import Cells, Rows, Spans, Wave

# Recentring the cells pays for at most so many recentred factors in a term, and if each set of maps
# serves so many events on average.
_MOST_FACTORS, _FEWEST_EVENTS = 2, 20
# The sums of a few events are added to the tables together. So many numbers stay in the cache.
_SUMS_AT_ONCE, _MOST_EVENTS = 2**15, 64

# By the region and the place in a cell: the coefficient as [set, bin], or None for 1.
Mixture = dict[tuple[int, int], Array | None]
Series = dict[int, Array]  # by h: the coefficient of e^{ihφ}, as [set, region, bin]


class LoopInBins:
    """One pass over the particles of some measurements."""

    def __init__(
        self, factors: Factors, measurements: Sequence[Measurement], terms: Sequence[Term]
    ) -> None:
        self._factors, self._measurements = factors, measurements
        block = factors.block
        binned = [block.binned[each.name] for each in measurements]
        columns = {text: values for each in binned for text, values in each.columns.items()}
        self._binned = replace(binned[0], columns=columns)
        self._objects = self._binned.separate_objects or block.tracks
        possible = [each for each in terms if len(each) == 1 or self._can_be_one(each)]
        maps = [list(filter(None, map(self._maps_of, each))) for each in possible]
        self._by_cell = any(maps) and all(map(self._can_map_cells, maps))
        on_a_side = any(particle.subevent in SIDES for each in possible for particle in each)
        self._side = self._objects.side if on_a_side or self._by_cell else None
        self._regions = 1 if self._side is None else len(REGIONS)
        self._layers = Layers.of(block, measurements, nest=self._by_cell or not any(maps))
        self._rows = Rows(self._objects.phi, Spans(self._objects.starts, self._objects.stops))
        self._joined_maps: dict[int, Maps] = {}  # by harmonic
        # The places in a cell, by the row in each layer.
        self._scattered: dict[tuple[int, ...], int] = {}
        self._mixed: dict[tuple[tuple[int, int, int], ...], int] = {}
        self._coefficients: list[Array] = []
        self.places = dict.fromkeys(terms, Place()) | {each: self._place(each) for each in possible}
        events_that_fit = _SUMS_AT_ONCE // max(len(self._mixed) * self._layers.size, 1)
        events = min(max(events_that_fit, 1), _MOST_EVENTS)
        self.shape = len(self._mixed), events, self._layers.size  # of the sums of a batch

    def run(self, order: Array, products: Products) -> None:
        rows = self._rows
        layers = self._layers
        width = width_of(len(self._scattered))
        table = zeros_on_cache_lines(self._regions, layers.cells, width)
        for k, numbers in enumerate(layers.numbers):
            cells = Cells(None, self._side, numbers, layers.cells)
            rows.scatter(table, cells, [by_layer[k] for by_layer in self._scattered])
        spans = (
            (whole.start, inner.start, inner.stop - inner.start) for whole, inner in layers.nested
        )
        nested = np.array([len(layers.nested), *chain(*spans)], np.int64)
        sets = self._sets[1] if self._by_cell else np.zeros(len(order), np.int64)
        coefficients = on_cache_lines(sets.max() + 1, len(self._coefficients), layers.size)
        for k, coefficient in enumerate(self._coefficients):
            coefficients[:, k] = coefficient[:, : layers.size]
        arrays = table, nested, coefficients, sets, products.sums, *self.shape[1:]
        inputs = [rows.input(each) for each in arrays]
        rows.run(order, Mixing._make([*inputs, self._regions, width, tuple(self._mixed)]), products)

    def _can_be_one(self, term: Term) -> bool:
        """Only tracks can be particles of interest and of a subevent at once."""
        others = [particle.subevent for particle in term if not particle.of_interest]
        are_tracks = all(self._factors.objects_of(name) is self._objects for name in others)
        return are_tracks and not self._factors.is_empty(term)

    def _maps_of(self, particle: Particle) -> Maps | None:
        return self._factors.corrected.maps_of(particle, self._measurements[0].name)

    def _can_map_cells(self, maps: Sequence[Maps]) -> bool:
        """Other particles than the tracks are few, and so it would not pay."""
        block = self._factors.block
        if len(maps) > _MOST_FACTORS or self._binned.separate_objects:
            return False
        if not all(each.region is self._objects.side and each.sign is None for each in maps):
            return False
        return len(block.run) >= _FEWEST_EVENTS * len(self._sets[0])

    @cached_property
    def _sets(self) -> tuple[Array, Array]:
        """The first regions of the maps that occur, and each event's place among them."""
        maps = next(iter(self._factors.corrected.subevents.values()))
        return np.unique(maps.first, return_inverse=True)

    def _place(self, term: Term) -> Place:
        side = next((p.subevent for p in term if p.subevent in SIDES), None)
        regions = [REGIONS.index(side)] if side else range(self._regions)
        weight = self._factors.weight(self._rows, term, self._binned)
        if self._by_cell and any(map(self._maps_of, term)):
            real, imag = self._expanded(term, weight, regions)
            return Place(self._sum_of(real), self._sum_of(imag))
        waves = [self._wave(term, numbers) for numbers in self._layers.numbers]
        re_im = []
        for component in range(1 if waves[0].is_real else 2):
            place = self._scatter(weight, [wave.row + component for wave in waves])
            re_im.append(self._sum_of({(region, place): None for region in regions}))
        return Place(re_im[0], None if waves[0].is_real else re_im[1], waves[0].conjugate)

    def _wave(self, term: Term, bins: Array) -> Wave:
        """A particle of interest is recentred by the map of its bin."""
        by_bin = [each for each in term if each.of_interest and self._maps_of(each)]
        recentred = [self._joined(each).on(self._rows, each.harmonic, bins) for each in by_bin]
        others = tuple(each for each in term if each not in by_bin)
        return self._factors.wave(self._rows, others, recentred)

    def _joined(self, particle: Particle) -> Maps:
        """Return the maps of all measurements, with their bins side by side."""
        if (h := abs(particle.harmonic)) not in self._joined_maps:
            by_measurement = [self._factors.corrected.binned[m.name, h] for m in self._measurements]
            table = self._layers.joined(maps.tabulate() for maps in by_measurement)
            self._joined_maps[h] = replace(by_measurement[0], tabulate=lambda: table)
        return self._joined_maps[h]

    def _expanded(self, term: Term, weight: int, regions: Sequence[int]) -> tuple[Mixture, Mixture]:
        mixture: dict[tuple[int, int], Array] = {}
        for harmonic, coefficients in reduce(_product, map(self._series, term)).items():
            wave = self._rows.wave(abs(harmonic))
            layers = len(self._layers.numbers)
            factors = [1, 1j * np.sign(harmonic)] if harmonic else [1]  # of the cosine and the sine
            for component, factor in enumerate(factors):
                place = self._scatter(weight, [wave.row + component] * layers)
                for k in regions:
                    mixture[k, place] = mixture.get((k, place), 0) + factor * coefficients[:, k]
        return {k: c.real for k, c in mixture.items()}, {k: c.imag for k, c in mixture.items()}

    def _series(self, particle: Particle) -> Series:
        """Return a particle's e^{ihφ}. A map makes it p (z − c) + b (z − c)*."""
        if not (maps := self._maps_of(particle)):
            return {particle.harmonic: np.ones((1, self._regions, 1))}
        kinds = self._joined(particle).table if particle.of_interest else maps.table[:, :1]
        regions = np.add.outer(self._sets[0], np.arange(self._regions))
        x, y, xx, xy, yy = np.moveaxis(kinds[regions], -1, 0)
        centre = x + 1j * y
        p = (xx + yy) / 2
        b = (xx - yy) / 2 + 1j * xy
        series = {0: -p * centre - b * centre.conj(), maps.harmonic: p, -maps.harmonic: b}
        return series if particle.harmonic > 0 else {-h: c.conj() for h, c in series.items()}

    def _scatter(self, weight: int, waves: Sequence[int]) -> int:
        """Add weight × wave to the cells, and return its place in them."""
        rows = tuple(self._rows.product([weight, wave]) for wave in waves)
        return self._scattered.setdefault(rows, len(self._scattered))

    def _sum_of(self, mixture: Mixture) -> int:
        summands = []
        for (region, place), coefficient in mixture.items():
            summands.append((region, place, -1 if coefficient is None else len(self._coefficients)))
            if coefficient is not None:
                self._coefficients.append(coefficient)
        return self._mixed.setdefault(tuple(summands), len(self._mixed))


def _product(first: Series, second: Series) -> Series:
    product: Series = {}
    for h, a in first.items():
        for k, b in second.items():
            product[h + k] = product.get(h + k, 0) + a * b
    return product
