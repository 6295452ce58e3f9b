"""Published points, to lay over one's own."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike, public
from lyzflow._common.types import Array
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.published.cells import Bin, Place
from lyzflow._reporting.published.files import read_columns
from lyzflow._reporting.published.records import Column, Row

# A label that begins as a systematic error, and does not add the statistical one to it.
_SOURCE = re.compile(r"sys(?![a-z.]*\s*(\+|⊕|&|and|\$?\\oplus\$?)\s*stat)")


@dataclass(frozen=True)
class _Curve:
    """The rows of a column that can be drawn along one of its axes, and a word on the others."""

    axis: int
    rows: Sequence[Row]
    remarks: Sequence[str]


@guarded
def published(
    path: Pathlike,
    *,
    column: int | str | None = None,
    along: str | None = None,
    at: Mapping[str, float | str] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw the points of a published table, with statistical bars and systematic boxes.

    The errors labelled "stat" make the bars, and the others the boxes, each added in quadrature.
    Without such a label, only those labelled "sys" make boxes. A "total" beside its parts is left
    out. Units are not converted. The artists are named as the columns are.

    A row that cannot be drawn, such as an open bin, is named in a `UserWarning`. One whose value
    is a dash is left out without a word. Ambiguous headings are refused.

    Parameters
    ----------
    path
        One table, as the YAML or CSV file that HEPData offers, or that ``--hepdata`` writes; or
        a plain table with headings such as ``pt,v2,stat,sys``.
    column
        A dependent variable: its number from 0, or a part of its heading or of a qualifier, such
        as "20-30". By default all are drawn.
    along
        If there are several independent variables: the abscissa, by default the first.
    at
        A value for each of the others, by a part of its heading, as in ``{"cent": 25}``. Where
        the table has a text, give that.
    label
        The legend's text, in place of the column's heading.
    ax
        The axes to draw on, which may hold other curves, or be a panel of a grid. By default a new
        figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> ax = lyzflow.plot.flow_by_class(result, methods="qc2").ax
    >>> lyzflow.plot.published("hepdata/integrated.yaml", column="qc2", label="earlier", ax=ax)
    """
    columns = read_columns(path)
    names = _names(columns)
    try:
        chosen = (
            range(len(columns)) if column is None else [_pick("column", column, columns, names)]
        )
        curves = {k: _curve(columns[k], along, at or {}) for k in chosen}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if remarks := _remarks({names[k]: curve for k, curve in curves.items()}):
        if not any(curve.rows for curve in curves.values()):
            raise InputError(f"{path}: there are no points to draw: {remarks}.")
        warnings.warn(public(f"{path}: {remarks}."), UserWarning, stacklevel=3)
    overlay, artists = Overlay.on(canvas.axes(ax)), {}
    for k, curve in curves.items():
        text = canvas.drawable(names[k])
        text = f"{label}, {text}" if label and len(curves) > 1 else label or text
        subject = Subject(None, name=names[k])
        artists[names[k]] = overlay.add(_points(curve), subject, label=text, style=style)
    overlay.finish()
    first = chosen[0]
    overlay.name_abscissa(canvas.drawable(columns[first].axes[curves[first].axis]), is_own=False)
    overlay.name_ordinate(canvas.drawable(columns[first].name))
    return Drawing(overlay.ax, artists, overlay.panel)


def _names(columns: Sequence[Column]) -> list[str]:
    """Return each one's heading, and the qualifiers that tell it from its namesakes."""
    names: list[str] = []
    for column in columns:
        twins = [other for other in columns if other.name == column.name]
        own = column.qualifiers.items()
        parts = [f"{k} {v}" for k, v in own if any(t.qualifiers.get(k) != v for t in twins)]
        name = ", ".join([column.name, *parts])
        names.append(f"{name} ({len(names)})" if name in names else name)
    return names


def _pick(kind: str, wanted: Any, columns: Sequence[Column], names: Sequence[str]) -> int:
    if not isinstance(wanted, str):
        found = [k for k in range(len(names)) if wanted in (k, k - len(names))]
    else:
        texts = [[name, *c.qualifiers.values()] for name, c in zip(names, columns, strict=False)]
        texts = [[text.casefold() for text in own] for own in texts or ([n] for n in names)]
        part = re.compile(rf"(?<![\d.]){re.escape(wanted.casefold())}(?!(?<=\d)\d)")
        found = [k for k, own in enumerate(texts) if wanted.casefold() in own]
        found = found or [k for k, own in enumerate(texts) if any(map(part.search, own))]
    if len(found) != 1:
        listed = "; ".join(f"{k}: {name}" for k, name in enumerate(names))
        count = "more than one" if found else "no"
        raise InputError(f"{wanted!r} fits {count} {kind}. There are {listed}.")
    return found[0]


def _curve(column: Column, along: str | None, at: Mapping[str, float | str]) -> _Curve:
    axis = _first_axis(column) if along is None else _pick("axis", along, (), column.axes)
    rows = list(column.rows)
    picked = {_pick("axis", name, (), column.axes): wanted for name, wanted in at.items()}
    for k, wanted in picked.items():
        rows = [row for row in rows if _holds(row.places[k], wanted)]
        if column.rows and not rows:
            raise InputError(f"no row has {column.axes[k]} = {wanted!r}.")
    drawn, remarks = [], list(column.remarks)
    for row in rows:
        if isinstance(place := row.places[axis], str):
            remarks.append(f'{row.where} is left out, since "{place}" is no number or closed bin')
            continue
        if row.flaw:
            remarks.append(f"{row.where} {row.flaw}")
        if not np.isnan(row.value):
            drawn.append(row)
    for k, name in enumerate(column.axes):
        varies = len({row.places[k] for row in drawn}) > 1
        if k != axis and k not in picked and varies and _repeats(drawn, axis):
            raise InputError(f'the table has the axis "{name}" too. Pick a value of it with at.')
    return _Curve(axis, drawn, remarks)


def _first_axis(column: Column) -> int:
    """An axis of texts alone, such as the species, cannot be the abscissa."""
    numeric = (k for row in column.rows for k, at in enumerate(row.places) if isinstance(at, Bin))
    return min(numeric, default=0)


def _holds(place: Place, wanted: float | str) -> bool:
    if isinstance(place, str) or isinstance(wanted, str):
        return place == wanted
    return place.low <= wanted < place.high or wanted == place.middle


def _repeats(rows: Sequence[Row], axis: int) -> bool:
    """A further axis, such as the number of participants, may only describe the same bins."""
    return len({row.places[axis] for row in rows}) < len(rows)


def _remarks(curves: Mapping[str, _Curve]) -> str:
    """Join the remarks of all curves. One that is not true of them all names its curve."""
    remarks = []
    for name, curve in curves.items():
        for remark in curve.remarks:
            is_common = all(remark in other.remarks for other in curves.values())
            remarks.append(remark if is_common else f'in "{name}", {remark}')
    return "; ".join(dict.fromkeys(remarks))


def _points(curve: _Curve) -> Points:
    rows = curve.rows
    low, x, high = np.array([row.places[curve.axis] for row in rows]).reshape(-1, 3).T
    errors = np.array([_errors(row) for row in rows]).reshape(-1, 2, 2).transpose(1, 2, 0)
    # A point without a bin must not sit on the frame.
    ends = np.concatenate([low, high]) if rows else np.array([np.nan])
    room = 0 if (high > low).all() else 0.04 * (np.ptp(ends) or 1)
    value, span = np.array([row.value for row in rows]), (ends.min() - room, ends.max() + room)
    return Points(
        x, np.array([low, high]), value, errors[0], errors[1], np.zeros(len(x), bool), span
    )


def _errors(row: Row) -> tuple[Array, Array]:
    """Return the statistical and the systematic error, each below and above."""
    given = [(name.casefold(), (a, b)) for name, a, b in row.errors if not np.isnan([a, b]).all()]
    # In "sys, MC statistics", the second word is the source. In "stat + sys", it is a part.
    given = [(name.replace("stat", "") if _SOURCE.match(name) else name, e) for name, e in given]
    stat = [shifts for name, shifts in given if "stat" in name and "sys" not in name]
    # The total of both kinds is of use only if its parts are not given.
    both = [e for e in given if ("stat" if "sys" in e[0] else "tot") in e[0] and e[1] not in stat]
    rest = [e for e in given if ("stat" not in e[0] or "sys" in e[0]) and e not in both]
    if not stat and both:
        return _in_quadrature([both[0][1]]), np.zeros(2)
    boxes = [e for e in rest if stat or "sys" in e[0]]
    boxes, bars = [e for e in boxes if "tot" in e[0]] or boxes, [e for e in rest if e not in boxes]
    return _in_quadrature(stat or [s for _, s in bars]), _in_quadrature([s for _, s in boxes])


def _in_quadrature(errors: Sequence[tuple[float, float]]) -> Array:
    shifts = np.nan_to_num(np.array(errors, float).reshape(-1, 2))
    sides = shifts.min(axis=1, initial=0), shifts.max(axis=1, initial=0)
    return np.array([np.hypot.reduce(abs(side), initial=0) for side in sides])
