"""The standard figures of a result, as files and in the report."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lyzflow._common.output import Destination
from lyzflow._estimates.records import Summary, ZeroEstimate
from lyzflow._reading.kinds import FIGURE_MARK
from lyzflow._reporting import canvas, choices, html, plots, series, words
from lyzflow._reporting.mass_fit import mass_fit

_SLICES = 6  # of a measurement with several axes; the tables have them all


class Planned(NamedTuple):
    class_index: int | None
    name: str
    caption: str
    draw: Callable[..., Any]


def standard(summary: Summary, with_correlators: bool) -> Iterator[Planned]:
    if summary._analysis.settings.classes:
        caption = "Integrated flow by class. Hollow points are marginal."
        yield Planned(None, "flow_by_class", caption, partial(plots.flow_by_class, summary))
        caption = "The resolution χ by class. The zeros need about 0.8 or more."
        yield Planned(None, "chi_by_class", caption, partial(plots.chi_by_class, summary))
    for name in summary._analysis.correlators if with_correlators else ():
        caption = f"The correlator {name} by class. Hollow points are marginal."
        yield Planned(None, f"correlator_{name}", caption, partial(plots.correlator, summary, name))
    for k, entry in enumerate(summary.classes):
        if not entry.events and len(summary.classes) > 1:
            continue
        for name, bins in series.every_bins(next(iter(entry.methods.values()))).items():
            if bins.signal:
                yield from _fits(summary, k, name)
                continue
            for at, _ in list(series.along_first_axis(bins))[:_SLICES]:
                caption = f"Flow in the bins {name}. Hollow points are marginal."
                draw = partial(plots.differential, summary, name, class_index=k, at=at)
                yield Planned(
                    k, "_".join([f"v{bins.harmonic}", name, *map(str, at)]), caption, draw
                )
        first = next(iter(entry.methods.values()))
        if isinstance(first, ZeroEstimate) and first._curve:
            caption = "Flow shows as a sharp minimum, after which |G| rises above the noise floor."
            yield Planned(
                k,
                "generating_function",
                caption,
                partial(plots.generating_function, summary, class_index=k),
            )
        if not len(entry._azimuths.counts):  # a profile has no control histograms
            continue
        caption = "The length of Q. It follows the curve if flow and multiplicity vary little."
        yield Planned(
            k, "q_distribution", caption, partial(plots.q_distribution, summary, class_index=k)
        )
        caption = "One reference track in 32, as read. An even acceptance is flat, but for noise."
        yield Planned(k, "acceptance", caption, partial(plots.acceptance, summary, class_index=k))


def _fits(summary: Summary, k: int, name: str) -> Iterator[Planned]:
    """A method without a value has no fit of its own, but the yield is always shown."""
    methods = summary.classes[k].methods
    for place, (method, estimate) in enumerate(methods.items()):
        signal = estimate.differential[name].signal
        assert signal is not None
        for at in np.ndindex(signal.value.shape):
            if np.isfinite(signal.value[at]) or not place:
                draw = partial(mass_fit, summary, name, method=method, class_index=k, at=at)
                caption = f"The fit of {name} by {method}: {signal.reason[at] or 'ok'}."
                yield Planned(k, "_".join(["fit", name, method, *map(str, at)]), caption, draw)


def rendered(draw: Callable[..., Any], *formats: str, dpi: int = 150) -> list[bytes]:
    figure = Figure(figsize=canvas.SIZE, layout="constrained")
    draw(ax=figure.subplots())
    buffers = [io.BytesIO() for _ in formats]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for buffer, kind in zip(buffers, formats, strict=True):
            figure.savefig(buffer, format=kind, dpi=dpi, metadata={"Subject": FIGURE_MARK})
    return [buffer.getvalue() for buffer in buffers]


def write_plots(summary: Summary, folder: Destination) -> None:
    taken = set[str]()
    for each in choices.harmonics(summary):
        for planned in standard(each, each.harmonic == summary.harmonic):
            several = planned.class_index is not None and each._analysis.class_axis
            name = f"class{planned.class_index}_{planned.name}" if several else planned.name
            name = words.file_name(choices.prefix(summary, each) + name, taken)
            for kind, data in zip(
                ("png", "pdf"), rendered(planned.draw, "png", "pdf"), strict=True
            ):
                folder.within(f"{name}.{kind}").write(data)


def write_report(summary: Summary, destination: Destination) -> None:
    pictures: dict[tuple[int, int | None], list[tuple[str, bytes]]] = {}
    for each in choices.harmonics(summary):
        for planned in standard(each, each.harmonic == summary.harmonic):
            (png,) = rendered(planned.draw, "png", dpi=110)
            place = each.harmonic, planned.class_index
            pictures.setdefault(place, []).append((planned.caption, png))
    destination.write(html.page(summary, pictures).encode())
