"""Events from arrays in memory."""

from typing import Any

from lyzflow._reading.events import Events
from lyzflow._reading.guesses import verify
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import ArrayTable
from lyzflow._settings.config import Config


def events_from_arrays(arrays: Any, config: Config) -> Events:
    return events_of(ArrayTable(arrays), config)


def events_of(table: ArrayTable, config: Config) -> Events:
    scope = Scope(table, config)
    events = Events(scope, 0, table.size)
    if config.group_by and not any(map(table.is_list, scope.columns("phi"))):
        events = events.grouped(config.group_by, config)
    events.verify = verify
    return events
