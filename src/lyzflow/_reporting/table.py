"""A result as grids of text, and those laid out for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._common.text import counted
from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.labels import KINDS
from lyzflow._estimates.records import (
    MARGINAL,
    ClassResult,
    DistributionEstimate,
    Estimate,
    Shift,
    Signal,
    Summary,
)
from lyzflow._estimates.systematics import SIGNIFICANT
from lyzflow._plan import Analysis
from lyzflow._reporting import choices, overview, series, words
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import Measured

Grid = list[list[str]]  # the first row is the heading
_WIDTH = 100
_LONG = 150  # lines of details, beyond which they would push the first table out of sight
ERRORS = "The first error is statistical, and the second systematic."


def integrated(analysis: Analysis, entry: ClassResult) -> Grid:
    grid = [
        [
            "method",
            f"v{analysis.harmonic}",
            "χ",
            *(["resolution"] if analysis.plane else []),
            "status",
        ]
    ]
    for name, estimate in entry.methods.items():
        chi = getattr(estimate, "chi", None)
        status = _status(estimate)
        value = words.flow(estimate)
        grid.append([name, value, "" if chi is None else f"{chi:.2f}", status])
        if analysis.plane:
            resolution = getattr(estimate, "resolution", None)
            grid[-1].insert(3, "" if resolution is None else f"{resolution:.3g}")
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


def advice(analysis: Analysis, entry: ClassResult) -> str:
    """That on one class must not be taken for that on the whole curve."""
    is_part = analysis.classes.size > 1 and entry.recommended
    return f"For this class alone: {entry.advice}" if is_part else entry.advice


def _of_a_class(summary: Summary, estimates: Sequence[Measured], index: int) -> Iterator[str]:
    def with_legend(grid: Grid) -> list[str]:
        return [*_laid_out(grid), *([f"  {legend(grid)}"] if legend(grid) else []), ""]

    analysis, entry = analysis_of(summary), summary.classes[index]
    yield from (heading(entry), "", *_laid_out(integrated(analysis, entry)), "")
    yield from (*_wrapped(advice(analysis, entry)), "")
    for grid in observables(estimates, index):
        yield from (*_laid_out(grid), "")
    yield from with_legend(grid) if (grid := shifts(entry)) else ()
    for name in printed_bins(estimates) if entry.events else ():
        grid = differential(estimates, index, name)
        yield from [f"  bins {name}"] if [name] != grid[0][:1] else []
        yield from with_legend(grid)
        for note in (notes := fit_notes(estimates, index, name)):
            yield from _wrapped(note, hanging=2)
        yield from [""] if notes else []


def _overview(shown: Sequence[Summary]) -> Iterator[str]:
    grid = overview.grid(shown, short := overview.is_too_wide(shown))
    variation = shown[0].variation
    yield from [f'variation "{variation}"', ""] if variation else ()
    yield from _laid_out(grid)
    notes = legend(grid), overview.BRACKETS * short
    yield from _wrapped("   ".join(filter(None, notes)))
    yield from _wrapped(ERRORS) if has_systematics(shown[0]) else ()
    for each in shown:
        yield ""
        yield from _wrapped(f"v{each.harmonic}: {recommendation(each).advice}")
        for text in overview.doubts(each):
            yield from (f"  {line}" for line in _wrapped(text, hanging=2))
    yield ""


def _details(shown: Sequence[Summary], titled: bool) -> Iterator[str]:
    for each in shown:
        if titled:
            yield from (name := words.analysis_name(each), "=" * len(name), "")
        estimates = series.measured(each)
        for index in range(len(each.classes)):
            yield from _of_a_class(each, estimates, index)


def _wrapped(text: str, hanging: int = 0) -> list[str]:
    indent = " " * (2 + hanging)
    return textwrap.wrap(text, _WIDTH - 2, initial_indent="  ", subsequent_indent=indent)


def text(summary: Summary, details: bool = False) -> str:
    """Without `details`, those of several classes or harmonics are left out if they are long."""
    shown = choices.harmonics(summary)
    rest = list(_details(shown, titled=len(shown) > 1 or bool(summary.variation)))
    if len(shown) == len(summary.classes) == 1:
        lines = [*([ERRORS, ""] if has_systematics(summary) else []), *rest]
    elif details or len(rest) <= _LONG:
        lines = [*_overview(shown), *rest]
    else:
        hint = (
            f"{len(rest):,} lines of reasons, shifts and bins are left out. --details prints them, "
            "as result.to_text() does; --html folds them into a page."
        )
        lines = [*_overview(shown), *_wrapped(hint), ""]
    lines.append("cut flow")
    steps: dict[str, list[str]] = {}
    for section, step, count in words.cut_flow(summary.cut_flow):
        steps.setdefault(section, []).append(f"{count:,} {step}")
    lines += _laid_out([[section, "; ".join(parts)] for section, parts in steps.items()])
    if meanings := words.definitions(summary):
        lines += ["columns", *(f"  {meaning}" for meaning in meanings)]
    # Names can come from another person's file, and are not to steer the terminal.
    return "\n".join(printable(line) for line in lines)


def printable(line: str) -> str:
    return "".join(c if c.isprintable() else " " for c in line)


def _laid_out(grid: Grid) -> Iterator[str]:
    widths = [max(len(row[k]) for row in grid) for k in range(len(grid[0]) - 1)]
    for *cells, last in grid:
        start = "  " + "".join(c.ljust(width + 3) for c, width in zip(cells, widths, strict=True))
        room = max(_WIDTH - len(start), 40)
        for k, part in enumerate(textwrap.wrap(last, room, break_on_hyphens=False) or [""]):
            yield (" " * len(start) if k else start) + part
