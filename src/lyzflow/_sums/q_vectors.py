"""The Q-vectors of a block of events: any term, and any sum over distinct tuples."""

from collections.abc import Iterable
from functools import cached_property, reduce
from operator import add, mul

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.plane import directions
from lyzflow._kernels.recentre import transformed
from lyzflow._plan import Analysis
from lyzflow._plan.layout import TableKey
from lyzflow._plan.terms import ALL, Particle, Term, norm, term
from lyzflow._selection import Selection
from lyzflow._settings.subevents import Subevent
from lyzflow._sums.corrected import Corrected
from lyzflow._sums.factors import Factors
from lyzflow._sums.noted import Combination, Times
from lyzflow._sums.rows import Rows, Spans
from lyzflow._sums.tables import Tables
from lyzflow._sums.tuples import for_counting, mergers

# Where an event has too few particles, its count of tuples is rounding error, far below this share
# of the product of their Σ|w|. Twelve among twelve give 5e-5.
NO_TUPLES = 1e-11


def plane_terms(analysis: Analysis) -> list[Term]:
    """Return the terms behind `QVectors.q_of`."""
    particles = (analysis.particle_of(subevent) for subevent in analysis.planes)
    return [(each,) for particle in particles for each in (particle, particle.counted())]


class QVectors:
    """Each array has one entry for each event. A term is summed when it is first asked for."""

    holds_the_particles_of_interest = True  # whether those can be among its tracks

    def __init__(
        self,
        block: Selection,
        analysis: Analysis,
        corrected: Corrected,
        expected: Iterable[Term] = (),
    ) -> None:
        """The `expected` terms are summed together with the first, which saves passes."""
        self.block, self.analysis, self.corrected = block, analysis, corrected
        self.factors = Factors(block, analysis, corrected)
        self.group = block.group(analysis)
        self.event_weight = block.event_weight
        self.events = np.arange(len(self.group))  # the place of each in the block
        self._expected = [(analysis.particle(),), norm(), *plane_terms(analysis), *expected]
        self._totals: dict[Term, Array] = {}
        self._tuples: dict[Term, Array] = {}
        # What is not recentred is the same for every harmonic of the run.
        self._shared: dict[Term, Array] = block.once("terms", dict)

    def total(self, wanted: Term) -> Array:
        """Return a term's sum. It is real if it is so for any azimuths."""
        if (detector := self._stored_and_recentred(wanted)) is not None:
            return self.q_of(detector) if wanted[0].harmonic > 0 else self.q_of(detector).conj()
        if wanted not in self._totals:
            terms = dict.fromkeys([wanted, *(() if self._totals else self._expected)])
            self._totals |= {each: self._shared[each] for each in terms if each in self._shared}
            new = self._summed([each for each in terms if each not in self._totals])
            self._totals |= new
            self._shared |= {k: sums for k, sums in new.items() if not any(p.recentred for p in k)}
        return self._totals[wanted]

    def _stored_and_recentred(self, wanted: Term) -> Subevent | None:
        """A stored Q-vector has no particles to be recentred one by one."""
        subevent = self.analysis.subevents.get(wanted[0].subevent) if wanted[0].recentred else None
        return subevent if subevent and subevent.kind == "vector" and len(wanted) == 1 else None

    def tuples(self, particles: Term) -> Array:
        """Return the sum over the tuples of distinct particles."""
        if not particles:
            return np.ones(len(self.group))
        if particles not in self._tuples:
            summands = [
                self._times_the_rest(self.total(merged), weight, left)
                for weight, merged, left in mergers(particles[0], particles[1:])
                if not self.factors.is_empty(merged)
            ]
            self._tuples[particles] = reduce(add, summands)
        return self._tuples[particles]

    def tuples_in_bins(self, first: Particle, others: Term, factor: Array) -> Combination:
        """Return the sum over tuples of a particle of interest and `others`, times a factor.

        One of the others may be a second particle of interest, in the same bin.
        """
        combination: list[tuple[Term | Times, Array]] = []
        all_mergers = mergers(first, others)
        possible = all_mergers if self.holds_the_particles_of_interest else all_mergers[:1]
        for weight, merged, left in possible:
            if self.factors.is_empty(merged):
                continue
            second = next((particle for particle in left if particle.of_interest), None)
            if second is None:
                combination.append((merged, self._times_the_rest(factor, weight, left)))
                continue
            rest = tuple(particle for particle in left if not particle.of_interest)
            for of_second, product in self.tuples_in_bins(second, rest, weight * factor):
                assert not isinstance(of_second, Times)
                combination.append((Times(merged, of_second), product))
        return combination

    def correlated(self, particles: Term) -> tuple[Array, Array, Array]:
        """Return the sums over the tuples and over their weights, and 1 where there are any."""
        weight = self.tuples(for_counting(particles))
        present = 1.0 * (abs(weight) > NO_TUPLES * abs(self.bound(particles)))
        return present * self.tuples(particles), present * weight, present

    def bound(self, particles: Term) -> Array:
        """Return the product of their Σ|w|, which the weight of their tuples cannot exceed."""
        sizes = (self.weight_of(particle.subevent) for particle in particles)
        return reduce(mul, sizes, np.ones(len(self.group)))

    def _times_the_rest(self, factor: Array, weight: int, left: Term) -> Array:
        product = factor * self.tuples(left) if left else factor
        return product if weight == 1 else weight * product

    @property
    def order(self) -> Array:
        """The events, sorted by group."""
        return self.block.order(self.analysis)

    def spans(self, tables: Tables, key: TableKey) -> Array:
        """Return (begin, end, group) for each stretch of that order in one group of a table."""

        def found() -> Array:
            group = tables.placed(key, self.group[self.order])
            begins = np.flatnonzero(np.diff(group, prepend=-1))
            return np.column_stack([begins, np.append(begins[1:], len(group)), group[begins]])

        return self.block.once(("spans", tables.classes_of(key)), found)

    def vector(self, subevent: str = ALL) -> Array:
        """Return Σ w e^{inφ}."""
        return self.total((self.analysis.particle(subevent),))

    def weight_of(self, subevent: str = ALL) -> Array:
        """Return Σ|w|."""
        return self.total(norm(1, subevent))

    def own_square(self, first: str, second: str) -> Array:
        """Return what the tracks that two subevents share add to Q Q*, each with itself."""
        particle = self.analysis.particle
        return self.total(term(particle(first), particle(second, -1))).real

    def shared_weight(self, first: str, second: str) -> Array:
        """Return what the tracks that two subevents share add to the product of their Σ|w|."""
        return self.total(term(*norm(1, first), *norm(1, second)))

    def divisor(self, total: Array) -> Array:
        """Return what Σ w e^{inφ} is divided by to give Q, given its Σ|w|."""
        if self.block.divisor is not None:
            return self.block.divisor
        return total if self.analysis.by_sum else np.ones_like(total)

    @cached_property
    def q_scale(self) -> Array:
        return 1 / self.divisor(self.weight_of())

    @cached_property
    def q(self) -> Array:
        """The flow vector as rows Q_x and Q_y."""
        vector = self.vector()
        result: Array = np.array([vector.real, vector.imag]) * self.q_scale
        return result

    def q_of(self, subevent: Subevent) -> Array:
        """Return Σ w e^{inφ} / Σ|w| of a plane's subevent, at its own harmonic; zero if empty."""
        total = self.weight_of(subevent.name)
        vector = self.total((self.analysis.particle_of(subevent),))
        q = np.array([vector.real, vector.imag]) / np.where(total > 0, total, 1)
        if (maps := self.corrected.detectors.get(subevent.name)) is not None:
            q = transformed(q, self.events, maps)
        return np.asarray((q[0] + 1j * q[1]) * (total > 0))

    def shifts(self, plane: str) -> Array:
        """Return the series that flattens a plane. It has no terms if that is not flattened."""
        return self.corrected.shifts.get(plane, np.zeros((len(self.group), 2, 0)))

    def direction(self, plane: str, q: Array) -> Array:
        """Return the unit vector along a plane's Q after the shift, or zero where it has none."""
        x, y = directions(np.array([q.real, q.imag]), self.shifts(plane))
        return np.asarray(x + 1j * y)

    @cached_property
    def plane_q(self) -> Array:
        """The flow vector that gives the plane, as rows."""
        if not (plane := self.analysis.plane):
            return self.q
        total = self.weight_of(plane.name)
        q = self.q_of(plane) * (1 if self.analysis.by_sum else total / self.divisor(total))
        return np.array([q.real, q.imag])

    @cached_property
    def weight(self) -> Array:
        """Each event's weight in G, D and the moments behind χ."""
        if self.analysis.events_count_alike:
            return self.event_weight
        result: Array = self.event_weight * self.divisor(self.weight_of())
        return result

    def track_terms(self, particle: Particle, event_factor: Array) -> Array:
        """Return w e^{ihφ} of each track as two rows, times a factor for its event."""
        block = self.block
        weight = 1.0 if block.weight is None else block.weight
        if block.reference is not None:
            weight = np.where(block.reference, weight, 0.0)
        weight = weight if particle.subevent == ALL else block.subevents[particle.subevent].weight
        scale = weight * block.tracks.per_object(event_factor)
        return np.asarray(self.factors.waves(particle) * scale)

    def _summed(self, terms: list[Term]) -> dict[Term, Array]:
        totals = dict.fromkeys(terms, np.zeros(len(self.group)))
        for alike in by_source(self.factors, terms):
            objects = self.factors.objects_of(alike[0][0].subevent)
            totals |= sums_of(self.factors, alike, Spans(objects.starts, objects.stops))
        return totals


def by_source(factors: Factors, terms: Iterable[Term]) -> list[list[Term]]:
    """Gather the terms that run over the same objects, and leave out the empty ones."""
    groups: dict[tuple[str | None, ...], list[Term]] = {}
    for each in terms:
        if not factors.is_empty(each):
            groups.setdefault(factors.source_of(each[0].subevent), []).append(each)
    return list(groups.values())


def sums_of(factors: Factors, terms: list[Term], spans: Spans) -> dict[Term, Array]:
    """Sum terms of the same objects, in one pass."""
    rows = Rows(factors.objects_of(terms[0][0].subevent).phi, spans)
    places: dict[Term, tuple[int, int | None, bool]] = {}
    for each in sorted(terms, key=lambda each: abs(sum(particle.harmonic for particle in each))):
        weight = factors.weight(rows, each)
        wave = factors.wave(rows, each)
        real = rows.total(weight, wave.row)
        places[each] = (
            real,
            None if wave.is_real else rows.total(weight, wave.row + 1),
            wave.conjugate,
        )
    totals = rows.run()

    def number(real: int, imag: int | None, conjugate: bool) -> Array:
        if imag is None:
            return np.asarray(totals[real])
        total = np.empty(totals.shape[1], complex)
        total.real, total.imag = totals[real], -totals[imag] if conjugate else totals[imag]
        return total

    numbers = {place: number(*place) for place in set(places.values())}
    return {each: numbers[place] for each, place in places.items()}
