"""A block of whole events as a table of columns."""

from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.text import read_numbers
from lyzflow._reading.tables import Table
from lyzflow._reading.text.lines import Entry, Format, Lines

TREE = "events"
# It is the same for all entries of one event, and marks these tables and the files made of them.
MARK = "generator_event"
_WHOLE = ("pdg", "status", "ityp", "iso3", "id", MARK, "event", "ensemble", "step")


def numbers(form: Format, lines: Lines, entries: Sequence[Entry]) -> Array:
    """Return the particles' numbers as [column, particle]."""
    spans = (
        np.arange(e.rows.start, e.rows.stop) if isinstance(e.rows, range) else e.rows
        for e in entries
    )
    rows = np.concatenate([np.empty(0, np.int64), *spans])
    out, widths = np.empty((len(form.columns), len(rows))), np.array(form.widths, np.int64)
    if (bad := read_numbers(lines.data, lines.rows[rows], form.skip, widths, form.exact, out)) >= 0:
        raise lines.fault(int(rows[bad]), f"expected the {len(form.columns)} numbers of a particle")
    return out


class TextTable(Table):
    path = TREE

    def __init__(
        self, form: Format, lines: Lines, events: Sequence[Sequence[Entry]], first: int
    ) -> None:
        """`first` is the number of the entries before these."""
        entries, sizes = [entry for event in events for entry in event], list(map(len, events))
        self.origin, self.size = lines.path, len(entries)
        particles = dict(zip(form.columns, numbers(form, lines, entries), strict=True))
        particles.pop("", None)
        values = {
            name: np.array([entry.values.get(name, np.nan) for entry in entries], np.float64)
            for name in form.of_events
        }
        values[MARK] = np.repeat(first + np.cumsum(sizes) - sizes, sizes)
        counts = np.array([len(entry.rows) for entry in entries], np.int64)
        kept = form.completed(particles, values, counts)
        self._offsets, self.left_out = np.append(0, np.cumsum(counts)), 0 * counts
        if not kept.all():
            self._offsets = np.append(0, np.cumsum(kept))[self._offsets]
            self.left_out = counts - np.diff(self._offsets)
            particles = {name: column[kept] for name, column in particles.items()}
        self._lists, self.columns = particles.keys() - values.keys(), particles | values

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

    def dimensions(self, name: str) -> tuple[int | None, ...]:
        return (None,) if name in self._lists else ()
