"""The artists of one curve: its points, their boxes, and arrows for what lies outside."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path

from lyzflow._reporting.drawing.points import Points

_BOX = 0.4  # the width of a systematic error's box, as a share of its bin
# Strokes, which no point's marker resembles. Their tips touch the frame.
_ARROWS = [
    Path([(0, 0), (0, 3 * up), (0, 0), (-1, 1.3 * up), (0, 0), (1, 1.3 * up)], [1, 2] * 3)
    for up in (1, -1)
]
_ARROW_ROOM = 0.06  # of the axis
_APART = 0.2  # of a bin, between arrows that would hide each other
_SHADE = 0.25  # the opacity of a box
_VAGUE, _FAINT = 0.3, 0.25  # an error beyond this share of the axis gets this much of its opacity


class Marks:
    """Marginal points are hollow. `style` is the user's, and is never overruled."""

    def __init__(
        self, ax: Axes, points: Points, shift: float, style: Mapping[str, Any], band: bool
    ) -> None:
        self.points, self._x = points, points.x + shift * points.widths
        self.given = style = cbook.normalize_kwargs(dict(style), Line2D)
        if style.get("xerr") is True:
            style["xerr"] = abs(points.ends - self._x)
        defaults: dict[str, Any] = {"linestyle": "none", "markersize": _size(ax, points)}
        if "fmt" in style:
            del defaults["linestyle"]
        defaults["elinewidth"] = style.get("linewidth", 0.2 * defaults["markersize"])
        self.bars: Any = ax.errorbar(self._x, points.value, points.error, **defaults | style)
        line = self.bars.lines[0] or Line2D([], [], color=style.get("color"))
        if "fmt" in style:
            style.setdefault("marker", line.get_marker())
        if re.search(r"[bgrcmykw]|C\d", style.get("fmt", "")):
            style.setdefault("color", line.get_color())

        hollow = Line2D(self._x[points.marginal], points.value[points.marginal])
        hollow.update_from(line)
        hollow.set(linestyle="none", markerfacecolor="white", zorder=line.get_zorder() + 0.1)
        hollow.set_label("_marginal")
        self._lines = [line, *self.bars.lines[1], hollow]
        if points.marginal.any():
            ax.add_line(hollow)
        self._boxes, self._shades = self._systematic(ax, band)
        self._arrows = [Line2D([], [], linestyle="none", label="_outside") for _ in _ARROWS]
        for arrow, marker in zip(self._arrows, _ARROWS, strict=True):
            size = defaults["markersize"]
            arrow.set(marker=marker, markersize=5 * size, markeredgewidth=0.25 * size)
            arrow.set(markerfacecolor="none")
            ax.add_artist(arrow).set_transform(ax.get_xaxis_transform())
        # In placing a legend, matplotlib avoids lines, but not error bars.
        self._taken = Line2D([], [], visible=False, label="_taken")
        ax.add_artist(self._taken)
        self._painted: tuple[Any, Any] = (None, None)

    def _systematic(self, ax: Axes, band: bool) -> tuple[dict[int, Rectangle], list[Any]]:
        points = self.points
        low, high = points.value - points.systematic[0], points.value + points.systematic[1]
        known, boxes, bands = high > low, {}, []
        # A band joins neighbouring bins alone. A point without such a neighbour gets a box.
        joined = band & known[1:] & known[:-1] & (points.ends[0, 1:] == points.ends[1, :-1])
        for run in np.split(np.arange(len(known)), np.flatnonzero(~joined) + 1):
            if len(run) > 1:
                bands.append(ax.fill_between(self._x[run], low[run], high[run]))
            elif known[k := int(run[0])]:
                width = _BOX * points.widths[k]
                boxes[k] = Rectangle((self._x[k] - width / 2, low[k]), width, high[k] - low[k])
                ax.add_artist(boxes[k])  # unlike add_patch, it spends no time on the limits
        shades: list[Any] = [*boxes.values(), *bands]
        for shade in shades:
            shade.set_alpha(_SHADE)
            shade.set_linewidth(0)
            shade.set_in_layout(False)
        return boxes, shades

    def paint(self, colour: str, marker: str) -> None:
        """Only a change is applied, so that what was set by hand on the artists stays."""
        own, shape = self.given.get("color", colour), self.given.get("marker", marker)
        if own is not self._painted[0]:
            for artist in (*self._lines, *self._arrows, *self._shades):
                artist.set_color(own)
            for bars in self.bars.lines[2]:
                bars.set_color(self.given.get("ecolor", own))
        if shape is not self._painted[1]:
            for line in (self._lines[0], self._lines[-1]):
                line.set_marker(shape)
        self._painted = own, shape

    def taken(self) -> Path:
        """Return what the points and their bars cover, in pixels."""
        return self._taken.get_transform().transform_path(self._taken.get_path())

    def follow(self, bottom: float, top: float, taken: Counter[tuple[int, float]]) -> None:
        """Mark the points beyond these limits, and fade those whose errors would fill the axes.

        `taken` counts the arrows of all curves, by their edge and x.
        """
        value, (low, high) = self.points.value, sorted((bottom, top))
        sides = (value < low, value > high)[:: 1 if bottom < top else -1]
        for edge, (arrow, beyond) in enumerate(zip(self._arrows, sides, strict=True)):
            places = [(edge, x) for x in self._x[beyond]]
            n = np.array([taken[place] for place in places])
            aside = _APART * self.points.widths[beyond] * ((n + 1) // 2) * (-1) ** n
            arrow.set_data(self._x[beyond] + aside, np.full(len(places), edge))
            taken.update(places)
        vague = sides[0] | sides[1] | (self.points.reach.max(axis=0) > _VAGUE * (high - low))
        opacity = np.where(vague, _FAINT, 1.0)
        for bars in self.bars.lines[2] if "alpha" not in self.given else ():
            bars.set_color(to_rgba_array(bars.get_color()[:1].repeat(len(value), 0), opacity))
        (below, above), gaps = self.points.reach, np.full(len(value), np.nan)
        room = _ARROW_ROOM * (high - low)
        ends = np.clip(value - below, low, high - room), np.clip(value + above, low + room, high)
        self._taken.set_data(self._x.repeat(3), np.stack([*ends, gaps], axis=1).ravel())
        for k, box in self._boxes.items():
            box.set_alpha(_SHADE * opacity[k])


def _size(ax: Axes, points: Points) -> float:
    """Markers grow with the type, and shrink where they would touch."""
    usual = 0.42 * float(ax.xaxis.label.get_fontsize())
    room = 72 * ax.bbox.width / ax.figure.dpi / len(points.x)
    return float(np.clip(0.45 * room, 0.65 * usual, usual))
