"""The figures of a correlation: its surface in Δη and Δφ, and its projection with the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lyzflow._common.types import Array
from lyzflow._estimates.details import analysis_of, template_parts_of
from lyzflow._estimates.records import OK, Differential, Summary
from lyzflow._reporting import choices, words
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._settings.axes import Axis
from lyzflow._settings.correlations import PROJECTION, TEMPLATE, YIELD

_YIELD = r"$\mathrm{d}^2N/\mathrm{d}\Delta\eta\,\mathrm{d}\Delta\varphi$ per trigger"
_DETA, _DPHI = r"$\Delta\eta$", r"$\Delta\varphi$ (rad)"
_NOISY = 4  # times the median error: such bins at the ends of Δη would hide the ridge
_PEAK_CUT = 98  # percentile of the yields, above which the jets' peak is cut off


@guarded
def pair_surface(
    result: Summary,
    name: str | None = None,
    *,
    class_index: int | None = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw the yield per trigger of a correlation as a surface over Δη and Δφ.

    The top of the jets' peak is cut off, and the noisy ends in Δη are left out, to show the ridge.

    Parameters
    ----------
    result
        That of a run with `correlations`.
    name
        The correlation, by default the first.
    class_index
        The class, counted from 0. It may be left out if there is only one.
    ax
        The axes whose room it takes. By default a new figure is made.

    Examples
    --------
    >>> own = lyzflow.Config(methods="qc2", correlations={"ridge": {"deta": "-2:2:10"}})
    >>> toy = lyzflow.simulate(events=300, flow={2: 0.1}, seed=1)
    >>> lyzflow.plot.pair_surface(lyzflow.Accumulator(own).fill(toy).result())
    """
    index, _, parts = _chosen(result, name, class_index)
    bins: Differential = parts[YIELD]
    is_good = bins.status == OK
    if is_good.any():
        typical = np.median(bins.error[is_good])
        rows = is_good.all(axis=1) & (bins.error.mean(axis=1) <= _NOISY * typical)
        is_good &= rows[:, None] if rows.sum() > 1 else True
    if not is_good.any():
        drawing = Drawing(canvas.axes(ax))
        canvas.note(drawing.ax, "no bin is ok")
        return drawing

    flat = canvas.figure().subplots() if ax is None else ax
    solid: Any = flat if flat.name == "3d" else _in_three_dimensions(flat)
    drawing, shown = Drawing(solid), is_good.any(axis=1)
    top = np.percentile(bins.value[is_good], _PEAK_CUT)
    height = np.where(is_good, np.fmin(bins.value, top), np.nan)[shown]
    deta, dphi = np.meshgrid(_centres(bins, 0)[shown], _centres(bins, 1), indexing="ij")
    look = {"cmap": "viridis", "edgecolor": "black", "linewidth": 0.15, "rstride": 1, "cstride": 1}
    drawing.artists["surface"] = solid.plot_surface(deta, dphi, height, **look)
    solid.set(xlabel=_DETA, ylabel=_DPHI)
    solid.set_zlabel(_YIELD, labelpad=8)
    solid.view_init(elev=35, azim=-50)
    solid.set_box_aspect(None, zoom=0.9)
    canvas.title(solid, words.short_class_name(result, index))
    return drawing


@guarded
def pair_projection(
    result: Summary,
    name: str | None = None,
    *,
    class_index: int | None = None,
    ax: Axes | None = None,
) -> Drawing:
    """Draw the yield beyond the gap against Δφ, with the template's fit and its two parts.

    The ridge is drawn on top of the template's lowest point.

    Parameters
    ----------
    result
        That of a run with `correlations`.
    name
        The correlation, by default the first.
    class_index
        The class, counted from 0. It may be left out if there is only one.
    ax
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> own = lyzflow.Config(methods="qc2", correlations={"ridge": {"deta": "-2:2:10"}})
    >>> toy = lyzflow.simulate(events=300, flow={2: 0.1}, seed=1)
    >>> lyzflow.plot.pair_projection(lyzflow.Accumulator(own).fill(toy).result())
    """
    index, name, parts = _chosen(result, name, class_index)
    bins, flow = parts[PROJECTION], parts[TEMPLATE]["v2"]
    drawing = Drawing(ax := canvas.axes(ax))
    dphi, face = _centres(bins, 0), "black" if np.all(bins.status == OK) else "white"
    drawing.artists["points"] = ax.errorbar(dphi, bins.value, bins.error, fmt="ko", mfc=face)
    if (fitted := template_parts_of(flow)) is not None:
        template, ridge = fitted
        fit = "fit" + ("" if flow.p_fit is None else f", p = {flow.p_fit:.2g}")
        fit += "" if flow.status == OK else f", {flow.status}"
        for key, label, values, colour, line in (
            ("fit", fit, template + ridge, canvas.RED, "-"),
            ("template", "template and pedestal", template, canvas.GREY, ":"),
            ("ridge", "ridge", ridge + template.min(), canvas.BLUE, "--"),
        ):
            (drawing.artists[key],) = ax.plot(dphi, values, line, color=colour, label=label)
        ax.legend(frameon=False, loc="upper left")
    ax.margins(y=0.15)
    ax.set(xlabel=_DPHI, ylabel=_YIELD, xlim=(bins.edges[0][0], bins.edges[0][-1]))
    gap = analysis_of(result).correlations[name].gap
    canvas.title(ax, words.short_class_name(result, index), f"|Δη| > {gap:g}")
    return drawing


def _chosen(
    result: Summary, name: str | None, class_index: int | None
) -> tuple[int, str, Mapping[str, Any]]:
    index = choices.class_at(len(result.classes), class_index)
    correlations = result.classes[index].correlations
    name = choices.one_of("correlation", name, correlations)
    return index, name, correlations[name]


def _centres(bins: Differential, axis: int) -> Array:
    return np.array(Axis(bins.axes[axis], bins.edges[axis]).centres)


def _in_three_dimensions(flat: Axes) -> Any:
    figure: Any = flat.figure
    place, bounds = flat.get_subplotspec(), flat.get_position().bounds
    flat.remove()
    if place is None:
        return figure.add_axes(bounds, projection="3d")
    return figure.add_subplot(place, projection="3d")
