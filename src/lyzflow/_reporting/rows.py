"""A result as one flat table, for CSV and pandas."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lyzflow._common.output import Destination
from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.json_data import plain
from lyzflow._estimates.records import DistributionEstimate, Summary
from lyzflow._reporting import series, words

_NUMBERS = ("status", "value", "error", "error_analytic", "cumulant", "chi", "reason")
_OF_A_DISTRIBUTION = ("width", "width_error", "skewness", "skewness_error", "p_fit")
_SYSTEMATIC = ("error_systematic", "error_systematic_significant")


def rows(summary: Summary) -> list[dict[str, Any]]:
    """Return a row for each integrated value, whose `bins` is None, and one for each bin."""
    analyses = [analysis_of(each) for each in summary.analyses]
    class_depth = max(len(each.classes.axes) for each in analyses)
    every = [measured for each in summary.analyses for measured in series.measured(each)]
    every_bins: list[Any] = [m for each in analyses for m in each.measurements]
    every_bins += [bins for measured in every for bins in measured.measurements.values()]
    bin_depth = max((len(bins.axes) for bins in every_bins), default=1)
    kinds = {measured.kind for measured in every}
    has_widths = any(isinstance(each.estimates[0], DistributionEstimate) for each in every)
    columns = [
        "class_index",
        *_ends([(None, None, None)] * (class_depth or 1), "class_"),
        *("events", "method", "harmonic", "bins"),
        *_ends([(None, None, None)] * bin_depth),
        *("count", *_NUMBERS, "flags", *_SYSTEMATIC, "variation", "correlator"),
        *(
            words.singular(kind)
            for kind in ("observables", "derived", "correlations")
            if kind in kinds
        ),
        *(_OF_A_DISTRIBUTION if has_widths else ()),
        *_means([None] * (class_depth or 1), "class_"),
        *_means([None] * bin_depth),
    ]
    return [
        dict.fromkeys(columns) | row
        for each in summary.analyses
        for row in _of_an_analysis(each, series.measured_once(summary, each))
    ]


def _ends(places: Iterable[tuple[Any, Any, Any]], start: str = "") -> dict[str, Any]:
    """Return each axis's name and a bin's two ends on it: axis, low, high, axis_2, and so on."""
    return {
        _column(start + key, k): cell
        for k, place in enumerate(places)
        for key, cell in zip(("axis", "low", "high"), place, strict=True)
    }


def _means(means: Iterable[Any], start: str = "") -> dict[str, Any]:
    return {_column(f"{start}mean", k): plain(mean) for k, mean in enumerate(means)}


def _column(name: str, axis: int) -> str:
    return f"{name}_{axis + 1}" if axis else name


def _of_an_analysis(
    summary: Summary, estimates: Sequence[series.Measured]
) -> Iterator[dict[str, Any]]:
    for index, entry in enumerate(summary.classes):
        for measured in estimates:
            estimate, kind = measured.estimates[index], words.singular(measured.kind)
            whole = {
                "class_index": index,
                **_ends(((axis, *ends) for axis, ends in entry.where.items()), "class_"),
                **_means(entry.means.values(), "class_"),
                "events": entry.events,
                "method": kind,
                kind: measured.name,  # for a method, in place of the line above
                "harmonic": measured.harmonic,
                "count": entry.tracks,
                **{key: getattr(estimate, key, None) for key in (*_NUMBERS, *_SYSTEMATIC)},
                "flags": " ".join(estimate.flags),
                "variation": summary.variation,
            }
            if isinstance(estimate, DistributionEstimate):
                whole |= {key: getattr(estimate, key) for key in _OF_A_DISTRIBUTION}
            if measured.is_integrated:
                yield whole
            for name, bins in measured.bins(index).items():
                for at in np.ndindex(bins.count.shape):
                    row = whole | {"harmonic": measured.harmonic_in(bins), "bins": name}
                    row["flags"] = " ".join(bins.flags[at])
                    places = zip(bins.axes, bins.edges, at, strict=True)
                    row |= _ends((axis, edges[i], edges[i + 1]) for axis, edges, i in places)
                    row |= _means(means[at] for means in bins.means)
                    keys = (key for key in ("count", *_NUMBERS, *_SYSTEMATIC) if key != "chi")
                    yield row | {key: plain(getattr(bins, key)[at]) for key in keys}


def write_csv(summary: Summary, destination: Destination) -> None:
    table, text = rows(summary), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table[0])
    writer.writerows([_as_text(cell) for cell in row.values()] for row in table)
    destination.write(text.getvalue().encode())


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from taking a name such as `-eta` for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
