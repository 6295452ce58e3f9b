"""Run the track kernel over a block of events, and hand its sums to the methods."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.combine import remainders
from lyzflow._kernels.recentre import transformed
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, OBJECT_COUNT, Q, norm, object_vector, of_named
from lyzflow._selection import Selection
from lyzflow._selection.layers import alike
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.subevents import Subevent
from lyzflow._sums.batches import batches
from lyzflow._sums.bin_sums import Bins, BinSums, Mothers, of_pairs, sine_term
from lyzflow._sums.corrected import Corrected
from lyzflow._sums.parts import part_sums
from lyzflow._sums.visit import Visit, event_totals


def plane_terms(analysis: Analysis) -> list[Q]:
    """Return the terms behind `EventSums.q_of`."""
    harmonics = (
        (part.name, h)
        for part in analysis.planes
        for h in (part.harmonic or analysis.harmonic, None)
    )
    return [of_named([name], h) for name, h in harmonics]


class EventSums:
    """Per-event sums of a block: the terms asked for, over the event and bin by bin.

    What the methods add from the sums in bins reaches their tables only with `finish`.
    """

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
        self.has_its_objects = True  # whether those in its bins can be among its tracks
        self.wanted = terms = list(terms)
        self._memory: dict[Hashable, dict[tuple[int, ...], Array]] = {}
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
        pending = list(dict.fromkeys(pending))
        by_bin = list(dict.fromkeys([OBJECT_COUNT, object_vector(), *binned_terms]))
        self.decays: dict[int, tuple[EventSums, Mothers]] = {}  # what `daughters.views` has made
        self.joint: list[BinSums] = []
        measurements = dict(enumerate(analysis.measurements if binned and block.binned else ()))
        for own in alike((k, each) for k, each in measurements.items() if not each.pairs):
            visit = Visit(block, analysis, corrected, own, by_bin, pending)
            spans = dict(zip(own, visit.layers.spans, strict=True))
            self.joint.append(BinSums(spans, visit.places, visit, self.order))
            self._totals |= visit.totals
            pending = [] if visit.totals else pending
        if pending:
            self._totals |= event_totals(block, analysis, corrected, pending)
        self.joint += self._pairs(measurements, by_bin)
        self.bins = [self._bins(number, each) for number, each in measurements.items()]

    def finish(self) -> None:
        for sums in self.joint:
            sums.finish()

    def total(self, term: Q) -> Array:
        """Return the term's sum over the reference tracks of each event."""
        return self._totals[term]

    def vector(self, subevent: str = ALL) -> Array:
        """Return Σ w e^{inφ}."""
        return self._totals[Q(subevent, self.analysis.harmonic, 1)]

    def memory(self, key: Hashable, empty: tuple[int, ...]) -> dict[tuple[int, ...], Array]:
        """Return the sums over tuples that the methods have found so far, from the empty one on."""
        if key not in self._memory:
            self._memory[key] = {empty: np.ones(len(self.group))}
        return self._memory[key]

    @property
    def order(self) -> Array:
        """The events, sorted by group."""
        return self.block.order(self.analysis)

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

    def track_terms(self, event_factor: Array, subevent: str | None = None) -> Array:
        """Return w e^{inφ} of each track, times a factor for its event; zero if not in Q."""
        block = self.block
        z = block.unit_vectors(block.tracks, self.analysis.harmonic)
        if maps := self.corrected.reference:
            z = maps.applied(z, block.tracks, block.sign_of_weight)
        weight = 1.0 if block.weight is None else block.weight
        if block.reference is not None:
            weight = np.where(block.reference, weight, 0.0)
        weight = block.parts[subevent].weight if subevent else weight
        result: Array = z * (weight * block.tracks.per_object(event_factor))
        return result

    def less(self, event: Array, part: "EventSums") -> "EventSums":
        """Return the sums of some events, which may repeat, each without the tracks in `part`."""
        rest = copy.copy(part)
        rest._totals, rest.has_its_objects = {}, False
        for term, own in part._totals.items():
            kind = np.result_type(own, self._totals[term])
            whole, own = (
                np.ascontiguousarray(each, kind)[:, None].view(np.float64)
                for each in (self._totals[term], own)
            )
            rest._totals[term] = remainders(whole, own, event).view(kind).ravel()
        return rest

    def _bins(self, number: int, measurement: Measurement) -> Bins:
        block, binned = self.block, self.block.binned[measurement.name]
        (sums,) = (each for each in self.joint if number in each.spans)
        z = partial(_unit_vectors, block, self.corrected, measurement)
        rank = block.rank(self.analysis)
        return Bins(number, measurement, binned.own or block.tracks, binned, sums, rank, z)

    def _pairs(self, measurements: Mapping[int, Measurement], terms: list[Q]) -> Iterator[BinSums]:
        block, signed = self.block, self.analysis.settings.signed_weights
        for number, each in measurements.items():
            if each.pairs and not each.sine_of:
                found = batches(block.tracks, block.binned[each.name], each)
                z, rank = _unit_vectors(block, self.corrected, each), block.rank(self.analysis)
                slots, places = of_pairs(found, terms, z, signed, rank, each.size)
            elif each.pairs:  # it follows its cosine
                slots = sine_term(slots, places)
            else:
                continue
            yield BinSums({number: slice(0, each.size)}, places, [(0, slots)], self.order)


def _unit_vectors(block: Selection, corrected: Corrected, measurement: Measurement) -> Array:
    """Return each object's e^{imnφ} as two rows, corrected for acceptance if that is on."""
    binned, maps = block.binned[measurement.name], corrected.binned.get(measurement.name)
    z = block.unit_vectors(binned.own or block.tracks, measurement.harmonic)
    return maps.applied(z, binned.own or block.tracks, binned.index) if maps else z
