"""Take a decay's own tracks out of the sums that it is correlated with."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import Part
from lyzflow._sums.batches import Batch, singles
from lyzflow._sums.bin_sums import Bins, BinSums, Mothers
from lyzflow._sums.corrected import Corrected
from lyzflow._sums.event_sums import EventSums


def views(sums: EventSums) -> Iterator[tuple[EventSums, list[BinSums] | list[Mothers]]]:
    """Yield the measurements, with the sums that they are to be correlated with.

    For decays, those sums have a row for each object, which lacks its daughters.
    """
    decays = [bins for bins in sums.bins if bins.measurement.daughters]
    if plain := [each for each in sums.joint if all(each is not bins.sums for bins in decays)]:
        yield sums, plain
    for bins in decays:
        if bins.number not in sums.decays:
            sums.decays[bins.number] = _without_daughters(sums, bins)
        rest, mothers = sums.decays[bins.number]
        if len(rest.group):
            yield rest, [mothers]


def own_part(sums: EventSums, bins: Bins, track_terms: Array) -> Array:
    """Return what each object adds to Q, by itself or by its daughters, as two rows."""
    found = bins.part_in_q(track_terms)
    if bins.measurement.daughters:
        batch, mother, tracks = _found(sums, bins)
        for row, terms in zip(found, track_terms, strict=True):
            np.add.at(row, batch.which[mother], terms[tracks])
    return found


def alignment(sums: EventSums, bins: Bins) -> list[tuple[Array, dict[str, Array]]]:
    """Return, for each of the daughters, the objects' events and its cosine with each."""

    def found() -> Iterator[tuple[Array, dict[str, Array]]]:
        batch, tracks = _found(sums, bins)[0], sums.block.tracks
        for places in np.asarray(bins.binned.daughters)[batch.which].T:
            at = tracks.starts[batch.event] + np.maximum(places, 0)
            angles = tracks.phi[at] - bins.objects.phi[batch.which]
            known = (places >= 0) & np.isfinite(angles)
            yield batch.event, {"count": known, "along": known * np.cos(np.where(known, angles, 0))}

    return sums.block.once(("alignment", bins.measurement.name), lambda: list(found()))


def _found(sums: EventSums, bins: Bins) -> tuple[Batch, Array, Array]:
    """Return the objects, and for each daughter its row among those and its place in the tracks."""

    def found() -> tuple[Batch, Array, Array]:
        batch = singles(bins.objects, bins.index, bins.measurement.size)
        batch = batch.sorted_by(sums.group)  # so that a table is filled from start to end
        places = np.asarray(bins.binned.daughters)[batch.which]
        mother, which = np.nonzero(places >= 0)
        return batch, mother, sums.block.tracks.starts[batch.event[mother]] + places[mother, which]

    return sums.block.once(("daughters", bins.measurement.name), found)


def _without_daughters(sums: EventSums, bins: Bins) -> tuple[EventSums, Mothers]:
    block, corrected, (batch, mother, at) = sums.block, sums.corrected, _found(sums, bins)
    decays = block.once(
        ("decays", bins.measurement.name), lambda: _as_events(block, batch.event, mother, at)
    )
    maps = {name: rows[batch.event] for name, rows in corrected.parts.items()}
    theirs = Corrected(corrected.reference and corrected.reference.of(batch.event, at), {}, maps)
    rest = sums.less(batch.event, EventSums(decays, sums.analysis, sums.wanted, [], theirs))
    signed = sums.analysis.settings.signed_weights
    return rest, Mothers(bins, batch, bins.unit_vectors(), signed)


def _as_events(block: Selection, event: Array, mother: Array, at: Array) -> Selection:
    """Each object's daughters are summed as if they were an event."""
    tracks, ends = block.tracks, np.append(0, np.bincount(mother, minlength=len(event)).cumsum())

    def own(values: Array | None) -> Array | None:
        return None if values is None else values[at]

    members = {name: mask[at] for name, mask in tracks.members.items()}
    objects = Objects(
        ends[:-1],
        ends[1:],
        tracks.phi[at],
        own(tracks.used),
        own(tracks.track_weight),
        {},
        members,
        tracks.has_negative_weights,
    )
    nothing = Objects(0 * event, 0 * event, np.empty(0), None, None, {}, {})
    parts = {
        name: Part(nothing, np.empty(0)) if part.own else Part(None, part.weight[at])
        for name, part in block.parts.items()
    }
    return replace(
        block,
        entry=block.entry[event],
        class_index=block.class_index[event],
        event_weight=block.event_weight[event],
        fingerprint=block.fingerprint[event],
        tracks=objects,
        reference=own(block.reference),
        weight=objects.track_weight if block.has_one_weight else own(block.weight),
        binned={},
        parts=parts,
    )
