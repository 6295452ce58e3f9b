"""From files or arrays to named columns."""

from lyzflow._reading.arrays import events_from_arrays
from lyzflow._reading.columns import Column
from lyzflow._reading.events import Events

__all__ = ["Column", "Events", "events_from_arrays"]
