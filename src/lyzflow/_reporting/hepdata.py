"""A HEPData submission: a table of the integrated flow, and one for each class and measurement."""

import contextlib
import io
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lyzflow._common.errors import import_extra
from lyzflow._common.output import Destination
from lyzflow._estimates.records import MARGINAL, Differential, Summary
from lyzflow._reporting import choices, series, words
from lyzflow._reporting.series import Series
from lyzflow._reporting.table import has_systematics

_Values = Mapping[str, Series | Differential]  # by method


def write_hepdata(summary: Summary, folder: Destination) -> bool:
    """Write the YAML files, and submission.tar.gz to upload, unless nothing is determined."""
    library, taken = import_extra("hepdata_lib", "hepdata"), {"submission"}
    tables = [
        table
        for each in choices.harmonics(summary)
        for table in _tables(library, each, choices.prefix(summary, each), taken)
    ]
    submission, errors = library.Submission(), "statistical"
    if has_systematics(summary):
        errors += " and systematic: the largest shift of each source, added in quadrature"
    variation = f', in the variation "{summary.variation}"' if summary.variation else ""
    submission.comment = (
        f"Anisotropic flow, measured with lyzflow{variation}. The errors are {errors}."
    )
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


def _tables(library: Any, summary: Summary, prefix: str, taken: set[str]) -> Iterator[Any]:
    analysis, axis = summary._analysis, summary._analysis.class_axis
    whole = {method: series.by_class(summary, method) for method in analysis.methods}
    axes, key = (
        [(axis.name, axis.edges)] if axis else [],
        words.file_name(f"{prefix}integrated", taken),
    )
    yield _table(library, key, "Integrated", summary.harmonic, axes, whole)
    if analysis.correlators and not prefix:
        named = {
            f"{name}: {text}": series.correlator(summary, name)
            for name, text in analysis.settings.correlators.items()
        }
        yield _table(
            library, words.file_name("correlators", taken), "Correlators", None, axes, named
        )
    for k, entry in enumerate(summary.classes):
        for name in choices.measurements(entry):
            found = {method: series.every_bins(e)[name] for method, e in entry.methods.items()}
            bins = next(iter(found.values()))
            title = f"For {words.class_name(analysis, entry)}, in the bins {name}: differential"
            axes = list(zip(bins.axes, bins.edges, strict=True))
            key = words.file_name(f"{prefix}class{k}_{name}"[:50], taken)
            if bins._quantity:
                yield _table(library, key, f"{title} {bins._quantity}", None, axes, found)
            else:
                yield _table(library, key, title, bins.harmonic, axes, found)


def _table(
    library: Any,
    name: str,
    title: str,
    harmonic: int | None,
    axes: Sequence[tuple[str, Sequence[float]]],
    results: _Values,
) -> Any:
    results = {method: parts for method, parts in results.items() if np.isfinite(parts.value).any()}
    if not results:
        return None
    table = library.Table(name)
    title += f" v{harmonic}" if harmonic else ""
    table.description = f"{title}. A dash marks an undetermined value."
    table.location = ""  # its figure in the paper, which only the authors know
    table.keywords["observables"] = [f"V{harmonic}" if harmonic else "CORR"]
    places = np.indices(next(iter(results.values())).value.shape)
    for (axis, edges), place in zip(axes, places, strict=False):
        variable = library.Variable(
            axis, is_independent=True, is_binned=True, units=words.unit(axis, edges)
        )
        variable.digits = 10
        variable.values = [(edges[i], edges[i + 1]) for i in place.ravel().tolist()]
        table.add_variable(variable)
    for method, parts in results.items():
        value, error, status = (x.ravel() for x in (parts.value, parts.error, parts.status))
        variable = library.Variable(
            f"v{harmonic} ({method})" if harmonic else method, is_independent=False, is_binned=False
        )
        variable.values = [float(v) if np.isfinite(v) else "-" for v in value]
        variable.add_qualifier("method", method)
        if marginal := [str(row + 1) for row in np.flatnonzero(status == MARGINAL)]:
            variable.add_qualifier("marginal in rows", ", ".join(marginal))
        errors = {"stat": error}
        if np.isfinite(systematic := parts.error_systematic.ravel()).any():
            errors["sys"] = systematic
            if unknown := np.flatnonzero(np.isfinite(value) & np.isnan(systematic)).tolist():
                variable.add_qualifier(
                    "sys unknown in rows", ", ".join(str(k + 1) for k in unknown)
                )
        for label, sizes in errors.items():
            uncertainty = library.Uncertainty(label, is_symmetric=True)
            uncertainty.values = [float(e) if np.isfinite(e) else None for e in sizes]
            variable.add_uncertainty(uncertainty)
        table.add_variable(variable)
    return table
