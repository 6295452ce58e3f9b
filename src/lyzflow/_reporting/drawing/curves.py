"""From estimates to the curves of a figure: their points, scales and ratios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.details import analysis_of, quantity_of
from lyzflow._estimates.records import OK, Summary
from lyzflow._paper import equations
from lyzflow._reporting import choices, series, words
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import SYSTEM
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.series import Measured, Series
from lyzflow._reporting.slicing import At, sliced

Curves = Mapping[Subject, Series]
Scale = tuple[float | Callable[[Array], Array], float] | None  # of the abscissa and the ordinate
_SCALED = "scaled {}"
_BAD_SCALE = (
    "scale must be two factors, for x and y, and quarks a positive number. The first factor must "
    "be positive, or a rising function of an array."
)


def by_class(result: Summary, estimates: Sequence[Measured]) -> Curves:
    return {
        _subject(result, measured, points): points
        for measured in estimates
        for _, points in measured.by_class().along_first_axis()
    }


def in_bins(
    result: Summary,
    name: str | None,
    estimates: Sequence[Measured],
    along: str | None,
    at: At,
    class_index: int | None,
) -> Curves:
    name, curves = choices.measurement(result, name, estimates), {}
    for measured in estimates:
        points, index = sliced(measured, name, along, at, class_index)
        bins = measured.measurements[name]
        subject = replace(
            _subject(result, measured, points),
            harmonic=measured.harmonic_in(bins),
            quantity=quantity_of(bins),
            name="" if name == bins.axes[0] else name,
            entry="" if index is None else words.short_class_name(result, index),
        )
        curves[subject] = points
    return curves


def _subject(result: Summary, measured: Measured, points: Series) -> Subject:
    return Subject(
        measured.name,
        measured.harmonic,
        where=points.where,
        variation=result.variation or "",
        system=SYSTEM.get(),
        label=measured.label,
        source=words.source_of(result),
    )


def scaled(result: Summary, curves: Curves, scale: Scale, quarks: float | None = None) -> Curves:
    """Return the curves with their abscissa and their ordinate multiplied, or divided by quarks."""
    if scale is None and quarks is None:
        return curves
    is_by_class = next(iter(curves.values())).axis in analysis_of(result).classes.edges
    x_quarks = None if is_by_class else quarks
    try:
        along_x, factor = (1, 1) if scale is None else scale
        names = _scaled_name(along_x, x_quarks), _scaled_name(factor, quarks)

        def moved(x: Array) -> Array:
            found = along_x(x) if callable(along_x) else along_x * x
            return np.asarray(found, np.float64) / (1 if x_quarks is None else x_quarks)

        along_y = factor / (1 if quarks is None else quarks)
        found = {
            replace(subject, scales=names, factor=factor): _moved(own, moved, along_y)
            for subject, own in curves.items()
        }
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError(_BAD_SCALE) from None
    is_rising = all(np.all(np.diff(own.edges) > 0) for own in found.values())
    if not is_rising or (quarks is not None and quarks < 0):
        raise InputError(_BAD_SCALE)
    return found


def _scaled_name(factor: object, quarks: float | None) -> str:
    name = "{}" if factor == 1 else _SCALED
    return name if quarks is None else f"{name}$/n_q$"


def _moved(own: Series, abscissa: Callable[[Array], Array], factor: float) -> Series:
    errors = {name: getattr(own, name) * abs(factor) for name in ("error", "error_systematic")}
    edges, means = abscissa(own.edges), abscissa(own.positions)
    return replace(own, edges=edges, means=means, value=own.value * factor, **errors)


def drawn(
    curves: Curves,
    ax: Axes | None,
    label: str | None,
    style: Mapping[str, Any],
    band: bool = False,
    ratio: bool = False,
) -> Drawing:
    overlay = Overlay.on(canvas.axes(ax), bound=bound_of(curves))
    artists = added(overlay, curves, label, style, band)
    if ratio and all(subject.is_flow for subject in curves):
        _add_ratios(overlay, curves, style)
    return finished(overlay, curves, artists)


def bound_of(curves: Curves) -> float:
    is_flow = all(s.is_flow and s.factor == 1 for s in curves)
    return equations.MAX_FLOW if is_flow else np.inf


def added(
    overlay: Overlay,
    curves: Curves,
    label: str | None,
    style: Mapping[str, Any],
    band: bool = False,
) -> dict[str, Any]:
    """Add curves that differ in their estimate, or in their bin of the classes' further axes.

    Return those that have points, by these.
    """
    found, shifts = dict[str, Any](), _shifts(curves)
    several_methods = len({subject.method for subject in curves}) > 1
    several_bins = len({subject.where for subject in curves}) > 1
    for subject, points in curves.items():
        where = subject.where if several_bins else ""
        measured = subject.measured if several_methods else ""
        text = label and words.listed(label, canvas.with_symbols(where), measured)
        if bars := overlay.add(
            Points.of(points), subject, shifts.get(subject, 0), text, style, band
        ):
            found[words.listed(subject.method, where)] = bars
    return found


def _shifts(curves: Curves) -> dict[Subject, float]:
    shown = [subject for subject, own in curves.items() if own.known.any()]
    return dict(zip(shown, canvas.shifts(len(shown) or 1), strict=False))


def finished(overlay: Overlay, curves: Curves, artists: dict[str, Any]) -> Drawing:
    overlay.finish()
    own, lowest = next(iter(curves.values())), overlay.panel or overlay.ax
    overlay.name_abscissa(abscissa_of(curves))
    if own.axis == series.NO_CLASSES:
        lowest.set_xticks([])
    return Drawing(overlay.ax, artists, overlay.panel)


def abscissa_of(curves: Curves) -> str:
    subject, own = next(iter(curves.items()))
    return canvas.axis_label(own.axis, own.edges.tolist(), subject.scales[0])


def _divisor(own: Series) -> Array:
    """A ratio to a value that is in doubt, or consistent with zero, says nothing."""
    return np.where((own.status == OK) & (abs(own.value) > 2 * own.error), own.value, np.nan)


def _add_ratios(overlay: Overlay, curves: Curves, style: Mapping[str, Any]) -> None:
    """The methods share their events, so each ratio carries only its numerator's error."""
    shifts, ax = _shifts(curves), overlay.ax
    sound = {subject: np.isfinite(_divisor(curves[subject])).sum() for subject in shifts}
    if len(shifts) < 2 or not any(sound.values()):
        return
    first = next(subject for subject, count in sound.items() if 2 * count > max(sound.values()))
    base, divisor = curves[first], _divisor(curves[first])
    if is_new := overlay.panel is None:
        overlay.panel = canvas.axes(canvas.panel_below(ax))
        overlay.panel.set_xlabel(ax.get_xlabel())
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    assert overlay.panel is not None
    ratios, title = Overlay.on(overlay.panel, origin=1), f"ratio to\n{first.measured}"
    for subject, own in curves.items():  # the first is there too, so that the colours are the same
        scale = np.nan * divisor if subject == first else divisor
        own = replace(
            own,
            value=own.value / scale,
            error=own.error / abs(scale),
            error_systematic=own.error_systematic / abs(scale),
        )
        ratios.add(Points.of(own), subject, shifts.get(subject, 0), style=style)
    if is_new:
        spread = base.error / abs(divisor)
        low, high = np.repeat([1 - spread, 1 + spread], 2, axis=1)
        ratios.shade(np.repeat(base.edges, 2)[1:-1], low, high)
    ratios.finish(texts=False)
    same = overlay.panel.get_ylabel() in ("", title)
    overlay.panel.set_ylabel(title if same else "ratio", fontsize="large")
