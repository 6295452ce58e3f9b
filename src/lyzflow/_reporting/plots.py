"""The plots that `lyzflow.plot` offers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mplhep
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.records import ClassResult, Summary, ZeroEstimate
from lyzflow._paper import equations
from lyzflow._reporting import canvas, choices, series, words
from lyzflow._reporting.canvas import Drawing
from lyzflow._reporting.series import Series


def differential(
    result: Summary,
    name: str | None = None,
    *,
    methods: Sequence[str] | None = None,
    class_index: int | None = None,
    at: Sequence[int] | None = None,
    ratio: bool = True,
    ax: Axes | None = None,
) -> Drawing:
    """Draw v_n in the bins `name`, over a panel of ratios to the first method that has values.

    It is drawn along the first axis. `at` holds the bin numbers of any others, by default zeros.
    """
    entry, name = _entry(result, class_index), choices.measurement(result, name)
    found = {}
    for method in _methods(result, methods):
        bins = series.every_bins(entry.methods[method])[name]
        slices = dict(series.along_first_axis(bins))
        place = next(iter(slices)) if at is None else tuple(at)
        if place not in slices:
            raise InputError(f"at must hold a bin number for each of the axes {bins.axes[1:]}.")
        found[method] = slices[place]
    drawing = _overlay(canvas.axes(ax), found, bins.harmonic)
    if bins._quantity:
        drawing.ax.set_ylabel(bins._quantity)
    _title(drawing.ax, result, entry, found[method].where, "" if name == bins.axes[0] else name)
    shown = {method: points for method, points in found.items() if points.known.any()}
    if (
        not ratio
        or bins._quantity
        or len(shown) < 2
        or np.isnan(_divisor(next(iter(shown.values())))).all()
    ):
        return drawing
    return replace(drawing, ratio_ax=_ratio_panel(drawing.ax, shown, bins.harmonic))


def flow_by_class(
    result: Summary, *, methods: Sequence[str] | None = None, ax: Axes | None = None
) -> Drawing:
    """Draw the integrated v_n against the event class."""
    found = {method: series.by_class(result, method) for method in _methods(result, methods)}
    drawing = _overlay(canvas.axes(ax), found, result.harmonic)
    if not result._analysis.settings.classes:
        drawing.ax.set_xticks([])
    return drawing


def correlator(result: Summary, name: str | None = None, *, ax: Axes | None = None) -> Drawing:
    """Draw a correlator, by default the first, against the event class."""
    name, drawing = choices.correlator(result, name), Drawing(ax := canvas.axes(ax))
    points = series.correlator(result, name)
    drawing.artists[name] = canvas.points(ax, points, "lyz", None, 0)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    _x_axis(ax, points)
    ax.set_ylabel(canvas.literal(f"{name}: {result._analysis.settings.correlators[name]}"))
    return drawing


def chi_by_class(result: Summary, *, ax: Axes | None = None) -> Drawing:
    """Draw the resolution parameter χ against the event class, and where the zeros are usable."""
    drawing = Drawing(ax := canvas.axes(ax))
    names = [m for m in result._analysis.methods if hasattr(result.classes[0].methods[m], "chi")]
    for method, shift in zip(names, canvas.shifts(len(names) or 1), strict=False):
        chi = np.array(
            [getattr(entry.methods[method], "chi", None) for entry in result.classes], float
        )
        none = np.zeros(len(chi))
        points = replace(
            series.by_class(result, method), value=chi, error=none, error_systematic=none
        )
        drawing.artists[method] = canvas.points(ax, points, method, method, shift)
    label = f"χ < {equations.GOOD_CHI}: the zeros are imprecise"
    drawing.artists["limit"] = ax.axhspan(
        0, equations.GOOD_CHI, color="0.92", zorder=0, label=label
    )
    _x_axis(ax, series.by_class(result, result._analysis.methods[0]))
    ax.set(ylabel=r"$\chi$", ylim=(0, 1.15 * max(ax.get_ylim()[1], 1)))
    ax.legend()
    return drawing


def generating_function(
    result: Summary,
    *,
    method: str | None = None,
    class_index: int | None = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw |G_θ(r)| for each angle, with its first minimum and the noise floor 1/√N."""
    estimate, drawing = choices.zeros(result, method, class_index), Drawing(ax := canvas.axes(ax))
    ax.set(xlabel="$r$", ylabel=r"$|G_\theta(r)|$", yscale="log")
    _title(ax, result, _entry(result, class_index), "" if estimate.r_theta else "no zero of flow")
    if estimate._curve is None or estimate.noise_floor is None:
        canvas.note(ax, "undetermined")
        return drawing
    edges, curves = estimate._curve.edges, abs(estimate._curve.values)
    for k, values in enumerate(curves):
        r, label = (
            (edges[1:] + edges[:-1]) / 2,
            f"θ = {180 * k / len(curves) / result._analysis.plane_harmonic:.3g}°",
        )
        if estimate.r_theta and estimate.g_at_zero:
            place = np.searchsorted(r, estimate.r_theta[k])
            r = np.insert(r, place, estimate.r_theta[k])
            values = np.insert(values, place, estimate.g_at_zero[k])
        colour, shown = (
            canvas.COLOURS[k % len(canvas.COLOURS)],
            label if k < len(canvas.COLOURS) else None,
        )
        (drawing.artists[label],) = ax.plot(r, values, color=colour, linewidth=1.2, label=shown)
    floor = estimate.noise_floor
    lowest = floor / 30
    if estimate.r_theta and estimate.g_at_zero:
        depth = np.maximum(estimate.g_at_zero, 1.2 * lowest)
        (drawing.artists["zeros"],) = ax.plot(
            estimate.r_theta, depth, "kv", label=r"zeros $r_\theta$"
        )
    drawing.artists["noise floor"] = ax.axhline(
        floor, color=canvas.GREY, ls="--", label="noise floor"
    )
    ax.set(xlim=(0, edges[-1]), ylim=(lowest, 2))
    ax.legend(frameon=False, loc="lower left")
    return drawing


def q_distribution(
    result: Summary, *, class_index: int | None = None, planes: Any = None, ax: Axes | None = None
) -> Drawing:
    """Draw the distribution of |Q|, with the shape that V and χ predict, and W_R = J1(r_θ Q)/C.

    With `planes`, from `Result.event_planes`, it also draws the events' mean W_R in each bin.
    """
    entry, drawing = _entry(result, class_index), Drawing(ax := canvas.axes(ax))
    ax.set(xlabel="$|Q|$", ylabel="events, relative to the peak")
    _title(ax, result, entry)
    lengths = entry._q_lengths
    below = np.append(0, np.cumsum(lengths.counts))
    if not below[-1] > 0:
        canvas.note(ax, "no events")
        return drawing
    edges = np.linspace(0, 1.1 * lengths.edges[np.argmax(below >= 0.999 * below[-1])], 37)
    density = np.diff(np.interp(edges, lengths.edges, below)) / below[-1] / edges[1]
    drawing.artists["events"] = mplhep.histplot(
        density / density.max(),
        edges,
        ax=ax,
        histtype="fill",
        color=canvas.SKY,
        alpha=0.5,
        label="events",
        yerr=False,
    )
    zero = next((e for e in entry.methods.values() if isinstance(e, ZeroEstimate) and e.chi), None)
    if zero and zero.V and zero.chi and zero._bessel_norm:
        q = np.linspace(0, edges[-1], 200)
        expected = equations.q_density(q, zero.V, zero.chi) / density.max()
        weight = special.j1(equations.J01 * q / zero.V) / zero._bessel_norm
        label = f"expected for χ = {zero.chi:.2f}"
        (drawing.artists["expected"],) = ax.plot(q, expected, color=canvas.BLUE, label=label)
        (drawing.artists["weight"],) = ax.plot(
            q, weight, "--", color=canvas.RED, label=r"$W_R = J_1(r_\theta Q)/C$"
        )
        ax.axhline(0, color=canvas.GREY, linewidth=0.6)
        ax.set_ylabel("events, relative to the peak;  $W_R$")
    if planes is not None:
        own = planes[
            planes.valid
            & (planes.class_index == choices.class_at(len(result.classes), class_index))
        ]
        vector = np.asarray(own.qx) + 1j * np.asarray(own.qy)
        along = (np.asarray(own.w_cos) * vector.real + np.asarray(own.w_sin) * vector.imag) / abs(
            vector
        )
        counts, sums = (np.histogram(abs(vector), edges, weights=w)[0] for w in (None, along))
        x, mean = (edges[1:] - edges[1] / 2)[counts > 0], sums[counts > 0] / counts[counts > 0]
        (drawing.artists["planes"],) = ax.plot(x, mean, "k*", label="mean $W_R$ of the events")
    ax.set_xlim(0, edges[-1])
    ax.legend(frameon=False, loc="upper right")
    return drawing


def plane_difference(result: Summary, planes: Any, *, ax: Axes | None = None) -> Drawing:
    """Draw Φ_EP minus the standard plane, for `planes` from `Result.event_planes`."""
    drawing, period = Drawing(ax := canvas.axes(ax)), 2 * np.pi / result.harmonic
    difference = np.asarray((planes.psi - planes.psi_std)[planes.valid])
    counts, edges = np.histogram(
        (difference + period / 4) % period - period / 4, 100, (-period / 4, 3 * period / 4)
    )
    drawing.artists["events"] = mplhep.histplot(counts, edges, ax=ax, color=canvas.BLUE, yerr=False)
    xlabel = r"$\Phi_\mathrm{EP} - \Phi_\mathrm{EP}^\mathrm{std}$ (rad)"
    ax.set(xlabel=xlabel, ylabel="events", xlim=(edges[0], edges[-1]))
    if counts.any():
        ax.set(yscale="log", ylim=(0.5, 3 * counts.max()))
    return drawing


def acceptance(
    result: Summary, *, class_index: int | None = None, ax: Axes | None = None
) -> Drawing:
    """Draw the azimuths of a sample of the reference tracks, before any correction."""
    entry, drawing = _entry(result, class_index), Drawing(ax := canvas.axes(ax))
    edges, counts = entry._azimuths.edges, entry._azimuths.counts
    relative = counts / (counts.mean() or 1)
    drawing.artists["tracks"] = mplhep.histplot(
        relative, edges, ax=ax, color=canvas.BLUE, yerr=False
    )
    noise = 2 / np.sqrt(counts.mean() or 1)
    ax.axhspan(1 - noise, 1 + noise, color="0.9", zorder=0, label="even, within 2σ")
    ax.legend(loc="lower right")
    ax.set(xlabel=r"$\varphi$ (rad)", ylabel="sampled tracks / mean")
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.25 * max(relative.max(), 1)))
    _title(ax, result, entry)
    return drawing


def overview(result: Summary, class_index: int | None, ax: Axes | None) -> Drawing:
    analysis = result._analysis
    if analysis.class_count > 1 and class_index is None:
        return flow_by_class(result, ax=ax)
    if analysis.settings.bins:
        return differential(result, class_index=class_index, ax=ax)
    if analysis.methods[0].startswith("lyz"):
        return generating_function(result, class_index=class_index, ax=ax)
    return flow_by_class(result, ax=ax)


def _entry(result: Summary, class_index: int | None) -> ClassResult:
    return result.classes[choices.class_at(len(result.classes), class_index)]


def _methods(result: Summary, given: Sequence[str] | None) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given or result._analysis.methods
    return [choices.method(result, name) for name in names]


def _title(ax: Axes, result: Summary, entry: ClassResult, *more: str) -> None:
    parts = [words.class_name(result._analysis, entry) if entry.edges else "", *more]
    ax.set_title(canvas.literal(", ".join(filter(None, parts))), loc="left")


def _x_axis(ax: Axes, points: Series) -> None:
    edges = points.edges.tolist()
    ax.set(xlabel=canvas.axis_label(points.axis, edges), xlim=(edges[0], edges[-1]))


def _overlay(ax: Axes, found: Mapping[str, Series], harmonic: int) -> Drawing:
    drawing = Drawing(ax)
    shown = {method: points for method, points in found.items() if points.known.any()}
    for (method, points), shift in zip(shown.items(), canvas.shifts(len(shown) or 1), strict=False):
        label = canvas.method_label(method, harmonic)
        drawing.artists[method] = canvas.points(ax, points, method, label, shift)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    ax.margins(y=0.1)
    for points in list(shown.values())[:1]:  # the bins' widths
        ends = (points.edges[:-1][points.known], points.edges[1:][points.known])
        ax.hlines(points.value[points.known], *ends, color="0.75", linewidth=1, zorder=1)
    _x_axis(ax, next(iter(found.values())))
    ax.set_ylabel(f"$v_{{{harmonic}}}$")
    if shown:
        missing = ", ".join(method for method in found if method not in shown)
        ax.legend(fontsize="large", title=missing and f"undetermined: {missing}")
    else:
        canvas.note(ax, "undetermined")
    return drawing


def _divisor(points: Series) -> Array:
    """A ratio to a value that is consistent with zero says nothing."""
    return np.where(abs(points.value) > 2 * points.error, points.value, np.nan)


def _ratio_panel(ax: Axes, shown: Mapping[str, Series], harmonic: int) -> Axes:
    """The methods share their events, so each ratio carries only its numerator's error."""
    (first, base), panel = next(iter(shown.items())), canvas.axes(canvas.panel_below(ax))
    divisor = _divisor(base)
    spread = base.error / abs(divisor)
    low, high = np.repeat([1 - spread, 1 + spread], 2, axis=1)
    panel.fill_between(np.repeat(base.edges, 2)[1:-1], low, high, color="0.88", linewidth=0)
    for (method, points), shift in list(zip(shown.items(), canvas.shifts(len(shown)), strict=True))[
        1:
    ]:
        ratios = replace(
            points,
            value=points.value / divisor,
            error=points.error / abs(divisor),
            error_systematic=points.error_systematic / abs(divisor),
        )
        canvas.points(panel, ratios, method, None, shift)
    panel.axhline(1, color=canvas.GREY, linewidth=0.6)
    panel.set_ylabel(f"ratio to\n{canvas.method_label(first, harmonic)}", fontsize="large")
    panel.set_xlabel(ax.get_xlabel())
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    return panel
