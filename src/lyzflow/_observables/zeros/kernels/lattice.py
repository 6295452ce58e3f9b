"""Sums of e^{irQ_θ} on a lattice of r that doubles every few points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import force_inline, kernel
from lyzflow._kernels.phase import TURN, cos_sin
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    add_three,
    address,
    doubles,
    load,
    load_first,
    loader,
    longs,
    mixer,
    modulus,
    prefetch,
    repeated,
    shifted,
    store,
    zeros_on_cache_lines,
)

Outputs = Sequence[tuple[Array, Array | None]]  # tables, each with its vectors

_BATCH = 96  # events at a time. It is even
_TILE = 6 * LANES  # numbers of a row at a time
STEPS = 6  # points in an octave
# The octaves of two events fill whole registers: the first four points of each, and the other two.
_load_four, _load_two = loader(4, partial=False), loader(2, partial=False)
_joined, _first_two, _last_two = mixer([0, 1, 2, 3]), mixer([0, 1]), mixer([2, 3])


def describe(outputs: Outputs) -> list[tuple[int, ...]]:
    """Return each table's address, its vectors' address and two strides, and its rows."""
    described = []
    for table, vectors in outputs:
        assert table.flags.c_contiguous
        assert vectors is None or vectors.shape[2] == 1 or vectors.strides[2] == 8
        source = (
            (0, 0, 0, 1)
            if vectors is None
            else (vectors.ctypes.data, *vectors.strides[:2], vectors.shape[2])
        )
        described.append((table.ctypes.data, *source))
    return described


def add_lattice(
    outputs: Outputs,
    groups: Array,
    q: Array,
    weights: tuple[Array, Array],
    directions: tuple[Array, Array],
    r: Array,
) -> None:
    """Add the events of groups, given as (begin, end, group), to some tables.

    A table is [group, angle, ..., (real, imaginary), r]. It comes with vectors [event, (x, y),
    bin], or else is a table of G. That sums e^{irQ_θ} with the first of the weights, and θ is the
    first of the directions. A bin takes the second weight, times the projection of its vector on
    the second direction. Only the lowest octave of `r` is used: the phase at 2r is the square of
    the phase at r.
    """
    described, points = describe(outputs), outputs[0][0].shape[-1]
    assert 2 * points % _TILE == 0
    rows = sum(bins for *_, bins in described)
    # Each event has a line of its phases and then its factors. Its cache lines are an odd number.
    lines = zeros_on_cache_lines(_BATCH, ((2 * points + rows + 16) // 8 | 1) * 8)
    room = lines, np.zeros(rows + 4, np.int64), np.zeros((rows // 2 + 1, _BATCH + 1), np.int64)
    inputs = np.array(described, np.int64), points, groups, q, *weights, *directions
    _add_lattice(*inputs, r[:STEPS] / TURN, *room)


@kernel
def _add_lattice(
    outputs: Array,
    points: int,
    groups: Array,
    q: Array,
    weight: Array,
    event_weight: Array,
    directions: Array,
    bin_directions: Array,
    turns: Array,
    lines: Array,
    addresses: Array,
    active: Array,
) -> None:
    rows, width, stride, angles = (
        len(addresses) - 4,
        2 * points,
        lines.shape[1],
        directions.shape[1],
    )
    group, begin, low, high = 0, 0, _load_four(turns, 0), _load_two(turns, 4)
    while group < len(groups):
        begin, end, place = max(begin, groups[group, 0]), groups[group, 1], groups[group, 2]
        n = min(_BATCH, end - begin)
        weights = address(weight) + 8 * begin, address(event_weight) + 8 * begin
        for angle in range(-1, angles):  # the first round finds the bins that hold anything
            x, y, first = bin_directions[0, angle], bin_directions[1, angle], 0
            for k in range(len(outputs)):
                output, out = (
                    longs(address(outputs) + k * outputs.strides[0]),
                    address(lines) + 8 * (width + first),
                )
                _project(out, stride, output, begin, n, weights, x, y, angle < 0)
                table = output[0] + 8 * width * output[4] * (place * angles + angle)
                for row in range(output[4]):
                    addresses[np.uint64(first + row)] = table + 8 * width * row
                first += output[4]
            if angle < 0:
                _list_active(address(active), address(lines) + 8 * width, stride, rows, n)
                continue
            x, y = directions[0, angle], directions[1, angle]
            for i in range(0, n, 2):
                one, other = np.uint64(begin + i), np.uint64(begin + min(i + 1, n - 1))
                a, b = q[0, one] * x + q[1, one] * y, q[0, other] * x + q[1, other] * y
                line = doubles(address(lines) + 8 * stride * i)
                _phases(line, stride, points, low * a, low * b, _joined(high * a, high * b))
            # The cache holds only a tile of many events' phases. Few events wait for the tables.
            span = _TILE if 2 * n > _BATCH else width
            for k in range(0, width, span):
                _add_product(
                    address(addresses), address(active), address(lines), width, k, k + span
                )
        begin += n
        group += begin == end


@force_inline
def _project(
    out: int,
    stride: int,
    output: Any,
    begin: int,
    events: int,
    weights: tuple[int, int],
    x: float,
    y: float,
    sizes: bool,
) -> None:
    """Write each event's factors for one table or, with `sizes`, what is zero only if all are."""
    source, step, apart, bins = output[1], output[2], output[3], output[4]
    if not source:
        for i in range(events):
            doubles(out + 8 * stride * i)[0] = 1.0 if sizes else doubles(weights[0])[i]
        return
    whole = bins // LANES * LANES
    for i in range(events):
        row, g = doubles(out + 8 * stride * i), doubles(weights[1])[i]
        xs, ys = doubles(source + (begin + i) * step), doubles(source + (begin + i) * step + apart)
        for k in range(0, whole, LANES):
            store(row, k, _projected(load(xs, k), load(ys, k), x * g, y * g, sizes))
        if whole < bins:
            a, b = load_first(xs, whole, bins - whole), load_first(ys, whole, bins - whole)
            store(row, whole, _projected(a, b, x * g, y * g, sizes))


@force_inline
def _projected(a: Lanes, b: Lanes, x: float, y: float, sizes: bool) -> Lanes:
    return modulus(a) + modulus(b) if sizes else x * a + y * b


@force_inline
def _list_active(out: int, sizes: int, stride: int, rows: int, events: int) -> None:
    """For each two rows, count the events that have anything there, and list their lines."""
    for row in range(0, rows, 2):
        listed, n = longs(out + 8 * (_BATCH + 1) * (row // 2)), 0
        for i in range(events):
            two_rows = doubles(sizes + 8 * (stride * i + row))
            listed[1 + n] = 8 * stride * i
            n += two_rows[0] + two_rows[1] != 0
        listed[0] = n


@force_inline
def _phases(out: Any, stride: int, points: int, first: Lanes, second: Lanes, rest: Lanes) -> None:
    """Write cos and sin for all points of two events, given the lowest octave's phases in turns."""
    (a, b), (c, d), (e, f) = cos_sin(first), cos_sin(second), cos_sin(rest)
    for k in range(0, points, STEPS):
        _store_octaves(out, k, stride, a, c, e)
        _store_octaves(out, k + points, stride, b, d, f)
        a, b = a * a - b * b, (a + a) * b
        c, d = c * c - d * d, (c + c) * d
        e, f = e * e - f * f, (e + e) * f


@force_inline
def _store_octaves(
    out: Any, at: int, stride: int, first: Lanes, second: Lanes, rest: Lanes
) -> None:
    store(out, at, first)
    store(out, at + 4, _first_two(rest, rest))
    store(out, at + stride, second)
    store(out, at + stride + 4, _last_two(rest, rest))


@force_inline
def _add_product(out: int, active: int, lines: int, width: int, first: int, last: int) -> None:
    """Add some columns of the matrix product, two rows and six registers at a time.

    The rows' addresses end with a zero.
    """
    row = 0
    while longs(out)[row]:
        events = longs(active + 8 * (_BATCH + 1) * (row // 2))
        for k in range(first, last if events[0] else 0, _TILE):
            for later in range(row + 2, row + 4):
                for line in range(0, _TILE, 8):
                    prefetch(longs(out)[later] + 8 * (k + line))
            a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = repeated(0.0)
            for j in range(1, 1 + events[0]):
                p = shifted(doubles(lines + 8 * k), events[j])
                f = shifted(doubles(lines + 8 * (width + row)), events[j])
                a0, b0 = _both(a0, b0, f, load(p, 0))
                a1, b1 = _both(a1, b1, f, load(p, LANES))
                a2, b2 = _both(a2, b2, f, load(p, 2 * LANES))
                a3, b3 = _both(a3, b3, f, load(p, 3 * LANES))
                a4, b4 = _both(a4, b4, f, load(p, 4 * LANES))
                a5, b5 = _both(a5, b5, f, load(p, 5 * LANES))
            add_three(longs(out)[row] + 8 * k, a0, a1, a2)
            add_three(longs(out)[row] + 8 * (k + 3 * LANES), a3, a4, a5)
            if longs(out)[row + 1]:
                add_three(longs(out)[row + 1] + 8 * k, b0, b1, b2)
                add_three(longs(out)[row + 1] + 8 * (k + 3 * LANES), b3, b4, b5)
        row += 2


@force_inline
def _both(a: Lanes, b: Lanes, factors: Any, phases: Lanes) -> tuple[Lanes, Lanes]:
    return a + factors[0] * phases, b + factors[1] * phases
