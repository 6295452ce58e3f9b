"""The standard figures of a result, as files and in the report."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from lyzflow._common.output import Destination
from lyzflow._estimates.details import analysis_of, azimuths_of, curve_of, quantity_of, transform_of
from lyzflow._estimates.records import DistributionEstimate, Summary, ZeroEstimate
from lyzflow._reading.kinds import DIAGNOSTICS, FIGURE_MARK
from lyzflow._reporting import choices, html, series, words
from lyzflow._reporting.drawing import canvas, diagnostics, flow, grid
from lyzflow._reporting.drawing.correlations import pair_projection, pair_surface
from lyzflow._reporting.drawing.distribution import distribution
from lyzflow._reporting.drawing.mass_fit import mass_fit
from lyzflow._reporting.drawing.quality import figure_of
from lyzflow._reporting.quality import Quality, sheets_of
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import Binned, Measured
from lyzflow._settings import correlations
from lyzflow._settings.config import Config
from lyzflow._settings.values import MULTIPLICITY

_SLICES = 6  # of a measurement with several axes; the tables have them all
_IN_A_GRID, _MOST_PANELS = 4, 12  # measurements, and classes
_FEW = 30  # figures, up to which a report shows them all
_MARGINS = {"left": 0.16, "right": 0.97, "bottom": 0.125, "top": 0.93}
_MARKS = "Hollow points are marginal, and arrows point to those outside."
# Which of many figures a report shows: at its top, folded away, or not at all.
_OPENING, _FOLDED, _EXTRA = range(3)


@dataclass(frozen=True)
class _Planned:
    name: str
    caption: str
    draw: Callable[..., Any]
    class_index: int | None = None
    rank: int = _FOLDED
    panels: int = 0  # if it is a grid
    is_wide: bool = False
    is_diagnostic: bool = False


def _planned(summary: Summary) -> Iterator[tuple[Summary, _Planned]]:
    shown = choices.harmonics(summary)
    if len(shown) > 1 and summary.classes[0].where:
        yield from ((summary, planned) for planned in _of_all_harmonics(summary, shown))
    for each in shown:
        is_first, rank = each.harmonic == summary.harmonic, _FOLDED if shown[1:] else _OPENING
        others = [one for one in series.measured_once(summary, each) if not one.harmonic]
        others = [one for one in others if one.kind != "correlations"]
        yield from ((each, planned) for planned in _of_all_classes(each, others, rank))
        yield from ((each, planned) for planned in (_of_correlations(each) if is_first else ()))
        for k, entry in enumerate(each.classes):
            if entry.events or len(each.classes) == 1:
                yield from ((each, planned) for planned in _of_a_class(each, others, k, is_first))


def _of_all_harmonics(summary: Summary, shown: Sequence[Summary]) -> Iterator[_Planned]:
    good = [each.harmonic for each in shown if recommendation(each).method]
    lacking = "".join(f" v{each.harmonic} has none." for each in shown if each.harmonic not in good)
    caption = f"Each harmonic by its most reliable method.{lacking}"
    caption += f" A band is the systematic error. {_MARKS}"
    draw = partial(flow.harmonics_by_class, summary, band=True)
    yield _Planned("harmonics_by_class", caption, draw, rank=_OPENING)
    for name, *_ in _alike(summary)[:1]:
        having = (each for each in shown if name in series.measurements(series.measured(each)))
        harmonics = [each.harmonic for each in having if each.harmonic in good]
        yield _grid("harmonics_grid", summary, [name], harmonics or [summary.harmonic], _OPENING)


def _of_all_classes(summary: Summary, others: Sequence[Measured], rank: int) -> Iterator[_Planned]:
    """The methods share their figures. Each of the `others` has its own, since units differ."""
    if summary.classes[0].where:
        caption, draw = f"Integrated flow by class. {_MARKS}", partial(flow.flow_by_class, summary)
        yield _Planned("flow_by_class", caption, draw, rank=rank)
        caption = "The resolution χ by class. The zeros need about 0.8 or more."
        estimates = (e for entry in summary.classes for e in entry.methods.values())
        known = any(isinstance(e, ZeroEstimate) and e.chi for e in estimates)
        draw = partial(flow.chi_by_class, summary)
        if known:
            yield _Planned("chi_by_class", caption, draw, rank=_FOLDED, is_diagnostic=True)
    if MULTIPLICITY in summary.classes[0].where and flow.of_four(summary):
        caption = f"The cumulant of four particles, which flow makes negative. {_MARKS}"
        yield _Planned("cumulant_by_class", caption, partial(flow.cumulant_by_class, summary))
    for each in (each for each in others if each.is_integrated):
        kind, draw = words.singular(each.kind), partial(flow.correlator, summary, each.name)
        yield _Planned(f"{kind}_{each.name}", f"The {kind} {each.name}. {_MARKS}", draw)
    for k, names in enumerate(_alike(summary) if len(grid.shown(summary, None)) > 1 else ()):
        yield _grid(f"grid_{names[0]}", summary, names, [summary.harmonic], _FOLDED if k else rank)


def _of_correlations(summary: Summary) -> Iterator[_Planned]:
    """The ways to treat the nonflow share their figures."""
    by_name = {each.name: each for each in series.measured(summary, "correlations")}
    for name, correlation in analysis_of(summary).correlations.items():
        for n in correlations.HARMONICS:
            rank = _FOLDED if n == correlations.HARMONICS[0] else _EXTRA
            flows = [by_name[f"{name}.{method}.v{n}"] for method in correlations.METHODS]
            flows[1:] = [each for each in flows[1:] if any(e.value for e in each.estimates)]
            caption = f"v{n} from the correlation {name}. {_MARKS}"
            draw = partial(flow.correlator, summary, [each.name for each in flows])
            yield _Planned(f"correlation_{name}_v{n}", caption, draw, rank=rank)
            for k in _with_events(summary) if correlation.bins else ():
                for planned in _slices(summary, flows, k, str(correlation.bins), rank):
                    yield replace(planned, name=planned.name.replace(f".{correlations.RAW}.", "."))
        for k in _with_events(summary):
            caption = f"The pairs per trigger of {name}, corrected by mixed events."
            draw = partial(pair_surface, summary, name, class_index=k)
            yield _Planned(f"correlation_{name}_surface", caption, draw, k)
            caption = f"The pairs of {name} beyond the gap, with the parts of the template's fit."
            draw = partial(pair_projection, summary, name, class_index=k)
            yield _Planned(f"correlation_{name}_projection", caption, draw, k)


def _with_events(summary: Summary) -> list[int]:
    return [k for k, entry in enumerate(summary.classes) if entry.events]


def _alike(summary: Summary) -> list[list[str]]:
    """Gather the measurements along one axis, such as species, that can share their panels."""
    found: dict[Any, list[str]] = {}
    for name, bins in series.every_bins(next(iter(summary.classes[0].methods.values()))).items():
        if len(bins.axes) == 1 and not bins.signal:
            found.setdefault((bins.axes, quantity_of(bins)), []).append(name)
    # That of all tracks, which is named as its axis, comes first.
    groups = (sorted(names, key=axes[0].__ne__) for (axes, _), names in found.items())
    return [own[k : k + _IN_A_GRID] for own in groups for k in range(0, len(own), _IN_A_GRID)]


def _grid(
    name: str, summary: Summary, names: list[str], harmonics: list[int], rank: int
) -> _Planned:
    caption = f"{', '.join(names)} by the best method. Boxes are systematic errors. {_MARKS}"
    classes = grid.shown(summary, None)
    step = math.ceil(len(classes) / _MOST_PANELS)
    caption += f" One class in {step} is shown." * (step > 1)
    options: dict[str, Any] = {"harmonics": harmonics, "class_indices": classes[::step]}
    draw = partial(grid.differential_grid, summary, names, **options)
    return _Planned(name, f"The bins {caption}", draw, None, rank, len(classes[::step]))


def _of_a_class(
    summary: Summary, others: Sequence[Measured], k: int, is_first: bool
) -> Iterator[_Planned]:
    entry, rank = summary.classes[k], _FOLDED if is_first else _EXTRA
    methods = choices.binned(summary, None)
    for name, bins in methods[0].bins(k).items():
        if bins.signal:
            yield from _fits(summary, k, name, rank)
        else:
            is_main = len(summary.classes) == 1 or name == bins.axes[0]
            yield from _slices(summary, methods, k, name, rank if is_main else _EXTRA)
    for each in others:
        for name in each.bins(k):
            yield from _slices(summary, [each], k, name, rank)
    if any(isinstance(e, DistributionEstimate) and transform_of(e) for e in entry.methods.values()):
        caption = "The generating function without its noise, with the fit; and the fitted p(v)."
        draw = partial(distribution, summary, class_index=k)
        yield _Planned("flow_distribution", caption, draw, k, rank, is_wide=True)
    first = methods[0].estimates[k]
    if isinstance(first, ZeroEstimate) and curve_of(first):
        caption = "Flow shows as a sharp minimum, after which |G| rises above the noise floor."
        draw = partial(diagnostics.generating_function, summary, class_index=k)
        own = _FOLDED if first.r_theta else rank
        yield _Planned("generating_function", caption, draw, k, own, is_diagnostic=True)
    if len(azimuths_of(entry).counts):  # a profile has no control histograms
        caption = "The length of Q. It follows the curve if flow and multiplicity vary little."
        draw = partial(diagnostics.q_distribution, summary, class_index=k)
        yield _Planned("q_distribution", caption, draw, k, _EXTRA, is_diagnostic=True)
        caption = "One reference track in 32, as read. An even acceptance is flat, but for noise."
        draw = partial(diagnostics.acceptance, summary, class_index=k)
        yield _Planned("acceptance", caption, draw, k, _EXTRA, is_diagnostic=True)


def _slices(
    summary: Summary, estimates: Sequence[Measured], k: int, name: str, rank: int
) -> Iterator[_Planned]:
    first, bins = estimates[0], estimates[0].bins(k)[name]
    kind = words.singular(first.kind)
    start = f"v{bins.harmonic}" if first.harmonic else f"{kind}_{first.name}"
    subject = "Flow" if first.harmonic else f"The {kind} {first.name}"
    caption = f"{subject} in the bins {name}. {_MARKS}"
    methods = [each.name for each in estimates]
    for at, _ in list(Binned.of(bins).along_first_axis())[:_SLICES]:
        draw = partial(flow.differential, summary, name, methods=methods, class_index=k, at=at)
        yield _Planned("_".join([start, name, *map(str, at)]), caption, draw, k, rank)


def _fits(summary: Summary, k: int, name: str, rank: int) -> Iterator[_Planned]:
    """A method without a value has no fit of its own, but the yield is always shown.

    Of many fits, a report shows the poorest in each class.
    """
    advised = recommendation(summary).shown
    for method, estimate in summary.classes[k].methods.items():
        if not (bins := series.every_bins(estimate).get(name)):
            continue
        signal = bins.signal
        assert signal is not None
        has_value = np.isfinite(signal.value)
        p_values = np.where(has_value, np.fmin(signal.p_yield, signal.p_flow), np.inf)
        poorest = np.unravel_index(p_values.argmin(), p_values.shape)
        for at in np.ndindex(signal.value.shape):
            if has_value[at] or method == advised:
                draw = partial(mass_fit, summary, name, method=method, class_index=k, at=at)
                caption = f"The fit of {name} by {method}: {signal.reason[at] or 'ok'}."
                is_poorest = method == advised and has_value[at] and at == poorest
                caption += " It is the poorest of this class." * bool(is_poorest and at)
                own = rank if is_poorest else _EXTRA
                file = "_".join(["fit", name, method, *map(str, at)])
                yield _Planned(file, caption, draw, k, own, is_diagnostic=True)


def _figure(planned: _Planned) -> Figure:
    size = canvas.WIDE if planned.is_wide else grid.size_of(planned.panels or 1)
    figure = Figure(figsize=size, layout="constrained")
    if planned.panels:
        planned.draw(panels=grid.laid_out(figure, planned.panels))
    else:
        planned.draw(ax=figure.subplots())
    return figure


@contextmanager
def _any_glyphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with _any_glyphs():
        figure.savefig(buffer, format=kind, dpi=150, metadata={"Subject": FIGURE_MARK})
    figure.set_layout_engine("none")  # it is laid out now
    return buffer.getvalue()


def _save(figure: Figure, folder: Destination, name: str) -> None:
    for kind in ("png", "pdf"):
        folder.within(f"{name}.{kind}").write(_rendered(figure, kind))


def write_comparison(summary: Summary, truth: str, class_index: int, file: Destination) -> None:
    """Draw one method as a line and the others as points, by class and in the bins of one class."""
    figure = Figure(figsize=canvas.WIDE, layout="constrained")
    by_class, in_bins = figure.subplots(1, 2)
    others = [name for name in summary.classes[0].methods if name != truth]
    line: dict[str, Any] = {"marker": "", "linestyle": "-", "linewidth": 1.5, "elinewidth": 0}
    in_one_class = partial(flow.differential, class_index=class_index, ratio=False)
    for draw, ax in ((partial(flow.flow_by_class), by_class), (in_one_class, in_bins)):
        draw(summary, methods=[truth], label="generated flow", ax=ax, **line)
        draw(summary, methods=others, ax=ax)
    file.write(_rendered(figure, "png"))


def _picture(planned: _Planned) -> html.Picture:
    """It is plainer than a figure in a file: ticks and layout take most of the time."""
    figure = _figure(planned)
    for ax in figure.axes:
        ax.minorticks_off()
    if planned.class_index is not None and not planned.is_wide:
        figure.set_layout_engine(None)
        figure.subplots_adjust(**_MARGINS)
    return _as_a_picture(figure, planned.caption, 100)


def _as_a_picture(figure: Figure, caption: str, dpi: int) -> html.Picture:
    figure.set_dpi(dpi)
    renderer, png = FigureCanvasAgg(figure), io.BytesIO()
    with _any_glyphs():
        renderer.draw()  # type: ignore[no-untyped-call]
    image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    image.quantize(255, Image.Quantize.FASTOCTREE).save(png, "png")  # in a third of the bytes
    return html.Picture(caption, png.getvalue(), image.size)


def write_plots(summary: Summary, folder: Destination, only_opening: bool) -> None:
    taken = set[str]()
    for each, planned in _planned(summary):
        if planned.rank == _OPENING or not only_opening:
            several = planned.class_index is not None and each.classes[0].where
            name = f"class{planned.class_index}_{planned.name}" if several else planned.name
            name = words.file_name(choices.prefix(summary, each) + name, taken)
            own = folder.within(DIAGNOSTICS) if planned.is_diagnostic else folder
            _save(_figure(planned), own, name)


def write_quality(quality: Quality, folder: Destination) -> None:
    taken = set[str]()
    for sheet in sheets_of(quality):
        _save(figure_of(sheet, quality.outlying_runs), folder, words.file_name(sheet.name, taken))


def _pictures_of(quality: Quality) -> list[html.Picture]:
    figures = ((figure_of(each, quality.outlying_runs), each) for each in sheets_of(quality))
    return [_as_a_picture(figure, sheet.caption, 80) for figure, sheet in figures]


def write_calibration(config: Config, quality: Quality, destination: Destination) -> None:
    destination.write(html.page_of_a_calibration(config, quality, _pictures_of(quality)).encode())


def write_report(summary: Summary, quality: Quality, destination: Destination) -> None:
    every = list(_planned(summary))
    shown = [(each, own) for each, own in every if own.rank != _EXTRA or len(every) <= _FEW]
    pictures: dict[tuple[int | None, int | None], list[html.Picture]] = {}
    for each, planned in shown:
        place = (None if planned.rank == _OPENING else each.harmonic), planned.class_index
        pictures.setdefault(place, []).append(_picture(planned))
    section = html.of_the_quality(quality, _pictures_of(quality))
    destination.write(html.page(summary, pictures, len(every) - len(shown), section).encode())
