"""The first real values of a table, by which names and units are judged."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading import plausible
from lyzflow._reading.events import Events
from lyzflow._reading.names import Scope


def first_values(scope: Scope, text: str) -> Array:
    """Return those of an expression."""
    with suppress(InputError):  # it may need a map; any real fault shows in the run
        first = first_events(scope, scope.columns(text))
        return first.evaluate(text).values[: plausible.SAMPLE_ROWS]
    return np.empty(0)


def sample(scope: Scope, column: str) -> Array:
    """Return the first values of a column, without any padding."""
    with suppress(InputError):  # a wrong count of tracks shows in the run
        if _padding_of(scope, column):
            found = first_events(scope, [column]).evaluate(f"`{column}`")
            return np.asarray(found.values, np.float64)
    return plausible.sample(scope.table, column)


def first_events(scope: Scope, names: Iterable[str]) -> Events:
    """Return as many as it takes to judge some columns."""
    table = scope.table

    def end(name: str) -> int:
        if padding := _padding_of(scope, name):
            return plausible.enough_entries(
                lambda *span: Events(scope, *span).track_counts(*padding), table.size
            )
        return plausible.sample_end(table, name)

    ends = map(end, filter(table.is_list, names))
    return Events(scope, 0, max(ends, default=min(plausible.SAMPLE_ROWS, table.size)))


def _padding_of(scope: Scope, column: str) -> tuple[str, int] | None:
    """Return the count of a column's real values and its length, if the rest are padding."""
    length = (scope.table.dimensions(column) or [None])[0]
    width, count = (length and scope.padding) or (0, None)
    return (count, width) if count and length == width else None
