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
    named = scope.preset.steps if scope.preset else {}
    found = {role: name for role, name in named.items() if scope.table.find(name)}
    if not {"event", "step"} <= found.keys():
        return {}
    texts = filter(None, (config.event_cut, *config.classes))
    used = {column for text in texts for column in scope.columns(text)}
    chosen = used & {scope.table.find(found[role]) for role in ("step", "time") if role in found}
    return {} if chosen else found


def last_steps(table: Table, names: dict[str, str], start: int, stop: int) -> Array:
    """Return whether each entry is not followed by a later step of the same event."""
    end = min(stop + _AHEAD, table.size)
    values = {
        role: _numbers(table, name, start, end) for role, name in names.items() if role != "time"
    }
    ensemble = values.get("ensemble", np.zeros(end - start))
    order = np.argsort(ensemble, kind="stable")
    this, following = order[:-1], order[1:]
    event, step = values["event"], values["step"]
    same = (ensemble[this] == ensemble[following]) & (event[this] == event[following])
    if "count" in values:
        count = values["count"][this]
        if np.any(same & (step[this] == step[following]) & (count > 0) & (count % _BUFFER == 0)):
            raise InputError(
                f"{table.origin}: an event had more particles than SMASH's buffer, and is split "
                "over several entries. Write it again with a larger max_buffer_size_."
            )
    last = np.ones(end - start, np.bool_)
    last[this[same & (step[following] > step[this])]] = False
    return last[: stop - start]


def _numbers(table: Table, name: str, start: int, stop: int) -> Array:
    column = columns.from_awkward(table.load(table.find(name) or name, start, stop))
    return (column if column.offsets is None else columns.element(column, [0])).values
