"""A result on a screen or two: the tables, what is in doubt, and where to find more."""

import textwrap
from collections.abc import Iterator, Sequence

from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import Summary
from lyzflow._reporting import choices, overview, series, table, words
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import Measured
from lyzflow._reporting.table import Grid

_WIDTH = 100
_SCREENS = 90  # lines. The details are printed only if all fits into so many
_MOST_ROWS = 48  # of the opening tables together
_SECTIONS = ("events", "tracks")  # of the cut flow, which are always shown


def text(summary: Summary, details: bool = False) -> str:
    shown = choices.harmonics(summary)
    if len(shown) == len(summary.classes) == 1:  # its details begin with the same table
        opening = [table.ERRORS, ""] if table.has_systematics(summary) else []
    else:
        opening = list(_overview(shown, whole=True))
    titled = len(shown) > 1 or bool(summary.variation)
    lines = [*opening, *_details(shown, titled), *_of_the_input(summary, whole=True)]
    if len(lines) > _SCREENS and not details:
        hint = (
            "For every class with its reasons, shifts and bins, add --details, or write a report "
            "with --html FILE. In Python, use result.to_text()."
        )
        lines = [
            *_overview(shown, whole=False),
            *_of_the_input(summary, False),
            "",
            *_wrapped(_in_bins(summary)),
            *_wrapped(hint),
        ]
    # Names can come from another person's file, and are not to steer the terminal.
    return "\n".join(map(printable, lines))


def _in_bins(summary: Summary) -> str:
    """Name what the opening tables have no place for."""
    others = [each for each in series.measured(summary) if not each.harmonic]
    names = [*analysis_of(summary).bins]
    names += [each.name for each in others if each.measurements and each.kind != "correlations"]
    return f"Measured in bins, and not shown: {', '.join(names)}." if names else ""


def printable(line: str) -> str:
    return "".join(c if c.isprintable() else " " for c in line)


def _overview(shown: Sequence[Summary], whole: bool) -> Iterator[str]:
    first, short = shown[0], overview.is_too_wide(shown)
    others = overview.of_the_others(first)
    step = 1 if whole else _step(first, len(shown) + len(others))
    grids = [overview.grid(shown, short, step), *overview.of_the_others(first, step)]
    yield from [f'variation "{first.variation}"', ""] if first.variation else ()
    for k, grid in enumerate(grids):
        yield from [""] * bool(k) + list(_laid_out(grid))
    notes = table.legend([[], *(row for grid in grids for row in grid[1:])])
    yield from _wrapped(words.listed(notes, overview.BRACKETS * (short or bool(others)), by="   "))
    yield from _wrapped(table.ERRORS) if table.has_systematics(first) else ()
    if step > 1:
        yield from _wrapped(f"One class in {step} is shown. To join them, use report --classes.")
    for each in shown:
        yield ""
        yield from _wrapped(f"v{each.harmonic}: {recommendation(each).advice}")
        yield from _doubts(each, series.measured(each, "methods"))
    if doubts := list(_doubts(first, overview.others(first))):
        yield from ("", *doubts)
    yield ""


def _step(summary: Summary, tables: int) -> int:
    """Return how many classes along the first axis one row stands for."""
    return -(-len(summary.classes) * tables // _MOST_ROWS)


def _doubts(summary: Summary, estimates: Sequence[Measured]) -> Iterator[str]:
    for text in overview.doubts(summary, estimates):
        yield from (f"  {line}" for line in _wrapped(text, hanging=2))


def _details(shown: Sequence[Summary], titled: bool) -> Iterator[str]:
    for each in shown:
        if titled:
            yield from (name := words.analysis_name(each), "=" * len(name), "")
        estimates = series.measured(each)
        for index in range(len(each.classes)):
            yield from _of_a_class(each, estimates, index)


def _of_a_class(summary: Summary, estimates: Sequence[Measured], index: int) -> Iterator[str]:
    def with_legend(grid: Grid) -> list[str]:
        legend = table.legend(grid)
        return [*_laid_out(grid), *([f"  {legend}"] if legend else []), ""]

    analysis, entry = analysis_of(summary), summary.classes[index]
    yield from (table.heading(entry), "", *_laid_out(table.integrated(analysis, entry)), "")
    yield from (*_wrapped(entry.advice), "")
    for grid in table.observables(estimates, index):
        yield from (*_laid_out(grid), "")
    yield from with_legend(grid) if (grid := table.shifts(entry)) else ()
    for name in table.printed_bins(estimates) if entry.events else ():
        grid = table.differential(estimates, index, name)
        yield from [f"  bins {name}"] if [name] != grid[0][:1] else []
        for part in table.in_parts(grid, grid[0].index("count") + 1, _WIDTH):
            yield from with_legend(part)
        for note in (notes := table.fit_notes(estimates, index, name)):
            yield from _wrapped(note, hanging=2)
        yield from [""] if notes else []


def _of_the_input(summary: Summary, whole: bool) -> Iterator[str]:
    steps: dict[str, list[str]] = {}
    for section, step, count in words.cut_flow(summary.cut_flow):
        if whole or section in _SECTIONS:
            steps.setdefault(section, []).append(f"{count:,} {step}")
    yield "cut flow"
    yield from _laid_out([[section, "; ".join(parts)] for section, parts in steps.items()])
    if meanings := words.definitions(summary):
        yield from ("columns", *_wrapped(";  ".join(meanings)))


def _wrapped(text: str, hanging: int = 0) -> list[str]:
    indent = " " * (2 + hanging)
    return textwrap.wrap(text, _WIDTH - 2, initial_indent="  ", subsequent_indent=indent)


def _laid_out(grid: Grid) -> Iterator[str]:
    widths = [max(len(row[k]) for row in grid) for k in range(len(grid[0]) - 1)]
    for *cells, last in grid:
        start = "  " + "".join(c.ljust(width + 3) for c, width in zip(cells, widths, strict=True))
        room = max(_WIDTH - len(start), 40)
        for k, part in enumerate(textwrap.wrap(last, room, break_on_hyphens=False) or [""]):
            yield (" " * len(start) if k else start) + part
