"""Take a decay's own tracks out of the sums that it is correlated with."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._selection import Objects
from lyzflow._selection.selected import Part
from lyzflow._sums.batches import Batch, singles
from lyzflow._sums.bin_sums import BinSums, Mothers
from lyzflow._sums.event_sums import Corrected, EventSums


def views(sums: EventSums) -> Iterator[tuple[EventSums, list[BinSums] | list[Mothers]]]:
    """Yield the measurements, with the sums that they are to be correlated with.

    For decays, those sums have a row for each object, which lacks its daughters.
    """
    if plain := [bins for bins in sums.bins if not bins.measurement.daughters]:
        yield sums, plain
    for bins in (bins for bins in sums.bins if bins.measurement.daughters):
        if bins.number not in sums.decays:
            sums.decays[bins.number] = _without_daughters(sums, bins)
        rest, mothers = sums.decays[bins.number]
        if len(rest.group):
            yield rest, [mothers]


def own_part(sums: EventSums, bins: BinSums, track_terms: Array) -> Array:
    """Return what each object adds to Q, by itself or by its daughters, as two rows."""
    found = bins.part_in_q(track_terms)
    if bins.measurement.daughters:
        batch, mother, tracks = _found(sums, bins)
        for row, terms in zip(found, track_terms, strict=True):
            np.add.at(row, batch.which[mother], terms[tracks])
    return found


def alignment(sums: EventSums, bins: BinSums) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Yield, for each of the daughters, the objects' events and its cosine with each."""
    batch, tracks = singles(bins.objects, bins.index, bins.measurement.size), sums.block.tracks
    for places in np.asarray(sums.block.binned[bins.measurement.name].daughters)[batch.which].T:
        angles = (
            tracks.phi[tracks.starts[batch.event] + np.maximum(places, 0)]
            - bins.objects.phi[batch.which]
        )
        known = (places >= 0) & np.isfinite(angles)
        yield batch.event, {"count": known, "along": known * np.cos(np.where(known, angles, 0))}


def _found(sums: EventSums, bins: BinSums) -> tuple[Batch, Array, Array]:
    """Return the objects, and for each daughter its row among those and its place in the tracks."""
    batch = singles(bins.objects, bins.index, bins.measurement.size)
    places = np.asarray(sums.block.binned[bins.measurement.name].daughters)[batch.which]
    mother, which = np.nonzero(places >= 0)
    return batch, mother, sums.block.tracks.starts[batch.event[mother]] + places[mother, which]


def _without_daughters(sums: EventSums, bins: BinSums) -> tuple[EventSums, Mothers]:
    """Each object's daughters are summed as if they were an event."""
    block, corrected, tracks = sums.block, sums.corrected, sums.block.tracks
    batch, mother, at = _found(sums, bins)
    event, ends = batch.event, np.searchsorted(mother, np.arange(len(batch.event) + 1))

    def own(values: Array | None) -> Array | None:
        return None if values is None else np.ascontiguousarray(values[..., at])

    members = {name: mask[at] for name, mask in tracks.members.items()}
    objects = Objects(
        ends[:-1], ends[1:], tracks.phi[at], None, own(tracks.track_weight), {}, members
    )
    nothing = Objects(0 * event, 0 * event, np.empty(0), None, None, {}, {})
    parts = {
        name: Part(nothing, np.empty(0)) if part.own else Part(None, part.weight[at])
        for name, part in block.parts.items()
    }
    decays = replace(
        block,
        entry=block.entry[event],
        class_index=block.class_index[event],
        event_weight=block.event_weight[event],
        fingerprint=block.fingerprint[event],
        tracks=objects,
        reference=own(block.reference),
        weight=own(block.weight),
        binned={},
        parts=parts,
    )
    maps = {name: rows[event] for name, rows in corrected.parts.items()}
    theirs = Corrected(own(corrected.reference), {}, maps)
    rest = sums.less(event, EventSums(decays, sums.analysis, sums.wanted, [], theirs))
    signed = sums.analysis.settings.signed_weights
    return rest, Mothers(bins, batch, sums.unit_vectors(bins.measurement), signed)
