"""The first real values of a table, by which names and units are judged."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading import columns, padding, plausible
from lyzflow._reading.events import Events
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import Table

_FILLED = WeakKeyDictionary[Table, dict[str, bool]]()


def first_values(scope: Scope, text: str) -> Array:
    """Return those of an expression."""
    with suppress(InputError):  # it may need a map; any real fault shows in the run
        return _real_values(scope, text)[: plausible.SAMPLE_ROWS]
    return np.empty(0)


def sample(scope: Scope, column: str) -> Array:
    """Return those of a column."""
    with suppress(InputError):  # a wrong count of tracks shows in the run
        if _padding_of(scope, column) or _seems_padded(scope, column):
            return np.asarray(_real_values(scope, f"`{column}`"), np.float64)
    return plausible.sample(scope.table, column)


def _real_values(scope: Scope, text: str) -> Array:
    names = scope.columns(text)
    counted = any(_padding_of(scope, name) for name in names)
    if not counted and any(_seems_padded(scope, name) for name in names):
        marks = f"`{scope.columns('phi')[0]}`"
        end = plausible.enough_entries(partial(_real_lengths, scope, marks), scope.table.size)
        first = Events(scope, 0, end)
        real = padding.is_real(first.with_padding(marks).values)
        found = columns.plain(first.with_padding(text)).values
        if found.shape == real.shape and real.any():
            return np.asarray(found[real])
    return first_events(scope, names).evaluate(text).values


def _seems_padded(scope: Scope, column: str) -> bool:
    """Whether its first lists have one length, and the azimuths beside them are not all real."""
    with suppress(InputError):
        if plausible.begins_evenly(scope.table, column):
            return any(_has_filler(scope, name) for name in scope.columns("phi")[:1])
    return False


def _has_filler(scope: Scope, name: str) -> bool:
    table = scope.table
    if name not in (known := _FILLED.setdefault(table, {})) and table.is_list(name):
        first = Events(scope, 0, plausible.sample_end(table, name))
        marks = columns.plain(first.with_padding(f"`{name}`"))
        known[name] = not padding.is_real(marks.values).all()
    return known.get(name, False)


def _real_lengths(scope: Scope, marks: str, start: int, stop: int) -> Array:
    found = columns.plain(Events(scope, start, stop).with_padding(marks))
    return np.diff(np.append(0, np.cumsum(padding.is_real(found.values)))[found.offsets])


def first_events(scope: Scope, names: Iterable[str]) -> Events:
    """Return as many as it takes to judge some columns."""
    table = scope.table

    def end(name: str) -> int:
        if counted := _padding_of(scope, name):
            return plausible.enough_entries(
                lambda *span: Events(scope, *span).track_counts(*counted), table.size
            )
        return plausible.sample_end(table, name)

    ends = map(end, filter(table.is_list, names))
    return Events(scope, 0, max(ends, default=min(plausible.SAMPLE_ROWS, table.size)))


def _padding_of(scope: Scope, column: str) -> tuple[str, int] | None:
    """Return the count of a column's real values and its length, if the rest are padding."""
    length = (scope.table.dimensions(column) or [None])[0]
    with suppress(InputError):  # the run asks which count is meant
        width, count = (length and scope.padding) or (0, None)
        return (count, width) if count and length == width else None
    return None
