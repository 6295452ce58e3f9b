"""Describe a visit to the tracks, and run it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import rows as kinds
from lyzflow._kernels import sums as kernel
from lyzflow._kernels.cells import Collect, Scatter, width_of
from lyzflow._kernels.machine import machine
from lyzflow._kernels.rows import ONE
from lyzflow._kernels.sums import ABSENT, INPUTS, OTHER, WIDE, Loop
from lyzflow._kernels.writer import letter_of
from lyzflow._selection import Objects

Input = Hashable  # the name of an array or a number, which is given only when the program runs
Vector = tuple[int, int]  # two rows


class Cells(NamedTuple):
    """An object's cell is its region × kinds + its kind. Regions count from its event's first."""

    first: Input
    region: Input
    kind: Input
    kinds: Input


class Program:
    """Each method returns the rows that it makes. Equal rows are made once.

    A program holds no data, so that one serves every block.
    """

    def __init__(self) -> None:
        self._rows: dict[tuple[int, ...], int] = {(kinds.UNIT,): ONE}
        self._sums: dict[tuple[int, int], int] = {}
        self._scatters: list[Scatter] = []
        self._collect: Collect | None = None
        self._inputs: dict[Input, int] = {None: INPUTS}
        self._of_objects: set[Input] = set()

    def angle(self, harmonic: Input) -> Vector:
        """Return cos nφ and sin nφ."""
        return self._vector(kinds.ANGLE, self._column("phi"), self._input(harmonic))

    def load(self, values: Input, mask: Input = None) -> int:
        """Return doubles, or without them ones, with zero wherever a mask is false."""
        if values is None and mask is None:
            return ONE
        return self.step(kinds.LOAD, self._column(values), self._column(mask))

    def of_event(self, values: Input) -> int:
        return self.step(kinds.OF_EVENT, self._input(values))

    def product(self, factors: Sequence[int]) -> int:
        row = ONE
        for factor in sorted(factors):
            row = factor if row == ONE else self.step(kinds.PRODUCT, row, factor)
        return row

    def times(self, a: Vector, b: Vector, conjugate: bool = False) -> Vector:
        """Multiply as complex numbers, by `b` or by its conjugate."""
        real, imag = (kinds.PLUS, kinds.MINUS) if conjugate else (kinds.MINUS, kinds.PLUS)
        return self.step(real, a[0], b[0], a[1], b[1]), self.step(imag, a[1], b[0], a[0], b[1])

    def mapped(self, z: Vector, maps: Input, cells: Cells) -> Vector:
        """Correct a vector for acceptance."""
        return self._vector(kinds.MAPPED, self._input(maps), *z, self._cell(cells))

    def scatter(self, table: Input, cells: Cells, rows: Sequence[int]) -> None:
        """Add rows to the cells of a table, each of which has `width_of` numbers."""
        self._scatters.append(Scatter(self._input(table), self._cell(cells), tuple(rows)))

    def of_maps(self, kind: int, maps: Input, region: int, number: int) -> int:
        return self.step(kind, self._input(maps), self._input("first"), region, number)

    def collect(self, regions: int, rows: int, slots: Sequence[int]) -> None:
        """After each event, make some rows of bins from the table, whose cells hold so many."""
        table, cells, nested = map(self._input, ("table", "cells", "nested"))
        self._collect = Collect(table, cells, nested, regions, width_of(rows), tuple(slots))

    def total(self, a: int, b: int) -> int:
        """Sum the product of two rows over each event, and return its slot."""
        return self._sums.setdefault((min(a, b), max(a, b)), len(self._sums))

    def step(self, *line: int) -> int:
        return self._rows.setdefault(line, len(self._rows))

    def _vector(self, *line: int) -> Vector:
        return self.step(kinds.PART, both := self.step(*line), 0), self.step(kinds.PART, both, 1)

    def _cell(self, cells: Cells) -> int:
        own = self._column(cells.region), self._column(cells.kind)
        return self.step(kinds.CELL, self._input(cells.first), *own, self._input(cells.kinds))

    def _input(self, name: Input) -> int:
        return self._inputs.setdefault(name, INPUTS + len(self._inputs))

    def _column(self, name: Input) -> int:
        self._of_objects.add(name)
        return self._input(name)

    def on(self, objects: Objects, given: Mapping[Input, Any]) -> "Run":
        given, inputs, types = {**given, None: None, "phi": objects.phi}, [], ""
        for name in self._inputs:
            values, letter = given[name], OTHER
            if name in self._of_objects and values is not None:
                assert values.shape == objects.phi.shape
                values = values if len(values) >= WIDE else np.pad(values, (0, WIDE))
                letter = letter_of(values) or ""
            inputs.append(values)
            types += ABSENT if values is None else letter
        assert len(types) == len(inputs)
        loop = Loop(tuple(self._rows), tuple(self._sums), tuple(self._scatters), self._collect)
        return Run(objects, loop, types, inputs)


class Run:
    """A program with its data, which must be contiguous and of the types that the kernel reads."""

    def __init__(self, objects: Objects, loop: Loop, types: str, inputs: list[Any]) -> None:
        self.totals = np.zeros((len(loop.sums), events := len(objects.starts)))
        self._machine = machine(kernel.visit, loop, types)
        spans = objects.starts, objects.stops, max(len(objects.phi), WIDE)
        self._alive = [*spans, self.totals, events, kernel.BITS, *inputs]
        self._arguments = np.array([0] * kernel.STARTS + _numbers(self._alive), np.int64)

    def over_all(self) -> Array:
        """Return totals[slot, event]."""
        events = np.arange(self.totals.shape[1])
        self.over(events, events, np.empty((0, 0, 0)))
        return self.totals

    def over(self, events: Array, places: Array, binned: Array) -> None:
        """Fill totals[slot, event] and binned[place, slot, bin] for some events."""
        own = [len(events), events, places, binned, binned.shape[2]]
        self._arguments[: kernel.STARTS] = _numbers(own)
        self._machine(self._arguments)


def _numbers(inputs: list[Any]) -> list[int]:
    assert all(x.flags.c_contiguous for x in inputs if isinstance(x, np.ndarray))
    return [x.ctypes.data if isinstance(x, np.ndarray) else x or 0 for x in inputs]
