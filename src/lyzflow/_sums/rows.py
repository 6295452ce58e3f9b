"""Put together a loop over some particles, and run it.

A *row* is a number for each particle, such as a weight, a cosine, or the product of two others.
Every sum is that of a row. Equal rows are made once.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.loop.machine import machine
from lyzflow._kernels.loop.recipe import INPUTS, NO_INPUT, ONE, WIDE, Mixing, Recipe, Scatter, Step
from lyzflow._kernels.loop.writer import is_readable, letter_of
from lyzflow._kernels.products import NO_PRODUCTS, Products, over_events

_WINDOW = np.repeat(np.array([0, -1, 0], np.int64), WIDE)


@dataclass(frozen=True, eq=False)
class Cells:
    """A particle's cell is (first[event] + its region) × kinds + its kind. None stands for 0."""

    first: Array | None
    region: Array | None
    kind: Array | None
    kinds: int


class Wave(NamedTuple):
    """A complex row: this one and the next are its two parts. `ONE` is the number 1."""

    row: int = ONE
    conjugate: bool = False
    is_real: bool = True


class Chosen:
    """Some particles of a block, which several loops may run over."""

    def __init__(self, places: Array, events: Array) -> None:
        self.places = places
        self.events = events  # the one that each span of them belongs to
        self._columns: dict[tuple[int, Any], tuple[Array, Array]] = {}

    def of(self, values: Array) -> Array:
        """Gather a column, once. It is kept too, since its address is the key."""
        key = _address(values), values.dtype
        if key not in self._columns:
            self._columns[key] = values, values.take(self.places)
        return self._columns[key][1]


class Spans(NamedTuple):
    """Where the particles of each event lie. If only some are `chosen`, it is among those."""

    starts: Array
    stops: Array
    chosen: Chosen | None = None


class Rows:
    def __init__(self, phi: Array, spans: Spans) -> None:
        self._phi, self._spans = phi, spans
        self._steps: dict[Step, int] = {("one",): ONE}
        self._totals: dict[tuple[int, int], int] = {}
        self._scatters: list[Scatter] = []
        self._harmonics: dict[int, int] = {}  # the rows of those that are not recentred
        self._places: dict[Any, int] = {}
        self._inputs: list[Any] = []
        self._alive: list[Array] = []  # what the addresses among the keys of `_places` belong to
        self._types: list[tuple[int, str]] = []

    def load(self, values: Array | None, mask: Array | None = None) -> int:
        """Return the row of some values, or else of ones, with zero wherever a mask is false."""
        if values is None and mask is None:
            return ONE
        return self.step("load", self._column(values), self._column(mask))

    def is_a_mask(self, row: int) -> bool:
        """Whether it holds only 0 and 1."""
        operation, *operands = list(self._steps)[row]
        return operation == "load" and operands[0] == NO_INPUT

    def of_event(self, values: Array) -> int:
        return self.step("of event", self._of_events(values))

    def product(self, rows: Iterable[int]) -> int:
        product = ONE
        for row in sorted(rows):
            product = row if product == ONE else self.step("product", product, row)
        return product

    def wave(self, harmonic: int) -> Wave:
        """Return e^{ihφ}, as a product of two others if it can be.

        That is cheaper than a sine and a cosine, and its errors cancel in a sum over tuples.
        """
        rows, h = self._harmonics, abs(harmonic)
        if h and h not in rows:
            if half := next((k for k in rows if h - k in rows), None):
                rows[h] = self._complex("times", rows[half], rows[h - half], 1)
            elif less := next((k for k in rows if h + k in rows), None):
                rows[h] = self._complex("times", rows[h + less], rows[less], -1)
            else:
                rows[h] = self._complex("angle", self._column(self._phi), self.input(h))
        return Wave(rows[h], harmonic < 0, False) if h else Wave()

    def recentred(self, wave: Wave, maps: Array, cells: Cells) -> Wave:
        """Apply maps [cell, 5] to a wave, or to that which it is the conjugate of."""
        return wave._replace(
            row=self._complex("recentred", wave.row, self._cell(cells), self.input(maps))
        )

    def times(self, waves: Sequence[Wave]) -> Wave:
        factors = sorted(wave for wave in waves if wave.row != ONE)
        product, *others = factors or [Wave()]
        for wave in others:
            sign = 1 if wave.conjugate == product.conjugate else -1
            product = product._replace(row=self._complex("times", product.row, wave.row, sign))
        conjugates = sorted(wave._replace(conjugate=not wave.conjugate) for wave in factors)
        return product._replace(is_real=conjugates == factors)

    def step(self, *step: Any) -> int:
        return self._steps.setdefault(step, len(self._steps))

    def total(self, first: int, second: int) -> int:
        """Sum the product of two rows over each event, and return its place among the totals."""
        return self._totals.setdefault((min(first, second), max(first, second)), len(self._totals))

    def scatter(self, table: Array, cells: Cells, rows: Sequence[int]) -> None:
        """Add rows to the cells of a table, each of which has `width_of` them."""
        self._scatters.append(Scatter(self.input(table), self._cell(cells), tuple(rows)))

    def input(self, argument: Array | int) -> int:
        """Return the place among the loop's arguments of an array or a number."""
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            return self._place(_address(argument), argument)
        return self._place(len(self._inputs), argument)

    def run(
        self,
        order: Array | None = None,
        mixing: Mixing | None = None,
        products: Products = NO_PRODUCTS,
    ) -> Array:
        """Return the totals as [place, event]. The `products` are added on the way."""
        starts, stops, chosen = self._spans
        totals = np.zeros((len(self._totals), len(starts)))
        particles = max(len(chosen.places if chosen else self._phi), WIDE)
        inputs = [starts, stops, particles, _WINDOW, totals, len(starts), *self._inputs]
        arguments = np.array([_address(x) if isinstance(x, np.ndarray) else x for x in inputs])
        steps, sums = tuple(self._steps), tuple(self._totals)
        code = machine(Recipe(steps, sums, tuple(self._scatters), mixing, tuple(self._types)))
        order = np.arange(len(starts)) if order is None else order
        over_events(code.function, arguments, order, products)
        return totals

    def _complex(self, *step: Any) -> int:
        row = self.step(*step)
        self.step("imaginary", row)
        return row

    def _cell(self, cells: Cells) -> int:
        indices = self._of_events(cells.first), self._column(cells.region), self._column(cells.kind)
        return self.step("cell", *indices, self._place(("kinds", cells.kinds), cells.kinds))

    def _of_events(self, values: Array | None) -> int:
        if values is None:
            return NO_INPUT
        assert values.itemsize == 8
        self._alive.append(values)
        of_spans = values.take(self._spans.chosen.events) if self._spans.chosen else values
        return self._place(_address(values), np.ascontiguousarray(of_spans))

    def _column(self, values: Array | None) -> int:
        """Two windows on the same memory are one column."""
        if values is None:
            return NO_INPUT
        assert values.shape == self._phi.shape
        key = _address(values), values.dtype
        if key not in self._places:
            self._alive.append(values)
            column = (
                self._spans.chosen.of(values)
                if self._spans.chosen
                else np.ascontiguousarray(values)
            )
            column = column if is_readable(column) else column.astype(np.float64)
            column = column if len(column) >= WIDE else np.pad(column, (0, WIDE))
            self._types.append((self._place(key, column), letter_of(column)))
        return self._places[key]

    def _place(self, key: Any, argument: Any) -> int:
        if key not in self._places:
            self._places[key] = INPUTS + len(self._inputs)
            self._inputs.append(argument)
        return self._places[key]


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])
