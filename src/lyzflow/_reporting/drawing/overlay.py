"""All curves on one axes, kept apart by colour, marker and label however many calls drew them."""

import inspect
import textwrap
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.legend import Legend

from lyzflow._common.types import Array
from lyzflow._estimates.labels import Label
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._reporting import words
from lyzflow._reporting.drawing import canvas, legends
from lyzflow._reporting.drawing.marks import Marks
from lyzflow._reporting.drawing.points import Points, limits

# After Okabe and Ito's come some of Paul Tol's.
_COLOURS = (*canvas.COLOURS, "#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#8C510A")
_MARKERS = "os^Dv<P"
_GREYS, _PUBLISHED = ("black", "#666666", "#999999"), "*dXh>Hp8"
_NUDGE = 0.08  # of a bin, between variations, whose points would otherwise hide each other
_HEADROOM = 0.12  # of the range, for the legend
_GAP = 0.06  # of the axis, between a legend and the points below it
_LONG_FORMULA = 20  # characters
_PARTS = ("system", "name", "entry", "where", "variation")


@dataclass(frozen=True)
class Subject:
    """What a curve shows. Those that differ only in their method are one group."""

    method: str | None  # or a correlator or an observable. None for published points
    harmonic: int | None = None  # only a method has one
    quantity: str = ""  # what a method gives, if it is not v_n
    name: str = ""  # of the objects; none for all tracks
    entry: str = ""  # the class
    where: str = ""  # the bins of the other axes
    variation: str = ""
    system: str = ""  # the result's name, if it was given one
    repeat: int = 0  # how often the same was drawn before, from other results
    label: Label = field(default=Label(""), compare=False)
    source: str = field(default="", compare=False)  # names the result by its files, if need be
    # How the names of the abscissa and the ordinate are written, with {} for the plain ones.
    scales: tuple[str, str] = field(default=("{}", "{}"), compare=False)
    factor: float = field(default=1, compare=False)  # of the ordinate, besides the quarks

    @property
    def is_flow(self) -> bool:
        return bool(self.harmonic) and not self.quantity

    @property
    def symbol(self) -> str:
        if self.harmonic:
            return canvas.literal(self.quantity) or f"$v_{{{self.harmonic}}}$"
        if self.label.symbol:
            return self.label.symbol
        definition = canvas.literal(textwrap.fill(self.label.definition, 2 * _LONG_FORMULA))
        return canvas.drawable(self.label.text) + (f": {definition}" if definition else "")

    @property
    def ordinate(self) -> str:
        """A long formula would run off the axis, and is left to the legend."""
        is_long = len(self.label.definition) > _LONG_FORMULA and not self.label.symbol
        return canvas.drawable(self.label.text) if is_long else self.symbol

    @property
    def measured(self) -> str:
        if self.is_flow:
            qualifier = canvas.literal(self.label.qualifier)
            return f"{self.symbol}{{{words.listed(self.label.text, qualifier)}}}"
        return str(self.method) if self.harmonic else self.symbol


@dataclass(frozen=True)
class _Curve:
    subject: Subject
    marks: Marks | None  # None if it is undetermined throughout
    label: str | None


class Overlay:
    def __init__(self, ax: Axes, origin: float, bound: float) -> None:
        self.ax, self._origin, self._bound = ax, origin, bound
        self.panel: Axes | None = None  # of ratios
        self.grid: Sequence[Overlay] = ()  # all panels, if this is one of a grid
        self.ends = ""  # of that panel's class
        self._abscissa = ""
        self._curves: list[_Curve] = []
        self._own = self._others = (np.inf, -np.inf)  # the range that was set, and the user's data
        self._texts, self._note = {"title": "", "ylabel": ""}, None
        self._notice_others()
        self._line = ax.axhline(origin, color=canvas.GREY, linewidth=0.6, zorder=0.5)
        self._own = self._extent()
        ax.margins(x=0, y=0.05)
        ax.callbacks.connect("ylim_changed", self._follow)

    @classmethod
    def on(cls, ax: Axes, origin: float = 0, bound: float = MAX_FLOW) -> "Overlay":
        """`bound` is how far from the origin a marginal point can be and still set the limits."""
        if (found := _overlay_of(ax)) is None:
            found = vars(ax)["_lyzflow"] = cls(ax, origin, bound)
        return found

    def add(
        self,
        points: Points,
        subject: Subject,
        shift: float = 0,
        label: str | None = None,
        style: Mapping[str, Any] | None = None,
        band: bool = False,
    ) -> Any:
        """Draw a curve, and return its container, or None if it has no point."""
        self._notice_others()
        subjects = [curve.subject for curve in self._curves]
        subject = replace(subject, repeat=sum(replace(s, repeat=0) == subject for s in subjects))
        twins = [replace(s, variation=subject.variation, repeat=subject.repeat) for s in subjects]
        shift += _NUDGE * twins.count(subject) * bool(subject.method)
        marks = Marks(self.ax, points, shift, style or {}, band) if len(points.x) else None
        self._curves.append(_Curve(subject, marks, label))
        self.ax.update_datalim([(x, self._origin) for x in points.span if np.isfinite(x)])
        self._own = self._extent()
        return marks and marks.bars

    def shade(self, x: Array, low: Array, high: Array) -> None:
        """Put a grey band behind the curves, which has no say in the limits."""
        self.ax.fill_between(x, low, high, color="0.88", linewidth=0, zorder=0)
        self._own = self._extent()

    def restyle(self) -> None:
        """Give each curve its look and its label, or say that there is none."""
        for curve, look, label in zip(self._curves, self._looks(), self.labels(), strict=True):
            if curve.marks:
                curve.marks.paint(*look)
                curve.marks.bars.set_label(label)
        if self._note:
            self._note.remove()
        empty = not any(curve.marks for curve in self._curves)
        self._note = canvas.note(self.ax, "undetermined") if empty else None

    def shares(self) -> frozenset[Axes]:
        """Return the axes that have both their limits in common with these."""
        in_x = self.ax.get_shared_x_axes().get_siblings(self.ax)
        return frozenset(in_x).intersection(self.ax.get_shared_y_axes().get_siblings(self.ax))

    def finish(self, texts: bool = True) -> None:
        """Style all curves anew, and set the limits. With `texts`, also the legend and titles."""
        self.restyle()
        self._set_limits()
        if texts and self.grid:
            first = self.grid[0]
            legends.share([each.ax for each in self.grid], first.labels(), first.title(but="entry"))
        elif texts:
            self._write("title", self.title())
            self._write("ylabel", self.ylabel())
            if self.ax.get_legend_handles_labels()[0]:
                columns = 1 + (len(self._curves) > 6)
                is_alone = len(self._curves) == 1  # without a frame, it would look like a point
                legend = self.ax.legend(title=self._missing(), ncols=columns, frameon=is_alone)
                self._clear_of(legend)

    def _clear_of(self, legend: Legend) -> None:
        """If the legend finds no free place, raise the upper limit until it has one at the top."""
        paths = [curve.marks.taken() for curve in self._curves if curve.marks]
        box = legend.get_window_extent()
        if self.ax.get_autoscaley_on() and any(p.intersects_bbox(box, False) for p in paths):
            share = min(box.height / self.ax.bbox.height + _GAP, 0.6)
            self._set_limits(headroom=share / (1 - share))

    def name_abscissa(self, text: str, is_own: bool = True) -> None:
        """The first name stays. Published tables spell theirs in any way, and are not compared."""
        if is_own and self._abscissa not in ("", text):
            _warn("this curve has another abscissa than those on its axes.")
        self._abscissa = self._abscissa or text * is_own
        lowest = self.panel or self.ax
        is_inner = self.grid and not lowest.xaxis.majorTicks[0].label1.get_visible()
        if not (lowest.get_xlabel() or is_inner):
            lowest.set_xlabel(text)

    def title(self, but: str = "") -> str:
        """Return what all curves have in common."""
        own, others = self._subjects(), [but, *self._differing()]
        common = (getattr(own[0], part) for part in _PARTS if own and part not in others)
        return canvas.with_symbols(", ".join(filter(None, common)))

    def ylabel(self) -> str:
        """If only some curves are scaled, the legend says so."""
        scale = min((s.scales[1] for s in self._subjects()), key=len, default="{}")
        return scale.replace("{}", self._plain_ylabel())

    def _plain_ylabel(self) -> str:
        own = self._subjects()
        if len({s.measured for s in own}) == 1 and self._differing() and own[0].is_flow:
            return own[0].measured
        symbols = list(dict.fromkeys(s.ordinate for s in own))
        if len(symbols) > 1 and all(s.label.ordinate for s in own):
            return ", ".join(dict.fromkeys(s.label.ordinate for s in own))
        if len(symbols) > 1 and all(s.is_flow for s in own):
            return "$v_n$"
        return ", ".join(symbols)

    def name_ordinate(self, text: str) -> None:
        """Give it this name, until a curve of a result has a better one."""
        if not self._subjects():
            self._write("ylabel", text)

    def _subjects(self) -> list[Subject]:
        return [curve.subject for curve in self._curves if curve.subject.method]

    def _differing(self) -> list[str]:
        return [part for part in _PARTS if len({getattr(s, part) for s in self._subjects()}) > 1]

    def labels(self) -> list[str]:
        return list(self._labelled())

    def _labelled(self) -> Iterator[str]:
        differing, plain = self._differing(), {"name": "all tracks", "variation": "nominal"}
        one = len({s.measured for s in self._subjects()}) == 1
        repeated = [s for s in self._subjects() if s.repeat]
        sources = {s.source for s in self._subjects()}
        scaled_alike = len({s.factor for s in self._subjects()}) == 1
        by_source = bool(repeated) and len(sources - {""}) > max(s.repeat for s in repeated)
        for curve in self._curves:
            subject = curve.subject
            parts = [canvas.literal(subject.source)] * by_source
            names = (getattr(subject, part) or plain.get(part, "") for part in differing)
            parts += map(canvas.with_symbols, names)
            parts += [] if one and parts and subject.is_flow else [subject.measured]
            # Two correlators may have one symbol, and differ only in their subevents.
            namesakes = {s.method for s in self._subjects() if s.measured == subject.measured}
            parts += [canvas.literal(str(subject.method))] * (len(namesakes) > 1)
            again = f" ({subject.repeat + 1})" if subject.repeat and not by_source else ""
            text = ", ".join(filter(None, parts)) or subject.measured
            text += "" if scaled_alike or subject.factor == 1 else f" × {subject.factor:.3g}"
            yield text + again if curve.label is None else curve.label

    def _looks(self) -> Iterator[tuple[str, str]]:
        """In one group, each method has its own look. Otherwise the colour tells the group."""
        own, published = self._subjects(), zip(cycle(_GREYS), cycle(_PUBLISHED))
        groups = list(dict.fromkeys(replace(s, method=None) for s in own))
        given = [
            c.marks.given["color"] for c in self._curves if c.marks and "color" in c.marks.given
        ]
        free = [c for c in _COLOURS if not any(same_color(c, g) for g in given)] or _COLOURS
        labels = {s.method: s.label for s in own}
        colours = _completed({name: label.colour for name, label in labels.items()}, free)
        markers = _completed({name: label.marker for name, label in labels.items()}, _MARKERS)
        for subject in (curve.subject for curve in self._curves):
            if subject.method is None:
                yield next(published)
            elif len(groups) == 1:
                yield colours[subject.method], markers[subject.method]
            else:
                k, several = groups.index(replace(subject, method=None)), len(groups) < len(own)
                marker = markers[subject.method] if several else _MARKERS[k % len(_MARKERS)]
                yield free[k % len(free)], marker

    def _missing(self) -> str | None:
        pairs = zip(self._curves, self.labels(), strict=True)
        names = [label for curve, label in pairs if not curve.marks]
        return f"undetermined: {'; '.join(names)}" if 0 < len(names) <= 3 else None

    def _write(self, kind: str, text: str) -> None:
        """A text that the user has set stays."""
        ax = self.ax
        now = ax.get_ylabel() if kind == "ylabel" else ax.get_title("left") + ax.get_title()
        if now in ("", self._texts[kind]):
            ax.set_ylabel(text) if kind == "ylabel" else ax.set_title(text, loc="left")
            self._texts[kind] = text

    def _extent(self) -> tuple[float, float]:
        return self.ax.dataLim.y0, self.ax.dataLim.y1

    def _notice_others(self) -> None:
        """Whatever has widened the data's range since the last curve is the user's, and counts."""
        (low, high), (least, most) = self._extent(), self._others
        self._others = (
            min(low, least) if low < self._own[0] else least,
            max(high, most) if high > self._own[1] else most,
        )

    def _set_limits(self, headroom: float = _HEADROOM) -> None:
        """They are set through the data's range, so limits that the user has fixed stay."""
        shared = map(_overlay_of, self.ax.get_shared_y_axes().get_siblings(self.ax))
        overlays = [each for each in shared if each]
        curves = [c.marks.points for each in overlays for c in each._curves if c.marks]
        low, high = limits(curves, self._origin, self._bound)
        is_a_ratio = 0 < low <= 1 <= high
        high += headroom * (high - low)
        for each in overlays:
            each._line.set_ydata([1 if is_a_ratio else self._origin] * 2)
            each._notice_others()
            each._own = min(low, each._others[0]), max(high, each._others[1])
            each.ax.dataLim.intervaly = each._own
        self.ax.autoscale_view()
        self._follow(self.ax)

    def _follow(self, _: Axes) -> None:
        taken = Counter[tuple[int, float]]()
        for curve in self._curves:
            if curve.marks:
                curve.marks.follow(self.ax.viewLim.y0, self.ax.viewLim.y1, taken)


def _warn(text: str) -> None:
    """Point at the user's call, however deep this one is."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    ours = takewhile(lambda frame: frame.f_globals.get("__package__") == __package__, frames)
    warnings.warn(text, stacklevel=len(list(ours)) + 1)


def _completed(looks: Mapping[Any, str | None], usual: Sequence[str]) -> dict[Any, str]:
    """Give those that lack a colour or a marker the next usual one that no other has."""
    spare = cycle([look for look in usual if look not in looks.values()] or usual)
    return {name: look or next(spare) for name, look in looks.items()}


def _overlay_of(ax: Axes) -> Overlay | None:
    """Axes that were cleared have none."""
    found: Overlay | None = vars(ax).get("_lyzflow")
    return found if found and found._line in ax.lines else None
