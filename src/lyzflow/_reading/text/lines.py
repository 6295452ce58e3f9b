"""The lines of a block of text, and what a format has to say about them."""

import codecs
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.types import Array
from lyzflow._kernels.text import find_lines, read_numbers

LONGEST_LINE = 2**20  # bytes. One with thousands of weights is shorter


class IncompleteError(Exception):
    """The lines end inside an event."""


class Lines:
    """Those that are not blank. `first` is the number in the file of the block's first line."""

    def __init__(self, path: str, data: bytes, first: int, final: bool) -> None:
        self.path, self.data, self.final = path, np.frombuffer(data, np.uint8), final
        self.rows, ends = find_lines(self.data)
        self._bytes, self._first, self.size, self._next = data, first, len(self.rows), first + ends
        if data.startswith(codecs.BOM_UTF8):
            self.rows[0, 0] += len(codecs.BOM_UTF8)
            self.rows = self.rows[int(not self.words(0)) :]
            self.size = len(self.rows)
        for k in np.flatnonzero(self.rows[:, 1] - self.rows[:, 0] > LONGEST_LINE)[:1].tolist():
            raise self.fault(k, f"it is longer than {LONGEST_LINE:,} characters")

    @cached_property
    def initials(self) -> Array:
        return np.asarray(self.data[self.rows[:, 0]])

    def words(self, k: int) -> list[str]:
        """Return them in lower case."""
        if k >= self.size:
            raise IncompleteError
        return self._bytes[self.rows[k, 0] : self.rows[k, 1]].decode("latin-1").lower().split()

    def numbers(self, k: int, words: list[str]) -> list[float]:
        try:
            return [np.nan if "*" in word else float(word.replace("d", "e")) for word in words]
        except ValueError:
            raise self.fault(k, "one of its numbers cannot be read") from None

    def columns(
        self,
        rows: Array,
        count: int,
        skip: int = 0,
        widths: tuple[int, ...] = (),
        exact: bool = False,
        of: str = "a particle",
    ) -> Array:
        """Return the first numbers of some lines as [column, line]. See `read_numbers`."""
        out = np.empty((count, len(rows)))
        bad = read_numbers(self.data, self.rows[rows], skip, np.array(widths, np.int64), exact, out)
        if bad >= 0:
            raise self.fault(int(rows[bad]), f"expected the {count} numbers of {of}")
        return out

    def span(self, k: int, first: int, count: float) -> range:
        """Return so many lines from the `first` on, as line k announces."""
        if not 0 <= count < 2**31 or count != int(count):
            raise self.fault(k, "it has no valid number of particles")
        if first + count > self.size:
            raise IncompleteError
        return range(first, first + int(count))

    def number(self, k: int) -> int:
        """Return a line's number in the file; past the last, that of the next block's first."""
        return self._first + int(self.rows[k, 2]) if k < self.size else self._next

    def offset(self, k: int) -> int:
        return int(self.rows[k, 0]) if k < self.size else len(self.data)

    def fault(self, k: int, cause: str) -> UnreadableFileError:
        start, end, _ = self.rows[k].tolist()
        text = self._bytes[start : min(end, start + 60)].decode("latin-1")
        shown = " ".join("".join(c if c.isprintable() else " " for c in text).split())
        return UnreadableFileError(
            f'{self.path}, line {self.number(k)} ("{shown}{"…" * (end > start + 60)}"): {cause}. '
            "Mend the file, or leave it out."
        )


@dataclass(frozen=True)
class Entry:
    """The particles of one ensemble of one event, at one time."""

    rows: range | Array
    values: Mapping[str, float]
    left_out: int = 0  # further lines, of particles that are not final


@dataclass(frozen=True)
class Columns:
    """The numbers of a block of entries, which their format may add to or change."""

    particles: dict[str, Array]
    events: dict[str, Array]
    counts: Array  # of each entry's particles
    lines: Lines
    rows: Array  # each particle's line

    def spread(self, name: str) -> Array:
        """Take away a value of the events that only the reader needs. Return it by particle."""
        return np.repeat(self.events.pop(name), self.counts)

    def translate(self, codes: Mapping[str, int]) -> None:
        """Replace a generator's own codes by the PDG's."""
        written = self.particles["pdg"].copy()
        for code, pdg in codes.items():
            self.particles["pdg"][written == int(code)] = pdg


class Format(ABC):
    """What the start of a file says about it."""

    name: ClassVar[str]
    of_events: ClassVar[tuple[str, ...]]  # the entries' values. One that is left out is NaN
    columns: tuple[str, ...]  # of a particle's line; "" for one that is not kept
    skip, exact = 0, True  # as `read_numbers` takes them
    widths: tuple[int, ...] = ()
    lists_every_status = False  # whether beams and decayed particles stand beside the final ones

    def __init__(self) -> None:
        self.facts: Mapping[str, Any] = _facts().get(self.name, {})
        self.cautions: set[str] = set()  # about the lines that have been read so far

    @classmethod
    @abstractmethod
    def of(cls, head: Lines) -> "Format | None":
        """Return the format of a file that begins so, if it is of this kind."""

    @abstractmethod
    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """Return the entries of the event that begins at line k, if one does, and the next line."""

    def complete(self, block: Columns) -> None:
        """Add to or change a block's columns."""
        block.translate(self.facts.get("codes", {}))

    def check_version(self, version: str) -> None:
        if version not in self.facts["versions"]:
            self.cautions.add(
                f"this is {self.name} {version}, and lyzflow knows only "
                f"{', '.join(self.facts['versions'])}. It was read as those are, so check the "
                "columns that you use, and the particles' codes against their masses."
            )


@cache
def _facts() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("generators.toml").read_text(encoding="utf-8"))
