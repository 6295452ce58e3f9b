"""A formula of real numbers as one loop, which keeps all steps on the way in registers.

Each step rounds as NumPy's does, but for the exponential, which may differ in its last bit.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.machine import machine
from lyzflow._kernels.simd import LANES
from lyzflow._kernels.writer import DOUBLE, TYPES, Value, Writer, letter_of, size_of

# The number of an input, or an operation followed by its operands: + - * / abs sqrt exp.
Formula = int | tuple[Any, ...]

_WIDE = 4 * LANES  # several registers side by side keep the processor busy during a polynomial
_SIZE, _OUT, _INPUTS = range(3)
# ln 2 in two parts, the first of which is short enough to be multiplied exactly.
_LN2, _LN2_REST = 0.6931471803691238, 1.9082149292705877e-10
_FAR = 800.0  # beyond this, the exponential is zero or infinite


def can_read(column: Array) -> bool:
    return letter_of(column) is not None


def evaluated(formula: Formula, inputs: Sequence[Array], size: int) -> Array:
    """Each input is a single number, or a contiguous column of this size."""
    assert size >= _WIDE
    assert all(x.flags.c_contiguous and x.shape == (size,) for x in inputs if x.ndim)
    out, given = np.empty(size), [x if x.ndim else x.astype(np.float64) for x in inputs]
    types = "".join(str(letter_of(x)) if x.ndim else "." for x in given)
    machine(_loop, formula, types)(np.array([size, *(x.ctypes.data for x in (out, *given))]))
    return out


def _loop(formula: Formula, types: str) -> Any:
    code = Writer()
    size, out = code.number(_SIZE), code.memory(_OUT)
    inputs = [code.memory(_INPUTS + k) for k in range(len(types))]
    with code.loop(0, size, _WIDE) as i:
        at = i.at_most(size - _WIDE)
        leaves = [
            own.load(DOUBLE).spread(_WIDE)
            if kind == "."
            else (own + at * size_of(kind)).load(TYPES[kind], _WIDE).to(DOUBLE)
            for own, kind in zip(inputs, types, strict=True)
        ]
        (out + at * 8).store(_value(formula, leaves))
    return code.finished()


def _value(formula: Formula, leaves: Sequence[Value]) -> Value:
    if isinstance(formula, int):
        return leaves[formula]
    name, (a, *rest) = formula[0], (_value(each, leaves) for each in formula[1:])
    if rest:
        return a.exactly({"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}[name], *rest)
    if name == "-":
        return a.exactly("fneg")
    return _exp(a) if name == "exp" else abs(a) if name == "abs" else a.function(name)


def _exp(x: Value) -> Value:
    x = x.where(x.is_("not >", _FAR), _FAR)
    x = x.where(x.is_("not <", -_FAR), -_FAR)
    k = (x * (1 / math.log(2))).rounded()
    r = x - k * _LN2 - k * _LN2_REST
    series = r * (1 / math.factorial(13))
    for power in range(12, 0, -1):
        series = (series + 1 / math.factorial(power)) * r
    # In two halves, the power of two is an ordinary double even where the result is none.
    half = (k * 0.5).rounded()
    return ((series + 1.0) * half.power_of_two()).exactly("fmul", (k - half).power_of_two())
