"""Events as a framework's loop has them: flat arrays with counts, or one event at a time."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array

REFUSED = "refused by fill_event"
_BATCH_EVENTS, _BATCH_TRACKS = 2**13, 2**20


def jagged(counts: Any, tracks: Mapping[str, Any], events: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap flat columns as lists, without copying them."""
    counts = np.asarray(counts)
    if counts.ndim != 1 or (counts.size and (counts.dtype.kind not in "iu" or counts.min() < 0)):
        raise InputError("counts must be whole numbers, one for each event, and none negative.")
    offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    arrays = dict(events)
    for name, given in tracks.items():
        values = _numbers(name, given)
        if values.shape != (offsets[-1],):
            raise InputError(
                f'"{name}" has the shape {values.shape}, but the counts add up to {offsets[-1]}. '
                "Give one value for each track."
            )
        content = ak.contents.NumpyArray(values)
        arrays[name] = ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(offsets), content))
    return arrays


def _numbers(name: str, given: Any) -> Array:
    values = np.asarray(
        np.ma.filled(given.astype(np.float64), np.nan) if np.ma.isMA(given) else given
    )
    if values.dtype.kind not in "biuf":
        raise InputError(f'"{name}" must hold numbers, not {values.dtype}.')
    return values.astype(values.dtype.newbyteorder("="), copy=False)


class EventBuffer:
    """Copies of single events, until there are enough to sum at once."""

    def __init__(self) -> None:
        self._layout: dict[str, int] | None = None  # the dimension of each column
        self._events: list[dict[str, Array]] = []
        self._tracks = 0
        self.proven = False  # whether any of its events has been summed

    def __len__(self) -> int:
        return len(self._events)

    def append(self, columns: Mapping[str, Any]) -> bool:
        """Return whether to sum now: when full, and at the first event, to find mistakes early."""
        event = {name: _numbers(name, values).copy() for name, values in columns.items()}
        layout = {name: values.ndim for name, values in event.items()}
        shapes = {values.shape for values in event.values() if values.ndim}
        if len(shapes) != 1 or max(layout.values()) > 1:
            raise InputError("give the tracks' columns as flat sequences of one length.")
        first, self._layout = self._layout is None, self._layout or layout
        if layout != self._layout:
            kinds = (f"{k} ({'a list' if n else 'a number'})" for k, n in self._layout.items())
            raise InputError(
                f"give the same columns for every event as for the first: {', '.join(kinds)}."
            )
        self._events.append(event)
        self._tracks += shapes.pop()[0]
        return first or len(self) >= _BATCH_EVENTS or self._tracks >= _BATCH_TRACKS

    def first(self, size: int) -> dict[str, Any]:
        """Return so many events as arrays. They stay here until they are dropped."""
        events, layout = self._events[:size], self._layout or {}
        lists = [name for name, ndim in layout.items() if ndim]
        tracks = {k: np.concatenate([e[k] for e in events]) for k in lists}
        own = {k: np.array([e[k] for e in events]) for k in layout if k not in lists}
        return jagged([len(e[lists[0]]) for e in events], tracks, own)

    def drop(self, size: int) -> None:
        del self._events[:size]
        self._tracks *= bool(self._events)
        self.proven |= bool(size)
