"""What all plots share: axes, colours and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes

from lyzflow._reporting import words

SIZE = (6.4, 4.8)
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
_STYLES = {
    "lyz": ("LYZ", BLUE, "o"),
    "lyz-bessel": ("LYZ, Bessel", SKY, "p"),
    "lyz-product": ("LYZ, product", "black", "X"),
    "qc2": ("2", RED, "s"),
    "qc4": ("4", GREEN, "^"),
    "qc6": ("6", GREY, "<"),
    "qc8": ("8", "#332288", ">"),
    "qc10": ("10", "#882255", "P"),
    "ep": ("EP", ORANGE, "v"),
    "sp": ("SP", PINK, "D"),
    "rp": ("RP", "black", "*"),
}


@dataclass(frozen=True, repr=False)
class Drawing:
    """What a plot drew, for you to change or save.

    Attributes
    ----------
    ax
        The axes; of a grid, the first.
    artists
        The matplotlib artists by name. A curve is an `ErrorbarContainer`, named for its method.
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


def axis_label(name: str, edges: Sequence[float]) -> str:
    symbol, unit = words.symbol(name), words.unit(name, edges)
    return (f"${symbol}$" if symbol else literal(name)) + (f" ({unit})" if unit else "")


def method_label(method: str, harmonic: int) -> str:
    return f"$v_{{{harmonic}}}${{{_STYLES[method][0]}}}"


def colour(method: str) -> str:
    return _STYLES[method][1]


def marker(method: str) -> str:
    return _STYLES[method][2]


def shifts(count: int) -> list[float]:
    """Set the methods side by side, so that their error bars do not hide each other."""
    return [(k - (count - 1) / 2) * min(0.06, 0.4 / count) for k in range(count)]


def note(ax: Axes, text: str) -> Any:
    return ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def title(ax: Axes, *parts: str) -> None:
    ax.set_title(literal(", ".join(filter(None, parts))), loc="left")


def panel_below(ax: Axes, share: float = 0.25) -> Axes:
    """Give the lowest part of the axes' room to a panel that shares their x axis."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=(1 - share, share), hspace=0.04)
        ax.set_subplotspec(rows[0])
        return ax.figure.add_subplot(rows[1], sharex=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y + (share + 0.02) * height, width, (0.98 - share) * height))
    return ax.figure.add_axes((x, y, width, share * height), sharex=ax)
