"""Between rows, which hold one number for each object, and cells, which hold a few side by side.

A loop over objects that each go to a cell of their own cannot be vectorised over the objects. So
eight objects of four or eight rows are transposed in registers, and each is then one addition.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from lyzflow._kernels.simd import Vector, load_some, primitive, shuffle

STEP = 8  # objects or cells at a time
MAP = 5  # numbers in a cell of an acceptance map

_DOUBLE, _INT64 = ir.DoubleType(), ir.IntType(64)
_EIGHT = ir.VectorType(_DOUBLE, STEP)
_ZIP = [[k + j for k in range(first, first + 4) for j in (0, STEP)] for first in (0, 4)]
_UNZIP = [list(range(first, 2 * STEP, 2)) for first in (0, 1)]


def _interleaved(builder: Any, rows: list[Any]) -> list[Any]:
    half = len(rows) // 2
    for _ in range(half.bit_length()):
        rows = [shuffle(builder, rows[k], rows[k + half], z) for k in range(half) for z in _ZIP]
    return rows


def _separated(builder: Any, cells: list[Any]) -> list[Any]:
    for _ in range(len(cells).bit_length() - 1):
        pairs = list(zip(cells[::2], cells[1::2], strict=True))
        cells = [shuffle(builder, a, b, order) for order in _UNZIP for a, b in pairs]
    return cells


def _item(builder: Any, pointer: Any, k: int) -> Any:
    value = builder.load(builder.gep(pointer, [_INT64(k)]))
    return value if value.type == _INT64 else builder.zext(value, _INT64)


def _vector_at(builder: Any, pointer: Any, place: Any, size: int = STEP) -> Any:
    kind = ir.VectorType(_DOUBLE, size)
    return builder.bitcast(builder.gep(pointer, [place]), kind.as_pointer())


def _part(builder: Any, vector: Any, first: int, size: int) -> Any:
    return shuffle(builder, vector, vector, list(range(first, first + size)))


def scatterer(width: int) -> Callable[..., None]:
    """Make scatter(cells, index, rows, starts), all of them pointers.

    For eight objects i and `width` rows k, it adds rows[starts[k] + i] to cells[index[i], k].
    """

    def build(_: Any, builder: Any, cells: Any, index: Any, rows: Any, starts: Any) -> None:
        at = (_vector_at(builder, rows[1], _item(builder, starts[1], k)) for k in range(width))
        found = _interleaved(builder, [builder.load(p, align=8, typ=_EIGHT) for p in at])
        for i in range(STEP):
            values = _part(builder, found[i * width // STEP], i * width % STEP, width)
            place = builder.mul(_item(builder, index[1], i), _INT64(width))
            cell = _vector_at(builder, cells[1], place, width)
            earlier = builder.load(cell, align=8, typ=values.type)
            builder.store(builder.fadd(earlier, values), cell, align=8)

    return primitive(lambda *_: types.none, build, 4)


def spreader(width: int) -> Callable[..., None]:
    """Make spread(rows, starts, cells), where `cells` is a vector that holds eight of them.

    It puts their number k in rows[starts[k] + i], unless that start is negative.
    """

    def build(_: Any, builder: Any, rows: Any, starts: Any, cells: Any) -> None:
        parts = [_part(builder, cells[1], k * STEP, STEP) for k in range(width)]
        for k, row in enumerate(_separated(builder, parts)):
            start = _item(builder, starts[1], k)
            with builder.if_then(builder.icmp_signed(">=", start, _INT64(0))):
                builder.store(row, _vector_at(builder, rows[1], start), align=8)

    return primitive(lambda *_: types.none, build, 3)


def _maps(context: Any, builder: Any, maps: Any, index: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(1), STEP), [k < MAP for k in range(STEP)])
    places = (builder.mul(_item(builder, index[1], i), _INT64(MAP)) for i in range(STEP))
    cells = [load_some(builder, _vector_at(builder, maps[1], p), _EIGHT, mask) for p in places]
    return context.make_tuple(builder, _ROWS, _separated(builder, cells)[:MAP])


_ROWS = types.UniTuple(Vector(STEP), MAP)
# (maps, index), both pointers: the five numbers of maps[index[i]], as rows of eight objects.
gather_maps = primitive(lambda *_: _ROWS, _maps, 2)
