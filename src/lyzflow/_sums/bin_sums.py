"""The sums of a differential measurement in each event, and how they enter the tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._kernels.phase import unit_vectors
from lyzflow._plan.terms import Q, object_vector
from lyzflow._selection import Objects
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.batches import Batch
from lyzflow._sums.program import Place
from lyzflow._sums.tables import Tables

# One output row: the real part of Σ factor × term, with a factor for each event.
Combination = Iterable[tuple[Q, Array]]


@dataclass(frozen=True)
class BinSums:
    """The sums of one differential measurement, for each event and bin."""

    number: int  # of the measurement
    measurement: Measurement
    objects: Objects
    index: Array
    corrected: Array | None  # each object's e^{imnφ} after the acceptance correction
    slots: Array  # [event, slot, bin], with one further bin for all that falls outside
    places: dict[Q, Place]

    def vectors(self) -> Array:
        """Return Σ u e^{inφ} as [event, (x, y), bin]."""
        place = self.places[object_vector()]
        assert place.real is not None
        assert place.imag == place.real + 1
        return self.slots[:, place.real : place.real + 2, :-1]

    def add_along(self, out: Array, group: Array, direction: Array) -> None:
        """Add Σ u e^{inφ}, times a vector for each event that is given as rows, to out[group]."""
        np.add.at(out, group, np.einsum("eib,ie->eb", self.vectors(), direction))

    def add(
        self, tables: Tables, name: str, group: Array, *parts: Mapping[str, Combination]
    ) -> None:
        """Add a combination to each field that is named, as `Tables.add` does a number."""
        out, names = tables[name, self.number], tables.field_names((name, self.number))
        assert all(part.keys() <= set(names) for part in parts)
        rows = [part.get(field, ()) for part in parts for field in names]
        out = out.reshape(-1, len(rows), self.measurement.size)
        factors: dict[tuple[int, int], Array] = {}
        for row, combination in enumerate(rows):
            for term, factor in combination:
                place = self.places[term]
                pieces = [(place.real, factor.real)]
                if np.iscomplexobj(factor) and place.imag is not None:
                    pieces.append((place.imag, -place.sign * factor.imag))
                for slot, piece in pieces:
                    if slot is not None:
                        earlier = factors.get((row, slot))
                        factors[row, slot] = piece if earlier is None else earlier + piece
        if factors:
            pairs = np.array(list(factors), np.int64)
            combine.add_products(out, group, self.slots, np.array(list(factors.values())), pairs)

    def part_in_q(self, track_terms: Array) -> Array:
        """Return each object's own term in Q, which is zero in a separate collection."""
        return np.zeros((2, len(self.index))) if self.measurement.separate else track_terms

    def object_vectors(self, event_factor: Array) -> Array:
        """Return u e^{imnφ} of each object, times a factor for its event."""
        z = self.corrected
        z = unit_vectors(self.objects.phi, self.measurement.harmonic) if z is None else z
        weight = self.objects.per_object(event_factor)
        if self.objects.track_weight is not None:
            weight *= np.where(self.index < self.measurement.size, self.objects.track_weight, 0.0)
        result: Array = z * weight
        return result


def of_pairs(
    found: Iterable[Batch], terms: Sequence[Q], z: Array, signed: bool, shape: tuple[int, int]
) -> tuple[Array, dict[Q, Place]]:
    """Return the slots and places of `BinSums`, for so many events and bins. No pair is in Q."""
    places, count = dict.fromkeys(terms, Place(None)), 0
    for term in (own := [term for term in places if not term.power]):
        places[term] = Place(count, count + 1 if term.kind == "vector" else None)
        count += 1 + (term.kind == "vector")
    slots = np.zeros((shape[0], count, shape[1] + 1))
    for batch in found:
        cell = batch.event * slots[0].size + batch.index
        for term in own:
            row, place = batch.row(term, z, signed), places[term]
            for slot, part in ((place.real, row.real), (place.imag, row.imag)):
                if slot is not None:
                    np.add.at(slots.reshape(-1), cell + slot * slots.shape[2], part)
    return slots, places


def sine_term(cosine: BinSums, number: int, measurement: Measurement) -> BinSums:
    """With −i z in place of z, every method measures the mean sine."""
    slots = cosine.slots.copy()
    for place in cosine.places.values():
        if place.imag is not None:
            x, y = cosine.slots[:, place.real], cosine.slots[:, place.imag]
            slots[:, place.real], slots[:, place.imag] = y, -x
    return replace(cosine, number=number, measurement=measurement, slots=slots)


@dataclass(frozen=True)
class Mothers:
    """Objects that each have sums of their own, in place of their event's."""

    bins: BinSums
    batch: Batch
    z: Array
    signed: bool

    def add(
        self, tables: Tables, name: str, group: Array, *parts: Mapping[str, Combination]
    ) -> None:
        """As `BinSums.add`, with a group and factors for each object."""
        key, size = (name, self.bins.number), self.bins.measurement.size
        rows = [part.get(field, ()) for part in parts for field in tables.field_names(key)]
        out, cell = tables[key].reshape(-1), group * (len(rows) * size) + self.batch.index
        for k, combination in enumerate(rows):
            for term, factor in combination:
                if not term.power:
                    row = factor * self.batch.row(term, self.z, self.signed)
                    np.add.at(out, cell + k * size, row.real)
