"""The final results as ROOT histograms."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import uproot

from lyzflow._common.output import Destination
from lyzflow._common.types import Array
from lyzflow._estimates.records import MARGINAL, OK, Summary
from lyzflow._reporting import choices, histograms, series, words
from lyzflow._reporting.series import Binned, Measured, Series
from lyzflow._settings.axes import Axis

# A histogram of such a name would hide a class's folder, or another one's status or errors.
_UNTITLED = ("methods", "correlators")
_RESERVED = re.compile(r"class\d+|.*_status|.*_systematic")


def write_root(summary: Summary, destination: Destination) -> None:
    """Write METHOD/vN by class and METHOD/classK/vN_BINS as TH1D, each with a NAME_status.

    Other estimates have their kind in place of METHOD, and their name in place of vN. There is a
    histogram for each bin of any further axes, whose numbers end its name.

    An undetermined bin is empty, so that ROOT does not draw it. Its status is 0; a marginal bin
    has 1, and a good one 2. NAME_systematic has the values again, with their systematic errors.
    """
    shown = choices.harmonics(summary)
    with destination.opened() as stream, uproot.recreate(stream) as file:
        for analysis in shown:
            taken = defaultdict[str, set[str]](set)  # by folder
            for measured in series.measured_once(summary, analysis):
                if measured.is_a_pair_yield:
                    _write_pair_yield(file, analysis, measured)
                    continue
                top = measured.name if measured.harmonic else measured.kind
                # Only a title can tell an observable's symbol, or a class's bin on a further axis.
                is_titled = measured.kind not in _UNTITLED or len(measured.classes) > 1
                for below, name, title, points in _named(analysis, measured, len(shown) > 1):
                    folder = top.replace("-", "_") + below
                    name = words.file_name(name, taken[folder])
                    name += "_" if not measured.harmonic and _RESERVED.fullmatch(name) else ""
                    title = words.listed(top, title, points.where) if is_titled else ""
                    _write(
                        file,
                        f"{folder}/{name}",
                        title,
                        points,
                        [Axis(points.axis, tuple(points.edges))],
                    )


def _named(
    analysis: Summary, measured: Measured, several_harmonics: bool
) -> Iterator[tuple[str, str, str, Series]]:
    """Yield each histogram's folder within the estimate's, its name, its title and its points."""
    n, label = measured.harmonic, measured.label
    title = "" if n else label.definition or label.text
    for at, points in measured.by_class().along_first_axis() if measured.is_integrated else ():
        yield "", "_".join([f"v{n}" if n else measured.name, *map(str, at)]), title, points
    for k, entry in enumerate(analysis.classes):
        in_class = words.listed(title, words.intervals(entry.where))
        for name, bins in measured.bins(k).items():
            harmonic = measured.harmonic_in(bins)
            start = f"v{harmonic}" if harmonic else measured.name
            plane = [f"psi{n}"] if several_harmonics and harmonic != n else []
            for at, points in Binned.of(bins).along_first_axis():
                yield f"/class{k}", "_".join([start, name, *map(str, at), *plane]), in_class, points


def _write_pair_yield(file: Any, analysis: Summary, measured: Measured) -> None:
    """It is a TH2D in Δη and Δφ, for each bin of the triggers."""
    for k, entry in enumerate(analysis.classes):
        whole = Binned.of(measured.bins(k)[measured.name])
        axes = [Axis(name, tuple(edges)) for name, edges in whole.axes.items()]
        for at in np.ndindex(whole.value.shape[:-2]):
            name = words.file_name("_".join([measured.name, *map(str, at)]), set())
            where = words.bins(whole.axes, dict(zip(whole.axes, at, strict=False)))
            title = words.listed(measured.label.definition, words.intervals(entry.where), where)
            arrays = {field: getattr(whole, field)[at] for field in series.FIELDS}
            points = Binned(axes={}, means={}, **arrays)
            _write(file, f"{measured.kind}/class{k}/{name}", title, points, axes[-2:])


def _write(file: Any, name: str, title: str, points: Series | Binned, axes: list[Axis]) -> None:
    def put(ending: str, values: Array, variances: Array) -> None:
        histogram = histograms.binned(axes, "", values, variances)
        histogram.name = title.replace("≤", "#leq")  # which uproot writes as the title
        file[name + ending] = histogram

    value, error = np.nan_to_num([points.value, points.error])
    status = 2.0 * (points.status == OK) + (points.status == MARGINAL)
    put("", value, error**2)
    put("_status", status, 0 * status)
    if (known := np.isfinite(points.error_systematic)).any():
        put("_systematic", *np.where(known, [value, points.error_systematic**2], 0))
