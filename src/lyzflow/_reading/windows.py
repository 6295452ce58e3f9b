"""Long arrays in windows, so that what is computed from them takes little memory."""

from contextlib import suppress
from itertools import pairwise

from lyzflow._common.errors import InputError
from lyzflow._reading.events import Events

_TRACKS = 2**22  # in a window
_SAMPLE = 512  # events, whose size is taken for that of all. No window has fewer


def window_ends(events: Events, least: int) -> list[tuple[int, int]]:
    """Divide all events of a table evenly, if they have more tracks than the `least`."""
    count = 1
    if events.size >= 2 * _SAMPLE and not events.grouping:
        with suppress(InputError):  # the selection explains what is wrong
            first = Events(events.scope, 0, _SAMPLE)
            columns = (first.evaluate(f"`{name}`") for name in events.scope.columns("phi"))
            tracks = max((len(c.values) for c in columns), default=0) * events.size // _SAMPLE
            if tracks > least:
                count = min(-(-tracks // _TRACKS), events.size // _SAMPLE)
    return list(pairwise(k * events.size // count for k in range(count + 1)))


def window(events: Events, start: int, stop: int) -> Events:
    found = Events(events.scope, start, stop)
    found.unverified = events.unverified and not start
    return found
