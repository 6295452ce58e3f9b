"""Write the instructions of the track kernel, and run them."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import sums as kernel
from lyzflow._kernels.simd import on_cache_lines
from lyzflow._kernels.sums import ONE, OPERANDS, ROW
from lyzflow._selection import Objects

Input = Hashable  # the name of an array or a number, which is given only when the program runs
Vector = tuple[int, int]  # two rows

# Which operands of an instruction are rows, if not all. A second result counts as one.
_ROWS: dict[int, Sequence[int]] = {
    kernel.ANGLE: (2,),
    kernel.LOAD: (),
    kernel.OF_EVENT: (),
    kernel.CELLS: (),
    kernel.MAPPED: (1, 2, 5),
    kernel.SCATTER: range(2, OPERANDS),
    kernel.SUM: (1, 2, 4, 5),
}
GROUP = 8  # rows that are scattered at once
_NONE = np.empty(0, np.int64)


class Cells(NamedTuple):
    """An object's cell is its region × kinds + its kind.

    If the kind `unused` is not the last, its objects are spread over `SPARE` cells from there.
    """

    region: Input
    kind: Input
    kinds: Input
    unused: Input


class Program:
    """Each method adds instructions, and returns the rows that they make. Equal rows are made once.

    A program holds no data, so that one serves every block.
    """

    def __init__(self) -> None:
        self._lines: list[tuple[int, ...]] = []
        self._made: dict[tuple[Any, ...], int] = {}
        self._inputs: dict[Input, int] = {None: 0}
        self._chosen: tuple[int, ...] = ()
        self._code: Array = _NONE
        self._rows, self.slots = 1, 0

    def angle(self, harmonic: Input) -> Vector:
        """Return cos nφ and sin nφ."""
        return self._two(kernel.ANGLE, self._input("phi"), self._input(harmonic))

    def load(self, values: Input, mask: Input = None) -> int:
        """Return doubles, or without them ones, with zero wherever a mask is false."""
        if values is None and mask is None:
            return ONE
        return self.step(kernel.LOAD, self._input(values), self._input(mask))

    def of_event(self, values: Input) -> int:
        return self.step(kernel.OF_EVENT, self._input(values))

    def product(self, factors: Sequence[int]) -> int:
        row = ONE
        for factor in sorted(factors):
            row = factor if row == ONE else self.step(kernel.PRODUCT, row, factor)
        return row

    def times(self, a: Vector, b: Vector, conjugate: bool = False) -> Vector:
        """Multiply as complex numbers, by `b` or by its conjugate."""
        real, imag = (kernel.PLUS, kernel.MINUS) if conjugate else (kernel.MINUS, kernel.PLUS)
        return self.step(real, a[0], b[0], a[1], b[1]), self.step(imag, a[1], b[0], a[0], b[1])

    def mapped(self, z: Vector, maps: Input, first: Input, cells: Cells) -> Vector:
        """Correct a vector for acceptance, with maps that are counted from its event's `first`."""
        line = kernel.MAPPED, self._input(maps), *z, self._input(first), self._input(cells.kinds)
        if (*line, *cells) not in self._made:
            self.choose_cells(cells)
        return self._two(*line, key=cells)

    def choose_cells(self, cells: Cells, first: Input = None) -> None:
        """With `first`, each event's regions are counted from a number of its own."""
        line = kernel.CELLS, ONE, *map(self._input, (first, *cells))
        if line != self._chosen:
            self._lines.append(line)
        self._chosen = line

    def scatter(self, cells: Input, rows: Sequence[int]) -> None:
        """Add up to eight rows to the chosen cells, each of which has `width_of` numbers."""
        padded = [*rows, *[ONE] * (width_of(len(rows)) - len(rows))]
        self._lines.append((kernel.SCATTER, ONE, self._input(cells), len(padded), *padded))

    def total(self, a: int, b: int) -> int:
        """Sum the product of two rows over each event, and return its slot."""
        if (key := (kernel.SUM, *sorted((a, b)))) not in self._made:
            # One that stands alone so far moves here, and takes this one along.
            alone = (line for line in self._lines if line[0] == kernel.SUM and len(line) == 5)
            if earlier := next(alone, None):
                self._lines.remove(earlier)
            self._lines.append((*(earlier or (kernel.SUM, ONE)), self.slots, a, b))
            self._made[key], self.slots = self.slots, self.slots + 1
        return self._made[key]

    def step(self, *line: int) -> int:
        if line not in self._made:
            self._lines.append((line[0], self._rows, *line[1:]))
            self._made[line], self._rows = self._rows, self._rows + 1
        return self._made[line]

    def _two(self, *line: int, key: Sequence[Input] = ()) -> Vector:
        if (*line, *key) not in self._made:
            self._lines.append((line[0], self._rows, *line[1:], self._rows + 1))
            self._made[*line, *key], self._rows = self._rows, self._rows + 2
        return self._made[*line, *key], self._made[*line, *key] + 1

    def _input(self, name: Input) -> int:
        return self._inputs.setdefault(name, 2 * len(self._inputs))

    def finished(self) -> "Program":
        """Let rows that are no longer needed make room for later ones, to stay in the cache."""
        used = [
            [1, *(2 + j for j in _ROWS.get(line[0], range(OPERANDS)) if 2 + j < len(line))]
            for line in self._lines
        ]
        last = {self._lines[k][j]: k for k, own in enumerate(used) for j in own} | {ONE: -1}
        code = np.zeros((len(self._lines), 2 + OPERANDS), np.int64)
        where, free = {ONE: 0}, list(range(self._rows, 0, -1))
        for k, (line, own) in enumerate(zip(self._lines, used, strict=True)):
            code[k, : len(line)] = line
            for j in own:
                if line[j] not in where:
                    where[line[j]] = free.pop()
                code[k, j] = where[line[j]] * ROW
            free += [where[row] for row in {line[j] for j in own} if last[row] == k]
        self._code, self._rows = code, max(where.values()) + 1
        return self

    def on(self, objects: Objects, given: Mapping[Input, Any]) -> "Run":
        given = {**given, None: None, "phi": objects.phi}
        inputs = [given[name] for name in self._inputs]
        return Run(objects, self._code, inputs, self._rows, self.slots)


class Run:
    """A program with its data, which must be contiguous and of the types that the kernel reads."""

    def __init__(
        self, objects: Objects, code: Array, inputs: list[Any], rows: int, slots: int
    ) -> None:
        arrays = [each for each in inputs if isinstance(each, np.ndarray)]
        assert all(array.flags.c_contiguous for array in arrays)
        numbers = [
            (x.ctypes.data, x.itemsize) if isinstance(x, np.ndarray) else (x or 0, 0)
            for x in inputs
        ]
        of_objects = (np.shape(x) == objects.phi.shape for x in inputs)
        columns = list(dict.fromkeys(compress(numbers, of_objects)))
        self._alive, self.totals = arrays, np.zeros((slots, len(objects.starts)))
        self._arguments = (
            objects.starts,
            objects.stops,
            code,
            np.array(numbers, np.int64),
            np.array(columns, np.int64).reshape(-1, 2),
            on_cache_lines(rows + 1, ROW),
            self.totals,
        )

    def over_all(self) -> Array:
        """Return totals[slot, event]."""
        events = np.arange(self.totals.shape[1])
        self.over(events, events, _NONE.reshape(0, 0), np.empty((0, 0, 0)))
        return self.totals

    def over(self, events: Array, places: Array, collected: Array, binned: Array) -> None:
        kernel.track_sums(events, places, *self._arguments, collected, binned)


def width_of(rows: int) -> int:
    return 4 if rows <= 4 else GROUP
