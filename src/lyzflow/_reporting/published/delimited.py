"""A table of separated cells: HEPData's CSV, or one that was typed or saved from a spreadsheet."""

import re
from collections.abc import Iterator

import numpy as np

from lyzflow._reporting.published import cells, uncertainties, variables
from lyzflow._reporting.published.blocks import BLANKS, Block, Line, blocks
from lyzflow._reporting.published.cells import Bin, Place
from lyzflow._reporting.published.headings import Heading
from lyzflow._reporting.published.layout import Error, Layout, Variable, hepdata_layout
from lyzflow._reporting.published.records import Column, Row

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_METADATA = re.compile(r"(keyword \w+|\w+): ")  # a note that is no qualifier


def columns(text: str) -> Iterator[Column]:
    for block in blocks(text):
        try:
            layout = _layout(block)
        except ValueError as error:
            raise ValueError(f"line {block.heading.number}: {error}") from None
        _check_decimal_marks(block)
        for value in layout.values:
            column = _column(block, layout, value)
            if column.rows:
                yield column


def _layout(block: Block) -> Layout:
    headings = [Heading.of(cell) for cell in block.heading.cells]
    qualified = {len(note.cells) - 1 for note in _qualifier_notes(block)}
    as_hepdata = hepdata_layout(headings, qualified)
    if block.in_hepdata_file and as_hepdata:
        return as_hepdata
    contents = [[_cell(row, k) for row in block.rows] for k in range(len(headings))]
    used = {k: heading for k, heading in enumerate(headings) if heading.text or any(contents[k])}
    errors = uncertainties.error_columns(used)
    texts = [k for k in used if not any(map(cells.is_numeric, contents[k]))]
    try:
        layout = variables.arranged({k: used[k] for k in used if k not in errors}, errors, texts)
    except ValueError:
        # Without its notes, HEPData's pairs of errors still mark a value of any name.
        is_marked = as_hepdata and as_hepdata.values[0].errors
        if as_hepdata and is_marked and all(a.heading.is_axis for a in as_hepdata.axes[1:]):
            return as_hepdata
        raise
    uncertainties.attach(layout, dict(sorted(errors.items())))
    return layout


def _check_decimal_marks(block: Block) -> None:
    """Where other numbers have a decimal point, 1,234 may be over a thousand; and the reverse."""
    numbers = [(row, cell) for row in block.rows for cell in row.cells if cells.is_number(cell)]
    certain = "".join(cell for _, cell in numbers if not _THOUSANDS.fullmatch(cell))
    marks = set(certain) & {".", ","}
    for row, cell in numbers:
        if marks and _THOUSANDS.fullmatch(cell) and not marks & set(cell):
            raise ValueError(
                f'line {row.number}: "{cell}" has another decimal mark than the other numbers. '
                "Use one mark, and none between thousands."
            )


def _column(block: Block, layout: Layout, value: Variable) -> Column:
    rows, remarks = [], []
    sized = [error for error in value.errors if _holds_sizes(block, error)]
    for line in block.rows:
        try:
            _check_width(line, block)
            if not cells.is_dash(text := _cell(line, value.middle)):
                places = [_place(line, axis) for axis in layout.axes]
                errors = [_error_texts(line, error, error in sized) for error in value.errors]
                rows.append(Row.of(f"line {line.number}", places, text, errors))
        except ValueError as error:
            if _is_damaged_row(line, layout.axes[0], value):
                raise ValueError(f"line {line.number}: {error}") from None
            remarks.append(f'line {line.number} is left out, since "{line.text[:40]}" is no point')
    axes = tuple(axis.heading.text for axis in layout.axes)
    above = value.columns[0] if len(layout.values) > 1 else -1
    qualifiers = {note.cells[0]: _cell(note, above) for note in _qualifier_notes(block)}
    return Column(value.heading.text, qualifiers, axes, rows, remarks)


def _is_damaged_row(line: Line, abscissa: Variable, value: Variable) -> bool:
    """Any other line that cannot be read is a remark or a line of units, and changes no point."""
    has_percent_unit = any(_is_percent_unit(_cell(line, error.plus)) for error in value.errors)
    return has_percent_unit or any(cells.is_numeric(_cell(line, k)) for k in abscissa.columns)


def _is_percent_unit(text: str) -> bool:
    return Heading.of(text).words == ("percent",)


def _check_width(line: Line, block: Block) -> None:
    """Between blanks, nothing tells which cell of a short row is missing."""
    count, wanted = len(line.cells), len(block.heading.cells)
    if count > wanted or (count < wanted and block.separator == BLANKS):
        raise ValueError(
            f"there are {count} cells, but {wanted} headings in line {block.heading.number}. "
            'Give each column one heading, and write "-" for what is missing.'
        )


def _cell(line: Line, column: int | None) -> str:
    return line.cells[column] if column is not None and column < len(line.cells) else ""


def _place(line: Line, axis: Variable) -> Place:
    """An axis' error stands for the ends of its bin."""
    place = cells.place(*(_cell(line, k) for k in (axis.middle, axis.low, axis.high)))
    if isinstance(place, str) or place.high > place.low or len(axis.errors) != 1:
        return place
    _, *texts = _error_texts(line, axis.errors[0], holds_sizes=True)
    above, below = np.nan_to_num([abs(cells.shift(text, place.middle)) for text in texts])
    return Bin(place.middle - below, place.middle, place.middle + above)


def _holds_sizes(block: Block, error: Error) -> bool:
    """HEPData gives signed shifts. People mostly give the lower error without its sign."""
    if error.plus == error.minus:
        return True
    if block.in_hepdata_file and block.heading.cells[error.minus].endswith(" -"):
        return False
    return not any(re.match(r"-[\d.,]*[1-9]", _cell(row, error.minus)) for row in block.rows)


def _error_texts(line: Line, error: Error, holds_sizes: bool) -> tuple[str, str, str]:
    """Return the label and the two signed shifts."""
    texts = []
    for column in (error.plus, error.minus):
        text = _cell(line, column).removeprefix("±").strip()
        if _is_percent_unit(text):
            raise ValueError(f'"{text}" is a unit. Put it in the heading, as in "stat (%)".')
        texts.append(f"{text}%" if error.in_percent and cells.is_number(text) else text)
    plus, minus = texts
    return error.label, plus, cells.negated(minus) if holds_sizes else minus


def _qualifier_notes(block: Block) -> list[Line]:
    """A qualifier is a note with its name in the first cell, and its text above the value."""
    return [n for n in block.notes if len(n.cells) > 1 and not _METADATA.match(n.cells[0])]
