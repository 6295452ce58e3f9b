"""A block of events, as a user's observable sees it."""

from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._plan.terms import ALL, Particle, Term, term
from lyzflow._plugins.events import POI, Events, Slot, Slots
from lyzflow._plugins.in_bins import InBins
from lyzflow._plugins.plugin import Plugin
from lyzflow._sums import QVectors
from lyzflow._sums.tuples import for_counting


def particle_of(slot: Slot, recentred: bool) -> Particle:
    particle = Particle(
        slot.subevent, slot.harmonic, "w", slot.value, recentred and slot.harmonic != 0
    )
    if not slot.of_interest:
        return particle
    among = "" if slot.subevent == POI else slot.among
    return particle._replace(subevent=ALL, of_interest=True, among=among)


def single_of(slot: Slot, power: int, recentred: bool) -> Term:
    """Return the term Σ w^power · value · e^{ihφ}."""
    particle = particle_of(slot, recentred)
    weight = particle_of(Slot(slot.subevent, 0), False)
    return term(particle if power else particle._replace(weight="1"), *[weight] * (power - 1))


class SelectedEvents(Events):
    """The arrays that it hands out are copies, since other observables share the originals."""

    def __init__(self, vectors: QVectors, plugin: Plugin) -> None:
        self._vectors, self._plugin, self._recentred = vectors, plugin, vectors.corrected.of_tuples

    def __len__(self) -> int:
        return len(self._vectors.group)

    def _single(self, slot: Slot, power: int) -> Any:
        self._check((slot, power) in self._plugin.needs.singles, (slot,))
        single = single_of(slot, power, self._recentred)
        if slot.of_interest:
            return InBins([(single, np.ones(len(self)))], not slot.harmonic)
        return np.array(self._vectors.total(single), complex if slot.harmonic else float)

    def _tuples(self, slots: Slots) -> tuple[Any, Any]:
        self._check(slots in self._plugin.needs.tuples, slots)
        vectors = self._vectors
        is_real = not any(slot.harmonic for slot in slots)
        particles = [particle_of(slot, self._recentred) for slot in slots]
        of_interest = [each for each in particles if each.of_interest]
        others = term(*(each for each in particles if not each.of_interest))
        total, weight, has_tuples = vectors.correlated(others)
        if not of_interest:
            return total.real if is_real else total + 0j, weight
        first, rest = of_interest[0], term(*of_interest[1:], *others)
        tuples = vectors.tuples_in_bins(first, rest, has_tuples)
        count = vectors.tuples_in_bins(first.counted(), for_counting(rest), has_tuples)
        return InBins(tuples, is_real), InBins(count, True)

    def _column(self, expression: str) -> Array:
        self._check(expression in self._plugin.needs.columns, ())
        return np.asarray(self._vectors.block.columns[expression][self._vectors.events])

    def _check(self, is_expected: bool, slots: Slots) -> None:
        if not is_expected:
            raise InputError(
                "it asks for something that it did not ask of the made-up events with which it was "
                "set up. Ask for the same in every call, whatever the values."
            )
        block = self._vectors.block
        for slot in (slot for slot in slots if slot.value and slot.of_interest):
            binned = block.binned[str(self._plugin.bins)]
            inside = (binned.index < binned.size) & (
                binned.separate_objects or block.tracks
            ).in_kept_events()
            if not np.isfinite(binned.columns[slot.value][inside]).all():
                raise InputError(f'"{slot.value}" is NaN or infinite for some particles. Cut them.')
