"""Short vectors of doubles that live in registers, for loops that LLVM would vectorise poorly.

They have +, - and *, also with numbers. LLVM maps them to whatever the processor offers. As
everywhere in the kernels, no index is checked, and an array's last dimension must be contiguous.
A pointer can stand for an array. It costs no reference count, which matters in short loops.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

from lyzflow._common.types import Array
from lyzflow._kernels.compile import force_inline, inlined

_CHOSEN = numba.config.CPU_FEATURES
FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
LANES = 8 if "+avx512f" in FEATURES else 4  # doubles in one register

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
Lanes = Any  # a vector, as the kernels' annotations call it


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(name=f"lyzflow_vector{size}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.size))


def primitive(
    result: Callable[..., Any], build: Callable[..., Any], arity: int
) -> Callable[..., Any]:
    """Make a compiled function from its result type and `build(context, builder, *arguments)`.

    Each argument of `build` is a pair of a Numba type and an LLVM value.
    """

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return build(context, builder, *zip(kinds, values, strict=True))

        return result(*kinds)(*kinds), generate

    definitions = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
        5: lambda _, a, b, c, d, e: typed(a, b, c, d, e),
    }
    return intrinsic(definitions[arity])  # type: ignore[no-any-return]


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INT32, len(order)), order)
    )


def spread(builder: Any, value: Any, size: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT32(0))
    return shuffle(builder, one, one, [0] * size)


def _as_vector(context: Any, builder: Any, argument: Any, size: int) -> Any:
    kind, value = argument
    if isinstance(kind, Vector):
        return value
    return spread(builder, context.cast(builder, value, kind, types.float64), size)


def _address(context: Any, builder: Any, array: Any, index: Any, size: int) -> Any:
    parts = [index]
    if isinstance(index[0], types.BaseTuple):
        parts = list(zip(index[0], cgutils.unpack_tuple(builder, index[1]), strict=True))
    places = [context.cast(builder, value, kind, types.intp) for kind, value in parts]
    if isinstance(array[0], types.CPointer):
        pointer = builder.gep(array[1], places)
    else:
        view = context.make_array(array[0])(context, builder, array[1])
        pointer = cgutils.get_item_pointer(context, builder, array[0], view, places)
    element = context.get_data_type(array[0].dtype)
    return builder.bitcast(pointer, ir.VectorType(element, size).as_pointer())


def _first(context: Any, builder: Any, count: Any, size: int) -> Any:
    """Return the mask of the first `count` lanes."""
    limit = builder.trunc(context.cast(builder, count[1], count[0], types.int64), _INT32)
    lanes = ir.Constant(ir.VectorType(_INT32, size), list(range(size)))
    return builder.icmp_signed("<", lanes, spread(builder, limit, size))


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _load_some(builder: Any, pointer: Any, kind: Any, mask: Any) -> Any:
    name = f"llvm.masked.load.{_suffix(kind)}.p0"
    return call(builder, name, kind, pointer, _INT32(1), mask, ir.Constant(kind, None))


def _load_up_to(context: Any, builder: Any, pointer: Any, kind: Any, count: Any) -> Any:
    mask = _first(context, builder, count, kind.count)
    if LANES == 8:
        return _load_some(builder, pointer, kind, mask)
    # Without AVX-512 a mask is slow, so only a vector that needs one gets it.
    value = cgutils.alloca_once(builder, kind)
    with builder.if_else(builder.extract_element(mask, _INT32(kind.count - 1))) as (whole, part):
        with whole:
            builder.store(builder.load(pointer, align=1, typ=kind), value)
        with part:
            builder.store(_load_some(builder, pointer, kind, mask), value)
    return builder.load(value)


def loader(size: int, partial: bool) -> Callable[..., Lanes]:
    """Make load(array, index), or load(array, index, count), whose later lanes are zero."""

    def build(context: Any, builder: Any, array: Any, index: Any, *count: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array[0].dtype), size)
        pointer = _address(context, builder, array, index, size)
        if count:
            value = _load_up_to(context, builder, pointer, kind, count[0])
        else:
            value = builder.load(pointer, align=1, typ=kind)
        doubles = ir.VectorType(_DOUBLE, size)
        return value if kind == doubles else builder.fpext(value, doubles)

    return primitive(lambda *_: Vector(size), build, 3 if partial else 2)


def repeater(size: int) -> Callable[..., Lanes]:
    """Make repeat(number)."""
    return primitive(lambda _: Vector(size), lambda c, b, x: _as_vector(c, b, x, size), 1)


def _store(context: Any, builder: Any, array: Any, index: Any, vector: Any, *count: Any) -> None:
    size, value = vector[0].size, vector[1]
    pointer = _address(context, builder, array, index, size)
    if count:
        mask = _first(context, builder, count[0], size)
        name = f"llvm.masked.store.{_suffix(value.type)}.p0"
        call(builder, name, ir.VoidType(), value, pointer, _INT32(1), mask)
    else:
        builder.store(value, pointer, align=1)


def mixer(order: list[int]) -> Callable[..., Lanes]:
    """Make mix(a, b), which picks lanes. Those of `b` are numbered after those of `a`."""
    return primitive(
        lambda *_: Vector(len(order)),
        lambda _, builder, a, b: shuffle(builder, a[1], b[1], order),
        2,
    )


def _prefetch(context: Any, builder: Any, address: Any) -> None:
    pointer = builder.inttoptr(address[1], ir.IntType(8).as_pointer())
    call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT32(0), _INT32(3), _INT32(1))


def _shifted(context: Any, builder: Any, pointer: Any, offset: Any) -> Any:
    start = builder.bitcast(pointer[1], ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [offset[1]]), pointer[1].type)


def _any_nonzero(context: Any, builder: Any, vector: Any) -> Any:
    lanes = builder.fcmp_unordered("!=", vector[1], ir.Constant(vector[1].type, None))
    bits = builder.bitcast(lanes, ir.IntType(vector[0].size))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _pointer_to(dtype: Any) -> Callable[..., Any]:
    def build(context: Any, builder: Any, address: Any) -> Any:
        return builder.inttoptr(address[1], context.get_data_type(dtype).as_pointer())

    return primitive(lambda _: types.CPointer(dtype), build, 1)


def _lane_by_lane(build: Callable[..., Any], arity: int) -> Callable[..., Lanes]:
    def result(*kinds: Any) -> Vector:
        return next(kind for kind in kinds if isinstance(kind, Vector))

    def spread_out(context: Any, builder: Any, *arguments: Any) -> Any:
        size = result(*(kind for kind, _ in arguments)).size
        return build(builder, *(_as_vector(context, builder, a, size) for a in arguments))

    return primitive(result, spread_out, arity)


def _named(name: str) -> Callable[..., Any]:
    return lambda builder, x: call(builder, f"llvm.{name}.{_suffix(x.type)}", x.type, x)


def _overload(function: Any, instruction: str) -> None:
    compiled = _lane_by_lane(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)), 2
    )

    @overload(function, strict=False)  # type: ignore[untyped-decorator]
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: compiled(a, b)
        return None


load, load_first = loader(LANES, partial=False), loader(LANES, partial=True)
store = primitive(lambda *_: types.none, _store, 3)  # (array, index, vector)
store_first = primitive(lambda *_: types.none, _store, 4)  # (array, index, vector, count)
repeated = repeater(LANES)
ones = primitive(lambda _: types.int64, lambda _, builder, x: builder.ctpop(x[1]), 1)  # bits set
any_nonzero = primitive(lambda _: types.boolean, _any_nonzero, 1)  # NaN is not zero
shifted = primitive(lambda pointer, _: pointer, _shifted, 2)  # (pointer, bytes)
prefetch = primitive(lambda _: types.none, _prefetch, 1)  # (address)
# Each makes a pointer from the address of memory that the caller keeps alive.
doubles, longs, integers, flags = map(
    _pointer_to, (types.float64, types.int64, types.int32, types.int8)
)
rounded, modulus = _lane_by_lane(_named("rint"), 1), _lane_by_lane(_named("fabs"), 1)
# (a, b, value): the value where a ≤ b, and zero elsewhere, also where a is NaN.
if_at_most = _lane_by_lane(
    lambda builder, a, b, value: builder.select(
        builder.fcmp_ordered("<=", a, b), value, ir.Constant(a.type, None)
    ),
    3,
)
for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _overload(_function, _instruction)


@force_inline
def add_three(at: int, first: Lanes, second: Lanes, third: Lanes) -> None:
    """Add three registers to the doubles at an address."""
    sums = doubles(at)
    store(sums, 0, load(sums, 0) + first)
    store(sums, LANES, load(sums, LANES) + second)
    store(sums, 2 * LANES, load(sums, 2 * LANES) + third)


@inlined
def address(array: Array) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


def on_cache_lines(*shape: int) -> Array:
    """Return memory that starts on a cache line, not cleared. It can be read a little beyond."""
    memory = np.empty((size := math.prod(shape)) + 32)
    skip = -memory.ctypes.data // 8 % 8
    return memory[skip : skip + size].reshape(shape)


def zeros_on_cache_lines(*shape: int) -> Array:
    (memory := on_cache_lines(*shape))[...] = 0
    return memory
