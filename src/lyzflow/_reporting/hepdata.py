"""A HEPData submission: a table of the integrated flow, and one for each class and measurement."""

import contextlib
import io
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lyzflow._common.errors import import_extra
from lyzflow._common.output import Destination
from lyzflow._common.types import Array
from lyzflow._estimates.records import MARGINAL, Summary
from lyzflow._reporting import series, words

_Values = Mapping[str, tuple[Array, Array, Array]]  # value, error and status, by method


def write_hepdata(summary: Summary, folder: Destination) -> bool:
    """Write the YAML files, and submission.tar.gz to upload, unless nothing is determined."""
    library, config = import_extra("hepdata_lib", "hepdata"), summary.config
    whole = {method: series.by_class(summary, method) for method in config.methods}
    axis = config._class_axis
    values = {method: (s.value, s.error, s.status) for method, s in whole.items()}
    axes = [(axis.name, axis.edges)] if axis else []
    tables = [_table(library, "integrated", "Integrated", config.harmonic, axes, values)]
    taken = {"integrated", "submission"}
    for k, entry in enumerate(summary.classes):
        for name in config.bins:
            found = {method: e.differential[name] for method, e in entry.methods.items()}
            values = {method: (b.value, b.error, b.status) for method, b in found.items()}
            bins = next(iter(found.values()))
            title = f"For {words.class_name(config, entry)}, in the bins {name}: differential"
            axes = list(zip(bins.axes, bins.edges, strict=True))
            key = words.file_name(f"class{k}_{name}"[:50], taken)
            tables.append(_table(library, key, title, bins.harmonic, axes, values))
    submission = library.Submission()
    submission.comment = "Anisotropic flow, measured with lyzflow. The errors are statistical."
    for table in filter(None, tables):
        submission.add_table(table)
    if not submission.tables:
        return False
    # hepdata_lib leaves its archive in the working directory, and talks on standard output.
    with tempfile.TemporaryDirectory() as scratch:
        with contextlib.chdir(scratch), contextlib.redirect_stdout(io.StringIO()):
            submission.create_files("tables")
        made = [*Path(scratch, "tables").iterdir(), Path(scratch, "submission.tar.gz")]
        # The list of tables tells whose the other files are, so all are checked before it changes.
        targets = [replace(folder.within(file.name).check(), force=True) for file in made]
        for file, target in zip(made, targets, strict=True):
            target.write(file.read_bytes())
    return True


def _table(
    library: Any,
    name: str,
    title: str,
    harmonic: int,
    axes: Sequence[tuple[str, Sequence[float]]],
    results: _Values,
) -> Any:
    results = {method: parts for method, parts in results.items() if np.isfinite(parts[0]).any()}
    if not results:
        return None
    table = library.Table(name)
    table.description = f"{title} v{harmonic}. A dash marks an undetermined value."
    table.keywords["observables"] = [f"V{harmonic}"]
    places = np.indices(next(iter(results.values()))[0].shape)
    for (axis, edges), place in zip(axes, places, strict=False):
        variable = library.Variable(
            axis, is_independent=True, is_binned=True, units=words.unit(axis, edges)
        )
        variable.digits = 10
        variable.values = [(edges[i], edges[i + 1]) for i in place.ravel().tolist()]
        table.add_variable(variable)
    for method, parts in results.items():
        value, error, status = (part.ravel() for part in parts)
        variable = library.Variable(
            f"v{harmonic} ({method})", is_independent=False, is_binned=False
        )
        variable.values = [float(v) if np.isfinite(v) else "-" for v in value]
        variable.add_qualifier("method", method)
        if marginal := [str(row + 1) for row in np.flatnonzero(status == MARGINAL)]:
            variable.add_qualifier("marginal in rows", ", ".join(marginal))
        uncertainty = library.Uncertainty("stat", is_symmetric=True)
        uncertainty.values = [float(e) if np.isfinite(e) else 0.0 for e in error]
        variable.add_uncertainty(uncertainty)
        table.add_variable(variable)
    return table
