"""The plots that show whether a result can be believed."""

from typing import Any

import mplhep
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from lyzflow._estimates.details import (
    analysis_of,
    azimuths_of,
    bessel_norm_of,
    curve_of,
    q_lengths_of,
)
from lyzflow._estimates.records import ClassResult, Summary, ZeroEstimate
from lyzflow._paper import equations
from lyzflow._reporting import choices, words
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded


@guarded
def generating_function(
    result: Summary,
    *,
    method: str | None = None,
    class_index: int | None = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw the modulus of G_θ(r) for each angle, with its first minimum and the noise floor 1/√N.

    Flow shows as a sharp minimum, after which the curve rises well above that floor.

    Parameters
    ----------
    result
        That of a run with one of the Lee-Yang-zeros methods.
    method
        Which of those; by default the first.
    class_index
        The class, counted from 0, if there are several.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> lyzflow.plot.generating_function(result, class_index=1)
    """
    estimate, drawing = choices.zeros(result, method, class_index), Drawing(ax := canvas.axes(ax))
    ax.set(xlabel="$r$", ylabel=r"$|G_\theta(r)|$", yscale="log")
    _title(ax, result, class_index, "" if estimate.r_theta else "no zero of flow")
    if (curve := curve_of(estimate)) is None or estimate.noise_floor is None:
        canvas.note(ax, "undetermined")
        return drawing
    edges, curves = curve.edges, abs(curve.values)
    for k, values in enumerate(curves):
        r = (edges[1:] + edges[:-1]) / 2
        label = f"θ = {180 * k / len(curves) / analysis_of(result).plane_harmonic:.3g}°"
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
    ax.legend(loc="lower left", edgecolor="none", framealpha=0.9)
    return drawing


@guarded
def q_distribution(
    result: Summary, *, class_index: int | None = None, planes: Any = None, ax: Axes | None = None
) -> Drawing:
    """Draw the distribution of Q's length, the shape that V and χ predict, and W_R = J1(r_θ Q)/C.

    Parameters
    ----------
    result
        That of any run. The two curves need a zero.
    class_index
        The class, counted from 0, if there are several.
    planes
        From `Result.event_planes`, to draw the events' mean W_R in each bin too.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> lyzflow.plot.q_distribution(result, class_index=1, planes=result.event_planes(events))
    """
    entry, drawing = _entry(result, class_index), Drawing(ax := canvas.axes(ax))
    ax.set(xlabel="$|Q|$", ylabel="events, relative to the peak")
    _title(ax, result, class_index)
    lengths = q_lengths_of(entry)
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
    if zero and zero.V and zero.chi and (norm := bessel_norm_of(zero)):
        q = np.linspace(0, edges[-1], 200)
        expected = equations.q_density(q, zero.V, zero.chi) / density.max()
        weight = special.j1(equations.J01 * q / zero.V) / norm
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


@guarded
def plane_difference(result: Summary, planes: Any, *, ax: Axes | None = None) -> Drawing:
    """Draw Φ_EP minus the standard plane.

    Parameters
    ----------
    result
        The one that gave the planes.
    planes
        From `Result.event_planes`.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> lyzflow.plot.plane_difference(result, result.event_planes(events))
    """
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


@guarded
def acceptance(
    result: Summary, *, class_index: int | None = None, ax: Axes | None = None
) -> Drawing:
    """Draw the azimuths of one reference track in 32, before any correction.

    Parameters
    ----------
    result
        That of any run.
    class_index
        The class, counted from 0, if there are several.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> lyzflow.plot.acceptance(result, class_index=0)
    """
    entry, drawing = _entry(result, class_index), Drawing(ax := canvas.axes(ax))
    edges, counts = azimuths_of(entry).edges, azimuths_of(entry).counts
    relative = counts / (counts.mean() or 1)
    drawing.artists["tracks"] = mplhep.histplot(
        relative, edges, ax=ax, color=canvas.BLUE, yerr=False
    )
    noise = 2 / np.sqrt(counts.mean() or 1)
    ax.axhspan(1 - noise, 1 + noise, color="0.9", zorder=0, label="even, within 2σ")
    ax.legend(loc="lower right")
    ax.set(xlabel=r"$\varphi$ (rad)", ylabel="sampled tracks / mean")
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.25 * max(relative.max(), 1)))
    _title(ax, result, class_index)
    return drawing


def _entry(result: Summary, class_index: int | None) -> ClassResult:
    return result.classes[choices.class_at(len(result.classes), class_index)]


def _title(ax: Axes, result: Summary, class_index: int | None, *more: str) -> None:
    index = choices.class_at(len(result.classes), class_index)
    canvas.title(ax, words.short_class_name(result, index), *more)
