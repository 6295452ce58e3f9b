"""What each particle of a term multiplies by: its weight, its value and its e^{ihφ}."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.terms import COIN, REGIONS, SIDES, Particle, Term
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import Binned
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.batches import Batch
from lyzflow._sums.corrected import Corrected
from lyzflow._sums.rows import Rows, Wave


@dataclass(frozen=True)
class Factors:
    """The factors of a block's particles."""

    block: Selection
    analysis: Analysis
    corrected: Corrected

    def objects_of(self, subevent: str) -> Objects:
        return (
            subevent not in REGIONS and self.block.subevents[subevent].separate_objects
        ) or self.block.tracks

    def source_of(self, subevent: str) -> tuple[str | None, ...]:
        """Return what is the same for subevents that can have particles in common."""
        return ("tracks",) if subevent in REGIONS else self.analysis.subevents[subevent].source

    def is_empty(self, term: Term) -> bool:
        """Whether it is known that no particle lies in all of a term's subevents."""
        names = frozenset(particle.subevent for particle in term)
        return len(names) > 1 and self.block.once(("apart", names), lambda: self._are_apart(names))

    def _are_apart(self, names: frozenset[str]) -> bool:
        if names >= set(SIDES) or len(set(map(self.source_of, names))) > 1:
            return True
        masks = [self.block.subevents[name].members for name in names - set(REGIONS)]
        return len(masks) > 1 and not reduce(np.logical_and, masks).any()

    def weight(self, rows: Rows, term: Term, binned: Binned | None = None) -> int:
        """Return the row of all that is real. In bins, the side of the gap is left to the cells."""
        factors = [row for particle in term for row in self._real(rows, particle, binned)]
        masks = set(filter(rows.is_a_mask, factors))  # which are their own powers
        factors = [*masks, *(row for row in factors if row not in masks)]
        sides = {particle.subevent for particle in term} & set(SIDES) if binned is None else ()
        return rows.product(
            [*factors, *(rows.load(None, self.block.tracks.members[s]) for s in sides)]
        )

    def wave(self, rows: Rows, term: Term, further: Sequence[Wave] = ()) -> Wave:
        """Return the product of all its e^{ihφ}, and of some `further` ones."""
        waves = list(further)
        harmonic = 0
        for particle in term:
            if maps := self.corrected.maps_of(particle):
                waves.append(maps.on(rows, particle.harmonic, maps.sign))
            else:
                harmonic += particle.harmonic
        return rows.times([*waves, rows.wave(harmonic)])

    def waves(self, particle: Particle) -> Array:
        """Return each track's e^{ihφ} as two rows, for the methods that take them one by one."""
        objects = self.objects_of(particle.subevent)
        maps = self.corrected.maps_of(particle)
        z = self.block.unit_vectors(objects, particle.harmonic)
        return maps.applied(z, objects, maps.sign) if maps else z

    def waves_in_bins(self, particle: Particle, measurement: Measurement) -> Array:
        """Return e^{ihφ} of the particles of a measurement, which may have its own harmonic."""
        block, harmonic = self.block, abs(particle.harmonic)
        binned = block.binned[measurement.name]
        maps = self.corrected.maps_of(particle, measurement.name)
        objects = binned.separate_objects or block.tracks
        z = block.unit_vectors(
            objects, measurement.harmonic if harmonic == self.analysis.harmonic else harmonic
        )
        z = maps.applied(z, objects, binned.index) if maps else z
        if measurement.sine_of:  # with −i z in place of z, every method measures the mean sine
            z = np.array([z[1], -z[0]])
        return z if particle.harmonic > 0 else z * [[1], [-1]]

    def of_a_batch(self, batch: Batch, term: Term, measurement: Measurement) -> Array:
        """Return what each of its rows adds to a term that has only particles of interest."""
        first = term[0]
        weights = [p.weight for p in term if p.weight != "1"]
        keeps_sign = (
            weights == ["w"] or weights == ["signed"] or self.analysis.settings.signed_weights
        )
        count, signed, magnitude, square = batch.weights.T
        values = (count, signed if keeps_sign else magnitude, square)[len(weights)]
        if first.harmonic:
            x, y = self.waves_in_bins(first, measurement).take(batch.which, axis=1)
            values = values * (x + 1j * y)
        if first.value:
            values = values * self.block.binned[measurement.name].columns[first.value][batch.which]
        if (among := self.block.binned[measurement.name].among.get(first.among)) is not None:
            values = values * among[batch.which]
        if first.subevent in SIDES:
            values = values * batch.objects.members[first.subevent][batch.which]
        return np.asarray(values)

    def _real(self, rows: Rows, particle: Particle, binned: Binned | None) -> Iterator[int]:
        block, name = self.block, particle.subevent
        objects = (binned and binned.separate_objects) or self.objects_of(name)
        if particle.of_interest:
            weight = objects.track_weight
            mask = objects.used
            has_negative = objects.has_negative_weights
        elif name in REGIONS:
            weight = block.weight
            mask = block.reference
            has_negative = block.sign_of_weight is not None
        else:
            subevent = block.subevents[name]
            weight = subevent.given
            mask = subevent.mask
            has_negative = subevent.sign_of_weight is not None
        if name not in REGIONS and (particle.value or particle.weight == "1"):
            members: Array | None = block.subevents[name].members
        else:
            members = mask
        row = rows.load(None, members) if particle.weight == "1" else rows.load(weight, mask)
        if particle.value:
            columns = binned.columns if binned and particle.of_interest else objects.columns
            values = block.coins if particle.value == COIN else columns[particle.value]
            yield rows.load(values, members)
        if binned and particle.among:
            yield rows.load(None, binned.among[particle.among])
        if particle.weight in ("w", "1"):
            yield row
        elif name not in REGIONS and self.analysis.subevents[name].kind == "vector":
            yield rows.step("nonzero", row)  # it counts as one particle of unit weight
        else:
            yield rows.step("modulus", row) if has_negative else row
            keeps_sign = particle.weight == "signed" or self.analysis.settings.signed_weights
            if keeps_sign and objects.has_negative_weights:
                yield rows.step("sign", rows.load(objects.track_weight, objects.used))
