"""Draw the quality plots. The axes of each histogram say how."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from lyzflow._common.types import Array
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.quality import RUN, STEP, Panel, Sheet

_PANEL = (4.6, 3.5)  # inches
_MOST_TICKS, _MOST_NAMED, _MOST_NUMBERS = 12, 8, 6
_FEW_POINTS = 60  # beyond them, the markers are small
_NOTICEABLE = 0.002  # the share in the underflow and overflow that is mentioned
_MARKERS = "osD^v<"


def figure_of(sheet: Sheet, outlying: Collection[int]) -> Figure:
    parts = [part for panel in sheet.panels for part in _parts(panel)]
    columns = 2 if len(parts) == 4 else min(len(parts), 3)
    rows = math.ceil(len(parts) / columns)
    figure = Figure(figsize=(columns * _PANEL[0], rows * _PANEL[1]), layout="constrained")
    colours = _colours(sheet)
    for k, (panel, title, histogram) in enumerate(parts):
        ax = figure.add_subplot(rows, columns, k + 1)
        ax.tick_params(direction="in", top=True, right=True)
        ax.set_title(title, loc="left")
        x, *others = (axis for axis in histogram.axes if axis.name != STEP)
        if others:
            _map(ax, panel, histogram)
        else:
            _curves(ax, panel, histogram, colours)
        _label(ax, x, [str(run) for run in outlying] if x.name == RUN else [])
    return figure


def _colours(sheet: Sheet) -> dict[str | None, str]:
    """Each step has one colour in all panels. The last is blue."""
    first_axes = (panel.histogram.axes[0] for panel in sheet.panels)
    steps = list(dict.fromkeys(step for axis in first_axes if axis.name == STEP for step in axis))
    earlier = zip(steps[:-1], (canvas.GREY, canvas.ORANGE, canvas.GREEN, canvas.PINK), strict=False)
    return dict.fromkeys([None, *steps], canvas.BLUE) | dict(earlier)


def _parts(panel: Panel) -> Iterator[tuple[Panel, str, Any]]:
    """Curves are drawn over each other, and maps side by side."""
    histogram = panel.histogram
    if histogram.ndim < 3:
        yield panel, "", histogram
    else:
        yield from ((panel, str(step), histogram[step, :, :]) for step in histogram.axes[STEP])


def _has_names(axis: Any) -> bool:
    return isinstance(axis.value(0), str)


def _edges(axis: Any) -> Array:
    return np.arange(axis.size + 1) - 0.5 if axis.traits.discrete else np.asarray(axis.edges)


def _curves(ax: Axes, panel: Panel, histogram: Any, colours: Mapping[str | None, str]) -> None:
    axis = histogram.axes[-1]
    labels = list(histogram.axes[STEP]) if histogram.ndim > 1 else [None]
    values = histogram.values().reshape(len(labels), -1)
    has_errors = panel.are_means and histogram.storage_type.__name__ == "Weight"
    errors = np.sqrt(histogram.variances()).reshape(values.shape) if has_errors else None
    for k, label in enumerate(labels):
        style: dict[str, Any] = {"label": label, "color": colours[label]}
        if _has_names(axis):
            style |= {"marker": _MARKERS[k], "ms": 5 if axis.size <= _FEW_POINTS else 2, "ls": ""}
            x = np.arange(axis.size) + canvas.shifts(len(labels))[k]
            ax.errorbar(x, values[k], None if errors is None else errors[k], **style)
        else:
            ax.stairs(values[k], _edges(axis), baseline=None, linewidth=1.4, **style)
    ax.set(xlim=_edges(axis)[[0, -1]], ylabel=canvas.literal(histogram.label))
    if panel.is_logarithmic and (values > 0).any():
        ax.set_yscale("log")
        bottom = min(values[values > 0].min() / 1.5, values.max() / 30)
        ax.set_ylim(bottom, values.max() * (values.max() / bottom) ** 0.25)
    elif not panel.are_means and (top := np.nanmax(values, initial=0)) > 0:
        ax.set_ylim(min(np.nanmin(values), 0), 1.35 * top)
    else:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.3 * (high - low) * (len(labels) > 1))
    whole = histogram.values(flow=True).sum()
    if not panel.are_means and (outside := 1 - values.sum() / (whole or np.nan)) > _NOTICEABLE:
        ax.set_title(f"{outside:.1%} lie outside", loc="right", size="small", color=canvas.GREY)
    if len(labels) > 1:
        ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)


def _map(ax: Axes, panel: Panel, histogram: Any) -> None:
    x, y = histogram.axes
    values = np.ma.masked_invalid(histogram.values().T)
    is_logarithmic = panel.is_logarithmic and (values > 0).any()
    values = np.ma.masked_less_equal(values, 0) if is_logarithmic else values
    norm = LogNorm() if is_logarithmic else Normalize()
    if values.count() and not is_logarithmic:  # a narrow scale would make noise look like structure
        least = np.median(values.compressed()) * np.array([0.8, 1.2])
        norm.vmin, norm.vmax = min(values.min(), *least), max(values.max(), *least)
    if panel.limits:
        norm.vmin, norm.vmax = panel.limits
    mesh = ax.pcolormesh(_edges(x), _edges(y), values, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=canvas.literal(histogram.label))
    ax.set(ylabel=canvas.literal(y.label), yscale="log" if is_logarithmic else "linear")


def _label(ax: Axes, axis: Any, marked: Collection[str]) -> None:
    ax.set_xlabel(canvas.literal(axis.label))
    if not _has_names(axis):
        if ax.get_xscale() == "linear":  # numbers such as −0.025 need more room than they get
            ax.locator_params(axis="x", nbins=_MOST_NUMBERS)
        return
    names = list(axis)
    ticks = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    is_crowded = sum(len(names[k]) + 1 for k in ticks) > 36
    turned: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
    ax.set_xticks(ticks, [canvas.literal(names[k]) for k in ticks], **turned)
    places = [names.index(name) for name in marked if name in names]
    for k in places:
        ax.axvspan(k - 0.5, k + 0.5, color=canvas.RED, alpha=0.12, linewidth=1, zorder=0)
    if places:  # they are named above the frame, as far as there is room
        above = ax.secondary_xaxis("top")
        shown = [names[k] if len(places) <= _MOST_NAMED else "" for k in places]
        above.set_xticks(places, shown, color=canvas.RED, rotation=45 * (len(places) > 2))
        above.tick_params(color=canvas.RED)
