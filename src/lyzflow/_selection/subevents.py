"""The objects of each named subevent, and their weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Variation
from lyzflow._plugins.events import REFERENCE
from lyzflow._reading import Column, Events
from lyzflow._selection.reference import Reference
from lyzflow._selection.selected import CutFlow, Members, times
from lyzflow._selection.tracks import Collection
from lyzflow._settings.subevents import Subevent

_OUTLIER = 100
_SAME = 1e-4  # radians within which two channels have one azimuth
_LOPSIDED = 0.8  # |⟨e^{2inφ}⟩| of the channels, beyond which Q has hardly more than one component


@dataclass(frozen=True)
class Chosen:
    """A subevent in all events, before any of them is dropped."""

    subevent: Subevent
    objects: Collection
    weight: Array | None

    def counts(self) -> Array:
        """Return, for each event, the number of objects that have a weight."""
        return self.objects.count(
            self.objects.used, None if self.weight is None else self.weight != 0
        )

    def kept(self, kept: Array, flow: CutFlow, values: Sequence[str]) -> Members:
        if self.subevent.name != REFERENCE:
            flow.update(self.objects.cut_flow(f"subevent {self.subevent.name}", kept))
        separate = (
            None if self.subevent.kind == "tracks" else self.objects.objects(kept, None, values, {})
        )
        objects = self.objects
        negative = objects.has_negative(self.weight)
        return Members(separate, self.weight, objects.used, len(objects.phi), negative)


def chosen(events: Events, reference: Reference, subevent: Subevent) -> Chosen:
    weight: Array | None = None
    if subevent.kind == "vector":
        q = events.per_event(str(subevent.qx)) + 1j * events.per_event(str(subevent.qy)).astype(
            np.float64
        )
        if np.any(abs(q) > _OUTLIER * np.median(np.nan_to_num(abs(q)))) and len(q) > 1:
            events.notes.add(
                f'the stored Q-vector "{subevent.name}" is over {_OUTLIER} times its usual length '
                "in some events. If those hold a placeholder, such as −999, cut them."
            )
        azimuth = Column(np.nan_to_num(np.angle(q)) / (subevent.harmonic or 1))
        objects = Collection(events, None, phi=azimuth)
        weight = abs(q)
    elif subevent.kind == "channels":
        objects = Collection(events, subevent.select, phi=_channels(events, subevent))
        weight = times(objects.weight(subevent.amplitude), objects.weight(subevent.weight))
    elif subevent.collection:
        objects = Collection(
            events.scoped(subevent.scope) if subevent.scope else events, subevent.select
        )
        weight = objects.weight(subevent.weight)
    else:
        objects = reference.tracks.seen_from(events)
        objects.drop("no reference track", reference.mask)
        objects.drop("select", objects.condition(subevent.select))
        subevent_weight = objects.weight(subevent.weight)
        weight = (
            reference.weight
            if subevent_weight is None
            else times(subevent_weight, reference.track_weight)
        )
    objects.drop_bad_weights(weight)
    return Chosen(subevent, objects, weight)


def _channels(events: Events, subevent: Subevent) -> Column:
    """Return their azimuths, which must be the same in every event."""
    amplitude, phi = events.evaluate(str(subevent.amplitude)), events.evaluate(str(subevent.phi))
    sizes = np.zeros(1) if amplitude.offsets is None else np.diff(amplitude.offsets)
    if len(sizes) and not (
        sizes[0] and np.all(sizes == sizes[0]) and len(phi.values) == sizes.sum()
    ):
        raise InputError(
            f'{events.origin}: the subevent "{subevent.name}" needs a list of as many amplitudes '
            "in every event, and an azimuth for each. For hits, give a collection and a weight."
        )
    rows = phi.values.reshape(len(sizes), int(sizes.max(initial=0))).astype(np.float64)
    if not np.all(abs(rows - rows[:1]) < _SAME):
        raise InputError(
            f'{events.origin}: the channels of the subevent "{subevent.name}" must each have one '
            "azimuth in every event. For hits, give a collection and a weight."
        )
    if np.any(abs(rows[:1]) > 2 * TURN) and np.all(rows[:1] % 0.125 == 0):
        raise InputError(
            f'the azimuths of the subevent "{subevent.name}" seem to be in degrees. Give radians.'
        )
    return Column(rows.ravel() % TURN, amplitude.offsets)


def check_channels(events: Events, variation: Variation) -> None:
    for subevent in variation.analyses[0].subevents.values():
        _check_resolved(
            events,
            subevent,
            {n for each in variation.analyses for n in each.harmonics_of(subevent)},
        )


def _check_resolved(events: Events, subevent: Subevent, harmonics: set[int]) -> None:
    """With k sectors, the harmonics n and k − n look the same, and k/2 has one component."""
    if subevent.kind != "channels" or not events.size:
        return
    phi = _channels(events, subevent).values.reshape(events.size, -1)[0]
    # A selection that depends on the event, such as a threshold, removes no channel for good.
    fixed = subevent.select and events.is_fixed(subevent.select)
    phi = phi[events.condition(str(subevent.select)).values[: len(phi)]] if fixed else phi
    gaps = np.diff(np.sort(phi), append=phi.min(initial=TURN) + TURN)
    sectors = np.count_nonzero(gaps > _SAME)
    for n in sorted(harmonics):
        if 2 * n >= sectors or abs(np.exp(2j * n * phi).mean()) > _LOPSIDED:
            raise InputError(
                f'the subevent "{subevent.name}" has channels at {sectors} azimuths, which cannot '
                f"resolve the harmonic {n}: that takes over {2 * n}, spread around the beam. Use "
                "another subevent for it."
            )
