"""The final results as ROOT histograms."""

import numpy as np
import uproot

from lyzflow._common.output import Destination
from lyzflow._estimates.records import MARGINAL, OK, Summary
from lyzflow._reporting import choices, histograms, series, words
from lyzflow._reporting.series import Series
from lyzflow._settings.axes import Axis


def write_root(summary: Summary, destination: Destination) -> None:
    """Write METHOD/vN by class and METHOD/classK/vN_BINS as TH1D, each with a NAME_status.

    An undetermined bin is empty, so that ROOT does not draw it. Its status is 0; a marginal bin
    has 1, and a good one 2. NAME_systematic has the values again, with their systematic errors.
    """
    with destination.opened() as stream, uproot.recreate(stream) as file:
        folders, taken = (
            {name: _named(summary, name) for name in summary._analysis.methods},
            set[str](),
        )
        folders["correlators"] = {
            words.file_name(name, taken): (text, series.correlator(summary, name))
            for name, text in summary._analysis.settings.correlators.items()
        }
        for method, found in folders.items():
            for key, (where, points) in found.items():
                title = ", ".join(filter(None, (method, where, points.where))).replace("≤", "#leq")
                axes = [Axis(points.axis, tuple(points.edges))]
                value, error = np.nan_to_num([points.value, points.error])
                status = 2.0 * (points.status == OK) + (points.status == MARGINAL)
                name = f"{method.replace('-', '_')}/{key}"
                file[name] = histograms.binned(axes, title, value, error**2)
                file[f"{name}_status"] = histograms.binned(axes, title, status, 0 * status)
                if (known := np.isfinite(points.error_systematic)).any():
                    parts = np.where(known, [value, points.error_systematic**2], 0)
                    file[f"{name}_systematic"] = histograms.binned(axes, title, *parts)


def _named(summary: Summary, method: str) -> dict[str, tuple[str, Series]]:
    found, shown = {}, choices.harmonics(summary)
    for each in shown:
        found[f"v{each.harmonic}"] = "", series.by_class(each, method)
        for k, entry in enumerate(each.classes):
            taken, where = set[str](), words.class_name(each._analysis, entry)
            for name, bins in series.every_bins(entry.methods[method]).items():
                mixed = len(shown) > 1 and bins.harmonic != each.harmonic
                for at, points in series.along_first_axis(bins):
                    parts = [
                        f"v{bins.harmonic}",
                        name,
                        *map(str, at),
                        *[f"psi{each.harmonic}"] * mixed,
                    ]
                    found[f"class{k}/{words.file_name('_'.join(parts), taken)}"] = where, points
    return found
