"""What all plots share: axes, colours and labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from lyzflow._reporting import words

SIZE, WIDE = (6.4, 4.8), (10.0, 4.2)
_SMALL_TYPE = 12  # points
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
_END_OF_A_BIN = re.compile(r"≤ (?P<name>\S+) < (?P<high>-?\d+(\.\d+)?(e[-+]\d+)?)")


@dataclass(frozen=True, repr=False)
class Drawing:
    """What a plot drew, for you to change or save.

    Attributes
    ----------
    ax
        The axes; of a grid, the first.
    artists
        The matplotlib artists by name. A curve is an `ErrorbarContainer`, named for its estimate.
        If the classes have further axes, its bin on those follows, as in "qc2, 0 ≤ q2 < 20".
    ratio_ax
        The lower panel, if there is one.
    panels
        All axes of a grid, one for each class that it shows.

    Examples
    --------
    >>> drawing = lyzflow.plot.flow_by_class(result)
    >>> drawing.ax.set_title("Pb-Pb")
    >>> drawing.figure.savefig("v2.pdf")
    """

    ax: Axes
    artists: dict[str, Any] = field(default_factory=dict)
    ratio_ax: Axes | None = None
    panels: tuple[Axes, ...] = ()

    @property
    def figure(self) -> Any:
        """The matplotlib figure."""
        return self.ax.figure

    def __repr__(self) -> str:
        return f"<Drawing of {', '.join(self.artists) or 'nothing'}>"


def figure(size: tuple[float, float] = SIZE) -> Any:
    """Return a new figure, as much larger as a style has made the type."""
    import matplotlib.pyplot as plt

    scale = max(rcParams["font.size"] / _SMALL_TYPE, 1)
    return plt.figure(figsize=(scale * size[0], scale * size[1]), layout="constrained")


def axes(ax: Axes | None) -> Axes:
    ax = figure().subplots() if ax is None else ax
    ax.minorticks_on()
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if rcParams["font.size"] > _SMALL_TYPE:  # a style, such as mplhep's, has chosen the sizes
        return ax
    ax.tick_params(labelsize="large")
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize("x-large")
    return ax


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def with_symbols(text: str) -> str:
    """As `literal`, but a bin such as 1 ≤ pt < 2 gets the field's symbol and unit."""

    def written(end: re.Match[str]) -> str:
        name, high = end["name"], end["high"]
        if not (symbol := words.symbol(name)):
            return end[0]
        return words.listed(f"≤ ${symbol}$ < {high}", words.unit(name, [float(high)]), by=" ")

    return _END_OF_A_BIN.sub(written, literal(text))


def drawable(text: str) -> str:
    """Keep what stands between dollars as mathematics, if matplotlib knows that much of LaTeX."""
    text = " ".join(text.splitlines())  # it would take each line apart
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return literal(text)
    return text


def axis_label(name: str, edges: Sequence[float], scale: str = "{}") -> str:
    """`scale` has {} for the axis' own name. One that is only said to be scaled has no unit."""
    symbol, unit = words.symbol(name), words.unit(name, edges) * scale.startswith("{}")
    text = scale.replace("{}", f"${symbol}$" if symbol else literal(name))
    return text + (f" ({unit})" if unit else "")


def shifts(count: int) -> list[float]:
    """Set the methods side by side, so that their error bars do not hide each other."""
    return [(k - (count - 1) / 2) * min(0.06, 0.4 / count) for k in range(count)]


def note(ax: Axes, text: str) -> Any:
    return ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def title(ax: Axes, *parts: str) -> None:
    ax.set_title(with_symbols(words.listed(*parts)), loc="left")


def panel_beside(ax: Axes) -> Axes:
    """Give the right half of the axes' room to a new panel."""
    if (place := ax.get_subplotspec()) is not None:
        columns = place.subgridspec(1, 2, wspace=0.04)
        ax.set_subplotspec(columns[0])
        return ax.figure.add_subplot(columns[1])
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y, 0.42 * width, height))
    return ax.figure.add_axes((x + 0.58 * width, y, 0.42 * width, height))


def panel_below(ax: Axes, share: float = 0.25) -> Axes:
    """Give the lowest part of the axes' room to a panel that shares their x axis."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=(1 - share, share), hspace=0.04)
        ax.set_subplotspec(rows[0])
        return ax.figure.add_subplot(rows[1], sharex=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y + (share + 0.02) * height, width, (0.98 - share) * height))
    return ax.figure.add_axes((x, y, width, share * height), sharex=ax)
