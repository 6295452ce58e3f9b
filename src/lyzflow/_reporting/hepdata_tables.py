"""Read one table of HEPData, as its YAML or CSV download has it."""

import csv
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._common.text import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*%?\s*(?:-{{1,2}}|–|to)\s*({_NUMBER})\s*%?", re.IGNORECASE)
_BLANKS = ("", "-", "--", "–", "none", "nan")
_SIGNED = re.compile(r"(.*?)\s*([-+])")  # the heading of an error


@dataclass(frozen=True)
class Row:
    place: tuple[tuple[float, float, float], ...]  # for each axis: low, middle and high
    value: float
    errors: Sequence[tuple[str, float, float]]  # the label, and both signed shifts


@dataclass(frozen=True)
class Column:
    """One dependent variable. Rows without a value are left out."""

    name: str
    qualifiers: Mapping[str, str]
    axes: tuple[str, ...]
    rows: Sequence[Row]


def read_columns(path: Pathlike) -> list[Column]:
    text = read_text(os.fspath(path)).replace("−", "-")
    try:
        is_yaml = re.search(r"dependent_variables\W?\s*:", text)
        found = [column for column in (_of_yaml if is_yaml else _of_csv)(text) if column.axes]
    except (ValueError, csv.Error, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this is not laid out as a HEPData table ({error!r}).") from None
    if not any(column.rows for column in found):
        raise InputError(
            f"{path}: there are no points in this. Give one table of HEPData with an independent "
            "variable, as YAML or CSV, and not its submission.yaml."
        )
    return found


def _number(given: Any) -> float:
    if str(given).strip().lower() in _BLANKS:
        return math.nan
    if not re.fullmatch(_NUMBER, str(given).strip()):
        raise ValueError(f'"{str(given)[:40]}" is not a number.')
    return float(given)


def _shift(given: Any, value: float) -> float:
    text = str(given).strip()
    return _number(text[:-1]) * abs(value) / 100 if text.endswith("%") else _number(text)


def _place(middle: Any, low: Any, high: Any) -> tuple[float, float, float]:
    """A bin may be written as one text, such as 10-20%. Beside its ends, its middle is optional."""
    if str(low).strip().lower() in _BLANKS and (match := _RANGE.fullmatch(str(middle).strip())):
        middle, low, high = None, *match.groups()
    least, most = _number(low), _number(high)
    if math.isnan(least + most):
        least = most = _number(middle)
    if math.isnan(least):
        raise ValueError("a point has no place on its axis.")
    known = re.fullmatch(_NUMBER, str(middle).strip())
    return min(least, most), float(middle) if known else (least + most) / 2, max(least, most)


def _of_yaml(text: str) -> Iterator[Column]:
    # Read as text, since YAML takes 1e-3 for a word, and 010 for eight.
    for table in yaml.load_all(text, yaml.BaseLoader):
        if not isinstance(table, dict) or "dependent_variables" not in table:
            continue
        axes = table.get("independent_variables") or []
        places = [
            [_place(x.get("value"), x.get("low"), x.get("high")) for x in axis["values"]]
            for axis in axes
        ]
        for variable in table["dependent_variables"]:
            name, values = _heading(variable["header"]), variable["values"]
            if any(len(own) != len(values) for own in places):
                raise ValueError(f'"{name}" has not as many values as its axes have.')
            rows = (
                _row_of(entry, tuple(own[k] for own in places)) for k, entry in enumerate(values)
            )
            qualifiers = {_heading(q): q["value"] for q in variable.get("qualifiers") or ()}
            names = tuple(_heading(axis["header"]) for axis in axes)
            yield Column(name, qualifiers, names, [r for r in rows if not math.isnan(r.value)])


def _heading(header: Mapping[str, str]) -> str:
    return header["name"] + (f" [{header['units']}]" if header.get("units") else "")


def _row_of(entry: Mapping[str, Any], place: tuple[tuple[float, float, float], ...]) -> Row:
    value, errors = _number(entry["value"]), []
    for error in entry.get("errors") or ():
        if "symerror" in error:
            shifts = (size := _shift(error["symerror"], value)), -size
        else:
            shifts = (
                _shift(error["asymerror"]["plus"], value),
                _shift(error["asymerror"]["minus"], value),
            )
        errors.append((error.get("label", ""), *shifts))
    return Row(place, value, errors)


def _of_csv(text: str) -> Iterator[Column]:
    """Each dependent variable is a block: its qualifiers behind "#:", a heading, and its rows."""
    lines = text.splitlines()
    separator = max(
        ",;\t", key=lambda s: sum(s in line for line in lines if re.match(r"\W*\d", line))
    )
    qualifiers, heading, rows = dict[str, str](), list[str](), list[Row]()
    for number, line in enumerate([*lines, "#"], 1):
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        is_note = cells[0].startswith("#")
        is_row = heading and (cells[0].lower() in _BLANKS or re.match(r"[-+]?\.?\d", cells[0]))
        if is_row:
            try:
                rows += _csv_row(heading, [c.replace(",", ".") for c in cells])
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            continue
        if rows:
            axes, place = _layout(heading)
            yield Column(heading[place], qualifiers, tuple(axes), rows)
            qualifiers, heading, rows = {}, [], []
        if is_note and len(cells) > 1 and not re.match(r"#: (keyword \w+|\w+): ", cells[0]):
            qualifiers[cells[0].lstrip("#: ")] = cells[-1]
        elif not is_note:
            heading = cells if len(cells) > 1 and not re.fullmatch(_NUMBER, cells[0]) else []


def _layout(heading: Sequence[str]) -> tuple[dict[str, list[int | None]], int]:
    """Return the columns of each axis' middle and ends, and that of the value."""
    signs = [match[2] if (match := _SIGNED.fullmatch(name)) else "" for name in heading]
    place = len(heading) - 1
    while place > 2 and signs[place - 1 : place + 1] == ["+", "-"]:
        place -= 2
    axes: dict[str, list[int | None]] = {}
    for k, name in enumerate(heading[:place]):
        stem, _, end = name.rpartition(" ")
        slot = {"LOW": 1, "HIGH": 2}.get(end.upper(), 0) if stem else 0
        axes.setdefault(stem if slot else name, [None] * 3)[slot] = k
    if any(signs[k - 1 : k + 1] == ["+", "-"] for k in range(1, place)):
        raise ValueError("several variables share one block. Download the table as YAML.")
    return axes, place


def _csv_row(heading: Sequence[str], cells: list[str]) -> list[Row]:
    if len(cells) > len(heading):
        raise ValueError(f"there are {len(cells)} cells, but {len(heading)} headings.")
    cells, (axes, place) = cells + [""] * (len(heading) - len(cells)), _layout(heading)
    if math.isnan(value := _number(cells[place])):
        return []
    errors = [
        (heading[k][:-1].strip(), _shift(cells[k], value), _shift(cells[k + 1], value))
        for k in range(place + 1, len(heading), 2)
    ]
    ends = (_place(*(None if k is None else cells[k] for k in own)) for own in axes.values())
    return [Row(tuple(ends), value, errors)]
