"""The terms of named subevents, as they are, without recentring."""

import math
from collections.abc import Iterable, Mapping
from functools import cache, reduce

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.sums import track_sums
from lyzflow._plan import Analysis
from lyzflow._plan.terms import Q
from lyzflow._selection import Selection
from lyzflow._sums.program import Place, Program, weight_row


def weight_rows(block: Selection, analysis: Analysis, terms: Iterable[Q]) -> dict[str, Array]:
    """Return the rows that the named subevents among some terms need."""
    wanted = {
        (name, t.kind != "vector")
        for t in terms
        if isinstance(t.subevent, tuple)
        for name in t.subevent
    }
    rows = {}
    for name, magnitude in sorted(wanted):
        weight = block.parts[name].weight
        if magnitude:  # a stored Q-vector counts as one object of unit weight
            weight = weight != 0 if analysis.subevents[name].kind == "vector" else abs(weight)
        rows[weight_row(name, magnitude)] = weight
    return rows


def totals_of(places: Mapping[Q, Place], totals: Array) -> dict[Q, Array]:
    return {
        term: totals[p.real] if p.imag is None else totals[p.real] + 1j * p.sign * totals[p.imag]
        for term, p in places.items()
    }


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
    unit, rows = (
        math.gcd(*(term.harmonic for term in terms)) or 1,
        weight_rows(block, analysis, terms),
    )
    signed = analysis.settings.signed_weights and objects.track_weight is not None
    if signed:
        rows["sign"] = np.where(np.asarray(objects.track_weight) < 0, -1.0, 1.0)
    program = Program(unit, list(rows), weighted=False, masked=False, in_q=True, signed=signed)
    places = {term: program.place(term, binned=False) for term in terms}
    steps, summed, scattered = program.arrays()
    totals, events = np.zeros((len(summed), len(block.entry))), len(block.entry)
    track_sums(
        objects.starts,
        objects.stops,
        objects.phi,
        unit,
        np.empty(0, np.bool_),
        np.empty(0),
        np.array(list(rows.values()), np.float64),
        np.empty(0, np.int32),
        steps,
        summed,
        scattered,
        totals,
        np.empty((events, 0, 1)),
    )
    return totals_of(places, totals)
