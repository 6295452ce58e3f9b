"""The bin of each track."""

from functools import lru_cache

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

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
            _nest(index, outside, along, size)
        index, outside = along, outside * size
    if mask is not None:
        _discard(index, mask, outside)
    return index


def looked_up(values: Array, index: Array) -> Array:
    """Return values[index], without the wider copy of the index that NumPy would make."""
    _take(out := np.empty(len(index)), values, index)
    return out


def masked(index: Array, mask: Array | None, outside: int) -> Array:
    """Return bin numbers in which whatever fails the mask is outside."""
    if mask is not None:
        _discard(index := index.copy(), mask, outside)
    return index


def _along(values: Array, edges: Array) -> Array:
    size, out = len(edges) - 1, np.empty(len(values), np.int32)
    if values.dtype != np.float32:
        values = values.astype(np.float64, copy=False)
    elif (scale := _exact_scale(tuple(edges))) is not None:
        _divide(out, values, edges[0], scale, size)
        return out
    else:
        edges = _single(edges)
    if len(edges) > _FEW_EDGES:
        found = np.searchsorted(edges, values, side="right") - 1
        return np.where(found < 0, size, found).astype(np.int32)
    padded = np.concatenate([edges, np.full(-len(edges) % 4, np.nan, edges.dtype)])
    _count_edges(out, values, padded, size)
    return out


def _single(edges: Array) -> Array:
    """Rounded up, the edges divide single-precision numbers exactly as they do in double."""
    with np.errstate(over="ignore", under="ignore"):
        near = edges.astype(np.float32)
        return np.where(near < edges, np.nextafter(near, np.float32(np.inf)), near)


@lru_cache
def _exact_scale(edges: tuple[float, ...]) -> float | None:
    """Return the bins per unit, if multiplying by it is right on both sides of every edge."""
    size, above = len(edges) - 1, _single(np.array(edges))
    with np.errstate(over="ignore", under="ignore"):
        probes = np.concatenate([above, np.nextafter(above, np.float32(-np.inf))])
    found, expected = np.empty(len(probes), np.int32), np.r_[: size + 1, size, :size]
    scale = size / (edges[-1] - edges[0]) * (1 + 1e-13)
    _divide(found, probes, edges[0], scale, size)
    return scale if np.array_equal(found, expected) else None


@kernel
def _divide(out: Array, values: Array, low: float, scale: float, size: int) -> None:
    for i in range(len(values)):
        place = (values[i] - low) * scale
        out[i] = np.int32(place if (place >= 0) & (place < size) else size)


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
            below[i] = min(np.uint32(below[i]), np.uint32(size))  # as which −1 is the largest


@kernel
def _take(out: Array, values: Array, index: Array) -> None:
    for i in range(len(index)):
        out[i] = values[np.uint32(index[i])]


@kernel
def _nest(outer: Array, outside: int, inner: Array, size: int) -> None:
    for i in range(len(inner)):
        valid = (outer[i] < outside) & (inner[i] < size)
        inner[i] = outer[i] * size + inner[i] if valid else outside * size


@kernel
def _discard(index: Array, mask: Array, outside: int) -> None:
    for i in range(len(index)):
        index[i] = max(index[i], np.int32(0 if mask[i] else outside))
