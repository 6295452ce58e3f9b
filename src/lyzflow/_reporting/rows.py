"""A result as one flat table, for CSV and pandas."""

import csv
import io
from typing import Any

import numpy as np

from lyzflow._common.output import Destination
from lyzflow._estimates.records import Summary, plain
from lyzflow._reporting.series import every_bins

_NUMBERS = ("status", "value", "error", "error_analytic", "cumulant", "chi", "reason")
_SYSTEMATIC = ("error_systematic", "error_systematic_significant")


def rows(summary: Summary) -> list[dict[str, Any]]:
    """Return a row for each integrated value, whose `bins` is None, and one for each bin."""
    measurements = (m for each in summary.analyses for m in each._analysis.measurements)
    depth = max((len(m.axes) for m in measurements), default=1)
    return [
        row
        for each in summary.analyses
        for row in _of_an_analysis(each, depth, each.harmonic == summary.harmonic)
    ]


def _of_an_analysis(summary: Summary, depth: int, with_correlators: bool) -> list[dict[str, Any]]:
    analysis, found = summary._analysis, []
    places = [
        [key + (f"_{k + 1}" if k else "") for key in ("axis", "low", "high")] for k in range(depth)
    ]
    for index, entry in enumerate(summary.classes):
        low, high = entry.edges or (None, None)
        named = [(None, *item) for item in entry.methods.items()]
        correlators = entry.correlators.items() if with_correlators else ()
        for correlator, method, estimate in [
            *named,
            *((k, "correlator", e) for k, e in correlators),
        ]:
            whole = {
                "class_index": index,
                "class_axis": analysis.class_axis.name if analysis.class_axis else None,
                "class_low": low,
                "class_high": high,
                "events": entry.events,
                "method": method,
                "harmonic": None if correlator else analysis.harmonic,
                "bins": None,
                **dict.fromkeys(key for keys in places for key in keys),
                "count": entry.tracks,
                **{key: getattr(estimate, key, None) for key in _NUMBERS},
                "flags": " ".join(estimate.flags),
                **{key: getattr(estimate, key) for key in _SYSTEMATIC},
                "variation": summary.variation,
                "correlator": correlator,
            }
            found.append(whole)
            for name, bins in every_bins(estimate).items():
                for at in np.ndindex(bins.count.shape):
                    row = whole | {"harmonic": bins.harmonic, "bins": name}
                    row["flags"] = " ".join(bins.flags[at])
                    for keys, axis, edges, i in zip(
                        places, bins.axes, bins.edges, at, strict=False
                    ):
                        row.update(zip(keys, (axis, edges[i], edges[i + 1]), strict=True))
                    own = (key for key in ("count", *_NUMBERS, *_SYSTEMATIC) if key != "chi")
                    found.append(row | {key: plain(getattr(bins, key)[at]) for key in own})
    return found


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
