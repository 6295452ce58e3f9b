"""The tables that a report opens with: the integrated values of all classes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, Estimate, Summary
from lyzflow._estimates.status import FLAGS_IN_SHORT
from lyzflow._reporting import series, table, words
from lyzflow._reporting.series import Measured
from lyzflow._reporting.table import Grid

BRACKETS = "Brackets hold the errors of the last digits."
_WIDTH = 100  # characters


class Line(NamedTuple):
    summary: Summary
    place: int  # of the class
    start: list[str]  # the cells before those of the methods
    methods: Mapping[str, Estimate | None]  # None where a harmonic lacks one


def _methods(shown: Sequence[Summary]) -> list[str]:
    return list(dict.fromkeys(name for each in shown for name in each.classes[0].methods))


def _axes(summary: Summary) -> list[str]:
    return [words.label(*axis) for axis in analysis_of(summary).classes.edges.items()] or ["class"]


def _ends(summary: Summary, index: int) -> list[str]:
    where = summary.classes[index].where
    return [words.span(*ends) for ends in where.values()] or [series.NO_CLASSES]


def _shown_classes(summary: Summary, step: int) -> list[int]:
    """Return those in every so many bins of the first axis."""
    numbers = np.arange(len(summary.classes)).reshape(analysis_of(summary).classes.shape or (1,))
    return list(numbers[::step].ravel().tolist())


def heading(shown: Sequence[Summary]) -> list[str]:
    first, several = shown[0], len(shown) > 1
    harmonic = "" if several else f"v{first.harmonic} "
    methods = [harmonic + method for method in _methods(shown)]
    return [*[""] * several, *_axes(first), "events", *methods]


def lines(shown: Sequence[Summary], step: int = 1) -> Iterator[Line]:
    for each in shown:
        for index in _shown_classes(each, step):
            entry = each.classes[index]
            harmonic = ["" if index else f"v{each.harmonic}"] * (len(shown) > 1)
            methods = {name: entry.methods.get(name) for name in _methods(shown)}
            yield Line(each, index, [*harmonic, *_ends(each, index), f"{entry.events:,}"], methods)


def cell(estimate: Estimate | None, short: bool) -> str:
    if estimate is None:
        return ""
    text = "–" if estimate.status == UNDETERMINED else words.flow(estimate)
    return (words.in_brackets(text) if short else text) + " ?" * (estimate.status == MARGINAL)


def grid(shown: Sequence[Summary], short: bool, step: int = 1) -> Grid:
    rows = (
        [*line.start, *(cell(e, short) for e in line.methods.values())]
        for line in lines(shown, step)
    )
    return [heading(shown), *rows]


def is_too_wide(shown: Sequence[Summary]) -> bool:
    """Whether the errors had better be written short."""
    columns = zip(*grid(shown, short=False), strict=True)
    return sum(max(map(len, column)) + 3 for column in columns) > _WIDTH


def others(summary: Summary) -> list[Measured]:
    """Return the correlators, observables and derived values that have a value by class.

    Of a correlation's nine flows, those of the result's own harmonic stand for the rest.
    """

    def is_shown(each: Measured) -> bool:
        if each.kind != "correlations":
            return each.is_integrated and not each.harmonic
        is_known = any(estimate.value is not None for estimate in each.estimates)
        return is_known and each.name.endswith(f".v{max(summary.harmonic, 2)}")

    return list(filter(is_shown, series.measured(summary)))


def of_the_others(summary: Summary, step: int = 1) -> list[Grid]:
    """Return their table, in as many parts as its width needs."""
    estimates, axes = others(summary), _axes(summary)
    rows = [
        [*_ends(summary, k), *(_in_powers(each.estimates[k]) for each in estimates)]
        for k in _shown_classes(summary, step)
    ]
    return table.in_parts([[*axes, *(each.name for each in estimates)], *rows], len(axes), _WIDTH)


def _in_powers(estimate: Estimate) -> str:
    if estimate.status == UNDETERMINED:
        return "–"
    text = words.in_powers(estimate.value, estimate.error, estimate.error_systematic)
    digits, _, power = text.removeprefix("(").partition(")")
    return words.in_brackets(digits) + power + " ?" * (estimate.status == MARGINAL)


def doubts(summary: Summary, estimates: Sequence[Measured]) -> Iterator[str]:
    """Say for each estimate, in a few words, where and why it is not `ok`."""
    for each in estimates:
        causes: dict[str, list[int]] = {}
        for index, entry in enumerate(summary.classes):
            if entry.events and (found := each.estimates[index]).status != OK:
                for cause in [FLAGS_IN_SHORT[flag] for flag in found.flags] or [found.status]:
                    causes.setdefault(cause, []).append(index)
        if causes:
            parts = (f"{cause} ({words.spans(each.classes, at)})" for cause, at in causes.items())
            yield f"{each.name}: {'; '.join(parts)}"
