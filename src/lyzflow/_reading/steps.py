"""Models that write an entry for each time step: only an event's last one is the event."""

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading import columns
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import Table
from lyzflow._settings.config import Config

EARLIER_STEP = "not the last time step"
_AHEAD = 2**14  # entries within which the next step comes, however many ensembles lie between
_BUFFER = 10_000  # SMASH's buffer holds a multiple of this many particles


def step_columns(scope: Scope, config: Config) -> dict[str, str]:
    """Return the columns that number the steps, unless the user's cut or classes choose one."""
    return {} if chosen_columns(scope, config) else _columns(scope)


def chosen_columns(scope: Scope, config: Config) -> dict[str, str]:
    """Return them only if those do."""
    found = _columns(scope)
    texts = filter(None, (config.event_cut, *config.classes)) if found else ()
    used = {column for text in texts for column in scope.columns(text)}
    times = {scope.table.find(found[role]) for role in ("step", "time") if role in found}
    return found if used & times else {}


def _columns(scope: Scope) -> dict[str, str]:
    named = scope.preset.steps if scope.preset else {}
    found = {role: name for role, name in named.items() if scope.table.find(name)}
    return found if {"event", "step"} <= found.keys() else {}


def last_steps(table: Table, names: dict[str, str], start: int, stop: int) -> Array:
    """Return whether each entry is not followed by a later step of the same event."""
    end = min(stop + _AHEAD, table.size)
    values = {
        role: _numbers(table, name, start, end) for role, name in names.items() if role != "time"
    }
    if "count" in values:
        this, following = _neighbours(values)
        count, step = values["count"][this], values["step"]
        if np.any((step[this] == step[following]) & (count > 0) & (count % _BUFFER == 0)):
            raise InputError(
                f"{table.origin}: an event had more particles than SMASH's buffer, and is split "
                "over several entries. Write it again with a larger max_buffer_size_."
            )
    return are_last(values, slice(None))[: stop - start]


def are_last(values: dict[str, Array], among: Array | slice) -> Array:
    values = {role: column[among] for role, column in values.items()}
    (this, following), step = _neighbours(values), values["step"]
    last = np.ones(len(step), np.bool_)
    last[this[step[following] > step[this]]] = False
    return last


def _neighbours(values: dict[str, Array]) -> tuple[Array, Array]:
    """Return the entries whose event goes on in the next entry of their ensemble, and those."""
    event = values["event"]
    ensemble = values.get("ensemble", np.zeros(len(event)))
    order = np.argsort(ensemble, kind="stable")
    this, following = order[:-1], order[1:]
    same = (ensemble[this] == ensemble[following]) & (event[this] == event[following])
    return this[same], following[same]


def _numbers(table: Table, name: str, start: int, stop: int) -> Array:
    column = columns.from_awkward(table.load(table.find(name) or name, start, stop))
    return (column if column.offsets is None else columns.element(column, [0])).values
