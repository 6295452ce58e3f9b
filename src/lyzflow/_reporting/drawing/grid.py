"""A panel for each class."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import Summary
from lyzflow._reporting import choices, series, words
from lyzflow._reporting.choices import Methods
from lyzflow._reporting.drawing import canvas, curves
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded
from lyzflow._reporting.drawing.overlay import Overlay
from lyzflow._reporting.slicing import At

_PANEL, _MARGIN = (2.9, 2.7), (0.9, 1.1)  # inches


@guarded
def differential_grid(
    result: Summary,
    names: str | Sequence[str] | None = None,
    *,
    harmonics: Sequence[int] | None = None,
    methods: Methods = None,
    class_indices: Sequence[int] | None = None,
    along: str | None = None,
    at: At = None,
    scale: curves.Scale = None,
    quarks: float | None = None,
    columns: int | None = None,
    band: bool = False,
    label: str | None = None,
    panels: Sequence[Axes] | None = None,
    **style: Any,
) -> Drawing:
    """Draw v_n(pT), or any other measurement, in a panel for each class, on common axes.

    The artists are named as in "class0 pions v2 qc4", or "class0 pions NAME" for an observable.

    Parameters
    ----------
    result
        That of a run with `classes` and `bins`.
    names
        One measurement or several, such as species. By default the first.
    harmonics
        By default all for one measurement, and the result's own for several.
    methods
        For all harmonics, or for each, as in ``{2: ["qc2", "qc4"], 3: "qc2"}``. By default each
        has its `Result.recommended` one or, lacking that, the one with the most marginal values.
        A correlator or an observable that has these bins can be named too.
    class_indices
        The classes to show, counted from 0. By default all that have events.
    along, at, scale, quarks
        The abscissa, the bins of the other axes, and the scales, as for `differential`.
    columns
        The panels in a row; by default up to four.
    band
        Whether the systematic errors are a band, in place of boxes.
    label
        The legend's text, in place of the automatic one.
    panels
        An axes for each class, such as the `Drawing.panels` of an earlier grid. By default a new
        figure is made.
    **style
        Passed to matplotlib's `errorbar`: `color`, `marker`, `linestyle` and so on.

    Examples
    --------
    >>> lyzflow.plot.differential_grid(result, "pt", methods="qc2")
    >>> grid = lyzflow.plot.differential_grid(result, ["pt", "protons"], class_indices=[0, 1])
    >>> grid.panels[1].set_xlim(0, 2)
    """
    listed = [names] if names is None or isinstance(names, str) else list(names)
    if harmonics is None and len(listed) > 1 and not isinstance(methods, Mapping):
        harmonics = [result.harmonic]
    analyses = choices.analyses(result, harmonics, methods, choices.binned)
    indices, (_, leading) = shown(result, class_indices), analyses[0]
    wanted = [
        choices.measurement(result, name, () if name else leading) for name in listed or [None]
    ]
    for axis in analysis_of(result).classes.edges:
        if isinstance(at, Mapping) and axis in at:
            raise InputError(f"a grid has a panel for each {axis}. Pick some with class_indices.")
    # All is looked up first, so that a mistake leaves no figure behind.
    found = [
        {
            (name, each.harmonic): curves.scaled(
                each, curves.in_bins(each, name, estimates, along, at, index), scale, quarks
            )
            for each, estimates in analyses
            for name in wanted
            if len(analyses) == 1 or name in series.measurements(series.measured(each))
        }
        for index in indices
    ]
    if panels is None:
        panels = laid_out(canvas.figure(size_of(len(indices), columns)), len(indices), columns)
    axes = tuple(getattr(panels, "flat", panels))[: len(indices)]
    if len(axes) < len(indices):
        raise InputError(f"there are {len(indices)} classes to show, but {len(axes)} panels.")
    artists, first = dict[str, Any](), next(iter(found[0].values()))
    overlays = [Overlay.on(canvas.axes(ax), bound=curves.bound_of(first)) for ax in axes]
    ends = [" × ".join(map(str, result.classes[k].where.values())) for k in indices]
    for overlay, class_ends in zip(overlays, ends, strict=True):
        if overlay.ends not in ("", class_ends):
            raise InputError(
                f"the class {class_ends or None} would be drawn in the panel of {overlay.ends}. "
                "Give the class_indices and the panels that belong together."
            )
    for overlay, index, class_ends, in_panel in zip(overlays, indices, ends, found, strict=True):
        ax, overlay.ends = overlay.ax, class_ends
        for (name, n), own in in_panel.items():
            parts = [label or "", *[name] * (len(wanted) > 1), *[f"v{n}"] * (len(analyses) > 1)]
            drawn = curves.added(overlay, own, label and ", ".join(parts), style, band)
            for key, bars in drawn.items():
                harmonic = f"v{n} " if key in result.classes[0].methods else ""
                artists[f"class{index} {name} {harmonic}{key}"] = bars
        if not ax.texts or ax.texts[0].get_gid() != "class":
            text = canvas.literal(words.short_class_name(result, index, joint="\n"))
            ax.text(0.05, 0.94, text, transform=ax.transAxes, va="top", size="large", gid="class")
    _finish(overlays, curves.abscissa_of(first))
    return Drawing(axes[0], artists, panels=axes)


def shown(result: Summary, given: Sequence[int] | None) -> list[int]:
    if given is None:
        return [k for k, entry in enumerate(result.classes) if entry.events] or [0]
    if not (isinstance(given, Iterable) and (listed := list(given))):
        raise InputError("class_indices must list one class or more, as in [0, 2].")
    return [choices.class_at(len(result.classes), k) for k in listed]


def size_of(count: int, columns: int | None = None) -> tuple[float, float]:
    rows, columns = _shape(count, columns)
    if count == 1:
        return canvas.SIZE
    return columns * _PANEL[0] + _MARGIN[0], rows * _PANEL[1] + _MARGIN[1]


def laid_out(figure: Any, count: int, columns: int | None = None) -> list[Axes]:
    rows, columns = _shape(count, columns)
    axes = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for k in range(count, len(axes)):
        axes[k].remove()
        axes[k - columns].tick_params(labelbottom=True)
    return axes[:count]


def _shape(count: int, columns: int | None) -> tuple[int, int]:
    if columns is not None and not (isinstance(columns, int) and columns > 0):
        raise InputError(f"columns must be a whole number, 1 or more, not {columns!r}.")
    columns = min(columns or math.ceil(count / math.ceil(count / 4)), count)
    return math.ceil(count / columns), columns


def _finish(overlays: Sequence[Overlay], xlabel: str) -> None:
    """Label the outer axes, and give the figure one legend."""
    whole = list(dict.fromkeys(each for o in overlays for each in (*o.grid, o)))
    for overlay in overlays:
        ax, overlay.grid = overlay.ax, whole
        overlay.restyle()
        overlay.name_abscissa(xlabel)
        ax.set_ylabel(overlay.ylabel() if ax.yaxis.majorTicks[0].label1.get_visible() else "")
    # The limits are set once for all panels that share their axes.
    by_axes = {each.shares(): each for each in reversed(overlays)}
    for overlay in by_axes.values():
        overlay.finish(texts=overlay is overlays[0])
