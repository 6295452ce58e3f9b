"""Turn each event, with all that it holds, by an angle of its own."""

from dataclasses import replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._selection.selected import Objects, Selection
from lyzflow._selection.subsamples import mix


def turned(selection: Selection) -> Selection:
    """The angle follows from the event's content, as its subsample does, but not from that."""
    turn = mix(selection.fingerprint + 1) * (TURN / 2**31)
    return replace(
        selection,
        turn=turn,
        true_plane=None if selection.true_plane is None else selection.true_plane + turn,
        tracks=turned_objects(selection.tracks, turn),
        binned={
            k: replace(
                binned,
                separate_objects=binned.separate_objects
                and turned_objects(binned.separate_objects, turn),
            )
            for k, binned in selection.binned.items()
        },
        subevents={
            k: replace(
                members,
                separate_objects=members.separate_objects
                and turned_objects(members.separate_objects, turn),
            )
            for k, members in selection.subevents.items()
        },
    )


def turned_objects(objects: Objects, turn: Array | None) -> Objects:
    if turn is None or not len(turn):
        return objects
    phi = objects.phi.astype(np.float64)
    with np.errstate(invalid="ignore"):  # what has no azimuth is dropped already
        phi[objects.starts[0] :] = (phi[objects.starts[0] :] + objects.per_object(turn)) % TURN
    return replace(objects, phi=phi)
