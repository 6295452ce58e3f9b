"""A table of published points, whatever file it came from."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lyzflow._reporting.published import cells
from lyzflow._reporting.published.cells import Place


@dataclass(frozen=True)
class Row:
    where: str  # such as "line 7"
    places: tuple[Place, ...]  # one for each axis
    value: float  # NaN if the table has none
    errors: Sequence[tuple[str, float, float]]  # the label, and both signed shifts
    flaw: str  # what the row lacks, for the warning

    @classmethod
    def of(
        cls,
        where: str,
        places: Iterable[Place],
        value_text: str,
        error_texts: Iterable[tuple[str, str, str]],
    ) -> "Row":
        """Each error is its label, and the texts of its two signed shifts."""
        value = math.nan if cells.is_limit(value_text) else cells.number(value_text)
        errors, flaw = [], ""
        for label, plus, minus in error_texts:
            errors.append((label, cells.shift(plus, value), cells.shift(minus, value)))
            for text in filter(cells.is_unknown, (plus, minus)):
                flaw = f'is drawn without the part of its error that is "{text}"'
        if math.isnan(value):
            flaw = f'is left out, since its value is "{value_text}"'
        return cls(where, tuple(places), value, errors, flaw)


@dataclass(frozen=True)
class Column:
    """One dependent variable. It has no row where the table has a dash for its value."""

    name: str
    qualifiers: Mapping[str, str]
    axes: tuple[str, ...]
    rows: Sequence[Row]
    remarks: Sequence[str] = ()  # on the lines among its rows that are no rows
