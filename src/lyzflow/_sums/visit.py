"""Run the track kernel on a block: for the sums of each event, and for those of its bins."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.simd import on_cache_lines, zeros_on_cache_lines
from lyzflow._plan import Analysis
from lyzflow._plan.terms import SIDES, Q
from lyzflow._selection import Objects, Selection
from lyzflow._selection.layers import Layers
from lyzflow._settings.measurements import Measurement
from lyzflow._sums.corrected import Corrected, Maps
from lyzflow._sums.parts import weight_rows
from lyzflow._sums.program import Input, Run
from lyzflow._sums.terms import REGIONS, Traits, compiled, totals_of

# The sums in bins are needed only once all methods have seen those of the events. Up to so many
# numbers for each track, it is cheaper to keep them until then than to visit the tracks again.
_KEPT_FOR_A_TRACK = 2.0
_AT_ONCE = 2**16  # numbers; otherwise they are made a few events at a time, and stay in the cache


def event_totals(
    block: Selection, analysis: Analysis, corrected: Corrected, terms: Sequence[Q]
) -> dict[Q, Array]:
    traits, given = _of_tracks(block, analysis, corrected, terms)
    found = compiled(traits, tuple(terms), ())
    return totals_of(found.totals, found.program.on(block.tracks, given).over_all())


class Visit:
    """The sums in the bins of some measurements of the same objects."""

    def __init__(
        self,
        block: Selection,
        analysis: Analysis,
        corrected: Corrected,
        measurements: Mapping[int, Measurement],
        terms: Sequence[Q],
        whole: Sequence[Q],
    ) -> None:
        """`whole` holds terms for each event, which `totals` has if they could be taken along."""
        first, *_ = own = list(measurements.values())
        self._group, self._order = block.group(analysis), block.order(analysis)
        self._objects = objects = block.binned[first.name].own or block.tracks
        if first.separate:
            traits, given = _of_any(objects, analysis, corrected)
        else:
            traits, given = _of_tracks(block, analysis, corrected, [*terms, *whole])
        maps = [corrected.binned[each.name] for each in own] if traits.recentred else []
        mixed = bool(maps) and first.harmonic != analysis.harmonic
        by_cell = bool(maps) and not mixed and _can_map_cells(traits, maps[0], objects, terms)
        sided = any(t.subevent in SIDES for t in terms) or (by_cell and objects.side is not None)
        self.layers = layers = Layers.of(block, own, nest=by_cell or not maps)
        traits = traits._replace(
            mixed=mixed, by_cell=by_cell, sided=sided, layers=len(layers.numbers)
        )
        given |= {("layer", k): numbers for k, numbers in enumerate(layers.numbers)}
        given |= {"cells": layers.cells, "side": objects.side, "nested": _listed(layers.nested)}
        if maps:
            table = layers.joined([each.table for each in maps])
            given["own maps"] = table.swapaxes(1, 2).copy() if by_cell else table
            given |= {"first": maps[0].first, "region": maps[0].region, "own n": first.harmonic}

        found = compiled(traits, (), tuple(terms))
        self.places, self._given, self._kept = found.binned, given, None
        self._slots = found.slots
        self._shape = len(REGIONS) if sided else 1, layers.cells, found.width
        events, self.totals = len(self._order), dict[Q, Array]()
        few = self._slots * layers.size * events <= _KEPT_FOR_A_TRACK * len(objects.phi)
        self._compiled = found
        if whole and few and not first.separate:
            self._compiled = compiled(traits, tuple(whole), tuple(terms))
            self._kept = on_cache_lines(events, self._slots, layers.size)
            run = self._run()
            run.over(np.arange(events), block.rank(analysis), self._kept)
            self.totals = totals_of(self._compiled.totals, run.totals)

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Yield [event, slot, bin], with the place of its first event in the order by group."""
        if self._kept is not None:
            yield 0, self._kept
            return
        size = max(_AT_ONCE // (self._slots * self.layers.size), 1)
        out, places = on_cache_lines(size, self._slots, self.layers.size), np.arange(size)
        run = self._run()
        begin, groups = 0, self._group[self._order]
        ends = [*(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(groups)]
        while begin < len(groups):  # each group costs a pass over its tables, so few are divided
            end = ends[bisect(ends, begin + size) - 1]
            end = end if begin < end <= begin + size else begin + size
            run.over(self._order[begin:end], places, out)
            yield begin, out[: end - begin]
            begin = end

    def _run(self) -> Run:
        table = zeros_on_cache_lines(*self._shape)
        return self._compiled.program.on(self._objects, self._given | {"table": table})


def _can_map_cells(traits: Traits, maps: Maps, objects: Objects, terms: Sequence[Q]) -> bool:
    """The maps must depend on nothing but side and bin, and no term have over two factors z.

    Other objects than the tracks are few, and so it would not pay.
    """
    short = all(term.power < 2 for term in terms if term.kind == "vector")
    return short and maps.region is objects.side and traits.in_q and not traits.negative_weights


def _listed(nested: Sequence[tuple[slice, slice]]) -> Array:
    spans = ((whole.start, part.start, part.stop - part.start) for whole, part in nested)
    return np.array([len(nested), *chain(*spans)], np.int64)


def _of_any(
    objects: Objects, analysis: Analysis, corrected: Corrected
) -> tuple[Traits, dict[Input, Any]]:
    traits = Traits(
        analysis.harmonic,
        in_q=False,
        cut=objects.used is not None,
        track_weighted=objects.track_weight is not None,
        negative_track_weights=objects.has_negative_weights,
        signed=analysis.settings.signed_weights,
        recentred=corrected.reference is not None,
    )
    given: dict[Input, Any] = {
        "n": analysis.harmonic,
        "u": objects.track_weight,
        "used": objects.used,
    }
    given |= objects.members.items()
    return traits, given


def _of_tracks(
    block: Selection, analysis: Analysis, corrected: Corrected, terms: Sequence[Q]
) -> tuple[Traits, dict[Input, Any]]:
    traits, given = _of_any(block.tracks, analysis, corrected)
    traits = traits._replace(
        in_q=True,
        all_in_q=analysis.settings.reference is None,
        weighted=block.weight is not None,
        negative_weights=block.sign_of_weight is not None,
        one_weight=block.has_one_weight,
    )
    given |= {"w": block.weight, "reference": block.reference}
    if maps := corrected.reference:
        given |= {"maps": maps.table, "first": maps.first, "region": maps.region}
        given |= {"sign of w": block.sign_of_weight, "signs": 2}
    return traits, given | weight_rows(block, analysis, terms)
