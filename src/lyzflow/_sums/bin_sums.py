"""The sums of differential measurements in each event, and how they enter the tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._kernels.simd import on_cache_lines, zeros_on_cache_lines
from lyzflow._plan.terms import Q, object_vector
from lyzflow._selection import Binned, Objects
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.batches import Batch
from lyzflow._sums.products import Combination, Products, Row, row_of
from lyzflow._sums.tables import Tables
from lyzflow._sums.terms import Place


class BinSums:
    """The sums for each event and bin of some measurements, whose bins lie side by side."""

    def __init__(
        self,
        spans: Mapping[int, slice],
        places: dict[Q, Place],
        parts: Iterable[tuple[int, Array]],
        order: Array,
    ) -> None:
        """`spans` are by the number of the measurement, and `parts` are what a `Visit` yields."""
        self.spans, self.places, self._parts, self._order = spans, places, parts, order
        self._products, self._vectors = Products(), np.empty(0)

    def add(
        self, tables: Tables, name: str, group: Array, *parts: Mapping[str, Combination]
    ) -> None:
        """Add a combination to each field that is named, as `Tables.add` does a number."""
        names = tables.field_names((name, next(iter(self.spans))))
        assert all(part.keys() <= set(names) for part in parts)
        rows = [row_of(part.get(each, ()), self.places) for part in parts for each in names]
        self.add_rows(tables, name, group, rows)

    def add_rows(self, tables: Tables, name: str, group: Array, rows: Sequence[Row]) -> None:
        """The tables change only when this is finished."""
        self._products.note([(tables[name, k], own) for k, own in self.spans.items()], group, rows)

    def vectors(self, number: int) -> Array:
        """Return a measurement's Σ u e^{inφ} as [event, (x, y), bin], in the order by group."""
        if not self._vectors.size:
            self.finish(keep=True)
        return self._vectors[..., self.spans[number]]

    def finish(self, keep: bool = False) -> None:
        """Add all that was noted. With `keep`, the vectors are put aside on the way."""
        products, self._products = self._products, Products()
        arguments = products.arguments(self._order) if products else ()
        x, y, _ = self.places[object_vector()]
        assert x is not None
        assert y == x + 1
        for begin, slots in self._parts if keep or products else ():
            if arguments:
                combine.add_products(slots, begin, *arguments)
            if keep and len(slots) == len(self._order):
                self._vectors = slots[:, x : y + 1]
            elif keep:
                if not begin:
                    self._vectors = np.empty((len(self._order), 2, slots.shape[2]))
                self._vectors[begin : begin + len(slots)] = slots[:, x : y + 1]


@dataclass(frozen=True)
class Bins:
    """One differential measurement in a block."""

    number: int
    measurement: Measurement
    objects: Objects
    binned: Binned
    sums: BinSums
    rank: Array  # of each event in the order by group
    unit_vectors: Callable[[], Array]  # each object's e^{imnφ}, after any correction

    @property
    def index(self) -> Array:
        return self.binned.index

    def vectors(self) -> Array:
        """Return Σ u e^{inφ} as [event, (x, y), bin]."""
        return self.sums.vectors(self.number)[self.rank]

    def add_along(self, out: Array, group: Array, direction: Array) -> None:
        """Add Σ u e^{inφ}, times a vector for each event that is given as rows, to out[group]."""
        np.add.at(out, group, np.einsum("eib,ie->eb", self.vectors(), direction))

    def part_in_q(self, track_terms: Array) -> Array:
        """Return each object's own term in Q, which is zero in a separate collection."""
        return np.zeros((2, len(self.index))) if self.measurement.separate else track_terms

    def object_vectors(self, event_factor: Array) -> Array:
        """Return u e^{imnφ} of each object, times a factor for its event."""
        weight = self.objects.per_object(event_factor)
        if self.objects.track_weight is not None:
            weight *= np.where(self.index < self.measurement.size, self.objects.track_weight, 0.0)
        result: Array = self.unit_vectors() * weight
        return result


def of_pairs(
    found: Iterable[Batch], terms: Sequence[Q], z: Array, signed: bool, rank: Array, size: int
) -> tuple[Array, dict[Q, Place]]:
    """Return the sums [rank of the event, slot, bin], and their places. No pair is in Q."""
    places, count = dict.fromkeys(terms, Place(None)), 0
    for term in (own := [term for term in places if not term.power]):
        places[term] = Place(count, count + 1 if term.kind == "vector" else None)
        count += 1 + (term.kind == "vector")
    slots = zeros_on_cache_lines(len(rank), count, size)
    for batch in found:
        cell = rank[batch.event] * slots[0].size + batch.index
        for term in own:
            row, place = batch.row(term, z, signed), places[term]
            for slot, part in ((place.real, row.real), (place.imag, row.imag)):
                if slot is not None:
                    np.add.at(slots.reshape(-1), cell + slot * size, part)
    return slots, places


def sine_term(cosine: Array, places: Mapping[Q, Place]) -> Array:
    """With −i z in place of z, every method measures the mean sine."""
    slots = on_cache_lines(*cosine.shape)
    slots[...] = cosine
    for place in places.values():
        if place.imag is not None:
            x, y = cosine[:, place.real], cosine[:, place.imag]
            slots[:, place.real], slots[:, place.imag] = y, -x
    return slots


@dataclass(frozen=True)
class Mothers:
    """Objects that each have sums of their own, in place of their event's."""

    bins: Bins
    batch: Batch
    z: Array
    signed: bool
    _rows: dict[Q, Array] = field(default_factory=dict)

    def add(
        self, tables: Tables, name: str, group: Array, *parts: Mapping[str, Combination]
    ) -> None:
        """As `BinSums.add`, with a group and factors for each object."""
        key, size = (name, self.bins.number), self.bins.measurement.size
        rows = [part.get(each, ()) for part in parts for each in tables.field_names(key)]
        out, cell = tables[key].reshape(-1), group * (len(rows) * size) + self.batch.index
        for k, combination in enumerate(rows):
            for term, factor in combination:
                if not term.power:
                    if term not in self._rows:
                        self._rows[term] = np.array(self.batch.row(term, self.z, self.signed))
                    own = np.ascontiguousarray(factor, np.result_type(factor, self._rows[term]))
                    combine.add_at(out[k * size :], cell, own, self._rows[term])
