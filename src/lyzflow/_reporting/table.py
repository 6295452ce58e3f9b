"""A result as grids of text, and those laid out for a terminal."""

import textwrap
from collections.abc import Iterator

import numpy as np

from lyzflow._estimates.records import MARGINAL, ClassResult, Summary
from lyzflow._reporting import words
from lyzflow._settings.config import Config

Grid = list[list[str]]  # the first row is the heading
_WIDTH = 100


def integrated(config: Config, entry: ClassResult) -> Grid:
    grid = [["method", f"v{config.harmonic}", "χ", "status"]]
    for name, estimate in entry.methods.items():
        chi = getattr(estimate, "chi", None)
        status = estimate.status + (f": {estimate.reason}" if estimate.reason else "")
        value = words.flow(estimate)
        grid.append([name, value, "" if chi is None else f"{chi:.2f}", status])
    return grid


def differential(entry: ClassResult, name: str) -> Grid:
    results = {method: estimate.differential[name] for method, estimate in entry.methods.items()}
    first = next(iter(results.values()))
    grid = [[*first.axes, "count", *(f"v{first.harmonic} {method}" for method in results)]]
    for at in np.ndindex(first.count.shape):
        row = [f"[{e[i]:.10g}, {e[i + 1]:.10g})" for e, i in zip(first.edges, at, strict=True)]
        row.append(f"{first.count[at]:,}")
        for bins in results.values():
            mark = " ?" if bins.status[at] == MARGINAL else ""
            row.append(words.with_error(bins.value.item(at), bins.error.item(at)) + mark)
        grid.append(row)
    return grid


def legend(grid: Grid) -> str:
    cells = [cell for row in grid[1:] for cell in row]
    marks = {"?": "? marginal", "–": "– undetermined"}
    return "   ".join(text for mark, text in marks.items() if any(c.endswith(mark) for c in cells))


def heading(config: Config, entry: ClassResult) -> str:
    name = words.class_name(config, entry)
    return f"{name}: {entry.events:,} events, {entry.tracks:,} reference tracks"


def text(summary: Summary) -> str:
    lines = []
    for entry in summary.classes:
        lines += [heading(summary.config, entry), "", *_laid_out(integrated(summary.config, entry))]
        lines += [
            "",
            *textwrap.wrap(entry.advice, _WIDTH, initial_indent="  ", subsequent_indent="  "),
            "",
        ]
        for name in summary.config.bins if entry.events else ():
            grid = differential(entry, name)
            lines += [f"  bins {name}"] if [name] != grid[0][:1] else []
            lines += [*_laid_out(grid), *([f"  {legend(grid)}"] if legend(grid) else []), ""]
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
