"""Long arrays in windows, so that what is computed from them takes little memory."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._reading.events import Events

_TRACKS = 2**22  # in a window, or else one for each byte of the state
_FEW_EVENTS = 1000  # which are not worth counting the tracks of


def window_ends(events: Events, state_bytes: int) -> list[tuple[int, int]]:
    """Divide all events evenly. Each window passes over the state, and must be worth that."""
    table, before = events.scope.table, np.zeros(1)
    if events.size > _FEW_EVENTS and not events.grouping:
        with suppress(InputError):  # the selection explains what is wrong
            for name in [*filter(table.is_list, events.scope.columns("phi"))][:1]:
                before = np.cumsum(table.lengths(name, 0, events.size))
    count = max(-(-int(before[-1]) // max(_TRACKS, state_bytes)), 1)
    cuts = np.searchsorted(before, np.arange(1, count) * (before[-1] / count))
    return list(pairwise([0, *sorted({*cuts.tolist()} - {0}), events.size]))


def window(events: Events, start: int, stop: int) -> Events:
    found = Events(events.scope, start, stop)
    found.verify = None if start else events.verify
    return found
