"""A HEPData submission: tables by class, and tables for each class and measurement."""

import contextlib
import io
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from lyzflow._common.errors import import_extra
from lyzflow._common.output import Destination
from lyzflow._estimates.details import quantity_of
from lyzflow._estimates.records import MARGINAL, Summary
from lyzflow._reporting import choices, series, words
from lyzflow._reporting.series import Binned, Measured
from lyzflow._reporting.table import has_systematics


def write_hepdata(summary: Summary, folder: Destination) -> bool:
    """Write the YAML files, and submission.tar.gz to upload, unless nothing is determined."""
    library, taken = import_extra("hepdata_lib", "hepdata"), {"submission"}
    tables = [
        table
        for each in choices.harmonics(summary)
        for table in _tables(library, summary, each, taken)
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


def _tables(library: Any, summary: Summary, analysis: Summary, taken: set[str]) -> Iterator[Any]:
    """Each kind of estimate has tables of its own."""
    prefix, kinds = choices.prefix(summary, analysis), dict[str, list[Measured]]()
    for each in series.measured_once(summary, analysis):
        kinds.setdefault("integrated" if each.harmonic else each.kind, []).append(each)
    for kind, estimates in kinds.items():
        key = words.file_name(prefix + kind, taken)
        values = {each: each.by_class() for each in estimates}
        yield _table(library, key, kind.capitalize(), estimates[0].harmonic, values)
    for (k, entry), (kind, estimates) in product(enumerate(analysis.classes), kinds.items()):
        for name in series.measurements(estimates):
            found = {each: each.bins(k)[name] for each in estimates if name in each.measurements}
            first, bins = next(iter(found.items()))
            start = f"{prefix}class{k}" if first.harmonic else f"class{k}_{kind}"
            key = words.file_name(f"{start}_{name}"[:50], taken)
            quantity = quantity_of(bins) if first.harmonic else kind  # if it is not v_n
            title = f"For {words.intervals(entry.where)}, in the bins {name}: differential"
            title += f" {quantity}" if quantity else ""
            values = {each: Binned.of(bins) for each, bins in found.items()}
            yield _table(library, key, title, None if quantity else bins.harmonic, values)


def _table(
    library: Any, name: str, title: str, harmonic: int | None, results: Mapping[Measured, Binned]
) -> Any:
    results = {each: parts for each, parts in results.items() if np.isfinite(parts.value).any()}
    if not results:
        return None
    table = library.Table(name)
    title += f" v{harmonic}" if harmonic else ""
    table.description = f"{title}. A dash marks an undetermined value."
    table.location = ""  # its figure in the paper, which only the authors know
    table.keywords["observables"] = [f"V{harmonic}" if harmonic else "CORR"]
    first = next(iter(results.values()))
    for (axis, edges), place in zip(first.axes.items(), np.indices(first.value.shape), strict=True):
        variable = library.Variable(
            axis, is_independent=True, is_binned=True, units=words.unit(axis, edges)
        )
        variable.digits = 10
        variable.values = [(edges[i], edges[i + 1]) for i in place.ravel().tolist()]
        table.add_variable(variable)
    for measured, parts in results.items():
        value, error, status = (x.ravel() for x in (parts.value, parts.error, parts.status))
        definition = measured.label.definition
        ending = f": {definition}" if definition else ""
        heading = measured.name if measured.harmonic else measured.label.text + ending
        variable = library.Variable(
            f"v{harmonic} ({heading})" if harmonic else heading,
            is_independent=False,
            is_binned=False,
        )
        variable.values = [float(v) if np.isfinite(v) else "-" for v in value]
        variable.add_qualifier("method", measured.name + ending)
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
