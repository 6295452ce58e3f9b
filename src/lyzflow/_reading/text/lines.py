"""The lines of a block of text, and what a format has to say about them."""

import codecs
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.types import Array
from lyzflow._kernels.text import find_lines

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


class Format(ABC):
    """What the start of a file says about it."""

    name: ClassVar[str]
    of_events: ClassVar[tuple[str, ...]]  # the entries' values. One that is left out is NaN
    columns: tuple[str, ...]  # of a particle's line; "" for one that is not kept
    skip, exact = 0, True  # as `read_numbers` takes them
    widths: tuple[int, ...] = ()

    @classmethod
    @abstractmethod
    def of(cls, head: Lines) -> "Format | None":
        """Return the format of a file that begins so, if it is of this kind."""

    @abstractmethod
    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """Return the entries of the event that begins at line k, if one does, and the next line."""

    def completed(
        self, particles: dict[str, Array], events: dict[str, Array], counts: Array
    ) -> Array:
        """Add to or change a block's columns, and return which particles are kept."""
        return np.ones(counts.sum(), np.bool_)
