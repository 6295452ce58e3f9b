"""Published points, to lay over one's own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._common.types import Array
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.hepdata_tables import Column, Row, read_columns


@guarded
def published(
    path: Pathlike,
    *,
    column: int | str | None = None,
    along: str | None = None,
    at: Mapping[str, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw the points of a HEPData table, with statistical bars and systematic boxes.

    The errors labelled "stat" make the bars, and the others the boxes, each added in quadrature.
    Without such a label, only those labelled "sys" make boxes. A "total" beside its parts is left
    out. Units are not converted. The artists are named as the columns are.

    Parameters
    ----------
    path
        One table, as the YAML or CSV file that HEPData offers, or that ``--hepdata`` writes.
    column
        A dependent variable: its number from 0, or a part of its heading or of a qualifier, such
        as "20-30". By default all are drawn.
    along
        If there are several independent variables: the abscissa, by default the first.
    at
        A value for each of the others, by a part of its heading, as in ``{"cent": 25}``.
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
        found = {k: _points(columns[k], along, at or {}) for k in chosen}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    overlay, artists = Overlay.on(canvas.axes(ax)), {}
    for k, (_, points) in found.items():
        text = _drawable(names[k])
        text = f"{label}, {text}" if label and len(found) > 1 else label or text
        subject = Subject(None, name=names[k])
        artists[names[k]] = overlay.add(points, subject, label=text, style=style)
    overlay.finish()
    k, (axis, _) = next(iter(found.items()))
    overlay.name_abscissa(_drawable(axis), is_own=False)
    overlay.name_ordinate(_drawable(columns[k].name))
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


def _points(column: Column, along: str | None, at: Mapping[str, float]) -> tuple[str, Points]:
    axis = 0 if along is None else _pick("axis", along, (), column.axes)
    rows, picked = list(column.rows), {_pick("axis", k, (), column.axes): x for k, x in at.items()}
    for k, name in enumerate(column.axes):
        if k in picked:
            rows = [row for row in rows if _holds(row.place[k], picked[k])]
            if column.rows and not rows:
                raise InputError(f"no row has {name} = {picked[k]!r}.")
        elif k != axis and len({r.place[k] for r in rows}) > 1 and _repeats(rows, axis):
            raise InputError(f'the table has the axis "{name}" too. Pick a value of it with at.')
    low, x, high = np.array([row.place[axis] for row in rows]).reshape(-1, 3).T
    errors = np.array([_errors(row) for row in rows]).reshape(-1, 2, 2).transpose(1, 2, 0)
    # A point without a bin must not sit on the frame.
    ends = np.concatenate([low, high]) if rows else np.array([np.nan])
    room = 0 if (high > low).all() else 0.04 * (np.ptp(ends) or 1)
    value, span = np.array([row.value for row in rows]), (ends.min() - room, ends.max() + room)
    points = Points(
        x, np.array([low, high]), value, errors[0], errors[1], np.zeros(len(x), bool), span
    )
    return column.axes[axis], points


def _holds(place: tuple[float, float, float], value: float) -> bool:
    return place[0] <= value < place[2] or value == place[1]


def _repeats(rows: Sequence[Row], axis: int) -> bool:
    """A further axis, such as the number of participants, may only describe the same bins."""
    return len({row.place[axis] for row in rows}) < len(rows)


def _errors(row: Row) -> tuple[Array, Array]:
    """Return the statistical and the systematic error, each below and above."""
    given = [(name.casefold(), (a, b)) for name, a, b in row.errors if not np.isnan([a, b]).all()]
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


def _drawable(text: str) -> str:
    """HEPData's headings are LaTeX, of which matplotlib knows only a part."""
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return canvas.literal(text)
    return text
