"""Lists of plain numbers, copied once from uproot's baskets. Its own way takes three copies."""

from bisect import bisect_left, bisect_right
from typing import Any

import awkward as ak
import numpy as np
import uproot


def is_plain(interpretation: Any) -> bool:
    """Whether the entries are lists of numbers, with nothing between them."""
    if type(interpretation) is not uproot.AsJagged or interpretation.header_bytes:
        return False
    content = interpretation.content
    return type(content) is uproot.AsDtype and content.from_dtype.kind in "fiu"


def lists(branch: Any, interpretation: Any, start: int, stop: int) -> Any:
    """Return some entries of such a branch, or None if uproot has to find where they end."""
    ends, content = branch.entry_offsets, interpretation.content
    numbers = range(bisect_right(ends, start) - 1, bisect_left(ends, stop))
    offsets, parts, size = np.zeros(stop - start + 1, np.int64), [], content.from_dtype.itemsize
    for k in numbers:
        basket = branch.basket(k)
        if basket.byte_offsets is None or len(basket.byte_offsets) != ends[k + 1] - ends[k] + 1:
            return None
        first, last = max(start, ends[k]), min(stop, ends[k + 1])
        own = basket.byte_offsets[first - ends[k] : last - ends[k] + 1].astype(np.int64)
        if own[0] < 0 or own[-1] > len(basket.data) or (own[1:] < own[:-1]).any():
            raise ValueError("the bounds of its entries are out of order")
        if np.bitwise_or.reduce(own) % size:  # a power of two
            return None
        offsets[first - start : last - start + 1] = (own - own[0]) // size + offsets[first - start]
        parts.append(basket.data[own[0] : own[-1]].view(content.from_dtype))
    values = np.concatenate(parts, dtype=content.to_dtype)
    return ak.Array(
        ak.contents.ListOffsetArray(ak.index.Index64(offsets), ak.contents.NumpyArray(values))
    )
