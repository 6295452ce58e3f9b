"""A block of whole events as a table of columns."""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.types import Array
from lyzflow._reading.tables import Table
from lyzflow._reading.text.lines import Columns, Entry, Format, Lines

TREE = "events"
# It is the same for all entries of one event, and marks these tables and the files made of them.
MARK = "generator_event"
_WHOLE = ("pdg", "status", "ityp", "iso3", "id", MARK, "event", "ensemble", "step")


def numbers(form: Format, lines: Lines, entries: Sequence[Entry]) -> Array:
    """Return the particles' numbers as [column, particle]."""
    return lines.columns(_rows(entries), len(form.columns), form.skip, form.widths, form.exact)


def _rows(entries: Sequence[Entry]) -> Array:
    spans = (
        np.arange(e.rows.start, e.rows.stop) if isinstance(e.rows, range) else e.rows
        for e in entries
    )
    return np.concatenate([np.empty(0, np.int64), *spans])


class TextTable(Table):
    path = TREE

    def __init__(
        self, form: Format, lines: Lines, events: Sequence[Sequence[Entry]], first: int
    ) -> None:
        """`first` is the number of the entries before these."""
        entries, sizes = [entry for event in events for entry in event], list(map(len, events))
        self.origin, self.size = lines.path, len(entries)
        self.cautions, self.lists_every_status = form.cautions, form.lists_every_status
        particles = dict(zip(form.columns, numbers(form, lines, entries), strict=True))
        particles.pop("", None)
        values = {name: _of_each(form, entries, name) for name in form.of_events}
        values[MARK] = np.repeat(first + np.cumsum(sizes) - sizes, sizes)
        counts = np.array([len(entry.rows) for entry in entries], np.int64)
        form.complete(Columns(particles, values, counts, lines, _rows(entries)))
        self._offsets = np.append(0, np.cumsum(counts))
        self.left_out = np.array([entry.left_out for entry in entries], np.int64)
        self._lists, self.columns = particles.keys() - values.keys(), particles | values

    def with_statuses(self, statuses: Collection[float]) -> Table:
        if not self.lists_every_status:
            return self
        kept, chosen = np.isin(self.columns["status"], list(statuses)), copy.copy(self)
        chosen._offsets = np.append(0, np.cumsum(kept))[self._offsets]
        chosen.left_out = self.left_out + np.diff(self._offsets - chosen._offsets)
        chosen.columns = {
            name: column[kept] if name in self._lists else column
            for name, column in self.columns.items()
        }
        chosen.every_status, chosen.statuses = self, statuses
        return chosen

    def load(self, name: str, start: int, stop: int) -> Any:
        values = self.columns[name]
        if name in _WHOLE:
            values = (
                np.nan_to_num(values, posinf=0, neginf=0).clip(-(2**62), 2**62).astype(np.int64)
            )
        layout = ak.contents.NumpyArray(values)
        if name in self._lists:
            layout = ak.contents.ListOffsetArray(ak.index.Index64(self._offsets), layout)
        return ak.Array(layout)[start:stop]

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        return (None,) if name in self._lists else ()


def _of_each(form: Format, entries: Sequence[Entry], name: str) -> Array:
    """Return a value of each entry, which is NaN if it is not given or not set."""
    values = np.array([entry.values.get(name, np.nan) for entry in entries], np.float64)
    unset = values < 0 if name == "b" else values == form.facts.get("unset", {}).get(name, np.nan)
    return np.where(unset, np.nan, values)
