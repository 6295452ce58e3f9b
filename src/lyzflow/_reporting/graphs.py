"""The final results as ROOT graphs, which, unlike histograms, can leave a point out."""

import re

import numpy as np
import uproot

from lyzflow._estimates import Summary
from lyzflow._output import Pathlike, atomic
from lyzflow._reporting import series, words


def file_name(name: str, taken: set[str]) -> str:
    """Return a name of plain letters that has not been taken yet, and take it."""
    base = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "bins"
    unique = next(
        n
        for k in range(len(taken) + 1)
        if (n := f"{base}_{k + 1}" if k else base).lower() not in taken
    )
    taken.add(unique.lower())
    return unique


def write_graphs(summary: Summary, path: Pathlike) -> None:
    """Write METHOD/vN by class, and METHOD/classK/vN_BINS, as TGraphAsymmErrors."""
    config = summary.config
    with atomic(path) as stream, uproot.recreate(stream) as file:
        for method in config.methods:
            folder = method.replace("-", "_")
            graphs = {
                f"v{config.harmonic}": (config.harmonic, "", series.by_class(summary, method))
            }
            for k, entry in enumerate(summary.classes):
                taken: set[str] = set()
                for name, bins in entry.methods[method].differential.items():
                    for at, points in series.along_first_axis(bins):
                        key = file_name("_".join([f"v{bins.harmonic}", name, *map(str, at)]), taken)
                        graphs[f"class{k}/{key}"] = (
                            bins.harmonic,
                            words.class_name(config, entry),
                            points,
                        )
            for key, (harmonic, where, points) in graphs.items():
                if points.known.any():
                    title = ", ".join(filter(None, (method, where, points.where)))
                    file[f"{folder}/{key}"] = _graph(points, title.replace("≤", "#leq"), harmonic)


def _graph(points: series.Series, title: str, harmonic: int) -> object:
    half, error = np.diff(points.edges) / 2, np.nan_to_num(points.error)
    columns = {"x": points.centres, "y": points.value, "x_errors_low": half, "x_errors_high": half}
    columns |= {"y_errors_low": error, "y_errors_high": error}
    return uproot.as_TGraph(
        {key: values[points.known] for key, values in columns.items()},
        title=title,
        xAxisLabel=words.label(points.axis, points.edges.tolist()),
        yAxisLabel=f"v_{{{harmonic}}}",
    )
