"""Run the track kernel over a block of events, and hand its sums to the methods."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._kernels.phase import unit_vectors
from lyzflow._kernels.recentre import transformed
from lyzflow._kernels.sums import track_sums
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, OBJECT_COUNT, Q, norm, object_vector, of_named
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.subevents import Subevent
from lyzflow._sums.parts import part_sums, totals_of, weight_rows
from lyzflow._sums.program import Place, Program, member_row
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


@dataclass(frozen=True)
class Corrected:
    """What a calibration gives for one block: e^{inφ} corrected for acceptance, and flattening."""

    reference: Array | None = None
    binned: dict[str, Array] = field(default_factory=dict)
    parts: dict[str, Array] = field(default_factory=dict)  # [event, 5], as `transformed` takes them
    shifts: Array | None = None  # [event, (cos, sin), k]: the Fourier series that flattens nΨ


def plane_terms(analysis: Analysis) -> list[Q]:
    """Return the terms behind `EventSums.q_of`."""
    harmonics = (
        (part.name, h)
        for part in analysis.planes
        for h in (part.harmonic or analysis.harmonic, None)
    )
    return [of_named([name], h) for name, h in harmonics]


class EventSums:
    """Per-event sums of a block: the terms asked for, over the event and bin by bin."""

    def __init__(
        self,
        block: Selection,
        analysis: Analysis,
        terms: Iterable[Q],
        binned_terms: Iterable[Q],
        corrected: Corrected,
        binned: bool = True,
    ) -> None:
        self.block, self.analysis, self.corrected = block, analysis, corrected
        self.group = block.group(analysis)
        self.event_weight = block.event_weight
        self._totals: dict[Q, Array] = {}
        self._memory: dict[Hashable, dict[tuple[int, ...], Array]] = {}
        # The first visit to the tracks takes the event's own sums with it.
        pending = [Q(ALL, analysis.harmonic, 1), norm(1)]
        others: list[Q] = []
        for term in (*terms, *plane_terms(analysis)):
            named = (
                analysis.subevents[term.subevent[0]] if isinstance(term.subevent, tuple) else None
            )
            (pending if named is None or named.kind == "tracks" else others).append(term)
        self._totals |= dict.fromkeys(others, np.zeros(len(self.group))) | part_sums(
            block, analysis, others
        )
        by_bin = [OBJECT_COUNT, object_vector(), *binned_terms]
        self.bins: list[BinSums] = []
        for measurement in analysis.measurements if binned and block.binned else ():
            self._visit(measurement, [] if measurement.separate else pending, by_bin)
            pending = pending if measurement.separate else []
        if pending:
            self._visit(None, pending, [])

    def total(self, term: Q) -> Array:
        """Return the term's sum over the reference tracks of each event."""
        return self._totals[term]

    def vector(self, subevent: str = ALL) -> Array:
        """Return Σ w e^{inφ}."""
        return self._totals[Q(subevent, self.analysis.harmonic, 1)]

    def memory(self, key: Hashable, empty: tuple[int, ...]) -> dict[tuple[int, ...], Array]:
        """Return the sums over tuples that the methods have found so far, from the empty one on."""
        return self._memory.setdefault(key, {empty: np.ones(len(self.group))})

    @cached_property
    def order(self) -> Array:
        """The events, sorted by group."""
        # NumPy sorts 16-bit integers in linear time.
        small = self.analysis.class_count * self.analysis.subsamples < 2**15
        return np.argsort(self.group.astype(np.int16) if small else self.group, kind="stable")

    @cached_property
    def q_scale(self) -> Array:
        """What Σ w e^{inφ} is multiplied by to give Q."""
        total = self.total(norm(1))
        return 1 / total if self.analysis.normalized else np.ones_like(total)

    @cached_property
    def q(self) -> Array:
        """The flow vector as rows Q_x and Q_y."""
        vector = self.vector()
        result: Array = np.array([vector.real, vector.imag]) * self.q_scale
        return result

    def q_of(self, part: Subevent) -> Array:
        """Return Σ w e^{inφ} / Σ|w| of a plane's subevent, at its own harmonic; zero if empty."""
        total = self.total(of_named([part.name], None))
        vector = self.total(of_named([part.name], part.harmonic or self.analysis.harmonic))
        q = np.array([vector.real, vector.imag]) / np.where(total > 0, total, 1)
        if (maps := self.corrected.parts.get(part.name)) is not None:
            q = transformed(q, np.arange(len(total)), maps)
        return np.asarray((q[0] + 1j * q[1]) * (total > 0))

    @cached_property
    def plane_q(self) -> Array:
        """The flow vector that gives the plane, as rows."""
        if not (plane := self.analysis.plane):
            return self.q
        q = self.q_of(plane) * (
            1 if self.analysis.normalized else self.total(of_named([plane.name], None))
        )
        return np.array([q.real, q.imag])

    @cached_property
    def weight(self) -> Array:
        """Each event's weight in G, D and the moments behind χ."""
        if self.analysis.events_count_alike:
            return self.event_weight
        result: Array = self.event_weight * self.total(norm(1))
        return result

    @cached_property
    def bin_vectors(self) -> Array:
        """Σ u e^{inφ} as [event, (x, y), bin], with the bins of all measurements in one row."""
        if len(self.bins) == 1:
            return self.bins[0].vectors()
        nothing = np.empty((len(self.group), 2, 0))
        return np.concatenate([nothing, *(bins.vectors() for bins in self.bins)], axis=2)

    def track_terms(self, event_factor: Array, subevent: str | None = None) -> Array:
        """Return w e^{inφ} of each track, times a factor for its event; zero if not in Q."""
        block, z = self.block, self.corrected.reference
        z = unit_vectors(block.tracks.phi, self.analysis.harmonic) if z is None else z
        weight = 1.0 if block.weight is None else block.weight
        if block.reference is not None:
            weight = np.where(block.reference, weight, 0.0)
        weight = block.parts[subevent].weight if subevent else weight
        result: Array = z * (weight * block.tracks.per_object(event_factor))
        return result

    def _visit(self, measurement: Measurement | None, terms: list[Q], binned: list[Q]) -> None:
        block = self.block
        measured = block.binned[measurement.name] if measurement else None
        in_q = measured is None or measured.own is None
        objects = (measured and measured.own) or block.tracks
        own = self.corrected.binned.get(measurement.name) if measurement else None
        extra = self._extra_rows(objects, in_q, own, binned=measured is not None)
        extra |= weight_rows(block, self.analysis, [*terms, *binned]) if in_q else {}
        weight = block.weight if in_q else None
        reference = block.reference if in_q else None
        program = Program(
            self.analysis.harmonic,
            list(extra),
            weighted=weight is not None,
            masked=reference is not None,
            in_q=in_q,
            signed=self.analysis.settings.signed_weights,
        )
        places = {term: program.place(term, binned=False) for term in terms}
        all_in_q = self.analysis.settings.reference is None
        bin_places = {t: program.place(t, binned=True, all_in_q=all_in_q) for t in binned}
        steps, summed, scattered = program.arrays()

        events = len(self.group)
        index = measured.index if measured else np.empty(0, np.int32)
        totals = np.zeros((len(summed), events))
        slots = np.empty((events, len(scattered), measured.size + 1 if measured else 1))
        track_sums(
            objects.starts,
            objects.stops,
            objects.phi,
            self.analysis.harmonic,
            mask_or_empty(reference),
            np.empty(0) if weight is None else weight,
            np.array(list(extra.values()), np.float64) if extra else np.empty((0, 0)),
            index,
            steps,
            summed,
            scattered,
            totals,
            slots,
        )
        self._totals |= totals_of(places, totals)
        if measurement:
            self.bins.append(
                BinSums(len(self.bins), measurement, objects, index, own, slots, bin_places)
            )

    def _extra_rows(
        self, objects: Objects, in_q: bool, own: Array | None, binned: bool
    ) -> dict[str, Array]:
        rows = {}
        if binned and objects.track_weight is not None:
            rows["u"], rows["|u|"] = objects.track_weight, np.abs(objects.track_weight)
        if objects.track_weight is not None and (negative := objects.track_weight < 0).any():
            rows["sign"] = np.where(negative, -1.0, 1.0)
        rows |= {member_row(name): mask for name, mask in objects.members.items()}
        if in_q and self.corrected.reference is not None:
            rows["x"], rows["y"] = self.corrected.reference
        if own is not None:
            rows["own x"], rows["own y"] = own
        return rows
