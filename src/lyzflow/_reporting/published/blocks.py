"""Cut the text of a table into cells, and into blocks of one heading and its rows."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from lyzflow._reporting.published import cells
from lyzflow._reporting.published.headings import Heading

BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)  # of two that fit alike, the first is taken
# Between blanks, a cell runs on through quotes and brackets, and takes the unit that follows it.
_BETWEEN_BLANKS = re.compile(r'(?:"[^"]*"|\s*\([^)]*\)|\s*\[[^]]*\]|\s*%|\S)+')
# HEPData marks only the first line of a description as a note.
_DESCRIPTION = re.compile(r"^#: description:.*?(?=^#: data_file:)", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    cells: Sequence[str]  # without the mark of a comment, and without empty ones at the end
    mark: str  # "#:" for a note of HEPData, "#" for any other comment

    @property
    def has_numbers_or_bins(self) -> bool:
        return any(cells.is_numeric(cell) or cells.is_limit(cell) for cell in self.cells)

    @property
    def is_point(self) -> bool:
        numeric = sum(map(cells.is_numeric, self.cells))
        return not self.mark and numeric > 1 and not self.may_be_heading

    @property
    def may_be_heading(self) -> bool:
        """A line with a number is a row, unless it also has HEPData's heading of an error."""
        texts = [cell for cell in self.cells if not cells.is_missing(cell)]
        if any(cell.endswith(" +") for cell in texts[2:]):
            return True
        if len(texts) < 2 or cells.is_numeric(texts[0]):
            return False
        return not any(cells.is_number(cell) or cells.is_limit(cell) for cell in texts)


@dataclass
class Block:
    heading: Line
    notes: Sequence[Line]
    separator: str
    in_hepdata_file: bool
    rows: list[Line] = field(default_factory=list)


def blocks(text: str) -> Iterator[Block]:
    text = _DESCRIPTION.sub(lambda match: "#:\n" * match[0].count("\n"), text)
    splits = {separator: _lines(text, separator) for separator in _SEPARATORS}
    separator = max(splits, key=lambda separator: _fit(splits[separator]))
    lines = splits[separator]
    in_hepdata_file = any(line.mark == "#:" for line in lines)
    block = None
    between: list[Line] = []  # the lines since the last point
    for line in lines:
        if not (line.is_point or (in_hepdata_file and _is_first_row(line, between))):
            between.append(line)
            continue
        if heading := _heading_among(between, line, block):
            above = between[: between.index(heading)]
            between = between[len(above) + 1 :]
            if block:
                block.rows += [row for row in _last_rows(above) if row.has_numbers_or_bins]
                yield block
            block = Block(heading, _last_notes(above), separator, in_hepdata_file)
        if not block or any(row.mark == "#:" for row in between):
            raise ValueError(
                f"line {line.number} has numbers, but no heading stands above it. "
                'Add a line that names each column, such as "pt,v2,stat,sys".'
            )
        block.rows += [row for row in between if row.cells and not row.mark]
        block.rows.append(line)
        between = []
    if block:
        block.rows += _last_rows(between)
        yield block


def _lines(text: str, separator: str) -> list[Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        # A spreadsheet's "#N/A" is a cell, and no comment.
        start = re.match(r'\s*("?)(#:|#+(?!N/A))', line)
        mark = "" if not start else "#:" if start[2] == "#:" else "#"
        body = start[1] + line[start.end() :] if start else line
        lines.append(Line(number, line.strip(), _cells(body, separator), mark))
    return lines


def _cells(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        texts = [text.strip().strip('"') for text in _BETWEEN_BLANKS.findall(line)]
    else:
        texts = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    # Older downloads of HEPData have single quotes.
    texts = [re.sub(r"^'(.*)'$", r"\1", text.strip()) for text in texts]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _fit(lines: Sequence[Line]) -> float:
    """The right separator leaves the largest share of numbers in each row."""
    rows = [list(filter(None, line.cells)) for line in lines if line.is_point]
    return sum(sum(map(cells.is_numeric, row)) / len(row) for row in rows)


def _is_first_row(line: Line, above: Sequence[Line]) -> bool:
    """A block of HEPData may have no more than a row such as "MB,0.06"."""
    if line.mark or line.may_be_heading or not line.has_numbers_or_bins:
        return False
    return bool(above) and above[-1].may_be_heading and not above[-1].mark


def _heading_among(lines: Sequence[Line], point: Line, block: Block | None) -> Line | None:
    """Of the lines above a point, return the one that names the columns, if any does."""
    notes = [k for k, line in enumerate(lines) if line.mark == "#:"]
    lines = lines[notes[-1] + 1 :] if notes else lines
    candidates = []
    for k, line in enumerate(lines):
        if not line.may_be_heading:
            continue
        if line.mark:
            is_heading = _familiar(line) > 1 and len(line.cells) == len(point.cells)
        elif block and not notes:
            is_heading = _ends(block, line, stands_apart=k > 0 and not lines[k - 1].cells)
        else:
            is_heading = True
        if is_heading:
            candidates.append(line)

    def rank(line: Line) -> tuple[bool, bool, int]:
        """Titles may stand above the heading, and units or rows of text below it."""
        is_wide_enough = len(line.cells) >= len(point.cells)
        # HEPData has no titles, so there the first line wins.
        return is_wide_enough, not line.mark, -line.number if notes else _familiar(line)

    heading = max(reversed(candidates), key=rank, default=None)
    for line in candidates:
        if heading and line.number == heading.number - 1 and rank(line) == rank(heading):
            raise _heading_or_row(heading)
    return heading


def _ends(block: Block, line: Line, stands_apart: bool) -> bool:
    """Whether a line of text among a block's rows is the heading of another block."""
    first = line.cells[0]
    if first == block.heading.cells[0] or Heading.of(first).is_only_axis or _familiar(line) > 1:
        return True
    if stands_apart and not block.in_hepdata_file:
        raise _heading_or_row(line)
    return False


def _heading_or_row(line: Line) -> ValueError:
    return ValueError(
        f'line {line.number}: "{line.text[:40]}" may be a heading or a row. '
        'Keep one line of headings, such as "pt,v2,stat,sys", and put "#" before other text.'
    )


def _familiar(line: Line) -> int:
    return sum(Heading.of(cell).is_familiar for cell in line.cells)


def _last_rows(lines: Sequence[Line]) -> list[Line]:
    """Return the rows that follow a block's last point, up to the next block's notes."""
    before_notes = itertools.takewhile(lambda line: line.mark != "#:", lines)
    return [line for line in before_notes if line.cells and not line.mark]


def _last_notes(lines: Sequence[Line]) -> list[Line]:
    """Return the last run of notes. Earlier ones are those of a block without points."""
    notes: list[Line] = []
    for line in reversed(lines):
        if line.mark == "#:":
            notes.insert(0, line)
        elif notes and line.cells and not line.mark:
            break
    return notes
