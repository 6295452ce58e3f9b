"""Run the track kernel over a block of events, and hand its sums to the methods."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._kernels.phase import unit_vectors
from lyzflow._kernels.sums import track_sums
from lyzflow._selection import Measured, Objects, Selection
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.config import Config, Measurement
from lyzflow._sums.terms import Norm, Place, Program, Term, Vector

# One output row: the real part of Σ factor × term, with a factor for each event.
Combination = Iterable[tuple[Term, Array]]


@dataclass(frozen=True)
class BinSums:
    """The sums of one differential measurement, for each event and bin."""

    measurement: Measurement
    objects: Objects
    index: Array
    corrected: Array | None  # each object's e^{imnφ} after the acceptance correction
    slots: Array  # [event, slot, bin], with one further bin for all that falls outside
    places: dict[Term, Place]

    def vectors(self) -> Array:
        """Return Σ u e^{inφ} as [event, (x, y), bin]."""
        place = self.places[Vector()]
        assert place.real is not None
        assert place.imag == place.real + 1
        return self.slots[:, place.real : place.real + 2, :-1]

    def add(self, out: Array, group: Array, rows: Sequence[Combination]) -> None:
        """Add each combination to out[group, row, bin]."""
        factors: dict[tuple[int, int], Array] = {}
        for row, combination in enumerate(rows):
            for term, factor in combination:
                place = self.places[term]
                parts = [(place.real, factor.real)]
                if np.iscomplexobj(factor) and place.imag is not None:
                    parts.append((place.imag, -place.sign * factor.imag))
                for slot, part in parts:
                    if slot is not None:
                        earlier = factors.get((row, slot))
                        factors[row, slot] = part if earlier is None else earlier + part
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
    measured: dict[str, Array] = field(default_factory=dict)
    shifts: Array | None = None  # [event, (cos, sin), k]: the Fourier series that flattens nΨ


class EventSums:
    """Per-event sums of a block: the terms asked for, over the event and bin by bin."""

    def __init__(
        self,
        block: Selection,
        config: Config,
        terms: Iterable[Term],
        binned_terms: Iterable[Term],
        corrected: Corrected,
    ) -> None:
        self.block, self.config, self.corrected = block, config, corrected
        self.group = block.group(config)
        self.event_weight = block.event_weight
        self._totals: dict[Term, Array] = {}
        self._memory: dict[Hashable, Array] = {}
        # The first visit to the tracks takes the event's own sums with it.
        pending, binned = [Vector(1), Norm(1), *terms], [Norm(own=0), Vector(), *binned_terms]
        self.bins: list[BinSums] = []
        for measured in block.measured:
            self._visit(measured, [] if measured.own else pending, binned)
            pending = pending if measured.own else []
        if pending:
            self._visit(None, pending, [])

    def total(self, term: Term) -> Array:
        """Return the term's sum over the reference tracks of each event."""
        return self._totals[term]

    def remember(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """Compute something once, however many methods ask for it."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def add(self, out: Array, rows: Sequence[Array]) -> None:
        """Add one number for each event and row to out[group, row]."""
        combine.add_rows(out.reshape(len(out), -1), self.group, np.array(rows, np.float64))

    @cached_property
    def order(self) -> Array:
        """The events, sorted by group."""
        # NumPy sorts 16-bit integers in linear time.
        small = self.config._class_count * self.config.subsamples < 2**15
        return np.argsort(self.group.astype(np.int16) if small else self.group, kind="stable")

    @cached_property
    def q_scale(self) -> Array:
        """What Σ w e^{inφ} is multiplied by to give Q."""
        total = self.total(Norm(1))
        return 1 / total if self.config.normalize == "sum" else np.ones_like(total)

    @cached_property
    def q(self) -> Array:
        """The flow vector as rows Q_x and Q_y."""
        vector = self.total(Vector(1))
        result: Array = np.array([vector.real, vector.imag]) * self.q_scale
        return result

    @cached_property
    def weight(self) -> Array:
        """Each event's weight in G, D and the moments behind χ."""
        if self.config._events_count_alike:
            return self.event_weight
        result: Array = self.event_weight * self.total(Norm(1))
        return result

    @cached_property
    def bin_vectors(self) -> Array:
        """Σ u e^{inφ} as [event, (x, y), bin], with the bins of all measurements in one row."""
        if len(self.bins) == 1:
            return self.bins[0].vectors()
        nothing = np.empty((len(self.group), 2, 0))
        return np.concatenate([nothing, *(bins.vectors() for bins in self.bins)], axis=2)

    def track_terms(self, event_factor: Array) -> Array:
        """Return w e^{inφ} of each track, times a factor for its event; zero if not in Q."""
        block, z = self.block, self.corrected.reference
        z = unit_vectors(block.tracks.phi, self.config.harmonic) if z is None else z
        weight = 1.0 if block.weight is None else block.weight
        if block.reference is not None:
            weight = np.where(block.reference, weight, 0.0)
        result: Array = z * (weight * block.tracks.per_object(event_factor))
        return result

    def _visit(self, measured: Measured | None, terms: list[Term], binned: list[Term]) -> None:
        block = self.block
        in_q = measured is None or measured.own is None
        objects = (measured and measured.own) or block.tracks
        own = self.corrected.measured.get(measured.measurement.name) if measured else None
        extra = self._extra_rows(objects, in_q, own, binned=measured is not None)
        weight = block.weight if in_q else None
        reference = block.reference if in_q else None
        program = Program(
            list(extra),
            weighted=weight is not None,
            masked=reference is not None,
            in_q=in_q,
            signed=self.config.signed_weights,
        )
        places = {term: program.place(term, binned=False) for term in terms}
        all_in_q = self.config.reference is None
        bin_places = {t: program.place(t, binned=True, all_in_q=all_in_q) for t in binned}
        steps, summed, scattered = program.arrays()

        events = len(self.group)
        index = measured.index() if measured else np.empty(0, np.int32)
        totals = np.zeros((len(summed), events))
        slots = np.empty((events, len(scattered), measured.measurement.size + 1 if measured else 1))
        track_sums(
            objects.starts,
            objects.stops,
            objects.phi,
            self.config.harmonic,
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
        for term, place in places.items():
            real = totals[place.real]
            imaginary = place.imag is not None
            self._totals[term] = real + 1j * place.sign * totals[place.imag] if imaginary else real
        if measured:
            self.bins.append(BinSums(measured.measurement, objects, index, own, slots, bin_places))

    def _extra_rows(
        self, objects: Objects, in_q: bool, own: Array | None, binned: bool
    ) -> dict[str, Array]:
        rows = {}
        if binned and objects.track_weight is not None:
            rows["u"], rows["|u|"] = objects.track_weight, np.abs(objects.track_weight)
        if objects.track_weight is not None and (negative := objects.track_weight < 0).any():
            rows["sign"] = np.where(negative, -1.0, 1.0)
        if self.config._uses_sides:
            rows["side-1"], rows["side+1"] = objects.sides(self.config.eta_gap)
        if in_q and self.corrected.reference is not None:
            rows["x"], rows["y"] = self.corrected.reference
        if own is not None:
            rows["own x"], rows["own y"] = own
        return rows
