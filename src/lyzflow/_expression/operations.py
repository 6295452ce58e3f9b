"""What each operator and function does to flat arrays. Real arithmetic is in double precision."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import pdg
from lyzflow._expression.tree import ARITY, NUMBER, Node
from lyzflow._kernels.exponential import exponential

_SLAB = 2**16
_EXACT = 2.0**53  # doubles hold every whole number up to here

# Whether the constant on the right of a comparison is to be rounded up.
_RISING = {np.less: True, np.greater_equal: True, np.greater: False, np.less_equal: False}


def apply(op: str, *values: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(_OPERATIONS[op](*values))


def is_elementwise(node: Node) -> bool:
    return node.op in _OPERATIONS and not node.is_of_a_list


def apply_all(node: Node, leaves: Sequence[Node], *values: Array) -> Array:
    """Evaluate an expression, given the flat arrays of its leaves, all of one length.

    That is done in one loop or a slab at a time, so that the results on the way stay in the cache.
    """

    def on(span: slice) -> Array:
        cut = (each[span] if each.ndim else each for each in values)
        return _evaluated(node, dict(zip(leaves, cut, strict=True)))

    size = max(len(each) if each.ndim else 0 for each in values)
    with np.errstate(all="ignore"):
        if size <= _SLAB or set(node.args) <= set(leaves):
            return on(slice(None))
        first = on(slice(_SLAB))
        out = np.empty(size, first.dtype)
        for start in range(0, size, _SLAB):
            part = on(slice(start, start + _SLAB)) if start else first
            if part.dtype != out.dtype:  # whole numbers that grow too large, or go missing
                return on(slice(None))
            out[start : start + _SLAB] = part
    return out


def evaluated(node: Node, values: Mapping[str, Array]) -> Array:
    """Evaluate arithmetic on some named arrays."""
    if node.op == NUMBER:
        return np.array(node.value)
    if not node.args:
        return values[str(node.value)]
    operands = [evaluated(arg, values) for arg in node.args]
    return (
        reduce(partial(apply, node.op), operands)
        if node.op in ("and", "or")
        else apply(node.op, *operands)
    )


def _evaluated(node: Node, known: Mapping[Node, Array]) -> Array:
    if node in known:
        return known[node]
    return np.asarray(_OPERATIONS[node.op](*(_evaluated(arg, known) for arg in node.args)))


def truth(values: Array) -> Array:
    """Read numbers as a condition. A missing value, NaN, is false."""
    return values if values.dtype == np.bool_ else np.asarray((values != 0) & (values == values))


def among(values: Array, listed: tuple[float, ...], wanted: bool) -> Array:
    """Test as == or != would with each of the sorted numbers, in one look-up."""
    if values.dtype.kind in "iu":
        limits = np.iinfo(values.dtype)
        fitting = [int(x) for x in listed if x % 1 == 0 and limits.min <= x <= limits.max]
        table = np.array(fitting, values.dtype)
    else:
        table = np.array(listed, np.float64)
    found = np.zeros(values.shape, np.bool_)
    if len(table):
        found = table[np.minimum(np.searchsorted(table, values), len(table) - 1)] == values
    return np.asarray(found if wanted else ~found & (values == values))


def _real(function: Any) -> Callable[..., Any]:
    return lambda *values: function(*values, dtype=np.float64)


def _exact(function: Any) -> Callable[..., Any]:
    """Keep whole numbers whole where a double would round them, as it would an event number."""

    def operation(*values: Array) -> Any:
        result = function(*values, dtype=np.float64)
        if all(v.dtype.kind in "iub" for v in values) and result.size:
            largest = max(np.abs(v, dtype=np.float64).max() for v in (result, *values))
            if largest < 2.0**63:
                return function(*(v.astype(np.int64) for v in values))
        return result

    return operation


def _comparison(function: Any) -> Callable[..., Any]:
    def operation(a: Array, b: Array) -> Any:
        if a.ndim and not b.ndim and a.dtype.kind in "iu" and a.itemsize < 8 and b % 1 == 0:
            return function(a, int(b))  # which NumPy compares without widening the column
        if a.dtype.kind != "f" and b.dtype.kind != "f":
            return function(a, b)
        if function in _RISING and a.ndim != b.ndim and (a if a.ndim else b).dtype == np.float32:
            return _compare_single(function, a, b)
        return function(a, b, signature=(np.float64, np.float64, np.bool_))

    return operation


def _compare_single(function: Any, a: Array, b: Array) -> Any:
    """Compare with a constant, rounded so that single precision decides as double would."""
    constant, other = (b, a) if a.ndim else (a, b)
    near = constant.astype(np.float32)
    up = _RISING[function] == (constant is b)
    if near != constant and (near < constant) == up:
        near = np.nextafter(near, np.float32(np.inf if up else -np.inf))
    return function(other, near) if constant is b else function(near, other)


def _absolute(values: Array) -> Any:
    return np.abs(values) if values.dtype.kind == "f" else np.abs(values, dtype=np.float64)


def _unequal(a: Array, b: Array) -> Any:
    """A missing value passes no comparison, not even this one."""
    return _comparison(np.not_equal)(a, b) & (a == a) & (b == b)


def _bitwise(function: Any) -> Callable[..., Any]:
    def operation(*values: Array) -> Any:
        if all(v.dtype == np.bool_ for v in values):
            return function(*values)
        missing = reduce(np.logical_or, (v != v for v in values))
        for v in values:
            if v.dtype.kind == "f" and np.any((v == v) & ((v != np.rint(v)) | (abs(v) > _EXACT))):
                raise InputError('bit operators need whole numbers. For logic, use "and" and "or".')
        result = function(*(v.astype(np.int64) for v in values))
        return np.where(missing, np.nan, result) if np.any(missing) else result

    return operation


def _invert(values: Array) -> Any:
    return ~values if values.dtype == np.bool_ else _bitwise(np.invert)(values)


def _minus(*values: Array) -> Any:
    return _exact(np.negative if len(values) == 1 else np.subtract)(*values)


def _azimuth(y: Array, x: Array) -> Any:
    """A vector of length zero, such as a spectator's pT, has no direction."""
    size = np.abs(x) + np.abs(y)
    return np.where((size > 0) & (size < np.inf), np.arctan2(y, x, dtype=np.float64), np.nan)


def _hypot(a: Array, b: Array) -> Any:
    return np.sqrt(np.square(a, dtype=np.float64) + np.square(b, dtype=np.float64))


def _where(condition: Array, a: Array, b: Array) -> Any:
    return np.where(condition == condition, np.where(truth(condition), a, b), np.nan)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _real(getattr(np, name)) for name in ARITY if hasattr(np, name)},
    "exp": exponential,
    "+": _exact(np.add),
    "-": _minus,
    "*": _exact(np.multiply),
    "%": _exact(np.mod),
    "/": _real(np.divide),
    "min": _real(np.minimum),
    "max": _real(np.maximum),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "!=": _unequal,
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "isnan": np.isnan,
    "isfinite": np.isfinite,
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "~": _invert,
    "<<": _bitwise(np.left_shift),
    ">>": _bitwise(np.right_shift),
    "abs": _absolute,
    "atan2": _azimuth,
    "hypot": _hypot,
    "where": _where,
    "pdg_charge": pdg.charge,
    "pdg_mass": pdg.mass,
    "and": lambda a, b: truth(a) & truth(b),
    "or": lambda a, b: truth(a) | truth(b),
    "!": lambda a: a == 0,
}
