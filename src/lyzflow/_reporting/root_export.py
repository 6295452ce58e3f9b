"""The final results as ROOT histograms."""

import numpy as np
import uproot

from lyzflow._common.output import Destination
from lyzflow._estimates.records import MARGINAL, OK, Summary
from lyzflow._reporting import histograms, series, words
from lyzflow._settings.axes import Axis


def write_root(summary: Summary, destination: Destination) -> None:
    """Write METHOD/vN by class and METHOD/classK/vN_BINS as TH1D, each with a NAME_status.

    An undetermined bin is empty, so that ROOT does not draw it. Its status is 0; a marginal bin
    has 1, and a good one 2.
    """
    config = summary.config
    with destination.opened() as stream, uproot.recreate(stream) as file:
        for method in config.methods:
            found = {f"v{config.harmonic}": ("", series.by_class(summary, method))}
            for k, entry in enumerate(summary.classes):
                taken: set[str] = set()
                for name, bins in entry.methods[method].differential.items():
                    for at, points in series.along_first_axis(bins):
                        key = "_".join([f"v{bins.harmonic}", name, *map(str, at)])
                        where = words.class_name(config, entry)
                        found[f"class{k}/{words.file_name(key, taken)}"] = (where, points)
            for key, (where, points) in found.items():
                title = ", ".join(filter(None, (method, where, points.where))).replace("≤", "#leq")
                axes = [Axis(points.axis, tuple(points.edges))]
                value, error = np.nan_to_num([points.value, points.error])
                status = 2.0 * (points.status == OK) + (points.status == MARGINAL)
                name = f"{method.replace('-', '_')}/{key}"
                file[name] = histograms.binned(axes, title, value, error**2)
                file[f"{name}_status"] = histograms.binned(axes, title, status, 0 * status)
