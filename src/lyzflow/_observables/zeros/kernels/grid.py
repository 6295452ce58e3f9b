"""The sums of `lattice` for groups of many events, by a non-uniform Fourier transform.

Each event is spread over a few nodes of a grid in Q_θ, with a Kaiser-Bessel window. Then only the
nodes need phases, which are the same for all groups. Dividing those by the window's own transform
undoes the spreading, to 3e-11 of the summed weights.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from lyzflow._common.types import Array
from lyzflow._kernels.compile import force_inline, kernel
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    add_three,
    address,
    any_nonzero,
    doubles,
    load,
    load_first,
    longs,
    modulus,
    on_cache_lines,
    prefetch,
    repeated,
    store,
    zeros_on_cache_lines,
)
from lyzflow._observables.zeros.kernels.lattice import STEPS, Outputs, describe

# Nodes lie at ±1/2, ±3/2, … in a unit of Q_θ that turns the highest r by a quarter of a circle.
_TOP = np.pi / 2
_REACH = 512  # nodes on each side, at most
_WIDTH, _DEGREE = 12, 10  # nodes in the window, and the degree of its polynomial for each
_BETA = np.pi * np.sqrt((0.75 * _WIDTH) ** 2 - 0.8)  # Beatty et al., IEEE TMI 24 (2005) 799
_PADDED = 16  # the width in whole registers
_NODE = 8 * LANES  # bytes. A node holds a band: as many rows of a table as fill a register
_TILE = 3 * LANES  # numbers of a row at a time
_BATCH = 32  # events whose vectors stay in the cache while all bands are copied
_EVENTS_PER_NODE = 3  # with fewer for each node on one side, adding them one by one is as fast


def add_by_grid(
    outputs: Outputs,
    groups: Array,
    q: Array,
    weights: tuple[Array, Array],
    directions: tuple[Array, Array],
    r: Array,
) -> Array:
    """Do as `add_lattice` for the groups where this is faster, and return the others.

    The groups must cover all events.
    """
    points, events = outputs[0][0].shape[-1], groups[:, 1] - groups[:, 0]
    if outputs[0][1] is not None:  # bins that keep only some points gain nothing
        return groups
    unit = r[points - 1] / _TOP
    largest = np.sqrt(np.maximum.reduceat(np.einsum("ij,ij->j", q, q), groups[:, 0]))
    reach = np.ceil(largest * unit) + _WIDTH // 2 + 1
    chosen = (reach <= _REACH) & (events >= _EVENTS_PER_NODE * reach)
    if chosen.any():
        assert points % _TILE == 0
        whole, *binned = describe(outputs)
        bands, most = _bands(binned, 16 * points), events[chosen].max()
        _add_by_grid(
            whole[0],
            bands,
            np.column_stack([groups[chosen], reach[chosen].astype(np.int64)]),
            q,
            *weights,
            directions[0] * unit,
            directions[1],
            _polynomials(),
            _waves(points),
            np.zeros(2 * _REACH + LANES),
            zeros_on_cache_lines(2 * _REACH, LANES),
            on_cache_lines(most + 1, _WIDTH),
            np.empty(most, np.int64),
            on_cache_lines(len(bands), most, 2 * LANES),
            np.empty((len(bands), 1 + most), np.int64),
        )
    return np.asarray(groups[~chosen])


def _bands(described: list[tuple[int, ...]], row_bytes: int) -> Array:
    """Return for each: its address, bytes between angles, rows; its vectors' address, strides."""
    bands = []
    for table, source, step, apart, rows in described:
        assert source
        for k in range(0, rows, LANES):
            out = table + row_bytes * k, row_bytes * rows, min(LANES, rows - k)
            bands.append((*out, source + 8 * k, step, apart))
    return np.array(bands, np.int64).reshape(-1, 6)


@cache
def _polynomials() -> Array:
    """Return the window at its nodes as [power, node], for an event within 1/2 of their middle."""

    def window(offset: Array, node: float) -> Array:
        return np.i0(_BETA * np.sqrt(1 - (2 * (node - offset) / _WIDTH) ** 2))

    series = zeros_on_cache_lines(_DEGREE + 1, _PADDED)
    for k in range(_WIDTH):
        fit = Chebyshev.interpolate(window, _DEGREE, [-0.5, 0.5], (k - (_WIDTH - 1) / 2,))
        series[:, k] = fit.convert(kind=Polynomial).coef
    return series


@cache
def _waves(points: int) -> Array:
    """Return cos and then sin at the positive nodes, over the window's transform, in tiles."""
    r = _TOP * 2.0 ** (np.arange(1 - points, 1) / STEPS)
    z = np.sqrt(_BETA**2 - (r * _WIDTH / 2) ** 2)
    phase = np.outer(np.arange(_REACH) + 0.5, r)
    waves = np.stack([np.cos(phase), np.sin(phase)], 1) * (z / _WIDTH / np.sinh(z))
    tiles = on_cache_lines(2 * points // _TILE, _REACH, _TILE)
    tiles[...] = waves.reshape(_REACH, -1, _TILE).swapaxes(0, 1)
    return tiles


@kernel
def _add_by_grid(
    whole: int,
    bands: Array,
    groups: Array,
    q: Array,
    weight: Array,
    event_weight: Array,
    directions: Array,
    bin_directions: Array,
    polynomials: Array,
    waves: Array,
    line: Array,
    grid: Array,
    windows: Array,
    first_nodes: Array,
    vectors: Array,
    active: Array,
) -> None:
    """G is spread on `line`, and then each band on `grid`. Both are zero before and after."""
    angles, middle = directions.shape[1], address(grid) + _NODE * _REACH
    for group in range(len(groups)):
        begin, n, reach = groups[group, 0], groups[group, 1] - groups[group, 0], groups[group, 3]
        for first in range(0, n, _BATCH):
            for k in range(len(bands)):
                _gather(
                    doubles(address(vectors) + k * vectors.strides[0]),
                    longs(address(active) + k * active.strides[0]),
                    longs(address(bands) + k * bands.strides[0]),
                    doubles(address(event_weight)),
                    begin,
                    (first, min(first + _BATCH, n)),
                )
        for angle in range(angles):
            x, y = directions[0, angle], directions[1, angle]
            for i in range(n):
                event = np.uint64(begin + i)
                place = q[0, event] * x + q[1, event] * y
                near = np.rint(place)
                node = np.int64(near) + _REACH - _WIDTH // 2
                first_nodes[np.uint64(i)] = address(grid) + _NODE * node
                _window(
                    doubles(address(windows) + 8 * _WIDTH * i),
                    doubles(address(polynomials)),
                    place - near,
                    doubles(address(line) + 8 * node),
                    weight[event],
                )
            for j in range(_REACH - reach, _REACH + reach):
                grid[j, 0], line[j] = line[j], 0
            slab = groups[group, 2] * angles + angle
            for k in range(-1, len(bands)):
                table, rows = whole + slab * 8 * _TILE * len(waves), 1
                if k >= 0:
                    table, rows = bands[k, 0] + slab * bands[k, 1], bands[k, 2]
                    _spread(
                        longs(address(first_nodes)),
                        address(windows),
                        address(vectors) + k * vectors.strides[0],
                        longs(address(active) + k * active.strides[0]),
                        bin_directions[0, angle],
                        bin_directions[1, angle],
                    )
                used = _fold(doubles(middle), reach)
                _transform(table, rows, middle, used, address(waves), len(waves))
                for j in range(-LANES * used, LANES * used):
                    doubles(middle)[j] = 0


@force_inline
def _gather(out: Any, active: Any, band: Any, weight: Any, begin: int, span: Any) -> None:
    """Go on with the count and list of a group's events in a band, and their weighted vectors."""
    n, rows, source, step, apart = active[0] if span[0] else 0, band[2], band[3], band[4], band[5]
    for i in range(span[0], span[1]):
        at = source + (begin + i) * step
        prefetch(at + _BATCH * step)
        prefetch(at + _BATCH * step + apart)
        x, y = load_first(doubles(at), 0, rows), load_first(doubles(at + apart), 0, rows)
        store(out, 2 * LANES * n, x * weight[begin + i])
        store(out, 2 * LANES * n + LANES, y * weight[begin + i])
        active[1 + n] = i
        n += any_nonzero(modulus(x) + modulus(y))
    active[0] = n


@force_inline
def _window(out: Any, polynomials: Any, offset: float, line: Any, weight: float) -> None:
    """Write an event's window, and add it to G's nodes."""
    for k in range(0, _WIDTH, LANES):
        value = load(polynomials, _PADDED * _DEGREE + k)
        for power in range(_DEGREE - 1, -1, -1):
            value = value * offset + load(polynomials, _PADDED * power + k)
        store(out, k, value)
        store(line, k, load(line, k) + weight * value)


@force_inline
def _spread(first_nodes: Any, windows: int, vectors: int, active: Any, x: float, y: float) -> None:
    event = active[1] if active[0] else 0
    at = first_nodes[event]
    for j in range(active[0]):
        nodes, window = doubles(at), doubles(windows + 8 * _WIDTH * event)
        event = active[min(j + 2, active[0])]  # found early, since later loads wait for it
        at = first_nodes[event]
        vector = doubles(vectors + 2 * _NODE * j)
        factors = load(vector, 0) * x + load(vector, LANES) * y
        for k in range(_WIDTH):
            store(nodes, LANES * k, load(nodes, LANES * k) + factors * window[k])


@force_inline
def _fold(middle: Any, reach: int) -> int:
    """Put the even part on the positive nodes and the odd on the others. Return how far they go."""
    used = 0
    for j in range(reach):
        above, below = load(middle, LANES * j), load(middle, -LANES * (j + 1))
        store(middle, LANES * j, above + below)
        store(middle, -LANES * (j + 1), above - below)
        used = j + 1 if any_nonzero(modulus(above) + modulus(below)) else used
    return used


@force_inline
def _transform(table: int, rows: int, middle: int, used: int, waves: int, tiles: int) -> None:
    """Add the even part times the cosines and the odd times the sines, four rows at a time."""
    apart = 8 * _TILE * tiles
    for tile in range(tiles if used else 0):
        first, step = (middle, _NODE) if 2 * tile < tiles else (middle - _NODE, -_NODE)
        for row in range(0, rows, 4):
            a = b = c = d = repeated(0.0), repeated(0.0), repeated(0.0)
            for j in range(used):
                wave = doubles(waves + 8 * _TILE * (_REACH * tile + j))
                node = doubles(first + step * j + 8 * row)
                a, b = _plus(a, node[0], wave), _plus(b, node[1], wave)
                c, d = _plus(c, node[2], wave), _plus(d, node[3], wave)
            out = table + apart * row + 8 * _TILE * tile
            add_three(out, *a)
            if row + 1 < rows:
                add_three(out + apart, *b)
            if row + 2 < rows:
                add_three(out + 2 * apart, *c)
            if row + 3 < rows:
                add_three(out + 3 * apart, *d)


@force_inline
def _plus(sums: Any, factor: float, wave: Any) -> tuple[Lanes, Lanes, Lanes]:
    return (
        sums[0] + factor * load(wave, 0),
        sums[1] + factor * load(wave, LANES),
        sums[2] + factor * load(wave, 2 * LANES),
    )
