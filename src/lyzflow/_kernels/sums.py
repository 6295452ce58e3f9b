"""The visit to the tracks: Q-vectors, and their like for each bin.

A `Loop` says which rows to make, each of which has a number for every object, and which of them to
sum over the event or into cells. `_sums/program.py` describes it, and here it becomes machine code
that takes a few objects at a time, in registers.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from lyzflow._kernels.phase import MAX_ANGLE, TURN, cos_sin_near
from lyzflow._kernels.simd import LANES
from lyzflow._kernels.writer import (
    DOUBLE,
    LONG,
    TYPES,
    Memory,
    Value,
    Writer,
    gathered,
    size_of,
    transposed,
)

# A row is its kind and some numbers. Those are earlier rows (a to d), or inputs (in capitals).
(
    ONE,  # (): 1 for every object. It is the first row
    ANGLE,  # (PHI, HARMONIC): a vector, e^{inφ}
    LOAD,  # (VALUES, MASK): zero where the mask is false. Without values, they are 1
    OF_EVENT,  # (VALUES): one for each event
    CELL,  # (FIRST, REGION, KIND, KINDS): the number (FIRST[event] + region) × KINDS + kind
    MAPPED,  # (MAPS, a, b, c): a vector, (a, b) after the map of the cell c
    PART,  # (a, 0 or 1): of a vector
    MODULUS,  # (a)
    SIGN,  # (a): −1 where it is negative, and otherwise 1
    NONZERO,  # (a)
    PRODUCT,  # (a, b)
    PLUS,  # (a, b, c, d): a b + c d
    MINUS,  # (a, b, c, d): a b − c d
) = range(13)

# The arguments, which the inputs follow.
COUNT, EVENTS, PLACES, BINNED, BINS, STARTS, STOPS, OBJECTS, TOTALS, ALL_EVENTS = range(10)
WINDOW, INPUTS = 10, 11

WIDE = 8  # objects at a time, and the fewest that an array of them may hold
BITS = np.repeat(np.array([0, -1, 0], np.int64), WIDE)  # the WINDOW, from which masks are cut
_MAP = 5  # numbers in a cell of an acceptance map


class Scatter(NamedTuple):
    """Add some rows to a table [cell, row], whose width is a multiple of four."""

    table: int
    cell: int
    rows: tuple[int, ...]


class Collect(NamedTuple):
    """After each event, move a table [region, kind, row] to binned[place, slot, kind].

    Each slot is a row and a region, of which the first stands for the sum of all.
    """

    table: int
    kinds: int
    rows: int
    slots: tuple[tuple[int, int], ...]


class Loop(NamedTuple):
    rows: tuple[tuple[int, ...], ...]
    sums: tuple[tuple[int, int], ...]  # for each slot of totals[slot, event]: Σ a b
    scatters: tuple[Scatter, ...]
    collect: Collect | None


def width_of(rows: int) -> int:
    return -(-rows // 4) * 4


def visit(loop: Loop, types: str) -> Any:
    """`types` has NumPy's letter for each input that has a value for each object.

    For the others it has a blank if they are absent, and otherwise a dot.
    """
    code = Writer()
    count, events, starts = code.number(COUNT), code.memory(EVENTS), code.memory(STARTS)
    columns = {k: code.memory(INPUTS + k) for k, kind in enumerate(types) if kind in TYPES}
    last, window = code.number(OBJECTS) - WIDE, code.memory(WINDOW) + 8 * WIDE
    with code.loop(0, count, 1) as k:
        event = events.item(k)
        start, stop = starts.item(event), code.memory(STOPS).item(event)
        ahead = starts.item(events.item((k + 1).at_most(count - 1))) - start
        given = [_given(code, loop, types, row, event) for row in loop.rows]
        tables = {each.table: code.memory(INPUTS + each.table) for each in loop.scatters}
        sums = [code.constant(DOUBLE, [0.0] * LANES)] * len(loop.sums)
        with code.loop(start, stop, WIDE, sums) as i:
            for place, column in columns.items():
                (column + (i + ahead) * size_of(types[place])).prefetch()
            # No load may pass the end of an array, so the last one there starts early.
            at = i.at_most(last)
            ends = at - i, at + WIDE - stop.at_most(at + WIDE)
            valid = reduce(and_, ((window + end * 8).load(LONG, WIDE) for end in ends))
            own = {place: column + at * size_of(types[place]) for place, column in columns.items()}
            row = _rows(code, loop, types, own, given, valid)
            for slot, (a, b) in enumerate(loop.sums):
                for first in range(0, WIDE, LANES):
                    term = row(b).part(first, LANES)
                    term = term if a == ONE else term * row(a).part(first, LANES)
                    sums[slot] = sums[slot] + term
            _scatter(loop.scatters, tables, row)
        for slot, found in enumerate(sums):
            (code.memory(TOTALS) + (code.number(ALL_EVENTS) * slot + event) * 8).store(
                found.total()
            )
        if loop.collect:
            _collect(code, loop.collect, code.memory(PLACES).item(k))
    return code.finished()


def _given(code: Writer, loop: Loop, types: str, row: Sequence[int], event: Value) -> Any:
    """Return what a row needs that is the same for all objects of an event."""
    kind, *inputs = row
    if kind == ANGLE:
        return code.number(INPUTS + inputs[1]).to(DOUBLE) * (1 / TURN)
    if kind == OF_EVENT:
        return code.memory(INPUTS + inputs[0]).item(event, DOUBLE)
    if kind == CELL:
        first, *_, kinds = inputs
        offset = (
            code.constant(LONG, 0)
            if types[first] == " "
            else code.memory(INPUTS + first).item(event)
        )
        return offset * code.number(INPUTS + kinds), code.number(INPUTS + kinds)
    return code.memory(INPUTS + inputs[0]) if kind == MAPPED else None


def _rows(
    code: Writer, loop: Loop, types: str, columns: dict[int, Memory], given: list[Any], valid: Value
) -> Callable[[int], Any]:
    """Return a function that writes a row when it is first needed. It is zero where not valid."""

    def loaded(place: int) -> Value:
        return columns[place].load(TYPES[types[place]], WIDE)

    def whole(place: int, lane: int) -> Value:
        if types[place] == " ":
            return code.constant(LONG, 0)
        return (columns[place] + lane * size_of(types[place])).load(TYPES[types[place]]).to(LONG)

    @cache
    def row(number: int) -> Any:
        (kind, *own), known = loop.rows[number], given[number]
        if kind == ONE:
            return code.constant(DOUBLE, [1.0] * WIDE).masked(valid)
        if kind == ANGLE:
            phi = loaded(own[0])
            turns = phi.where(abs(phi).is_("<=", MAX_ANGLE)).to(DOUBLE).masked(valid) * known
            c, s = cos_sin_near.py_func(turns - turns.rounded())  # type: ignore[attr-defined]
            return c.masked(valid), s
        if kind == LOAD:
            values = row(ONE) if types[own[0]] == " " else loaded(own[0]).to(DOUBLE)
            if types[own[1]] != " ":
                values = values.masked(loaded(own[1]).is_("!=", 0).to(LONG))
            return values.masked(valid)
        if kind == OF_EVENT:
            return row(ONE) * known
        if kind == CELL:
            return [known[0] + whole(own[1], k) * known[1] + whole(own[2], k) for k in range(WIDE)]
        if kind == MAPPED:
            maps = [known + cell * (8 * _MAP) for cell in row(own[3])]
            x, y = (
                (row(a) - mean).masked(valid)
                for a, mean in zip(own[1:3], gathered(maps, 0), strict=True)
            )
            (xx, xy), (_, yy) = gathered(maps, 2), gathered(maps, 3)
            return xx * x + xy * y, xy * x + yy * y
        if kind == PART:
            return row(own[0])[own[1]]
        a, *others = map(row, own)
        if kind == MODULUS:
            return abs(a)
        if kind == SIGN:
            return (row(ONE) * -1.0).where(a.is_("<", 0.0), row(ONE))
        if kind == NONZERO:
            return row(ONE).where(a.is_("!=", 0.0))
        if kind == PRODUCT:
            return a * others[0]
        first, second = a * others[0], others[1] * others[2]
        return first + second if kind == PLUS else first - second

    return row


def _scatter(
    scatters: Sequence[Scatter], tables: dict[int, Memory], row: Callable[[int], Any]
) -> None:
    """Each object goes to a cell of its own, so four rows at a time are transposed."""

    @cache
    def quartets(rows: tuple[int, ...]) -> list[Value]:
        padded = [row(a) for a in (*rows, *rows[-1:] * 3)[:4]]
        halves = ([each.part(first, 4) for each in padded] for first in range(0, WIDE, 4))
        return [quartet for half in halves for quartet in transposed(half)]

    for table, cell, rows in scatters:
        cells = [tables[table] + number * (8 * width_of(len(rows))) for number in row(cell)]
        for first in range(0, len(rows), 4):
            for place, values in zip(cells, quartets(rows[first : first + 4]), strict=True):
                (at := place + 8 * first).store(at.load(DOUBLE, 4) + values)


def _collect(code: Writer, collect: Collect, place: Value) -> None:
    bins, size = code.number(BINS), 8 * width_of(collect.rows)
    out = code.memory(BINNED) + place * bins * (8 * len(collect.slots))
    table, apart = code.memory(INPUTS + collect.table), code.number(INPUTS + collect.kinds) * size
    regions = range(3 if any(region for _, region in collect.slots) else 1)
    with code.loop(0, bins, LANES) as b:
        cells = [[table + b * size + apart * r + k * size for k in range(LANES)] for r in regions]
        for first in range(0, collect.rows, 2):
            pairs = [gathered(own, first) for own in cells]
            for slot, (row, region) in enumerate(collect.slots):
                if row - row % 2 == first:
                    parts = [pair[row % 2] for pair in pairs]
                    found = parts[region] if region else sum(parts[1:], parts[0])
                    (out + (bins * slot + b) * 8).store(found)
        for own in cells:
            for first in range(0, LANES * size, 8 * LANES):
                (own[0] + first).store(code.constant(DOUBLE, [0.0] * LANES))
