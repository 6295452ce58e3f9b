"""What one cell of a table says: a number, an error, a bin, or that there is none."""

import math
import re
from typing import NamedTuple

_NUMBER = r"[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*%?\s*(?:--?|–|—|to)\s*({_NUMBER})\s*%?", re.IGNORECASE)
_DASHES = ("-", "--", "---", "–", "—")
# As YAML, NumPy, R and spreadsheets write what could not be computed.
_UNKNOWN = re.compile(r"[-+]?\.?(nan|inf(inity)?)|#?n[/.]?a\.?|none|null|~|\?|#\S+!", re.IGNORECASE)


class Bin(NamedTuple):
    low: float
    middle: float
    high: float


Place = Bin | str  # the text itself, if that is no point or closed bin, such as "MB" or ">20"


def is_number(text: str) -> bool:
    return bool(re.fullmatch(_NUMBER, text))


def is_range(text: str) -> bool:
    return bool(_RANGE.fullmatch(text))


def is_numeric(text: str) -> bool:
    return is_number(text.rstrip("% ")) or is_range(text)


def is_limit(text: str) -> bool:
    return bool(re.fullmatch(rf"[<>≤≥]=?\s*{_NUMBER}\s*%?", text))


def is_dash(text: str) -> bool:
    """A dash is the author's word that there is nothing to draw."""
    return text in _DASHES


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.fullmatch(text))


def is_missing(text: str) -> bool:
    return not text or is_dash(text) or is_unknown(text)


def number(text: str) -> float:
    if is_missing(text):
        return math.nan
    if not is_number(text):
        raise ValueError(f'"{text[:40]}" is not a number. Write one, or "-" to leave it out.')
    return float(text.replace(",", "."))


def shift(text: str, value: float) -> float:
    """An error may be given in percent of the value."""
    if text.endswith("%"):
        return number(text[:-1].strip()) * abs(value) / 100
    return number(text)


def negated(text: str) -> str:
    """Turn an error's text to the other side."""
    if not is_numeric(text):
        return text
    return text[1:] if text.startswith("-") else f"-{text.removeprefix('+')}"


def place(middle: str, low: str, high: str) -> Place:
    """A bin may be written as one text, such as 10-20%. Beside its ends, its middle is optional."""
    middle, low, high = (_without_percent(text) for text in (middle, low, high))
    if not is_number(low) and (ends := _RANGE.fullmatch(middle)):
        low, high = ends.groups()
        # In -2--1 the second dash is a minus. In -1--1 and 10--20, the two are LaTeX's long dash.
        if f"--{high}" in middle and is_number(f"-{high}") and number(low) < -number(high):
            high = f"-{high}"
    if is_number(low) and is_number(high):
        least, most = sorted([number(low), number(high)])
        return Bin(least, number(middle) if is_number(middle) else (least + most) / 2, most)
    if is_number(middle):
        return Bin(number(middle), number(middle), number(middle))
    return middle or (low if low == high else f"{low} to {high}".strip())


def _without_percent(text: str) -> str:
    return text.rstrip("% ") if is_numeric(text) else text
