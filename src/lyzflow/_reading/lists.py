"""What an expression can do with a whole list: reduce it, number it, or pick from it."""

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression.operations import truth
from lyzflow._reading.columns import Column, plain


def of_a_list(op: str, column: Column) -> Column:
    """Apply one of `OF_A_LIST` to the innermost lists."""
    if column.inner is not None:
        inner = of_a_list(op, column.inner)
        nested = inner if inner.offsets is not None else None
        return Column(inner.values, column.offsets, column.width, nested)
    if (offsets := column.offsets) is None:
        hint = f" To compare two values, write {op}(a, b)." if op in ("min", "max") else ""
        raise InputError(f"{op} needs a list in each event, and this is one value.{hint}")
    values, sizes = column.values, np.diff(offsets)
    if op == "index":
        return Column(np.arange(len(values)) - np.repeat(offsets[:-1], sizes), offsets)
    if op == "is_copy":
        return Column(_copies(values, sizes), offsets)
    if op in ("count", "any", "all"):
        count = _reduced(np.add, truth(values).astype(np.int64), offsets, 0)
        return Column({"count": count, "any": count > 0, "all": count == sizes}[op])
    whole = op == "sum" and values.dtype.kind != "f"
    values = values.astype(np.int64 if whole else np.float64, copy=False)
    with np.errstate(all="ignore"):
        if op in ("min", "max"):
            return Column(
                _reduced(np.minimum if op == "min" else np.maximum, values, offsets, np.nan)
            )
        total = _reduced(np.add, values, offsets, 0)
        return Column(total if op == "sum" else total / sizes)


def _copies(values: Array, sizes: Array) -> Array:
    """Return whether each element equals an earlier one of its list."""
    event = np.repeat(np.arange(len(sizes)), sizes)
    order = np.lexsort((values, event))  # which keeps equal ones in their order
    earlier, later = order[:-1], order[1:]
    found = np.zeros(len(values), np.bool_)
    found[later] = (values[later] == values[earlier]) & (event[later] == event[earlier])
    return found


def _reduced(function: np.ufunc, values: Array, offsets: Array, empty: float) -> Array:
    filled = offsets[:-1] < offsets[1:]
    found = np.full(len(filled), empty, values.dtype)
    found[filled] = function.reduceat(values, offsets[:-1][filled])
    return found


def gather(column: Column, index: Column) -> Column:
    """Pick from each event's list. An index that is negative or beyond it gives a missing value."""
    offsets, places = plain(column).offsets, plain(index).values
    if offsets is None:
        raise InputError("it has no list to take those elements from. Remove the index.")
    known = np.isfinite(places)
    if places.dtype == np.bool_ or np.any(places[known] % 1):
        raise InputError(
            "an index must be a whole number. To select from a list, write as in "
            "count(pt > 1) or sum(where(pt > 1, pt, 0))."
        )
    starts, sizes = offsets[:-1], np.diff(offsets)
    if index.offsets is not None:
        starts, sizes = np.repeat([starts, sizes], np.diff(index.offsets), axis=1)
    present = known & (places >= 0) & (places < sizes)
    picked = column.values[(starts + np.where(present, places, 0).astype(np.int64))[present]]
    if present.all():
        return Column(picked, index.offsets)
    values = np.full(len(present), np.nan)
    values[present] = picked
    return Column(values, index.offsets)
