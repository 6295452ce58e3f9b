"""Check an awkward array's offsets and indices, which its kernels and ours follow blindly."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array


def check_given(array: Any, name: str, path: Sequence[str] = ()) -> None:
    """Refuse a column of the user's own array, as `check_layout` does."""
    try:
        check_layout(array, path)
    except (TypeError, ValueError) as error:  # awkward's own, too, for a lazy buffer that is short
        raise InputError(
            f'"{name}" is not a valid awkward array: {error}. Build it again from the right counts '
            "or offsets."
        ) from None


def check_layout(array: Any, path: Sequence[str] = ()) -> None:
    """Raise a ValueError if the column at this path of fields points outside its own values.

    No other field is touched, so lazy ones stay unread. The check ends at a union of types, which
    no caller reads.
    """
    for node, content in pairwise(_nodes(array, path)):
        if isinstance(node, ak.contents.ListOffsetArray):
            offsets = np.asarray(node.offsets.data)
            _check_lists(offsets[:-1], offsets[1:], content.length)
        elif isinstance(node, ak.contents.ListArray):
            starts = np.asarray(node.starts.data)
            _check_lists(starts, np.asarray(node.stops.data)[: len(starts)], content.length)
        elif node.is_indexed:
            _check_index(np.asarray(node.index.data), content.length, node.is_option)
        elif (needed := node.length * (node.size if node.is_regular else 1)) > content.length:
            raise ValueError(f"it needs {needed:,} values, but has {content.length:,}")


def is_unread(array: Any, path: Sequence[str]) -> bool:
    """Whether some buffer of the column at this path is lazy, and has not been read yet."""
    *above, values = _nodes(array, path)
    names = ("offsets", "starts", "index", "mask")
    buffers = (getattr(node, name) for node in above for name in names if hasattr(type(node), name))
    return not (values.is_all_materialized and all(each.is_all_materialized for each in buffers))


def _nodes(array: Any, path: Sequence[str]) -> Iterator[Any]:
    """Yield the layouts from the outside down to the values, without running any kernel."""
    node, fields = array.layout, list(path)
    while node.is_list or node.is_option or node.is_indexed or (node.is_record and fields):
        yield node
        node = node.contents[node.field_to_index(fields.pop(0))] if node.is_record else node.content
    yield node


def _check_lists(starts: Array, stops: Array, length: int) -> None:
    if (falling := stops < starts).any():
        k = falling.argmax()
        raise ValueError(f"list {k:,} starts at {starts[k]:,}, but ends at {stops[k]:,}")
    if not len(starts) or (starts.min() >= 0 and int(stops.max()) <= length):
        return
    # An empty list may point anywhere.
    outside = (starts < stops) & ((starts < 0) | (stops.astype(np.int64) > length))
    if outside.any():
        k = outside.argmax()
        raise ValueError(
            f"list {k:,} runs from {starts[k]:,} to {stops[k]:,}, but there are {length:,} values"
        )


def _check_index(index: Array, length: int, may_be_missing: bool) -> None:
    """A negative index stands for None, where the type allows that."""
    if not len(index):
        return
    lowest, highest = int(index.min()), int(index.max())
    if highest >= length or (lowest < 0 and not may_be_missing):
        wrong = highest if highest >= length else lowest
        raise ValueError(f"it has the index {wrong:,}, but there are {length:,} values")
