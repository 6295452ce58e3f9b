"""The bin of each track."""

import numpy as np

from lyzflow._kernels.compile import kernel
from lyzflow._types import Array

_TILE = 2048  # values compared with every edge while they are in the first-level cache
_FEW_EDGES = 200  # up to here, comparing with every edge beats a binary search


def bin_index(columns: list[Array], edges: list[Array], mask: Array | None) -> Array:
    """Number the half-open bins row by row. One past the last means outside, NaN or masked."""
    index = np.empty(0, np.int32)
    outside = 1
    for values, bounds in zip(columns, edges, strict=True):
        size = len(bounds) - 1
        along = _along(values, bounds)
        if len(index):
            valid = (index < outside) & (along < size)
            along = np.where(valid, index * size + along, np.int32(outside * size))
        index, outside = along, outside * size
    if mask is not None:
        _discard(index, mask, outside)
    return index


def _along(values: Array, edges: Array) -> Array:
    if len(edges) > _FEW_EDGES:
        found = np.searchsorted(edges, values.astype(np.float64), side="right") - 1
        return np.where(found < 0, len(edges) - 1, found).astype(np.int32)
    if values.dtype == np.float32:
        # Rounded up, the edges divide single-precision numbers exactly as they do in double.
        with np.errstate(over="ignore", under="ignore"):
            near = edges.astype(np.float32)
            edges = np.where(near < edges, np.nextafter(near, np.float32(np.inf)), near)
    else:
        values = values.astype(np.float64, copy=False)
    out = np.empty(len(values), np.int32)
    padded = np.concatenate([edges, np.full(-len(edges) % 4, np.nan, edges.dtype)])
    _count_edges(out, values, padded, len(edges) - 1)
    return out


@kernel
def _count_edges(out: Array, values: Array, edges: Array, size: int) -> None:
    for first in range(0, len(values), _TILE):
        x, below = values[first : first + _TILE], out[first : first + _TILE]
        for i in range(len(x)):
            below[i] = -1
        for k in range(0, len(edges), 4):
            a, b, c, d = edges[k], edges[k + 1], edges[k + 2], edges[k + 3]
            for i in range(len(x)):
                below[i] += np.int32((x[i] >= a) + (x[i] >= b) + (x[i] >= c) + (x[i] >= d))
        for i in range(len(x)):
            below[i] = size if below[i] < 0 else below[i]


@kernel
def _discard(index: Array, mask: Array, outside: int) -> None:
    for i in range(len(index)):
        index[i] = index[i] if mask[i] else outside
