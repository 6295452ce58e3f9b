"""The terms of differential measurements in each event and bin, and how they enter the tables."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.products import add_products
from lyzflow._plan.layout import side_by_side
from lyzflow._plan.terms import Particle, Term
from lyzflow._selection import Objects
from lyzflow._selection.layers import alike
from lyzflow._selection.selected import Binned
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.batches import batches
from lyzflow._sums.factors import Factors
from lyzflow._sums.in_bins import LoopInBins
from lyzflow._sums.noted import Combination, Noted, Place, Times, products_of, terms_of
from lyzflow._sums.tables import Tables


class BinSums(ABC):
    """The sums of some measurements, by their numbers. Their bins lie side by side."""

    def __init__(self, factors: Factors, measurements: Mapping[int, Measurement]) -> None:
        self._factors, self.measurements = factors, measurements
        self._spans = dict(zip(measurements, side_by_side(measurements.values()), strict=True))
        self._order = factors.block.order(factors.analysis)
        self._vector: Term = (factors.analysis.of_interest(),)
        self._noted: list[Noted] = []
        self._vectors: Array | None = None

    def add(
        self, tables: Tables, name: str, group: Array, *entries: Mapping[str, Combination]
    ) -> None:
        """Add a combination to each field that is named, as `Tables.add` does a number."""
        names = tables.field_names((name, next(iter(self._spans))))
        rows = [entry.get(each, ()) for entry in entries for each in names]
        self.add_rows(tables, name, group, rows)

    def add_rows(
        self, tables: Tables, name: str, group: Array, rows: Sequence[Combination]
    ) -> None:
        """The tables change only when this is finished."""
        first = name, next(iter(self._spans))
        if first not in tables:  # another harmonic sums it
            return
        targets = [
            (tables[name, k].reshape(-1, len(rows), span.stop - span.start), span.start)
            for k, span in self._spans.items()
        ]
        self._noted.append(Noted(targets, tables.placed(first, group, len(targets[0][0])), rows))

    def vectors(self, number: int) -> Array:
        """Return a measurement's Σ u e^{inφ} as [event, (x, y), bin], in the order by group."""
        if self._vectors is None:
            self._vectors = self.finish(keep=True)
        return self._vectors[..., self._spans[number]]

    def finish(self, keep: bool = False) -> Array:
        """Add all that was noted. With `keep`, the vectors are put aside on the way."""
        noted, self._noted = self._noted, []
        kept = [self._vector] if keep else []
        terms = list(dict.fromkeys([*terms_of(noted), *kept]))
        return self._summed(terms, noted, keep) if terms else np.empty(0)

    @abstractmethod
    def _summed(self, terms: list[Term], noted: list[Noted], keep: bool) -> Array: ...


class Singles(BinSums):
    """Measurements of the same particles."""

    def _summed(self, terms: list[Term], noted: list[Noted], keep: bool) -> Array:
        measurements = list(self.measurements.values())
        loop = LoopInBins(self._factors, measurements, terms)
        is_sine = bool(measurements[0].sine_of)
        if is_sine:
            noted = [each._replace(rows=list(map(_as_sine, each.rows))) for each in noted]
        kept = self._vector if keep else None
        products = products_of(noted, loop.places, self._order, loop.shape, kept)
        loop.run(self._order, products)
        vectors = products.vectors
        return np.stack([vectors[:, 1], -vectors[:, 0]], axis=1) if is_sine and keep else vectors


def _as_sine(combination: Combination) -> Combination:
    """With −i z in place of each particle of interest's z, every method measures the mean sine."""

    def has_z(what: Term | Times) -> bool:
        return not isinstance(what, Times) and any(p.of_interest and p.harmonic for p in what)

    return [(what, -1j * factor if has_z(what) else factor) for what, factor in combination]


class Pairs(BinSums):
    """One measurement of pairs. No pair is part of a subevent."""

    def __init__(self, factors: Factors, number: int, pairs: Measurement, cosine: "Pairs | None"):
        """A sine term takes its sums from its `cosine`."""
        super().__init__(factors, {number: pairs})
        self._measurement, self._cosine = pairs, cosine
        self._sums_by_term: dict[Term, Array] = {}

    def _summed(self, terms: list[Term], noted: list[Noted], keep: bool) -> Array:
        of_pairs = [each for each in terms if all(particle.of_interest for particle in each)]
        totals = (self._cosine or self)._totals(of_pairs)
        places = dict.fromkeys(terms, Place())
        rows = list[Array]()
        for each in of_pairs:
            total = totals[each]
            if np.iscomplexobj(total):
                # With −i z in place of z, every method measures the mean sine.
                total = -1j * total if self._cosine else total
                places[each] = Place(len(rows), len(rows) + 1)
                rows += [total.real, total.imag]
            else:
                places[each] = Place(len(rows))
                rows.append(total)
        shape = len(rows), len(self._order), self._measurement.size
        products = products_of(noted, places, self._order, shape, self._vector if keep else None)
        for out, row in zip(products.sums, rows, strict=False):
            out[...] = row
        add_products(products)
        return products.vectors

    def _totals(self, terms: list[Term]) -> dict[Term, Array]:
        """Return each term's sums as [event, bin], in the order by group."""
        factors, pairs, block = self._factors, self._measurement, self._factors.block
        shape = (len(self._order), pairs.size)
        rank = block.rank(factors.analysis)
        new = {
            each: np.zeros(shape, complex if each[0].harmonic else float)
            for each in terms
            if each not in self._sums_by_term
        }
        for batch in batches(block.tracks, block.binned[pairs.name], pairs) if new else ():
            cell = rank[batch.event] * pairs.size + batch.index
            for each, total in new.items():
                np.add.at(total.reshape(-1), cell, factors.of_a_batch(batch, each, pairs))
        self._sums_by_term |= new
        return self._sums_by_term


@dataclass(frozen=True)
class Bins:
    """One differential measurement in a block."""

    number: int
    measurement: Measurement
    sums: BinSums
    factors: Factors

    @cached_property
    def binned(self) -> Binned:
        return self.factors.block.binned[self.measurement.name]

    @property
    def objects(self) -> Objects:
        return self.binned.separate_objects or self.factors.block.tracks

    @property
    def index(self) -> Array:
        return self.binned.index

    def vectors(self) -> Array:
        """Return Σ u e^{inφ} as [event, (x, y), bin]."""
        return self.sums.vectors(self.number)[self.factors.block.rank(self.factors.analysis)]

    def part_in_q(self, track_terms: Array) -> Array:
        """Return each object's own term in Q, which is zero in a separate collection."""
        return np.zeros((2, len(self.index))) if self.measurement.separate else track_terms

    def object_vectors(self, particle: Particle, event_factor: Array) -> Array:
        """Return u e^{imnφ} of each object, times a factor for its event."""
        weight = self.objects.per_object(event_factor)
        if self.objects.track_weight is not None:
            weight *= np.where(self.index < self.measurement.size, self.objects.track_weight, 0.0)
        return np.asarray(self.factors.waves_in_bins(particle, self.measurement) * weight)


def bins_of(factors: Factors) -> list[Bins]:
    """Return the measurements of an analysis. Those that one pass can serve share their sums."""
    measurements = dict(enumerate(factors.analysis.measurements if factors.block.binned else ()))
    sums = {k: each for each in _joint(factors, measurements) for k in each.measurements}
    return [Bins(k, each, sums[k], factors) for k, each in measurements.items()]


def _joint(factors: Factors, measurements: Mapping[int, Measurement]) -> Iterator[BinSums]:
    for together in alike(
        (k, measurement) for k, measurement in measurements.items() if not measurement.pairs
    ):
        yield Singles(factors, together)
    cosines: dict[str | None, Pairs] = {}
    for number, measurement in measurements.items():
        if measurement.pairs:
            cosines[measurement.name] = Pairs(
                factors, number, measurement, cosines.get(measurement.sine_of)
            )
            yield cosines[measurement.name]
