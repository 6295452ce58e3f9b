"""Write a loop for LLVM directly, where its body is known only once the settings are.

Numba would take seconds for each such loop, and this takes a tenth of one.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

from lyzflow._common.types import Array
from lyzflow._kernels.simd import call, shuffle, spread

DOUBLE, LONG, _INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
# By the letters of `letter_of`.
TYPES = {"f": ir.FloatType(), "d": DOUBLE, "b": ir.IntType(8), "h": ir.IntType(16), "i": _INT32}
_LETTERS = {np.dtype(letter): letter for letter in TYPES} | {np.dtype(np.bool_): "b"}
NAME = "loop"


class Value:
    """An integer, a double or a vector of either, with arithmetic and comparisons."""

    def __init__(self, builder: Any, raw: Any) -> None:
        self._builder, self.raw = builder, raw
        self.lanes: int = raw.type.count if isinstance(raw.type, ir.VectorType) else 0
        self._kind = raw.type.element if self.lanes else raw.type
        self._real = not isinstance(self._kind, ir.IntType)

    def _new(self, raw: Any) -> "Value":
        return Value(self._builder, raw)

    def _like(self, other: "Value | float") -> Any:
        if not isinstance(other, Value):
            return ir.Constant(self.raw.type, [other] * self.lanes if self.lanes else other)
        return other.spread(self.lanes).raw if self.lanes > other.lanes else other.raw

    def _with(self, name: str, other: "Value | float") -> "Value":
        if self._real:
            operation = getattr(self._builder, f"f{name}")
            return self._new(operation(self.raw, self._like(other), flags=("contract",)))
        return self._new(getattr(self._builder, name)(self.raw, self._like(other)))

    def __add__(self, other: "Value | float") -> "Value":
        return self._with("add", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._with("sub", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._with("mul", other)

    def __and__(self, other: "Value") -> "Value":
        return self._with("and_", other)

    def __rsub__(self, other: float) -> "Value":
        return self._new(self._like(other)) - self

    __radd__, __rmul__ = __add__, __mul__

    def rounded(self) -> "Value":
        """Adding so large a number leaves no fraction, and needs no instruction of its own."""
        return self + 1.5 * 2**52 - 1.5 * 2**52

    def is_(self, relation: str, other: "Value | float") -> "Value":
        """A NaN is in no relation."""
        compare = self._builder.fcmp_ordered if self._real else self._builder.icmp_signed
        return self._new(compare(relation, self.raw, self._like(other)))

    def where(self, condition: "Value", otherwise: "Value | float" = 0) -> "Value":
        return self._new(self._builder.select(condition.raw, self.raw, self._like(otherwise)))

    def at_most(self, other: "Value") -> "Value":
        return self.where(self.is_("<", other), other)

    def __abs__(self) -> "Value":
        name = f"llvm.fabs.v{self.lanes}{self._kind.intrinsic_name}"
        return self._new(call(self._builder, name, self.raw.type, self.raw))

    def spread(self, lanes: int) -> "Value":
        return self._new(spread(self._builder, self.raw, lanes))

    def mixed(self, other: "Value", order: Sequence[int]) -> "Value":
        """Pick lanes. Those of the other are numbered after these."""
        return self._new(shuffle(self._builder, self.raw, other.raw, list(order)))

    def part(self, first: int, lanes: int) -> "Value":
        return self.mixed(self, range(first, first + lanes))

    def total(self) -> "Value":
        if self.lanes == 1:
            return self._new(self._builder.extract_element(self.raw, _INT32(0)))
        return (self.part(0, half := self.lanes // 2) + self.part(half, half)).total()

    def masked(self, bits: "Value") -> "Value":
        """Keep the lanes whose bits are set. That is faster than `where` on several registers."""
        own = self._builder.bitcast(self.raw, bits.raw.type)
        return self._new(self._builder.bitcast(self._builder.and_(own, bits.raw), self.raw.type))

    def to(self, kind: Any) -> "Value":
        """Convert to doubles, or an integer to a longer one."""
        name = "fpext" if self._real else "sitofp" if kind == DOUBLE else "sext"
        kind = ir.VectorType(kind, self.lanes) if self.lanes else kind
        return self._new(getattr(self._builder, name)(self.raw, kind))


class Memory:
    """An address. Nothing is checked, and offsets are in bytes."""

    def __init__(self, builder: Any, raw: Any) -> None:
        self._builder, self._raw = builder, raw

    def __add__(self, offset: Value | int) -> "Memory":
        step = offset.raw if isinstance(offset, Value) else LONG(offset)
        return Memory(self._builder, self._builder.gep(self._raw, [step]))

    def load(self, kind: Any, lanes: int = 0) -> Value:
        kind = ir.VectorType(kind, lanes) if lanes else kind
        pointer = self._builder.bitcast(self._raw, kind.as_pointer())
        return Value(self._builder, self._builder.load(pointer, align=1))

    def item(self, index: Value | int, kind: Any = LONG) -> Value:
        """Load from an array of 8-byte numbers."""
        return (self + index * 8).load(kind)

    def store(self, value: Value) -> None:
        pointer = self._builder.bitcast(self._raw, value.raw.type.as_pointer())
        self._builder.store(value.raw, pointer, align=1)

    def prefetch(self) -> None:
        hints = _INT32(0), _INT32(3), _INT32(1)
        call(self._builder, "llvm.prefetch.p0", ir.VoidType(), self._raw, *hints)


class Writer:
    """A function of an array of integers, some of which are addresses, and of three numbers.

    Those are the event, a later one, and the slot that takes the event's sums in bins.
    """

    def __init__(self) -> None:
        self.module, self._bytes = ir.Module(), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [self._bytes, LONG, LONG, LONG])
        function = ir.Function(self.module, kind, NAME)
        self._builder = ir.IRBuilder(function.append_basic_block())
        self.number: Callable[[int], Value] = Memory(self._builder, function.args[0]).item
        numbers = (Value(self._builder, each) for each in function.args[1:])
        self.event, self.later_event, self.slot = numbers

    def memory(self, place: int) -> Memory:
        return Memory(self._builder, self._builder.inttoptr(self.number(place).raw, self._bytes))

    def constant(self, kind: Any, value: float | Sequence[float]) -> Value:
        kind = ir.VectorType(kind, len(value)) if isinstance(value, Sequence) else kind
        return Value(self._builder, ir.Constant(kind, value))

    @contextmanager
    def loop(
        self, start: Value | int, stop: Value, step: int, carried: list[Value] | None = None
    ) -> Iterator[Value]:
        """Yield the counter. The body may replace the items of `carried`, for the next round."""
        builder, carried, before = self._builder, carried or [], self._builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        first = start if isinstance(start, Value) else self.constant(LONG, start)
        builder.branch(head)
        builder.position_at_end(head)
        merged = [builder.phi(value.raw.type) for value in (first, *carried)]
        for phi, value in zip(merged, (first, *carried), strict=True):
            phi.add_incoming(value.raw, before)
        counter, *at_the_head = (Value(builder, phi) for phi in merged)
        builder.cbranch(counter.is_("<", stop).raw, body, after)
        builder.position_at_end(body)
        carried[:] = at_the_head
        yield counter
        for phi, value in zip(merged, (counter + step, *carried), strict=True):
            phi.add_incoming(value.raw, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        carried[:] = at_the_head

    def finished(self) -> Any:
        self._builder.ret_void()
        return self.module


def is_readable(values: Array) -> bool:
    return values.dtype in _LETTERS


def letter_of(values: Array) -> str:
    return _LETTERS[values.dtype]


def size_of(letter: str) -> int:
    return np.dtype(letter).itemsize


def joined(parts: Sequence[Value]) -> Value:
    if len(parts) == 1:
        return parts[0]
    first, second = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    return first.mixed(second, range(2 * first.lanes))


def _zipped(a: Value, b: Value) -> tuple[Value, Value]:
    """Swap the odd lanes of the first with the even ones of the second."""
    even = [k + side for k in range(0, a.lanes, 2) for side in (0, a.lanes)]
    return a.mixed(b, even), a.mixed(b, [k + 1 for k in even])


def gathered(cells: Sequence[Memory], number: int) -> tuple[Value, Value]:
    """Return a number of each cell, and the next one, as two rows."""
    pairs = [(cell + 8 * number).load(DOUBLE, 2) for cell in cells]
    return _zipped(joined(pairs[::2]), joined(pairs[1::2]))


def transposed(rows: Sequence[Value]) -> list[Value]:
    """Turn four rows into a vector of four for each lane."""
    first, second = _zipped(*rows[:2]), _zipped(*rows[2:])
    picks = ((k % 2, k - k % 2, k - k % 2 + rows[0].lanes) for k in range(rows[0].lanes))
    return [first[odd].mixed(second[odd], (a, a + 1, b, b + 1)) for odd, a, b in picks]
