"""The cells of a visit: tables that hold a few sums side by side, for each bin and region.

A loop over objects that each go to a cell of their own cannot be vectorised over the objects. So
four rows at a time are transposed in registers, and each object is then one addition.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from lyzflow._kernels import rows as kinds
from lyzflow._kernels.rows import MAP, Row, arithmetic
from lyzflow._kernels.simd import LANES
from lyzflow._kernels.writer import DOUBLE, Memory, Value, Writer, gathered, transposed


class Scatter(NamedTuple):
    """Add some rows to a table [cell, row], whose width is a multiple of four."""

    table: int
    cell: int
    rows: tuple[int, ...]


class Collect(NamedTuple):
    """After each event, make binned[place, slot, bin] of a table [region, kind, row], and clear it.

    First, some spans of its kinds are added to others. `nested` is an input that holds how many,
    and then for each its target, its source and its length.
    """

    table: int
    kinds: int
    nested: int
    regions: int
    width: int
    slots: tuple[int, ...]  # rows of bins


def width_of(rows: int) -> int:
    return -(-rows // 4) * 4


def scatter(
    scatters: Sequence[Scatter], tables: Sequence[Memory], row: Callable[[int], Any]
) -> None:
    @cache
    def quartets(rows: tuple[int, ...]) -> list[Value]:
        padded = [row(a) for a in (*rows, *rows[-1:] * 3)[:4]]
        fours = ([each.part(k, 4) for each in padded] for k in range(0, padded[0].lanes, 4))
        return [quartet for four in fours for quartet in transposed(four)]

    for table, (_, cell, rows) in zip(tables, scatters, strict=True):
        cells = [table + number * (8 * width_of(len(rows))) for number in row(cell)]
        for first in range(0, len(rows), 4):
            for place, values in zip(cells, quartets(rows[first : first + 4]), strict=True):
                (at := place + 8 * first).store(at.load(DOUBLE, 4) + values)


def collect(
    code: Writer, own: Collect, rows: Sequence[Row], event: Value, out: Memory, bins: Value
) -> None:
    size, cells = 8 * own.width, code.number(own.kinds)
    tables = [code.memory(own.table) + cells * (size * region) for region in range(own.regions)]
    _add_nested(code, tables, code.memory(own.nested), size)
    maps = {line: _maps(code, line, event, cells) for line in rows if line[0] in kinds.OF_MAPS}
    with code.loop(0, bins, LANES) as b:

        @cache
        def pair(region: int, number: int) -> tuple[Value, Value]:
            return gathered([tables[region] + b * size + k * size for k in range(LANES)], number)

        @cache
        def row(number: int) -> Value:
            kind, *operands = line = rows[number]
            if kind == kinds.TAKEN:
                region, k = operands
                return pair(region, k - k % 2)[k % 2]
            if kind == kinds.OF_BIN:
                return (maps[line] + b * 8).load(DOUBLE, LANES)
            if kind == kinds.OF_REGION:
                return maps[line].load(DOUBLE).spread(LANES)
            return arithmetic(
                kind, [row(a) for a in operands], code.constant(DOUBLE, [1.0] * LANES)
            )

        for slot in sorted(range(len(own.slots)), key=lambda slot: own.slots[slot]):
            (out + (bins * slot + b) * 8).store(row(own.slots[slot]))
        for table in tables:
            for first in range(0, LANES * size, 8 * LANES):
                (table + b * size + first).store(code.constant(DOUBLE, [0.0] * LANES))


def _add_nested(code: Writer, tables: Sequence[Memory], nested: Memory, size: int) -> None:
    with code.loop(0, nested.item(0), 1) as k:
        target, source, length = (nested.item(k * 3 + j) * size for j in (1, 2, 3))
        with code.loop(0, length, size) as cell:
            for at in (table + cell + first for table in tables for first in range(0, size, 32)):
                (at + target).store((at + target).load(DOUBLE, 4) + (at + source).load(DOUBLE, 4))


def _maps(code: Writer, line: Row, event: Value, cells: Value) -> Memory:
    kind, maps, first, region, number = line
    place = code.memory(first).item(event) + region
    if kind == kinds.OF_BIN:
        return code.memory(maps) + (place * MAP + number) * cells * 8
    return code.memory(maps) + (place * (2 * MAP) + number) * 8
