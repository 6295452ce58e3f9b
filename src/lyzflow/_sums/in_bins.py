"""Rows of bins, made from the cells that an event's objects were added to.

An acceptance map is z → A (z − c). Where it is the same for all objects of a cell, it is less work
to apply it to their sums than to each of them.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from lyzflow._kernels.rows import MAP, MINUS, OF_BIN, OF_REGION, ONE, PLUS, TAKEN
from lyzflow._sums.program import Program, Vector


class _Map(NamedTuple):
    centre: Vector
    factors: tuple[Vector, Vector]


class InBins:
    def __init__(self, program: Program) -> None:
        self._program = program
        self.scattered: dict[int, int] = {}  # rows of objects, with their places in a cell

    def summed(self, row: int, region: int) -> int:
        """Return the sum of a row of objects."""
        place = self.scattered.setdefault(row, len(self.scattered))
        return self._program.step(TAKEN, region, place)

    def added(self, rows: Sequence[int]) -> int:
        return reduce(lambda a, b: self._program.step(PLUS, a, ONE, b, ONE), rows)

    def mapped(self, weight: int, region: int) -> Vector:
        """Return Σ weight z, with z after the map of its bin."""
        own = self._map(OF_BIN, "own maps", region)
        return self._stretched(own, self._centred(weight, own, region))

    def twice_mapped(self, weight: int, region: int, conjugate: bool) -> Vector:
        """Return the same, with a further factor z or z* after the map of the reference."""
        program, (x, y) = self._program, self._program.angle("n")
        own, other = self._map(OF_BIN, "own maps", region), self._map(OF_REGION, "maps", region)
        wx = program.product([weight, x])
        xx, xy = (self.summed(program.product([wx, part]), region) for part in (x, y))
        yy = self._less(self.summed(weight, region), xx, ONE)
        first = self._first_moments(weight, region)
        about = self._centred(weight, own, region)
        # Σ weight (z − c)_i (z − d)_j, as [i][j]; and then with both kinds of factors.
        second = [
            [
                self._less(self._less(moment, own.centre[i], first[j]), about[i], other.centre[j])
                for j, moment in enumerate(row)
            ]
            for i, row in enumerate(((xx, xy), (xy, yy)))
        ]
        columns = zip(*(self._stretched(other, row) for row in second), strict=True)
        (a, c), (b, d) = (self._stretched(own, column) for column in columns)
        real, imag = (PLUS, MINUS) if conjugate else (MINUS, PLUS)
        return program.step(real, a, ONE, d, ONE), program.step(imag, c, ONE, b, ONE)

    def _map(self, kind: int, name: str, region: int) -> _Map:
        x, y, xx, xy, yy = (self._program.of_maps(kind, name, region, k) for k in range(MAP))
        return _Map((x, y), ((xx, xy), (xy, yy)))

    def _first_moments(self, weight: int, region: int) -> list[int]:
        rows = (self._program.product([weight, part]) for part in self._program.angle("n"))
        return [self.summed(row, region) for row in rows]

    def _centred(self, weight: int, own: _Map, region: int) -> list[int]:
        sums = self._first_moments(weight, region)
        total = self.summed(weight, region)
        return [self._less(each, c, total) for each, c in zip(sums, own.centre, strict=True)]

    def _stretched(self, own: _Map, z: Sequence[int]) -> Vector:
        x, y = (self._program.step(PLUS, a, z[0], b, z[1]) for a, b in own.factors)
        return x, y

    def _less(self, a: int, b: int, c: int) -> int:
        return self._program.step(MINUS, a, ONE, b, c)
