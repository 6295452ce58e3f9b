"""Sums of e^{irQ_θ} on a lattice of r that doubles every few points."""

from collections.abc import Sequence

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel, piece
from lyzflow._kernels.phase import TURN, cos_sin
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    address,
    aligned,
    doubles,
    load,
    load_first,
    loader,
    longs,
    prefetch,
    repeated,
    store,
    store_first,
)

_BATCH = 32  # events at a time, whose phases fit the first-level cache
STEPS = 6  # points in an octave
_load_octave = loader(8, partial=False)


def parts_of(tables: Sequence[Array], vectors: Sequence[Array | None]) -> Array:
    """Describe tables [group, angle, ..., (real, imaginary), r] for `add_lattice`.

    Each has a row for each bin of its vectors [event, (x, y), bin], or else is a table of G. The
    caller keeps all of them alive.
    """
    found = []
    for table, own in zip(tables, vectors, strict=True):
        assert table.flags.c_contiguous
        assert own is None or own.shape[2] == 1 or own.strides[2] == 8
        source = (0, 0, 0, 1) if own is None else (own.ctypes.data, *own.strides[:2], own.shape[2])
        found.append((table.ctypes.data, *source))
    return np.array(found, np.int64)


@kernel
def add_lattice(
    parts: Array,
    points: int,
    group: Array,
    q: Array,
    weight: Array,
    event_weight: Array,
    directions: Array,
    own_directions: Array,
    octave: Array,
) -> None:
    """Add events, which are sorted by group, to the tables that `parts_of` describes.

    G sums weight e^{irQ_θ}. A bin sums event_weight e^{irQ_θ} times the projection of its vector
    on the angle's own direction. `octave` holds the lowest values of r; the phase at 2r is the
    square of the phase at r. The `points` of r are a multiple of 12.
    """
    rows, width, angles = 0, 2 * points, directions.shape[1]
    for k in range(len(parts)):
        rows += parts[k, 4]
    addresses, turns = np.zeros(rows + 6, np.int64), np.zeros(8)
    phases, factors = aligned(_BATCH + 1, width), aligned(_BATCH, (rows + 16) // 8 * 8)
    for j in range(STEPS):
        turns[j] = octave[j] / TURN
    begin, r = 0, _load_octave(turns, 0)
    while begin < len(group):
        place, n = group[begin], 1
        while n < _BATCH and begin + n < len(group) and group[begin + n] == place:
            n += 1
        for angle in range(angles):
            x, y = directions[0, angle], directions[1, angle]
            for i in range(np.uint64(n)):
                event = np.uint64(begin) + i
                c, s = cos_sin(r * (q[0, event] * x + q[1, event] * y))
                row = doubles(address(phases) + 8 * width * np.int64(i))
                store(row, 0, c)
                store(row, points, s)
                for k in range(STEPS, points, STEPS):
                    c, s = c * c - s * s, (c + c) * s
                    store_first(row, k, c, STEPS)
                    store_first(row, points + k, s, STEPS)

            x, y, first = own_directions[0, angle], own_directions[1, angle], 0
            for part in range(np.uint64(len(parts))):
                source, step, bins = parts[part, 1], parts[part, 2], parts[part, 4]
                for i in range(np.uint64(n)):
                    event = np.uint64(begin) + i
                    if not source:
                        factors[i, np.uint64(first)] = weight[event]
                        continue
                    a, b, at = x * event_weight[event], y * event_weight[event], np.int64(event)
                    xs, ys = (
                        doubles(source + at * step),
                        doubles(source + at * step + parts[part, 3]),
                    )
                    for k in range(0, bins, LANES):
                        along = a * load_first(xs, k, bins - k) + b * load_first(ys, k, bins - k)
                        store(factors, (i, first + k), along)
                table = parts[part, 0] + 8 * width * bins * (place * angles + angle)
                for k in range(bins):
                    addresses[np.uint64(first + k)] = table + 8 * width * k
                first += bins
            _add_product(
                address(addresses), address(factors), factors.shape[1], address(phases), width, n
            )
        begin += n
    addresses[0] = phases[0, 0] + factors[0, 0]  # they must live until here


@piece
def _add_product(out: int, factors: int, stride: int, phases: int, width: int, events: int) -> None:
    """Add the matrix product, three rows and three registers at a time, up to a row at zero."""
    row = 0
    while longs(out)[row]:
        for k in range(0, width, 3 * LANES):
            for later in range(row + 3, row + 6):
                for line in range(0, 3 * LANES, 8):
                    prefetch(longs(out)[later] + 8 * (k + line))
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = repeated(0.0)
            for i in range(events):
                p, f = doubles(phases + 8 * (i * width + k)), doubles(factors + 8 * i * stride)
                p0, p1, p2 = load(p, 0), load(p, LANES), load(p, 2 * LANES)
                a, b, c = f[row], f[row + 1], f[row + 2]
                a0, a1, a2 = a0 + a * p0, a1 + a * p1, a2 + a * p2
                b0, b1, b2 = b0 + b * p0, b1 + b * p1, b2 + b * p2
                c0, c1, c2 = c0 + c * p0, c1 + c * p1, c2 + c * p2
            _add_three(longs(out)[row], k, a0, a1, a2)
            _add_three(longs(out)[row + 1], k, b0, b1, b2)
            _add_three(longs(out)[row + 2], k, c0, c1, c2)
        row += 3


@inlined
def _add_three(out: int, k: int, first: Lanes, second: Lanes, third: Lanes) -> None:
    if out:
        sums = doubles(out)
        store(sums, k, load(sums, k) + first)
        store(sums, k + LANES, load(sums, k + LANES) + second)
        store(sums, k + 2 * LANES, load(sums, k + 2 * LANES) + third)
