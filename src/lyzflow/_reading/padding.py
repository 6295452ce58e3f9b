"""Padding that no count of tracks removes."""

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.columns import Column
from lyzflow._reading.events import Events
from lyzflow._reading.names import TRACK_COUNT

_REPEATED = 0.05  # no real azimuth or momentum has one value in such a share of the tracks
_REMEDY = (
    f"{TRACK_COUNT} shortens only arrays whose type has a fixed length, and these are lists. Give "
    "only their real part, as in phi[:n], or an array of fixed length, as from ak.to_regular; or "
    f'leave out {TRACK_COUNT}, and cut with "index(phi) < COUNT".'
)


def check_count(events: Events, phi: Column) -> None:
    """Do not let a count pass in silence that was named for lists, to which it does not apply."""
    scope = events.scope
    if not scope.names_a_count or phi.offsets is None or events.grouping or scope.padding:
        return
    lengths, warning = np.diff(phi.offsets), f"all tracks were used, since {_REMEDY}"
    try:
        shorter = np.any(events.per_event(TRACK_COUNT) < lengths)
    except InputError:  # perhaps only other files have it
        events.notes.add(warning)
        return
    if shorter and not scope.uses_the_count:
        raise InputError(f"{events.origin}: the tracks seem to be padded, but {_REMEDY}")
    if shorter:
        events.notes.add(warning)


def is_real(values: Array) -> Array:
    """Tell tracks from padding by a continuous column, in which only padding repeats."""
    real: Array = np.isfinite(values)
    distinct, counts = np.unique(values[real], return_counts=True)
    if counts.max(initial=0) > max(2, _REPEATED * len(values)):
        real &= values != distinct[counts.argmax()]
    return real
