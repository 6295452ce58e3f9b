"""The figure of a mass fit: the yield above, and the flow below."""

import numpy as np
from matplotlib.axes import Axes

from lyzflow._estimates.details import fit_of, quantity_of
from lyzflow._estimates.records import OK, Differential, Signal, Summary
from lyzflow._reporting import choices, slicing, words
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.series import Series
from lyzflow._reporting.slicing import At


@guarded
def mass_fit(
    result: Summary,
    name: str | None = None,
    *,
    method: str | None = None,
    class_index: int | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw the fitted yield of a peak, over a panel with one method's fitted v_n.

    The lower panel is the `Drawing.ratio_ax`.

    Parameters
    ----------
    result
        That of a run with a `fit` in its bins.
    name
        The measurement, by default the first that has a fit.
    method
        By default the first.
    class_index, at
        The class, and the bins of the other axes, as for `differential`.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> lyzflow.plot.mass_fit(result, "k0s", method="qc2", at={"centrality": 25, "pt": 1.5})
    """
    name = choices.fit(result, name)
    measured = choices.binned(result, None if method is None else [method])[0]
    first = measured.measurements[choices.measurement(result, name, [measured])].signal
    assert first is not None
    axes = dict(zip(first.axes, first.edges, strict=True))
    index, at = slicing.picked_class(measured, axes, at, class_index)
    numbers = slicing.bin_numbers(axes, at)
    bins, place = measured.bins(index)[name], (*numbers.values(),)
    signal = bins.signal
    assert signal is not None
    ax = canvas.axes(ax)
    drawing = Drawing(ax, ratio_ax=(panel := canvas.axes(canvas.panel_below(ax, 0.5))))
    _yields(drawing, signal, place)
    subject = Subject(
        measured.name, signal.harmonic, quantity=quantity_of(bins), label=measured.label
    )
    _flow(drawing, panel, bins, signal, subject, place)
    entry = words.short_class_name(result, index)
    canvas.title(ax, entry, name, words.bins(axes, numbers))
    return drawing


def _yields(drawing: Drawing, signal: Signal, at: tuple[int, ...]) -> None:
    ax, curves, edges = drawing.ax, fit_of(signal), fit_of(signal).edges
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
    drawing: Drawing,
    ax: Axes,
    bins: Differential,
    signal: Signal,
    subject: Subject,
    at: tuple[int, ...],
) -> None:
    curves = fit_of(signal)
    axis = bins.axes.index(curves.axis)
    first = bins.edges[axis].index(curves.edges[0])
    value, error, status = (
        np.moveaxis(x, axis, -1)[at][first : first + len(curves.edges) - 1]
        for x in (bins.value, bins.error, bins.status)
    )
    points = Series(curves.axis, curves.edges, value, error, status, np.nan * value)
    overlay = Overlay.on(ax)
    drawing.artists[str(subject.method)] = overlay.add(Points.of(points), subject)
    overlay.finish(texts=False)
    ax.plot(points.centres, curves.flow[at], color=subject.label.colour or canvas.BLUE)
    ax.plot(points.centres, curves.background_flow[at], "--", color=canvas.GREY)
    text = "signal: " + words.with_error(signal.value.item(at), signal.error.item(at), None)
    text += "" if signal.status[at] == OK else f" ({signal.status[at]})"
    ax.annotate(text, (0, 1), (0, 4), xycoords="axes fraction", textcoords="offset points")
    if np.isfinite(curves.flow[at] + error).any():  # a nearly empty bin does not set the scale
        ends, room = np.append(curves.flow[at], curves.background_flow[at]), 3 * np.nanmedian(error)
        ax.set_ylim(ends.min() - room, ends.max() + room)
    label = canvas.axis_label(curves.axis, curves.edges.tolist())
    ax.set(xlabel=label, ylabel=subject.measured)
