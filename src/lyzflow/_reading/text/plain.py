"""A table with a heading and a row for each track, as people and spreadsheets save it."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._common.text import decoder_for
from lyzflow._common.types import Array
from lyzflow._reading.tables import SingleTable
from lyzflow._reading.text import stream
from lyzflow._reading.text.heading import MISSING, NUMBER, Heading, cells, heading_of, is_empty

_HEAD, _BLOCK = 2**14, 2**20  # bytes
_HEADING_WITHIN = 100  # lines
_ROWS = 2**14  # that are parsed at once
_EXACT = 2.0**53  # doubles hold every whole number up to here
_LONG, _LAST_DIGITS = 1e11, 1e5  # a spreadsheet shortens so long a number to six digits
_TRUTH = {"true": 1.0, "false": 0.0}
_EVENT = re.compile(r"i?(event|evt|ev)_?(id|no|nr|num|number)?", re.I)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\N{NO-BREAK SPACE}": " "})


class PlainTable(SingleTable):
    """It is held in memory. Of a column of words, only the first and its line are kept."""

    def __init__(self, path: str, columns: dict[str, Array | str], size: int) -> None:
        self.origin, self.columns, self.size = path, columns, size
        numbers = list(filter(_EVENT.fullmatch, columns))
        self.event_number = numbers[0] if len(numbers) == 1 else None
        digest = hashlib.sha256()
        for values in columns.values():
            # Single precision, so that the same numbers with other digits are the same.
            with np.errstate(over="ignore"):
                if not isinstance(values, str):
                    digest.update((values + 0.0).astype("<f4").tobytes())
        self.identity = f"table-{digest.hexdigest()[:32]}"

    def check(self, name: str, grouped: bool) -> None:
        if isinstance(word := self.columns[name], str):
            raise InputError(
                f'{self.origin}: "{name}" cannot be read as numbers, since it begins with {word}. '
                "Mend that line, or use another column."
            )

    def load(self, name: str, start: int, stop: int) -> Any:
        self.check(name, grouped=True)
        return ak.Array(self.columns[name][start:stop])

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        return None if isinstance(self.columns[name], str) else ()


def heading_in(file: stream.Stream) -> Heading | None:
    file.seek(0)
    head = file.read(_HEAD)
    text = decoder_for(head).decode(head).translate(_TYPOGRAPHY)
    lines = re.split(r"\r\n|\r|\n", text)
    whole = lines if len(head) < _HEAD else lines[:-1]
    return None if "\0" in text else heading_of(whole[:_HEADING_WITHIN])


@contextmanager
def open_plain(path: str) -> Iterator[PlainTable]:
    with stream.opened(path) as file:
        stamp = file.stamp
    yield _parsed(path, stamp)


@lru_cache(maxsize=1)  # a file is opened to plan its chunks, and again for each task
def _parsed(path: str, stamp: str) -> PlainTable:
    with stream.opened(path) as file:
        if not (heading := heading_in(file)):
            raise InputError(f"{path}: the file was replaced during the run. Run again.")
        for name, count in Counter(filter(None, heading.names)).most_common(1):
            if count > 1:
                raise UnreadableFileError(f'{path}: two columns are called "{name}". Rename one.')
        parser, blocks = _Parser(path, heading), []
        rows = islice(enumerate(_lines(file), 1), heading.first_row, None)
        while block := list(islice(rows, _ROWS)):
            blocks.append(parser.numbers(block))
    columns = {
        name: parser.words.get(k) or _typed(heading.factors[k], [b[:, k] for b in blocks])
        for k, name in enumerate(heading.names)
        if name
    }
    table = PlainTable(path, columns, sum(map(len, blocks)))
    table.cautions = list(_cautions(table, heading))
    return table


def _cautions(table: PlainTable, heading: Heading) -> Iterator[str]:
    for name, unit in heading.unknown_units.items():
        yield (
            f'the table gives {name} in "{unit}", which lyzflow does not know, so its numbers are '
            f'taken as they stand. If they are not GeV or radians, use --define "{name}=FACTOR*'
            f'{name}".'
        )
    numbers = table.columns.get(table.event_number or "", "")
    if not isinstance(numbers, str) and np.all((numbers >= _LONG) & (numbers % _LAST_DIGITS == 0)):
        yield (
            "the event numbers all end in zeros, as if a spreadsheet had rounded them to six "
            "digits. Then several events count as one: save that column with all its digits."
        )


def _lines(file: stream.Stream) -> Iterator[str]:
    file.seek(0)
    data = file.read(_BLOCK)
    decoder, rest = decoder_for(data), ""
    while data:
        *lines, rest = re.split(r"\r\n|\r(?!\Z)|\n", rest + decoder.decode(data))
        yield from lines
        data = file.read(_BLOCK)
    if file.cut_off:
        raise UnreadableFileError(f"{file.path}: the file is cut off. Copy it again.")
    yield rest.removesuffix("\r")


def _typed(factor: float, parts: Sequence[Array]) -> Array:
    values: Array = factor * np.concatenate(parts)
    whole = np.all((values == np.rint(values)) & (abs(values) <= _EXACT))
    return values.astype(np.int64) if whole else values


class _Parser:
    """NumPy reads the blocks that hold only plain numbers, and `csv` the others."""

    def __init__(self, path: str, heading: Heading) -> None:
        self._path, self._heading = path, heading
        self.words: dict[int, str] = {}  # by column, its first value if that is no number
        self._started: set[int] = set()  # those that have had a value
        self._mark = ""  # the decimal point or comma, once one has been seen

    def numbers(self, block: Sequence[tuple[int, str]]) -> Array:
        """Return the rows among these numbered lines as [row, column]."""
        heading, width = self._heading, len(self._heading.names)
        if self._mark != "," and not self.words and any(line.strip() for _, line in block):
            with suppress(ValueError):
                lines = [line for _, line in block]
                values = np.loadtxt(lines, delimiter=heading.separator, comments=None, ndmin=2)
                if values.shape[1] == width:
                    self._started.update(range(width))
                    self._mark = "." if np.any(values % 1 > 0) else self._mark
                    return values
        rows = [
            self._row(number, line.translate(_TYPOGRAPHY))
            for number, line in block
            if not (is_empty(line) or line.translate(_TYPOGRAPHY) in heading.lines)
        ]
        return np.array(rows, np.float64).reshape(-1, width)

    def _row(self, number: int, line: str) -> list[float]:
        names, row = self._heading.names, cells(line, self._heading.separator)
        try:
            if len(row) < len(names) or any(row[len(names) :]):
                raise ValueError(f"it has {len(row)} cells, and the heading {len(names)}")
            return [self._value(number, k, row[k]) for k in range(len(names))]
        except ValueError as error:
            raise UnreadableFileError(
                f'{self._path}, line {number} ("{" ".join(line.split())[:60]}"): {error}. Mend '
                "the line, or put a # before it."
            ) from None

    def _value(self, number: int, k: int, cell: str) -> float:
        word, name = cell.lower(), self._heading.names[k]
        if word in MISSING or k in self.words or not name:
            return np.nan
        is_first = k not in self._started
        self._started.add(k)
        if word in _TRUTH:
            return _TRUTH[word]
        if not NUMBER.fullmatch(word):
            if not is_first:
                raise ValueError(f'"{cell}" in the column {name} is no number')
            self.words[k] = f'"{cell}" in line {number}'
            return np.nan
        mark = "," if "," in word else "." if "." in word else self._mark
        if self._mark not in ("", mark):
            raise ValueError(
                f'"{cell}" has a "{mark}", and other numbers a "{self._mark}". One may part the '
                "thousands: save the table without that"
            )
        self._mark = mark
        return float(word.replace(",", ".").replace("d", "e"))
