"""What all plots share: axes, colours, labels, and series of points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from lyzflow._estimates.records import MARGINAL
from lyzflow._reporting import words
from lyzflow._reporting.series import Series

SIZE = (6.4, 4.8)
_BOX = 0.3  # the width of a systematic error's box, as a share of its bin
# Okabe and Ito's colours, which colour-blind readers tell apart, with a shape for each as well.
BLUE, RED, GREEN, PINK, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#666666"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY)
_STYLES = {
    "lyz": ("LYZ", BLUE, "o"),
    "lyz-bessel": ("LYZ, Bessel", SKY, "p"),
    "lyz-product": ("LYZ, product", "black", "D"),
    "qc2": ("2", RED, "s"),
    "qc4": ("4", GREEN, "^"),
    "qc6": ("6", GREY, "<"),
    "qc8": ("8", "#332288", ">"),
    "qc10": ("10", "#882255", "P"),
    "ep": ("EP", ORANGE, "v"),
    "sp": ("SP", PINK, "X"),
    "rp": ("RP", "black", "*"),
}


@dataclass(frozen=True, repr=False)
class Drawing:
    """What a plot drew: its axes, and its artists by name."""

    ax: Axes
    artists: dict[str, Any] = field(default_factory=dict)
    ratio_ax: Axes | None = None

    @property
    def figure(self) -> Any:
        return self.ax.figure

    def __repr__(self) -> str:
        return f"<Drawing of {', '.join(self.artists) or 'nothing'}>"


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.minorticks_on()
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize="large")
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize("x-large")
    return ax


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str, edges: Sequence[float]) -> str:
    symbol, unit = words.symbol(name), words.unit(name, edges)
    return (f"${symbol}$" if symbol else literal(name)) + (f" ({unit})" if unit else "")


def method_label(method: str, harmonic: int) -> str:
    return f"$v_{{{harmonic}}}${{{_STYLES[method][0]}}}"


def colour(method: str) -> str:
    return _STYLES[method][1]


def points(ax: Axes, series: Series, method: str, label: str | None, shift: float) -> Any:
    """Draw the determined points, moved by a share of their bins.

    Marginal ones are hollow, and a systematic error is a box.
    """
    _, colour, marker = _STYLES[method]
    widths = np.minimum(np.diff(series.edges), np.ptp(series.edges) / 5)
    x, shown = series.centres + shift * widths, series.known & np.isfinite(series.value)
    style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": "none"}
    drawn = ax.errorbar(x[shown], series.value[shown], series.error[shown], label=label, **style)
    for k in np.flatnonzero(shown & (series.error_systematic > 0)):
        half, size = _BOX * widths[k] / 2, series.error_systematic[k]
        corner = x[k] - half, series.value[k] - size
        ax.add_patch(Rectangle(corner, 2 * half, 2 * size, color=colour, alpha=0.25, linewidth=0))
    if (doubted := shown & (series.status == MARGINAL)).any():
        ax.plot(x[doubted], series.value[doubted], markerfacecolor="white", zorder=3, **style)
    return drawn


def shifts(count: int) -> list[float]:
    """Set the methods side by side, so that their error bars do not hide each other."""
    return [(k - (count - 1) / 2) * min(0.06, 0.4 / count) for k in range(count)]


def note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def panel_below(ax: Axes, share: float = 0.25) -> Axes:
    """Give the lowest part of the axes' room to a panel that shares their x axis."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=(1 - share, share), hspace=0.04)
        ax.set_subplotspec(rows[0])
        return ax.figure.add_subplot(rows[1], sharex=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y + (share + 0.02) * height, width, (0.98 - share) * height))
    return ax.figure.add_axes((x, y, width, share * height), sharex=ax)
