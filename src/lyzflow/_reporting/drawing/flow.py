"""Any estimate against a measurement's axis, or against the event class."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._estimates.details import analysis_of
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
from lyzflow._reporting import choices, words
from lyzflow._reporting.choices import Methods
from lyzflow._reporting.drawing import canvas, diagnostics
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.curves import (
    Scale,
    added,
    by_class,
    drawn,
    finished,
    in_bins,
    scaled,
)
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay
from lyzflow._reporting.series import Measured
from lyzflow._reporting.slicing import At


@guarded
def differential(
    result: Summary,
    name: str | None = None,
    *,
    methods: Sequence[str] | None = None,
    class_index: int | None = None,
    along: str | None = None,
    at: At = None,
    scale: Scale = None,
    quarks: float | None = None,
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
    scale
        Factors for the abscissa and the ordinate. The first may be a function, as from pT to mT.
    quarks
        Divides both by this number of constituent quarks. An axis of the classes stays as it is.
    ratio
        Whether several methods get a panel of ratios, to the first that is mostly `ok`.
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
    return drawn(scaled(result, curves, scale, quarks), ax, label, style, band, ratio)


@guarded
def flow_by_class(
    result: Summary,
    *,
    methods: Sequence[str] | None = None,
    scale: Scale = None,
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
    scale
        Factors for the abscissa and the ordinate, as for `differential`.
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
    curves = by_class(result, choices.methods(result, methods))
    return drawn(scaled(result, curves, scale), ax, label, style, band)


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
    return finished(overlay, curves, artists)


@guarded
def correlator(
    result: Summary,
    name: str | Sequence[str] | None = None,
    *,
    scale: Scale = None,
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
    scale
        Factors for the abscissa and the ordinate, as for `differential`.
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
    return drawn(scaled(result, by_class(result, estimates), scale), ax, label, style, band)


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
    curves, ax = by_class(result, cumulants), canvas.axes(ax)
    # The change of sign is what this shows, so the limits hold every point that is clear of zero.
    for own in curves.values():
        clear = abs(own.value) > 2 * own.error
        ax.update_datalim(np.column_stack([own.positions, own.value])[clear])
    return drawn(curves, ax, label, style)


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

    braces = words.listed(method.label.text, method.label.qualifier)
    label = Label(f"$c_{{{method.harmonic}}}${{{braces}}}")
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
    return finished(overlay, curves, added(overlay, curves, label, style) | {"limit": limit})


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
