"""The details of a class as grids of text."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._common.text import counted
from lyzflow._estimates.labels import KINDS
from lyzflow._estimates.records import (
    MARGINAL,
    ClassResult,
    DistributionEstimate,
    Estimate,
    PlaneEstimate,
    Shift,
    Signal,
    Summary,
    ZeroEstimate,
)
from lyzflow._estimates.systematics import SIGNIFICANT
from lyzflow._plan import Analysis
from lyzflow._reporting import series, words
from lyzflow._reporting.series import Measured

Grid = list[list[str]]  # the first row is the heading
ERRORS = "The first error is statistical, and the second systematic."


def integrated(analysis: Analysis, entry: ClassResult) -> Grid:
    """A column is there only if a method has it."""
    digits = {"chi": ".2f", "resolution": ".3g"}
    has_zeros = any(isinstance(each, ZeroEstimate) for each in entry.methods.values())
    columns = ["chi"] * has_zeros + ["resolution"] * any(
        isinstance(each, PlaneEstimate) for each in entry.methods.values()
    )
    grid = [
        ["method", f"v{analysis.harmonic}", *(k.replace("chi", "χ") for k in columns), "status"]
    ]
    for name, estimate in entry.methods.items():
        numbers = ((getattr(estimate, k, None), digits[k]) for k in columns)
        cells = ["" if number is None else format(number, form) for number, form in numbers]
        grid.append([name, words.flow(estimate), *cells, _status(estimate)])
    return grid


def observables(estimates: Sequence[Measured], index: int) -> Iterator[Grid]:
    """Yield, for one class, the shape of a distribution and each kind of value that is no v_n."""
    for found in (each.estimates[index] for each in estimates):
        if isinstance(found, DistributionEstimate) and found.value is not None:
            yield _distribution(found)
    for kind in KINDS:
        grid = [[words.singular(kind), "value", "status"]]
        for each in estimates:
            if each.kind == kind and not each.harmonic and each.is_integrated:
                found = each.estimates[index]
                value = words.in_powers(found.value, found.error, found.error_systematic)
                grid.append([each.name, value, _status(found)])
        yield from [grid] if grid[1:] else []


def _distribution(found: DistributionEstimate) -> Grid:
    numbers = words.moments(found)
    for name, value in found.parameters.items():
        numbers[name] = words.with_error(value, found.parameter_errors[name])
    numbers["p of the fit"] = "–" if found.p_fit is None else f"{found.p_fit:.2g}"
    return [["p(v)", found.model], *map(list, numbers.items())]


def _status(estimate: Estimate) -> str:
    reason = f": {estimate.reason}" if estimate.reason else ""
    return estimate.status + " (averaged)" * estimate.averaged + reason


def differential(estimates: Sequence[Measured], index: int, name: str) -> Grid:
    """Return a column for each estimate that has these bins, in one class."""
    columns = {each: each.bins(index)[name] for each in estimates if name in each.measurements}
    first = next(iter(columns.values()))
    grid = [[*first.axes, "count"]]
    for each, bins in columns.items():
        grid[0].append(each.symbol_in(bins) + (f" {each.name}" if each.harmonic else ""))
    for at in np.ndindex(first.count.shape):
        row = [f"[{e[i]:.10g}, {e[i + 1]:.10g})" for e, i in zip(first.edges, at, strict=True)]
        row.append(f"{first.count[at]:,}")
        for each, bins in columns.items():
            written = words.with_error if each.harmonic else words.in_powers
            numbers = (x.item(at) for x in (bins.value, bins.error, bins.error_systematic))
            row.append(written(*numbers) + (" ?" if bins.status[at] == MARGINAL else ""))
        grid.append(row)
    return grid


def printed_bins(estimates: Sequence[Measured]) -> list[str]:
    return series.measurements([each for each in estimates if not each.is_a_pair_yield])


def fit_notes(estimates: Sequence[Measured], index: int, name: str) -> list[str]:
    """Say, once for each kind of trouble, why a signal is not ok where its method is."""
    notes: dict[tuple[str, ...], str] = {}
    for each in estimates:
        if isinstance(bins := each.bins(index).get(name), Signal):
            for flags, reason in zip(bins.flags.flat, bins.reason.flat, strict=True):
                if set(flags) - set(each.estimates[index].flags):
                    notes.setdefault(flags, f"{each.name}, in one bin or more: {reason}.")
    return list(notes.values())


def shifts(entry: ClassResult) -> Grid:
    """Return what each variation does to the integrated values, or nothing if there is none."""
    found = {name: s.source for e in entry.methods.values() for name, s in e.shifts.items()}
    grid = [["variation", "source", *(f"shift of {method}" for method in entry.methods)]]
    for name, source in found.items():
        cells = [_shift(estimate.shifts.get(name)) for estimate in entry.methods.values()]
        grid.append([name, source or "", *cells])
    return grid if found and entry.events else []


def _shift(shift: Shift | None) -> str:
    if shift is None or shift.value is None:
        return "–"
    beyond = shift.error is not None and abs(shift.value) > SIGNIFICANT * shift.error
    text = "+" * (shift.value > 0) + words.with_error(shift.value, shift.error)
    return str(text + " ?" * (shift.status == MARGINAL) + " *" * beyond)


def legend(grid: Grid) -> str:
    cells = [cell for row in grid[1:] for cell in row]
    marks = {
        "?": "? marginal",
        "–": "– undetermined",
        "*": f"* over {SIGNIFICANT:g}σ, so hardly noise",
    }
    used = {word for cell in cells for word in cell.split()[-2:]}
    return "   ".join(text for mark, text in marks.items() if mark in used)


def heading(entry: ClassResult) -> str:
    name = words.intervals(entry.where)
    return f"{name}: {counted(entry.events, 'event')}, {counted(entry.tracks, 'reference track')}"


def has_systematics(summary: Summary) -> bool:
    estimates = (e for entry in summary.classes for e in entry.methods.values())
    return any(shift.source for estimate in estimates for shift in estimate.shifts.values())


def in_parts(grid: Grid, fixed: int, width: int) -> list[Grid]:
    """Divide a grid that is too wide. Every part has the first columns, which are `fixed`."""
    widths = [max(map(len, column)) + 3 for column in zip(*grid, strict=True)]
    parts, room = list[list[int]](), 0
    for k in range(fixed, len(widths)):
        if not parts or widths[k] > room:
            parts.append([])
            room = width - sum(widths[:fixed])
        parts[-1].append(k)
        room -= widths[k]
    return [[[*row[:fixed], *(row[k] for k in part)] for row in grid] for part in parts]
