"""Sums of e^{irQ_θ} on a lattice of r that doubles every few points."""

import math
from collections.abc import Sequence

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.phase import TURN, cos_sin
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    aligned,
    doubles_at,
    load,
    load_first,
    repeated,
    store,
    store_first,
)

_BATCH = 20  # events at a time, whose phases fit the first-level cache


def rows_of(tables: Sequence[Array]) -> Array:
    """Return where each row of some tables [group, angle, ..., (real, imaginary), r] lies.

    That is its address, and the steps from one group to the next and from one angle to the next.
    """
    found = []
    for table in tables:
        assert table.flags.c_contiguous
        row = table.itemsize * table.shape[-2] * table.shape[-1]
        angle = row * math.prod(table.shape[2:-2])
        addresses = np.arange(table.ctypes.data, table.ctypes.data + angle, row)
        found.append(np.broadcast_arrays(addresses, angle * table.shape[1], angle))
    return np.ascontiguousarray(np.concatenate(found, axis=1).T, np.int64)


@kernel
def add_lattice(
    out: Array,
    points: int,
    group: Array,
    order: Array,
    q: Array,
    vectors: Array,
    weight: Array,
    event_weight: Array,
    directions: Array,
    own_directions: Array,
    octave: Array,
) -> None:
    """Add to the rows that `rows_of` gave as `out`, taking the events in the `order` of group.

    Row 0 sums weight e^{irQ_θ}. Row 1 + b sums event_weight e^{irQ_θ} times the projection of
    vectors[event, :, b] on the angle's own direction. `octave` holds the lowest values of r; the
    phase at 2r is the square of the phase at r. The `points` of r are a multiple of 12.
    """
    rows, width, steps = len(out), 2 * points, len(octave)
    addresses = np.empty(rows, np.int64)
    phases, factors = aligned(_BATCH, width), aligned(_BATCH, (rows + 16) // 8 * 8)
    begin = 0
    while begin < len(order):
        place, n = group[order[begin]], 1
        while n < _BATCH and begin + n < len(order) and group[order[begin + n]] == place:
            n += 1
        for angle in range(directions.shape[1]):
            x, y = directions[0, angle], directions[1, angle]
            own_x, own_y = own_directions[0, angle], own_directions[1, angle]
            for i in range(n):
                event = order[begin + i]
                a, b = own_x * event_weight[event], own_y * event_weight[event]
                factors[i, 0] = weight[event]
                for k in range(0, rows - 1, LANES):
                    along = a * load_first(vectors, (event, 0, k), rows - 1 - k)
                    store(
                        factors,
                        (i, k + 1),
                        along + b * load_first(vectors, (event, 1, k), rows - 1 - k),
                    )
            for j in range(0, steps, LANES):
                r = load_first(octave, j, steps - j) * (1 / TURN)
                for i in range(n):
                    event = order[begin + i]
                    c, s = cos_sin(r * (q[0, event] * x + q[1, event] * y))
                    store_first(phases, (i, j), c, steps - j)
                    store_first(phases, (i, points + j), s, steps - j)
                    for k in range(j + steps, points, steps):
                        c, s = c * c - s * s, (c + c) * s
                        store_first(phases, (i, k), c, steps - j)
                        store_first(phases, (i, points + k), s, steps - j)
            for row in range(rows):
                addresses[row] = out[row, 0] + place * out[row, 1] + angle * out[row, 2]
            _add_product(addresses, factors, phases, n)
        begin += n


@inlined
def _add_product(out: Array, factors: Array, phases: Array, events: int) -> None:
    """Add the matrix product, three rows and three registers at a time."""
    for row in range(0, len(out), 3):
        for k in range(0, phases.shape[1], 3 * LANES):
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = repeated(0.0)
            for i in range(np.uint64(events)):
                p0, p1, p2 = (
                    load(phases, (i, k)),
                    load(phases, (i, k + LANES)),
                    load(phases, (i, k + 2 * LANES)),
                )
                top = np.uint64(row)
                a, b, c = (
                    factors[i, top],
                    factors[i, top + np.uint64(1)],
                    factors[i, top + np.uint64(2)],
                )
                a0, a1, a2 = a0 + a * p0, a1 + a * p1, a2 + a * p2
                b0, b1, b2 = b0 + b * p0, b1 + b * p1, b2 + b * p2
                c0, c1, c2 = c0 + c * p0, c1 + c * p1, c2 + c * p2
            _add_three(out, row, k, a0, a1, a2)
            _add_three(out, row + 1, k, b0, b1, b2)
            _add_three(out, row + 2, k, c0, c1, c2)


@inlined
def _add_three(out: Array, row: int, k: int, first: Lanes, second: Lanes, third: Lanes) -> None:
    if row < len(out):
        sums = doubles_at(out[row], k + 3 * LANES)
        store(sums, k, load(sums, k) + first)
        store(sums, k + LANES, load(sums, k + LANES) + second)
        store(sums, k + 2 * LANES, load(sums, k + 2 * LANES) + third)
