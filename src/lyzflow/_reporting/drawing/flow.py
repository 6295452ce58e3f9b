"""Any estimate against a measurement's axis, or against the event class."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.details import analysis_of, quantity_of
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import (
    MARGINAL,
    OK,
    UNDETERMINED,
    CumulantEstimate,
    Estimate,
    Summary,
    ZeroEstimate,
)
from lyzflow._paper import equations
from lyzflow._reporting import choices, series, words
from lyzflow._reporting.choices import Methods
from lyzflow._reporting.drawing import canvas, diagnostics
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.series import Measured, Series
from lyzflow._reporting.slicing import At, sliced

Curves = Mapping[Subject, Series]


@guarded
def differential(
    result: Summary,
    name: str | None = None,
    *,
    methods: Sequence[str] | None = None,
    class_index: int | None = None,
    along: str | None = None,
    at: At = None,
    ratio: bool = True,
    band: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw v_n in the bins of a measurement, such as v2(pT), for one class.

    Parameters
    ----------
    result
        Its harmonic and variation are drawn. Use `Result.select` for others.
    name
        The measurement, by default the first. "NAME.signal" is a fitted peak.
    methods
        By default all. A correlator or an observable that has these bins can be named too.
    class_index
        The class, counted from 0. It is needed if there are several, unless `at` picks one.
    along
        The axis for the abscissa, by default the first. It may also be a column of the classes.
    at
        Picks a bin of each other axis by a value in it, as in ``{"eta": 0.3, "centrality": 25}``.
        A sequence gives bin numbers instead. An axis that is left out gets its first bin.
    ratio
        Whether several methods get a panel of ratios to the first that has values.
    band
        Whether the systematic errors are a band, in place of boxes.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> ax = lyzflow.plot.differential(result, "pt", methods="qc2", class_index=1).ax
    >>> lyzflow.plot.differential(result, "protons", methods="qc2", class_index=1, ax=ax)
    >>> lyzflow.plot.differential(result, "pt", along="centrality", at={"pt": 1.2})
    """
    curves = in_bins(result, name, choices.binned(result, methods), along, at, class_index)
    return _drawn(curves, ax, label, style, band, ratio)


@guarded
def flow_by_class(
    result: Summary,
    *,
    methods: Sequence[str] | None = None,
    band: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw the integrated v_n of one harmonic against the event class.

    If the classes have several axes, there is a curve for each bin of the further ones.

    Parameters
    ----------
    result
        Its harmonic and variation are drawn. Use `Result.select` for others.
    methods
        By default all.
    band
        Whether the systematic errors are a band, in place of boxes.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> ax = lyzflow.plot.flow_by_class(result, methods="qc2").ax
    >>> lyzflow.plot.flow_by_class(result.select(variation="tight"), methods="qc2", ax=ax)
    """
    return _drawn(by_class(result, choices.methods(result, methods)), ax, label, style, band)


@guarded
def harmonics_by_class(
    result: Summary,
    *,
    harmonics: Sequence[int] | None = None,
    methods: Methods = None,
    band: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw v2, v3, v4 and so on against centrality, or whatever the classes are.

    The artists are named as in "v2 qc4".

    Parameters
    ----------
    result
        That of a run with several harmonics.
    harmonics
        By default all.
    methods
        For all harmonics, or for each, as in ``{2: ["qc2", "qc4"], 3: "qc2"}``. By default each
        has its `Result.recommended` one or, lacking that, the one with the most marginal values.
    band
        Whether the systematic errors are a band, in place of boxes.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> lyzflow.plot.harmonics_by_class(result, methods={2: "qc2,qc4", 3: "qc2"}, band=True)
    """
    chosen = choices.analyses(result, harmonics, methods)
    overlay, artists = Overlay.on(canvas.axes(ax)), dict[str, Any]()
    for each, own in chosen:
        curves = by_class(each, own)
        text = label and ", ".join([label, *[f"$v_{{{each.harmonic}}}$"] * (len(chosen) > 1)])
        new = added(overlay, curves, label if len(own) > 1 else text, style, band)
        artists |= {f"v{each.harmonic} {method}": bars for method, bars in new.items()}
    return _finished(overlay, curves, artists)


@guarded
def correlator(
    result: Summary,
    name: str | Sequence[str] | None = None,
    *,
    band: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw a correlator, an observable or a derived value against the event class.

    Parameters
    ----------
    result
        That of a run with `correlators`, `observables`, `correlations` or `derived`.
    name
        One or several, by default the first. A correlation's flow is named as "ridge.template.v2".
    band
        Whether the systematic errors are a band, in place of boxes.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> lyzflow.plot.correlator(result, "sc32", color="black")
    """
    names: Sequence[str | None] = [name] if isinstance(name, str) else name or [None]
    estimates = [choices.observable(result, each) for each in names]
    return _drawn(by_class(result, estimates), ax, label, style, band)


@guarded
def cumulant_by_class(
    result: Summary,
    *,
    methods: Sequence[str] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Drawing:
    """Draw a cumulant with its sign, such as c2{4}, against the event class.

    Jets make c2{4} positive and flow makes it negative, so it changes sign with the multiplicity.
    A point is drawn whether or not it has a root. Only one that has is tested for the assumptions,
    so the others are hollow if any of those tests fails.

    Parameters
    ----------
    result
        Its harmonic and variation are drawn.
    methods
        Some of the qc methods. By default that of four particles.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> lyzflow.plot.cumulant_by_class(result, methods=["qc2"])
    """
    cumulants = list(
        map(_cumulants, choices.methods(result, methods) if methods else of_four(result))
    )
    if not cumulants:
        raise InputError("this result has no cumulant of four particles. Name another in methods.")
    return _drawn(by_class(result, cumulants), ax, label, style)


def of_four(result: Summary) -> list[Measured]:
    """Return the cumulant of four particles, if it was measured."""
    return [each for each in choices.methods(result, None) if each.label.text == "4"]


def _cumulants(method: Measured) -> Measured:
    def is_doubted(flow: Estimate) -> bool:
        return flow.value is not None and bool(set(flow.flags) - {"insignificant"})

    def signed(flow: Estimate) -> Estimate:
        if not isinstance(flow, CumulantEstimate):
            raise InputError(f"{method.name} has no cumulant. Choose among the qc methods.")
        tested = method.estimates if flow.value is None else [flow]
        status = MARGINAL if any(map(is_doubted, tested)) else OK
        if flow.cumulant is None or flow.cumulant_error is None:
            return Estimate(status=UNDETERMINED)
        return Estimate(status=status, value=flow.cumulant, error=flow.cumulant_error)

    label = Label(f"$c_{{{method.harmonic}}}${{{method.label.text}}}")
    estimates = list(map(signed, method.estimates))
    return replace(method, label=label, harmonic=None, estimates=estimates)


@guarded
def chi_by_class(
    result: Summary, *, label: str | None = None, ax: Axes | None = None, **style: Any
) -> Drawing:
    """Draw the resolution parameter χ against the event class, and where the zeros are usable.

    Parameters
    ----------
    result
        That of a run with the zeros or `ep`, which are the methods that have a χ.
    label
        The legend's text, in place of the automatic one.
    ax
        The axes to draw on, which may hold other curves. By default a new figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> lyzflow.plot.chi_by_class(result)
    """
    methods = choices.methods(result, None)
    with_chi = [each for each in methods if hasattr(each.estimates[0], "chi")] or methods[:1]
    ax, curves = canvas.axes(ax), {}
    for subject, points in by_class(result, [_chi(each) for each in with_chi]).items():
        curves[replace(subject, quantity="χ", name=f"v{result.harmonic}")] = points
    text = f"χ < {equations.GOOD_CHI}: the zeros are imprecise"
    text = "" if text in ax.get_legend_handles_labels()[1] else text
    limit = ax.axhspan(0, equations.GOOD_CHI, color="0.92", zorder=0, label=text)
    ax.update_datalim([(points.edges[0], 1.05)])
    overlay = Overlay.on(ax, bound=np.inf)
    return _finished(overlay, curves, added(overlay, curves, label, style) | {"limit": limit})


def _chi(method: Measured) -> Measured:
    """Put χ, which has no errors, in the place of the value."""
    estimates = [
        replace(each, value=getattr(each, "chi", None), error=0, error_systematic=0)
        for each in method.estimates
    ]
    return replace(method, estimates=estimates)


def overview(result: Summary, class_index: int | None, ax: Axes | None) -> Drawing:
    if len(result.classes) > 1 and class_index is None:
        several = len(choices.harmonics(result)) > 1
        return harmonics_by_class(result, ax=ax) if several else flow_by_class(result, ax=ax)
    if analysis_of(result).bins:
        return differential(result, class_index=class_index, ax=ax)
    if isinstance(next(iter(result.classes[0].methods.values())), ZeroEstimate):
        return diagnostics.generating_function(result, class_index=class_index, ax=ax)
    return flow_by_class(result, ax=ax)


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
        label=measured.label,
    )


def _drawn(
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
    return _finished(overlay, curves, artists)


def bound_of(curves: Curves) -> float:
    return equations.MAX_FLOW if all(subject.is_flow for subject in curves) else np.inf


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
        text = label and words.listed(label, canvas.literal(where), measured)
        if bars := overlay.add(
            Points.of(points), subject, shifts.get(subject, 0), text, style, band
        ):
            found[words.listed(subject.method, where)] = bars
    return found


def _shifts(curves: Curves) -> dict[Subject, float]:
    shown = [subject for subject, own in curves.items() if own.known.any()]
    return dict(zip(shown, canvas.shifts(len(shown) or 1), strict=False))


def _finished(overlay: Overlay, curves: Curves, artists: dict[str, Any]) -> Drawing:
    overlay.finish()
    own, lowest = next(iter(curves.values())), overlay.panel or overlay.ax
    overlay.name_abscissa(canvas.axis_label(own.axis, own.edges.tolist()))
    if own.axis == series.NO_CLASSES:
        lowest.set_xticks([])
    return Drawing(overlay.ax, artists, overlay.panel)


def _divisor(own: Series) -> Array:
    """A ratio to a value that is consistent with zero says nothing."""
    return np.where(abs(own.value) > 2 * own.error, own.value, np.nan)


def _add_ratios(overlay: Overlay, curves: Curves, style: Mapping[str, Any]) -> None:
    """The methods share their events, so each ratio carries only its numerator's error."""
    shifts, ax = _shifts(curves), overlay.ax
    first = next(iter(shifts), None)
    if not first or len(shifts) < 2 or np.isnan(_divisor(curves[first])).all():
        return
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
