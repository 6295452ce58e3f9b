"""Run the track kernel over a block of events, and hand its sums to the methods."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.phase import unit_vectors
from lyzflow._kernels.recentre import transformed
from lyzflow._kernels.sums import track_sums
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, OBJECT_COUNT, Q, norm, object_vector, of_named
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.subevents import Subevent
from lyzflow._sums.batches import batches
from lyzflow._sums.bin_sums import BinSums, Mothers, of_pairs, sine_term
from lyzflow._sums.parts import part_sums, totals_of, weight_rows
from lyzflow._sums.program import Program, member_row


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
        self.wanted = terms = list(terms)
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
        self.decays: dict[int, tuple[EventSums, Mothers]] = {}  # what `daughters.views` has made
        for measurement in analysis.measurements if binned and block.binned else ():
            if measurement.pairs:
                self.bins.append(self._pairs(measurement, by_bin))
                continue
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

    def divisor(self, total: Array) -> Array:
        """Return what Σ w e^{inφ} is divided by to give Q, given its Σ|w|."""
        if self.block.divisor is not None:
            return self.block.divisor
        return total if self.analysis.by_sum else np.ones_like(total)

    @cached_property
    def q_scale(self) -> Array:
        return 1 / self.divisor(self.total(norm(1)))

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
        total = self.total(of_named([plane.name], None))
        q = self.q_of(plane) * (1 if self.analysis.by_sum else total / self.divisor(total))
        return np.array([q.real, q.imag])

    @cached_property
    def weight(self) -> Array:
        """Each event's weight in G, D and the moments behind χ."""
        if self.analysis.events_count_alike:
            return self.event_weight
        result: Array = self.event_weight * self.divisor(self.total(norm(1)))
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

    def unit_vectors(self, measurement: Measurement) -> Array:
        """Return each object's e^{inφ} as two rows, corrected for acceptance if that is on."""
        objects = self.block.binned[measurement.name].own or self.block.tracks
        z = self.corrected.binned.get(measurement.name)
        return self.block.unit_vectors(objects, self.analysis.harmonic) if z is None else z

    def less(self, event: Array, part: "EventSums") -> "EventSums":
        """Return the sums of some events, which may repeat, each without the tracks in `part`."""
        rest = copy.copy(part)
        rest._totals = {}
        for term, own in part._totals.items():
            whole = self._totals[term][event]
            # Where nothing is left of a sum, it is zero, and not rounding error.
            rest._totals[term] = np.where(abs(whole - own) > 1e-12 * abs(whole), whole - own, 0)
        return rest

    def _pairs(self, measurement: Measurement, terms: list[Q]) -> BinSums:
        if measurement.sine_of:
            return sine_term(self.bins[-1], len(self.bins), measurement)
        block, signed = self.block, self.analysis.settings.signed_weights
        binned, z = block.binned[measurement.name], self.unit_vectors(measurement)
        found, shape = batches(block.tracks, binned, measurement), (len(self.group), binned.size)
        slots, places = of_pairs(found, terms, z, signed, shape)
        objects = binned.own or block.tracks
        return BinSums(len(self.bins), measurement, objects, binned.index, z, slots, places)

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
