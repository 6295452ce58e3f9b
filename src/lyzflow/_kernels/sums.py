"""The visit to the tracks: Q-vectors, and their like for each bin.

A `Loop` says which rows to make, and which of them to sum over the event or into cells.
`_sums/program.py` describes it, and here it is written out for a few objects at a time.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from lyzflow._kernels import rows as kinds
from lyzflow._kernels.cells import Collect, Scatter, collect, scatter
from lyzflow._kernels.phase import MAX_ANGLE, TURN, cos_sin_near
from lyzflow._kernels.rows import MAP, ONE, Row, arithmetic
from lyzflow._kernels.simd import LANES
from lyzflow._kernels.writer import DOUBLE, LONG, TYPES, Memory, Value, Writer, gathered, size_of

# The arguments. The inputs follow, and are known by their places too.
COUNT, EVENTS, PLACES, BINNED, BINS, STARTS, STOPS, OBJECTS, TOTALS, ALL_EVENTS = range(10)
WINDOW, INPUTS = 10, 11

WIDE = 8  # objects at a time, and the fewest that an array of them may hold
BITS = np.repeat(np.array([0, -1, 0], np.int64), WIDE)  # the WINDOW, from which masks are cut
_AHEAD = 1024  # bytes of an event's sums in bins that are fetched early.
ABSENT, OTHER = "-", "."  # the types of inputs that are no columns


class Loop(NamedTuple):
    rows: tuple[Row, ...]
    sums: tuple[tuple[int, int], ...]  # for each slot of totals[slot, event]: Σ a b
    scatters: tuple[Scatter, ...]
    collect: Collect | None


def visit(loop: Loop, of_inputs: str) -> Any:
    """`of_inputs` has their types: the letter of those that have a value for each object."""
    code, types = Writer(), dict(enumerate(of_inputs, INPUTS))
    count, events, starts = code.number(COUNT), code.memory(EVENTS), code.memory(STARTS)
    columns = {k: code.memory(k) for k, kind in types.items() if kind not in (ABSENT, OTHER)}
    last, window = code.number(OBJECTS) - WIDE, code.memory(WINDOW) + 8 * WIDE
    angles = {j: row[1:] for j, row in enumerate(loop.rows) if row[0] == kinds.ANGLE}
    slots = len(loop.sums)

    def turns(i: Value) -> list[Value]:
        """Return each nφ/2π, between −1/2 and 1/2, for the round that starts here."""
        found = []
        for place, harmonic in angles.values():
            kind = types[place]
            phi = (columns[place] + i.at_most(last) * size_of(kind)).load(TYPES[kind], WIDE)
            phi = phi.where(abs(phi).is_("<=", MAX_ANGLE)).to(DOUBLE)
            whole = phi * (code.number(harmonic).to(DOUBLE) * (1 / TURN))
            found.append(whole - whole.rounded())
        return found

    with code.loop(0, count, 1) as k:
        event = events.item(k)
        start, stop = starts.item(event), code.memory(STOPS).item(event)
        ahead = starts.item(events.item((k + 1).at_most(count - 1))) - start
        given = {j: _given(code, types, row, event) for j, row in enumerate(loop.rows)}
        tables = [code.memory(each.table) for each in loop.scatters]
        carried = [code.constant(DOUBLE, [0.0] * LANES)] * slots
        size = code.number(BINS) * (8 * len(loop.collect.slots) if loop.collect else 0)
        out = code.memory(BINNED) + code.memory(PLACES).item(k) * size
        with code.loop(0, size.at_most(code.constant(LONG, _AHEAD)), 64) as byte:
            (out + byte).prefetch()
        # Each round finds the next one's angles, since all else has to wait for those.
        carried += turns(start)
        with code.loop(start, stop, WIDE, carried) as i:
            known = given | dict(zip(angles, carried[slots:], strict=True))
            carried[slots:] = turns(i + WIDE)
            for place, column in columns.items():
                (column + (i + ahead) * size_of(types[place])).prefetch()
            # No load may pass the end of an array, so the last one there starts early.
            at = i.at_most(last)
            ends = at - i, at + WIDE - stop.at_most(at + WIDE)
            valid = reduce(and_, ((window + end * 8).load(LONG, WIDE) for end in ends))
            own = {place: column + at * size_of(types[place]) for place, column in columns.items()}
            row = _rows(code, loop.rows, types, own, known, valid)
            for slot, (a, b) in enumerate(loop.sums):
                for first in range(0, WIDE, LANES):
                    term = row(b).part(first, LANES)
                    carried[slot] += term if a == ONE else term * row(a).part(first, LANES)
            scatter(loop.scatters, tables, row)
        totals, apart = code.memory(TOTALS) + event * 8, code.number(ALL_EVENTS) * 8
        for slot, found in enumerate(carried[:slots]):
            (totals + apart * slot).store(found.total())
        if loop.collect:
            collect(code, loop.collect, loop.rows, event, out, code.number(BINS))
    return code.finished()


def _given(code: Writer, types: Mapping[int, str], row: Row, event: Value) -> Any:
    """Return what a row needs that is the same for all objects of an event."""
    kind, *inputs = row
    if kind == kinds.OF_EVENT:
        return code.memory(inputs[0]).item(event, DOUBLE)
    if kind == kinds.CELL:
        first, size = inputs[0], code.number(inputs[3])
        return size * (0 if types[first] == ABSENT else code.memory(first).item(event)), size
    return code.memory(inputs[0]) if kind == kinds.MAPPED else None


def _rows(
    code: Writer,
    rows: Sequence[Row],
    types: Mapping[int, str],
    columns: Mapping[int, Memory],
    given: Mapping[int, Any],
    valid: Value,
) -> Callable[[int], Any]:
    """Return a function that writes a row when it is first needed. It is zero where not valid."""
    one = code.constant(DOUBLE, [1.0] * WIDE).masked(valid)

    def loaded(place: int) -> Value:
        return columns[place].load(TYPES[types[place]], WIDE)

    def whole(place: int, lane: int) -> Value:
        if types[place] == ABSENT:
            return code.constant(LONG, 0)
        return (columns[place] + lane * size_of(types[place])).load(TYPES[types[place]]).to(LONG)

    @cache
    def row(number: int) -> Any:
        (kind, *own), known = rows[number], given[number]
        if kind == kinds.ANGLE:
            c, s = cos_sin_near.py_func(known)  # type: ignore[attr-defined]
            return c.masked(valid), s.masked(valid)
        if kind == kinds.LOAD:
            values = one if types[own[0]] == ABSENT else loaded(own[0]).to(DOUBLE).masked(valid)
            if types[own[1]] == ABSENT:
                return values
            return values.masked(loaded(own[1]).is_("!=", 0).to(LONG))
        if kind == kinds.OF_EVENT:
            return one * known
        if kind == kinds.CELL:
            return [known[0] + whole(own[1], k) * known[1] + whole(own[2], k) for k in range(WIDE)]
        if kind == kinds.MAPPED:
            maps = [known + cell * (8 * MAP) for cell in row(own[3])]
            (a, b), (xx, xy), (_, yy) = (gathered(maps, k) for k in (0, 2, 3))
            x, y = (row(own[1]) - a).masked(valid), (row(own[2]) - b).masked(valid)
            return xx * x + xy * y, xy * x + yy * y
        if kind == kinds.PART:
            return row(own[0])[own[1]]
        return arithmetic(kind, [row(a) for a in own], one)

    return row
