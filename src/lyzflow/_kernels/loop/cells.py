"""The cells of a loop: tables that hold a few sums side by side, for each bin and region.

A loop over particles that each go to a cell of their own cannot be vectorised over the particles.
So four rows at a time are transposed in registers, and each particle is then one addition.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import add
from typing import Any

from lyzflow._kernels.loop.recipe import WIDE, Mixing, Scatter, width_of
from lyzflow._kernels.loop.writer import DOUBLE, Memory, Value, Writer, gathered, transposed
from lyzflow._kernels.simd import LANES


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


def mix(code: Writer, mixing: Mixing) -> None:
    size, bins = 8 * mixing.width, code.number(mixing.bins)
    tables = [code.memory(mixing.table) + (bins + WIDE) * (size * k) for k in range(mixing.regions)]
    _add_nested(code, tables, code.memory(mixing.nested), size)
    in_a_set = 1 + max(coefficient for parts in mixing.sums for *_, coefficient in parts)
    own_set = code.memory(mixing.sets).item(code.event) * bins * (8 * in_a_set)
    coefficients = code.memory(mixing.coefficients) + own_set
    out = code.memory(mixing.out) + code.slot * bins * 8
    apart = code.number(mixing.slots) * bins
    with code.loop(0, bins, LANES) as b:

        @cache
        def pair(region: int, row: int) -> tuple[Value, Value]:
            return gathered([tables[region] + b * size + k * size for k in range(LANES)], row)

        def part(region: int, row: int, coefficient: int) -> Value:
            cells = pair(region, row - row % 2)[row % 2]
            if coefficient < 0:
                return cells
            return cells * (coefficients + (bins * coefficient + b) * 8).load(DOUBLE, LANES)

        for k, parts in enumerate(mixing.sums):
            (out + (apart * k + b) * 8).store(reduce(add, (part(*each) for each in parts)))
        for table in tables:
            for first in range(0, LANES * size, 8 * LANES):
                (table + b * size + first).store(code.constant(DOUBLE, [0.0] * LANES))


def _add_nested(code: Writer, tables: Sequence[Memory], nested: Memory, size: int) -> None:
    with code.loop(0, nested.item(0), 1) as k:
        target, source, length = (nested.item(k * 3 + j) * size for j in (1, 2, 3))
        with code.loop(0, length, size) as cell:
            for at in (table + cell + first for table in tables for first in range(0, size, 32)):
                (at + target).store((at + target).load(DOUBLE, 4) + (at + source).load(DOUBLE, 4))
