"""Events as a framework's loop has them: flat arrays with counts, or one event at a time."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.layouts import check_given
from lyzflow._reading.tables import leaves

REFUSED = "refused by fill_event"
_BATCH_EVENTS, _BATCH_TRACKS = 2**13, 2**20


def jagged(counts: Any, tracks: Mapping[str, Any], events: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap flat columns as lists, without copying them."""
    if not (hasattr(tracks, "items") and hasattr(events, "keys")):
        raise InputError('give the columns by name, as in {"phi": phi}.')
    offsets, arrays = _offsets(counts), dict(events)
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


def _offsets(given: Any) -> Array:
    """Return where each event starts, and where the last one ends."""
    counts = _as_numpy("counts", given)
    if (
        counts.ndim != 1
        or np.ma.is_masked(counts)
        or (counts.size and counts.dtype.kind not in "iu")
    ):
        raise InputError("counts must be whole numbers, one for each event, and none missing.")
    # As a signed number, an unsigned one that wrapped around is negative again.
    counts = np.asarray(counts).astype(np.int64, copy=False)
    if (negative := counts < 0).any():
        k = negative.argmax()
        raise InputError(
            f"counts must not be negative, but that of event {k:,} is {counts[k]:,}, or has "
            "wrapped around from that. If they are differences of offsets, check that those rise."
        )
    offsets = np.concatenate([[0], np.cumsum(counts)])
    if offsets.min() < 0:
        raise InputError("the counts add up to more than 2^63. Give each event's number of tracks.")
    return offsets


def _as_numpy(name: str, given: Any) -> Array:
    """What is None in an awkward array is masked."""
    if isinstance(given, ak.Array):
        for path in leaves(given.layout.form):
            check_given(given, name, path)
    try:
        values: Array = ak.to_numpy(given) if isinstance(given, ak.Array) else np.asanyarray(given)
    except (TypeError, ValueError):
        raise InputError(f'"{name}" must be a flat array of numbers. Flatten its lists.') from None
    return values


def _numbers(name: str, given: Any) -> Array:
    values = _as_numpy(name, given)
    if values.dtype.kind not in "biuf":
        raise InputError(f'"{name}" must hold numbers, not {values.dtype}.')
    if np.ma.isMA(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values, values.dtype.newbyteorder("="))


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
