"""The figure of a mass fit: the yield above, and the flow below."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._estimates.records import OK, Differential, Signal, Summary
from lyzflow._reporting import canvas, choices, words
from lyzflow._reporting.canvas import Drawing
from lyzflow._reporting.series import Series


def mass_fit(
    result: Summary,
    name: str | None = None,
    *,
    method: str | None = None,
    class_index: int | None = None,
    at: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw the fitted yield of the bins `name`, over a panel with one method's fitted v_n.

    `at` holds the bin numbers of the other axes, by default zeros. The lower panel is `ratio_ax`.
    """
    entry = result.classes[choices.class_at(len(result.classes), class_index)]
    name, method = choices.fit(result, name), choices.method(result, method)
    bins = entry.methods[method].differential[name]
    signal = bins.signal
    assert signal is not None
    place = (0,) * len(signal.axes) if at is None else tuple(at)
    if place not in np.ndindex(signal.value.shape):
        raise InputError(f"at must hold a bin number for each of the axes {signal.axes}.")
    ax = canvas.axes(ax)
    drawing = Drawing(ax, ratio_ax=(panel := canvas.axes(canvas.panel_below(ax, 0.5))))
    _yields(drawing, signal, place)
    _flow(drawing, panel, bins, signal, method, place)
    others = zip(signal.axes, signal.edges, place, strict=True)
    title = [words.class_name(result._analysis, entry) if entry.edges else "", name]
    title += [words.interval(axis, edges[i], edges[i + 1]) for axis, edges, i in others]
    ax.set_title(canvas.literal(", ".join(filter(None, title))), loc="left")
    return drawing


def _yields(drawing: Drawing, signal: Signal, at: tuple[int, ...]) -> None:
    ax, curves, edges = drawing.ax, signal._curves, signal._curves.edges
    sizes, x = np.diff(edges) / np.diff(edges).min(), (edges[1:] + edges[:-1]) / 2
    total, error = curves.total[at] / sizes, np.sqrt(curves.variance[at]) / sizes
    drawing.artists["yield"] = ax.errorbar(x, total, error, fmt="k.")
    if np.isfinite(background := curves.background[at] / sizes).all():
        whole = background + curves.signal[at] / sizes
        (drawing.artists["fit"],) = ax.plot(x, whole, color=canvas.BLUE, label="fit")
        (drawing.artists["background"],) = ax.plot(
            x, background, "--", color=canvas.GREY, label="background"
        )
        ax.legend(frameon=False)
    ax.set(ylabel=f"objects / {np.diff(edges).min():.3g}", xlim=(edges[0], edges[-1]))
    ax.set_ylim(bottom=min(0, total.min()))
    ax.tick_params(labelbottom=False)


def _flow(
    drawing: Drawing, ax: Axes, bins: Differential, signal: Signal, method: str, at: tuple[int, ...]
) -> None:
    curves, axis = signal._curves, bins.axes.index(signal._curves.axis)
    first = bins.edges[axis].index(curves.edges[0])
    value, error, status = (
        np.moveaxis(x, axis, -1)[at][first : first + len(curves.edges) - 1]
        for x in (bins.value, bins.error, bins.status)
    )
    points = Series(curves.axis, curves.edges, value, error, status, np.nan * value)
    drawing.artists[method] = canvas.points(ax, points, method, None, 0)
    ax.plot(points.centres, curves.flow[at], color=canvas.colour(method))
    ax.plot(points.centres, curves.background_flow[at], "--", color=canvas.GREY)
    text = "signal: " + words.with_error(signal.value.item(at), signal.error.item(at), None)
    text += "" if signal.status[at] == OK else f" ({signal.status[at]})"
    ax.text(0.03, 0.93, text, transform=ax.transAxes, va="top", fontsize="large")
    if np.isfinite(curves.flow[at] + error).any():  # a nearly empty bin does not set the scale
        ends, room = np.append(curves.flow[at], curves.background_flow[at]), 3 * np.nanmedian(error)
        ax.set_ylim(ends.min() - room, ends.max() + room + 0.25 * (np.ptp(ends) + 2 * room))
    label = canvas.axis_label(curves.axis, curves.edges.tolist())
    ax.set(xlabel=label, ylabel=canvas.method_label(method, signal.harmonic))
