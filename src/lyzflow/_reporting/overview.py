"""The table that a report opens with: the integrated flow, classes by methods."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, Estimate, Summary
from lyzflow._estimates.status import FLAGS_IN_SHORT
from lyzflow._reporting import words

BRACKETS = "Brackets hold the errors of the last digits."
_WIDTH = 100  # characters


class Line(NamedTuple):
    summary: Summary
    place: int  # of the class
    start: list[str]  # the cells before those of the methods
    estimates: list[Estimate]


def heading(shown: Sequence[Summary]) -> list[str]:
    analysis, several = shown[0]._analysis, len(shown) > 1
    name = words.label(axis.name, axis.edges) if (axis := analysis.class_axis) else "class"
    own = "" if several else f"v{analysis.harmonic} "
    return [*[""] * several, name, "events", *(own + method for method in analysis.methods)]


def lines(shown: Sequence[Summary]) -> Iterator[Line]:
    for each in shown:
        for index, entry in enumerate(each.classes):
            harmonic = ["" if index else f"v{each.harmonic}"] * (len(shown) > 1)
            start = [*harmonic, _span(each, index, index), f"{entry.events:,}"]
            yield Line(each, index, start, [entry.methods[m] for m in each._analysis.methods])


def cell(estimate: Estimate, short: bool) -> str:
    text = "–" if estimate.status == UNDETERMINED else words.flow(estimate)
    return (words.in_brackets(text) if short else text) + " ?" * (estimate.status == MARGINAL)


def grid(shown: Sequence[Summary], short: bool) -> list[list[str]]:
    rows = ([*line.start, *(cell(e, short) for e in line.estimates)] for line in lines(shown))
    return [heading(shown), *rows]


def is_too_wide(shown: Sequence[Summary]) -> bool:
    """Whether the errors had better be written short."""
    columns = zip(*grid(shown, short=False), strict=True)
    return sum(max(map(len, column)) + 3 for column in columns) > _WIDTH


def doubts(summary: Summary) -> Iterator[str]:
    """Say for each method, in a few words, where and why it is not `ok`."""
    for method in summary._analysis.methods:
        causes: dict[str, list[int]] = {}
        for index, entry in enumerate(summary.classes):
            if entry.events and (found := entry.methods[method]).status != OK:
                cause = ", ".join(FLAGS_IN_SHORT[flag] for flag in found.flags) or found.status
                causes.setdefault(cause, []).append(index)
        if causes:
            parts = (f"{cause} ({_spans(summary, places)})" for cause, places in causes.items())
            yield f"{method}: {'; '.join(parts)}"


def _span(summary: Summary, first: int, last: int) -> str:
    if (axis := summary._analysis.class_axis) is None:
        return "all events"
    low, high = axis.edges[first], axis.edges[last + 1]
    return f"{low:.10g}{' to ' if low < 0 else '–'}{high:.10g}"


def _spans(summary: Summary, places: Sequence[int]) -> str:
    runs = ([k for _, k in run] for _, run in groupby(enumerate(places), lambda x: x[1] - x[0]))
    return ", ".join(_span(summary, run[0], run[-1]) for run in runs)
