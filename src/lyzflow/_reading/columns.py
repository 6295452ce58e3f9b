"""A column as flat values with offsets, and the operations of an expression on such columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array


@dataclass(frozen=True)
class Column:
    """One value for each event or, with offsets, a list for each. A constant has no dimension."""

    values: Array
    offsets: Array | None = None
    width: int | None = None  # the length of every list, where the type fixes it
    inner: "Column | None" = None  # in place of `values`, where each element is a list again


def from_awkward(array: Any) -> Column:
    """Unpack an array, if possible without a copy. None becomes NaN, or an empty list.

    Its offsets and indices are trusted. `Table.load` has checked them.
    """
    try:
        layout = ak.to_layout(ak.materialize(array))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"its lazy values do not fit its offsets or its type ({error})."
        ) from error
    if layout.purelist_depth == 1:
        return Column(_numbers(layout))
    if layout.is_numpy:
        layout = layout.to_RegularArray()
    if not layout.is_list:
        layout = ak.to_packed(ak.fill_none(layout, [], axis=0), highlevel=False)
    width = layout.size if layout.is_regular else None
    layout = layout.to_ListOffsetArray64(True)
    offsets = np.array(layout.offsets.data)
    content = layout.content[: offsets[-1]]
    if content.purelist_depth > 1:
        return Column(np.empty(0), offsets, width, from_awkward(content))
    return Column(_numbers(content), offsets, width)


def _numbers(layout: Any) -> Array:
    if not layout.is_numpy:
        masked = ak.to_numpy(layout, allow_missing=True)
        if np.ma.is_masked(masked):
            masked = masked.astype(np.result_type(masked.dtype, np.float32)).filled(np.nan)
        layout = ak.contents.NumpyArray(np.ma.getdata(masked))
    values: Array = np.ascontiguousarray(layout.data)
    if values.dtype.kind not in "biuf":
        raise InputError("it does not hold real numbers.")
    # A file can store true as any byte but zero, and the kernels count on 1.
    return values.view(np.uint8) != 0 if values.dtype == np.bool_ else values


def element(column: Column, indices: Sequence[int]) -> Column:
    """Index the innermost lists. Where a list is too short, the value is NaN."""
    if column.inner is not None:
        inner = element(column.inner, indices[-1:])
        column = Column(
            inner.values, column.offsets, column.width, inner if inner.offsets is not None else None
        )
        return element(column, indices[:-1]) if indices[:-1] else column
    if column.offsets is None or len(indices) > 1:
        raise InputError("it has no list to take that element from. Remove the index.")
    (index,) = indices
    if column.width is not None and not -column.width <= index < column.width:
        raise InputError(f"the array has {column.width} elements, numbered from 0.")
    starts, stops = column.offsets[:-1], column.offsets[1:]
    place = (starts if index >= 0 else stops) + index
    present = (starts <= place) & (place < stops)
    if present.all():
        return Column(column.values[place])
    values = np.full(len(place), np.nan)
    values[present] = column.values[place[present]]
    return Column(values)


def plain(column: Column) -> Column:
    if column.inner is not None:
        raise InputError("it has several values for each track. Pick one, as in NAME[0].")
    return column


def combine(operation: Callable[..., Array], columns: Sequence[Column]) -> Column:
    """Apply an operation, with each event's values repeated for its tracks."""
    lists = [column.offsets for column in map(plain, columns) if column.offsets is not None]
    offsets = lists[0] if lists else None
    values = [column.values for column in columns]
    if offsets is not None:
        if not all(other is offsets or np.array_equal(other, offsets) for other in lists):
            raise InputError(
                "its columns have different lengths in some events. Take them from one collection."
            )
        for k, column in enumerate(columns):
            if column.offsets is None and column.values.ndim:
                values[k] = np.repeat(column.values, np.diff(offsets))
    return Column(operation(*values), offsets)


def first_elements(column: Column, counts: Array) -> Column:
    """Cut the padding from lists of fixed length."""
    assert column.width is not None
    keep = (np.arange(column.width) < counts[:, None]).ravel()
    offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    return regrouped(column.inner or Column(column.values), np.flatnonzero(keep), offsets)


def regrouped(rows: Column, order: Array | slice, offsets: Array) -> Column:
    """Make lists of some rows of a column."""
    if rows.offsets is None:
        return Column(rows.values[order], offsets)
    lists = ak.contents.ListOffsetArray(
        ak.index.Index64(rows.offsets), ak.contents.NumpyArray(plain(rows).values)
    )
    picked = from_awkward(ak.Array(lists)[order])
    return Column(np.empty(0), offsets, inner=Column(picked.values, picked.offsets, rows.width))
