"""Padding that no count of tracks removes."""

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.columns import Column
from lyzflow._reading.events import Events
from lyzflow._reading.names import TRACK_COUNT

_REPEATED = 0.05  # no real azimuth or momentum has one value in such a share of the tracks
_DRAWN = 2000  # values that are enough to find it


def check_count(events: Events, phi: Column, used: Array | None) -> None:
    """Warn where lists are used beyond a count, which does not shorten them.

    That is no error, since the name may mean something else, or be meant for another collection.
    """
    scope = events.scope
    if not scope.names_a_count or phi.offsets is None or events.grouping or scope.padding:
        return
    try:
        counts = events.per_event(TRACK_COUNT)
    except InputError:
        events.notes.add(f"{TRACK_COUNT} cannot be evaluated for {scope.objects}, and was ignored.")
        return
    lengths = np.diff(phi.offsets)
    if not np.any(counts < lengths):
        return
    beyond = np.arange(len(phi.values)) >= np.repeat(phi.offsets[:-1] + counts, lengths)
    if np.any(beyond if used is None else beyond & used):
        events.notes.add(
            f"{scope.objects} were also used beyond {TRACK_COUNT}, which shortens only arrays "
            f"whose type has a fixed length. If that is padding, the results are wrong: cut with "
            f'"index(phi) < {TRACK_COUNT}". If the name means something else, choose another.'
        )


def is_real(values: Array) -> Array:
    """Tell tracks from padding by a continuous column, in which only padding repeats."""
    real: Array = np.isfinite(values)
    if len(drawn := values) > _DRAWN:
        drawn = values[np.random.default_rng(0).choice(len(values), _DRAWN, replace=False)]
    distinct, counts = np.unique(drawn[np.isfinite(drawn)], return_counts=True)
    if counts.max(initial=0) > max(2, _REPEATED * len(drawn)):
        real &= values != distinct[counts.argmax()]
    return real
