"""The run and the vertex, which the checks and the quality plots use without being told."""

from collections.abc import Iterable
from contextlib import suppress

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.events import Events


def run_column(events: Events, made_of_them: str | None) -> str | None:
    """Return the column with a run's usual name, or else the only one in an expression."""
    used = set(events.scope.columns(made_of_them)) if made_of_them else set()
    return events.scope.run_column or (f"`{used.pop()}`" if len(used) == 1 else None)


def run_numbers(events: Events, made_of_them: str | None) -> Array | None:
    return _if_possible(events, run_column(events, made_of_them))


def vertices(events: Events, named: Iterable[str]) -> Array | None:
    """Return the column with a vertex's usual name, or else the first of the event's own."""
    columns = (_if_possible(events, text) for text in (events.scope.vertex_column, *named))
    return next((values for values in columns if values is not None), None)


def _if_possible(events: Events, text: str | None) -> Array | None:
    with suppress(InputError):  # nobody asked for this column, so it must not stop the run
        return events.per_event(text) if text else None
    return None
