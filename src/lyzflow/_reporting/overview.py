"""The table that a report opens with: the integrated flow, classes by methods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, Estimate, Summary
from lyzflow._estimates.status import FLAGS_IN_SHORT
from lyzflow._reporting import series, words
from lyzflow._reporting.words import Axes

BRACKETS = "Brackets hold the errors of the last digits."
_WIDTH = 100  # characters


class Line(NamedTuple):
    summary: Summary
    place: int  # of the class
    start: list[str]  # the cells before those of the methods
    methods: Mapping[str, Estimate | None]  # None where a harmonic lacks one


def _methods(shown: Sequence[Summary]) -> list[str]:
    return list(dict.fromkeys(name for each in shown for name in each.classes[0].methods))


def heading(shown: Sequence[Summary]) -> list[str]:
    first, several = shown[0], len(shown) > 1
    axes = [words.label(*axis) for axis in analysis_of(first).classes.edges.items()] or ["class"]
    harmonic = "" if several else f"v{first.harmonic} "
    methods = [harmonic + method for method in _methods(shown)]
    return [*[""] * several, *axes, "events", *methods]


def lines(shown: Sequence[Summary]) -> Iterator[Line]:
    for each in shown:
        for index, entry in enumerate(each.classes):
            harmonic = ["" if index else f"v{each.harmonic}"] * (len(shown) > 1)
            spans = [_span(*ends) for ends in entry.where.values()] or [series.NO_CLASSES]
            methods = {name: entry.methods.get(name) for name in _methods(shown)}
            yield Line(each, index, [*harmonic, *spans, f"{entry.events:,}"], methods)


def cell(estimate: Estimate | None, short: bool) -> str:
    if estimate is None:
        return ""
    text = "–" if estimate.status == UNDETERMINED else words.flow(estimate)
    return (words.in_brackets(text) if short else text) + " ?" * (estimate.status == MARGINAL)


def grid(shown: Sequence[Summary], short: bool) -> list[list[str]]:
    rows = (
        [*line.start, *(cell(e, short) for e in line.methods.values())] for line in lines(shown)
    )
    return [heading(shown), *rows]


def is_too_wide(shown: Sequence[Summary]) -> bool:
    """Whether the errors had better be written short."""
    columns = zip(*grid(shown, short=False), strict=True)
    return sum(max(map(len, column)) + 3 for column in columns) > _WIDTH


def doubts(summary: Summary) -> Iterator[str]:
    """Say for each method, in a few words, where and why it is not `ok`."""
    for method in series.measured(summary, "methods"):
        causes: dict[str, list[int]] = {}
        for index, entry in enumerate(summary.classes):
            if entry.events and (found := method.estimates[index]).status != OK:
                cause = ", ".join(FLAGS_IN_SHORT[flag] for flag in found.flags) or found.status
                causes.setdefault(cause, []).append(index)
        if causes:
            parts = (f"{cause} ({_spans(method.classes, at)})" for cause, at in causes.items())
            yield f"{method.name}: {'; '.join(parts)}"


def _span(low: float, high: float) -> str:
    return f"{low:.10g}{' to ' if low < 0 else '–'}{high:.10g}"


def _spans(axes: Axes, indices: Sequence[int]) -> str:
    """Name some classes, for each bin of the further axes. Neighbours on the first are joined."""
    if not axes:
        return series.NO_CLASSES
    (_, edges), *further = axes.items()
    chosen = np.zeros([len(each) - 1 for each in axes.values()], bool)
    chosen.flat[indices] = True
    parts = []
    for at in np.ndindex(chosen.shape[1:]):
        # Each run of neighbours begins at one such edge, and ends at the next.
        ends = np.flatnonzero(np.diff(chosen[:, *at], prepend=False, append=False))
        spans = ", ".join(_span(edges[low], edges[high]) for low, high in ends.reshape(-1, 2))
        where = words.bins(axes, dict(zip(dict(further), at, strict=True)))
        parts.append(f"{spans} at {where}" if spans and where else spans)
    return "; ".join(filter(None, parts))
