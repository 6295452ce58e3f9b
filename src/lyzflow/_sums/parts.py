"""The terms of named subevents, as they are, without recentring."""

import math
from collections.abc import Iterable
from functools import cache, reduce

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.terms import Q
from lyzflow._selection import Selection
from lyzflow._sums.program import Input
from lyzflow._sums.terms import Traits, compiled, totals_of


def weight_rows(block: Selection, analysis: Analysis, terms: Iterable[Q]) -> dict[Input, Array]:
    """Return the rows that the named subevents among some terms need."""
    wanted = {
        (name, t.kind != "vector")
        for t in terms
        if isinstance(t.subevent, tuple)
        for name in t.subevent
    }
    rows: dict[Input, Array] = {}
    for name, magnitude in sorted(wanted):
        weight = block.parts[name].weight
        if magnitude:  # a stored Q-vector counts as one object of unit weight
            weight = weight != 0 if analysis.subevents[name].kind == "vector" else abs(weight)
        rows[name, magnitude] = np.ascontiguousarray(weight, np.float64)
    return rows


def part_sums(block: Selection, analysis: Analysis, terms: Iterable[Q]) -> dict[Q, Array]:
    """Return each term for each event. One of subevents that have nothing in common is left out."""

    @cache
    def overlap(names: frozenset[str]) -> bool:
        masks = (block.parts[name].weight != 0 for name in names)
        return len(names) == 1 or bool(reduce(np.logical_and, masks).any())

    by_source: dict[tuple[str | None, ...], list[Q]] = {}
    for term in terms:
        if overlap(frozenset(term.subevent)):
            by_source.setdefault(analysis.subevents[term.subevent[0]].source, []).append(term)
    return {k: v for own in by_source.values() for k, v in _visit(block, analysis, own).items()}


def _visit(block: Selection, analysis: Analysis, terms: list[Q]) -> dict[Q, Array]:
    objects = block.parts[terms[0].subevent[0]].own or block.tracks
    unit = math.gcd(*(term.harmonic for term in terms)) or 1
    signed = analysis.settings.signed_weights and objects.has_negative_weights
    found = compiled(Traits(unit, negative_track_weights=signed, signed=signed), tuple(terms), ())
    given = weight_rows(block, analysis, terms) | {"n": unit, "u": objects.track_weight}
    return totals_of(found.totals, found.program.on(objects, given).over_all())
