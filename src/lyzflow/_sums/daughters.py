"""Take a decay's own tracks out of the Q-vectors that it is correlated with."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.combine import add_at, remainders
from lyzflow._plan.terms import ALL, SIDES, Term
from lyzflow._sums.batches import Batch, singles
from lyzflow._sums.bin_sums import Bins
from lyzflow._sums.noted import Combination, Times
from lyzflow._sums.q_vectors import QVectors, by_source, sums_of
from lyzflow._sums.rows import Chosen, Spans
from lyzflow._sums.tables import Tables


class Decays(NamedTuple):
    mothers: Batch  # those that lie in a bin
    mother: Array  # of each daughter: its row among those
    spans: Spans  # each mother's daughters among the tracks, as if they were an event


def decays_of(bins: Bins) -> Decays:
    block = bins.factors.block

    def find_decays() -> Decays:
        mothers = singles(bins.objects, bins.index, bins.measurement.size)
        # So a table is filled from start to end.
        mothers = mothers.sorted_by(block.rank(bins.factors.analysis))
        places = np.asarray(bins.binned.daughters).take(mothers.which, axis=0)
        present = np.flatnonzero(places >= 0)
        mother = present // places.shape[1]
        tracks = block.tracks.starts[mothers.event[mother]] + places.ravel()[present]
        counts = np.bincount(mother, minlength=len(mothers.event))
        stops = counts.cumsum()
        return Decays(mothers, mother, Spans(stops - counts, stops, Chosen(tracks, mothers.event)))

    return block.once(("decays", bins.measurement.name), find_decays)


@dataclass(frozen=True)
class Mothers:
    """Particles of interest that each have Q-vectors of their own, in place of their event's."""

    bins: Bins
    batch: Batch
    _terms: dict[Term, tuple[Array, Array]] = field(default_factory=dict)

    def add(
        self, tables: Tables, name: str, group: Array, *entries: Mapping[str, Combination]
    ) -> None:
        """As `BinSums.add`, with a group and factors for each mother."""
        key = (name, self.bins.number)
        size = self.bins.measurement.size
        rows = [entry.get(each, ()) for entry in entries for each in tables.field_names(key)]
        out = tables[key].reshape(-1)
        cell = (
            tables.placed(key, group, len(out) // (len(rows) * size)) * (len(rows) * size)
            + self.batch.index
        )
        for k, combination in enumerate(rows):
            for term, factor in combination:
                assert not isinstance(term, Times)
                if all(particle.of_interest for particle in term):
                    add_at(out[k * size :], cell, np.ascontiguousarray(factor), *self._term(term))

    def _term(self, term: Term) -> tuple[Array, Array]:
        """Return the mothers that add to it, such as those on one side, and what each adds."""
        if term not in self._terms:
            side = term[0].subevent
            if side in SIDES:
                _, values = self._term((term[0]._replace(subevent=ALL), *term[1:]))
                mothers = np.flatnonzero(self.batch.objects.members[side][self.batch.which])
                self._terms[term] = mothers, values[mothers]
            else:
                values = self.bins.factors.of_a_batch(self.batch, term, self.bins.measurement)
                self._terms[term] = np.arange(len(values)), np.ascontiguousarray(values)
        return self._terms[term]


class WithoutDaughters(QVectors):
    """Each array has an entry for each mother: that of its event, less its daughters."""

    holds_the_particles_of_interest = False

    def __init__(self, whole: QVectors, bins: Bins, expected: Iterable[Term]) -> None:
        super().__init__(whole.block, whole.analysis, whole.corrected, expected)
        self._shared = whole.block.once(("terms", bins.measurement.name), dict)
        self._whole, self._decays = whole, decays_of(bins)
        self.mothers = Mothers(bins, self._decays.mothers)
        self.events = self._decays.mothers.event
        self.group, self.event_weight = whole.group[self.events], whole.event_weight[self.events]

    def _summed(self, terms: list[Term]) -> dict[Term, Array]:
        of_daughters: dict[Term, Array] = {}
        for alike in by_source(self.factors, terms):
            if self.factors.objects_of(alike[0][0].subevent) is self.block.tracks:
                of_daughters = sums_of(self.factors, alike, self._decays.spans)
        rests = {}
        for each in terms:
            whole = self._whole.total(each)
            has_daughters = each in of_daughters
            rests[each] = (
                remainders(whole, of_daughters[each], self.events)
                if has_daughters
                else whole[self.events]
            )
        return rests


def own_part(bins: Bins, track_terms: Array) -> Array:
    """Return what each object adds to Q, by itself or by its daughters, as two rows."""
    in_q = bins.part_in_q(track_terms)
    if bins.measurement.daughters:
        mothers, mother, spans = decays_of(bins)
        assert spans.chosen
        for row, terms in zip(in_q, track_terms, strict=True):
            np.add.at(row, mothers.which[mother], terms[spans.chosen.places])
    return in_q


def alignment(bins: Bins) -> list[tuple[Array, dict[str, Array]]]:
    """Return, for each of the daughters, the objects' events and its cosine with each."""
    block = bins.factors.block

    def cosines() -> Iterator[tuple[Array, dict[str, Array]]]:
        batch, tracks = decays_of(bins).mothers, block.tracks
        for places in np.asarray(bins.binned.daughters).take(batch.which, axis=0).T:
            at = tracks.starts[batch.event] + np.maximum(places, 0)
            angles = tracks.phi[at] - bins.objects.phi[batch.which]
            valid = (places >= 0) & np.isfinite(angles)
            yield batch.event, {"count": valid, "along": valid * np.cos(np.where(valid, angles, 0))}

    return block.once(("alignment", bins.measurement.name), lambda: list(cosines()))
