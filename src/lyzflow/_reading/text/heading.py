"""Find the heading of a table that someone typed or saved, and what separates its cells."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

BLANKS = None
SEPARATORS = (";", "\t", ",", BLANKS)  # a comma may be a decimal one, so it comes after those two
NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-")
_FIRST_ROWS = 3  # that must fit a heading which names no azimuth, for the text to be a table
_AZIMUTH = re.compile(r".*(phi|p_?x)")
_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]$|\s*/\s*([kmg]ev.*|rad|deg\w*)$|_([mg]ev|deg)$", re.I)
_GREEK = {"φ": "phi", "ϕ": "phi", "Φ": "phi", "η": "eta", "θ": "theta"}
# By a unit's first letters: the factor to GeV or radians.
_FACTORS = {"kev": 1e-6, "mev": 1e-3, "tev": 1e3, "deg": math.pi / 180, "°": math.pi / 180}
_FACTORS |= {"mrad": 1e-3, "gev": 1.0, "rad": 1.0}
_MEASURED = re.compile(r".*(phi|theta|p_?[txyz]|mass|energy)|[pme]", re.I)  # in GeV or radians


@dataclass(frozen=True)
class Heading:
    separator: str | None
    names: list[str]  # "" for a column without one, such as the index that pandas writes
    factors: list[float]  # to GeV and radians
    lines: Sequence[str]  # its own, which come again where files were joined
    first_row: int  # the number of the lines before the first track
    unknown_units: dict[str, str]  # by name, of the momenta and angles


def cells(line: str, separator: str | None) -> list[str]:
    if separator is BLANKS:
        line, separator = re.sub(r"\s+", " ", line.strip()), " "
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def is_empty(line: str) -> bool:
    """Whether a line holds no track: a comment, or only what a spreadsheet puts between cells."""
    return not line.strip(' \t,;"\n') or line.lstrip(' \t"').startswith("#")


def heading_of(lines: Sequence[str]) -> Heading | None:
    """Return the heading above the first numbers, if these are the first lines of a table."""
    headings = (_under(separator, lines) for separator in SEPARATORS)
    return next(filter(None, headings), None)


def _under(separator: str | None, lines: Sequence[str]) -> Heading | None:
    rows = {k: cells(line, separator) for k, line in enumerate(lines) if not is_empty(line)}
    first = next((k for k, row in rows.items() if _holds_numbers(row)), None)
    if first is None:
        return None
    width = len(rows[first])
    texts = {k: _titles(lines[k], separator) for k in range(first)}
    if lines[first].lstrip().startswith('"'):  # R names each row, in a column without a heading
        texts = {k: [""] * (len(titles) == width - 1) + titles for k, titles in texts.items()}
    above = [k for k, titles in texts.items() if len(titles) == width and _are_titles(titles)]
    naming_an_azimuth = [k for k in above if _names_an_azimuth(texts[k])]
    fitting = [len(row) == width for k, row in rows.items() if k >= first]
    if not (naming_an_azimuth or (above and all(fitting[:_FIRST_ROWS]))):
        return None
    place = (naming_an_azimuth or above)[-1]
    # The units may have a line of their own.
    below = texts[above[-1]] if above[-1] > place else [""] * width
    names, units = zip(*map(_name_and_unit, texts[place]), strict=True)
    given = [(unit or other).strip("[()] ") for unit, other in zip(units, below, strict=True)]
    factors = list(map(_factor, given))
    unknown = {
        name: unit
        for name, unit, factor in zip(names, given, factors, strict=True)
        if factor is None and _MEASURED.fullmatch(name)
    }
    repeated = [line for line in lines[:first] if not is_empty(line)]
    return Heading(separator, list(names), [f or 1.0 for f in factors], repeated, first, unknown)


def _holds_numbers(row: Sequence[str]) -> bool:
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in row)
    return numbers >= 2 and 2 * numbers >= sum(cell.lower() not in MISSING for cell in row)


def _titles(line: str, separator: str | None) -> list[str]:
    """NumPy writes a heading behind a #. Between blanks, a unit belongs to the name before it."""
    line = re.sub(r"^\s*#+ *", "", line)
    return cells(re.sub(r"\s+(?=[\[(])", "", line) if separator is BLANKS else line, separator)


def _are_titles(titles: Sequence[str]) -> bool:
    return any(titles) and not any(map(NUMBER.fullmatch, titles))


def _names_an_azimuth(titles: Sequence[str]) -> bool:
    return any(_AZIMUTH.fullmatch(_name_and_unit(title)[0].lower()) for title in titles)


def _name_and_unit(title: str) -> tuple[str, str]:
    unit = _UNIT.search(title)
    name = title[: unit.start()] if unit else title
    name = "".join(_GREEK.get(letter, letter) for letter in name)
    return re.sub(r"[^\w.]+", "_", name).strip("_."), unit[unit.lastindex or 0] if unit else ""


def _factor(unit: str) -> float | None:
    factors = (factor for start, factor in _FACTORS.items() if unit.lower().startswith(start))
    return next(factors, None) if unit else 1.0
