"""The visit to the tracks: Q-vectors, and their like for each bin.

Some of an event's tracks at a time are laid out as rows of a small scratch table, padded with zeros
to a whole number of registers. A list of instructions loads rows, multiplies them into further
ones, and sums them over the event or into cells. `_sums/program.py` writes that list.
"""

from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.cells import MAP, STEP, gather_maps, scatterer, spreader
from lyzflow._kernels.compile import inlined, kernel, piece
from lyzflow._kernels.phase import harmonic_of
from lyzflow._kernels.simd import (
    LANES,
    Lanes,
    address,
    doubles,
    flags,
    if_at_most,
    integers,
    loader,
    longs,
    modulus,
    prefetch,
    shorts,
    singles,
    store,
    total,
)

# An instruction is its kind, the row that it makes, and `OPERANDS` numbers. Those are rows
# (a to d), or places in the list of inputs (in capitals), which holds addresses and numbers.
(
    ANGLE,  # (PHI, HARMONIC, b): cos nφ, with sin nφ in row b
    LOAD,  # (VALUES, MASK): zero where the mask is false. Without values, they are 1
    OF_EVENT,  # (VALUES): one for each event
    MODULUS,  # (a)
    SIGN,  # (a): −1 where it is negative, and otherwise 1
    NONZERO,  # (a)
    PRODUCT,  # (a, b)
    PLUS,  # (a, b, c, d): a b + c d
    MINUS,  # (a, b, c, d): a b − c d
    CELLS,  # (FIRST, REGION, KIND, KINDS, UNUSED): sets each object's cell, for the next two
    MAPPED,  # (MAPS, a, b, FIRST, KINDS, c): the vector (a, b) after its map, with its y in c
    SCATTER,  # (CELLS, width, and so many rows): adds to the cells
    SUM,  # (slot, a, b, slot, c, d): adds Σ a b to the event's totals, and Σ c d but for slot 0
) = range(13)
OPERANDS = 10
# Tracks at a time, so that the rows stay in the first-level cache; with many rows, half as many.
_TILE, _FEW_ROWS = 512, 8
ROW = _TILE + 8  # not a power of two, or all rows would share their cache sets
ONE = 0  # the first row: 1 for every track
SPARE = STEP  # cells for what is in no bin. With a single one, each sum would wait for the last

_WIDE = 2 * LANES  # two registers side by side keep the processor busy during a long polynomial
_load, _load_first = loader(_WIDE, partial=False), loader(_WIDE, partial=True)
_load_step = loader(STEP, partial=False)
_LEAST = 5e-324
_ONES, _LANE = np.ones(_WIDE), np.arange(float(_WIDE)) % SPARE
_scatter4, _scatter8, _spread4, _spread8 = scatterer(4), scatterer(8), spreader(4), spreader(8)
_load4, _load8 = loader(4 * STEP, partial=False), loader(8 * STEP, partial=False)
_ZEROS = np.zeros(8 * STEP)


@kernel
def track_sums(
    events: Array,
    places: Array,
    starts: Array,
    stops: Array,
    code: Array,
    inputs: Array,
    columns: Array,
    rows: Array,
    totals: Array,
    collected: Array,
    binned: Array,
) -> None:
    """Run the `code` on some events, which fills totals[slot, event] and binned[place, slot, bin].

    Each of the `inputs` is followed by its item size, and `columns` are those that have a value for
    each track. A line of `collected` is for one `SCATTER`: its cells, its width, the cells of a
    side or else 0, and where each of its rows starts in `binned`, for all and for each side.
    """
    scratch, given = address(rows), longs(address(inputs))
    index = scratch + 8 * ROW * (len(rows) - 1)  # the last row holds the cells
    tile = _TILE if len(rows) <= _FEW_ROWS else _TILE // 2
    for tail in range(0, tile, _WIDE):
        store(doubles(scratch), tail, _load(_ONES, 0))
    for k in range(len(events)):
        event = events[k]
        later = events[min(k + 1, len(events) - 1)]
        for first in range(starts[event], stops[event], tile):
            n, ahead, end = min(tile, stops[event] - first), first + tile, stops[event]
            if ahead >= end:
                ahead, end = starts[later], stops[later]
            store(doubles(scratch), tail, _load(_ONES, 0))
            tail = (n - 1) // _WIDE * _WIDE
            store(doubles(scratch), tail, _load_first(_ONES, 0, n - tail))
            for line in range(len(code)):
                at = address(code) + line * 8 * (2 + OPERANDS)
                word = longs(at)
                # Each instruction asks memory for one column of the next tile, in good time.
                if line < len(columns):
                    start, size = columns[np.uint64(line), 0], columns[np.uint64(line), 1]
                    for byte in range(ahead * size, min(ahead + tile, end) * size + 32, 64):
                        prefetch(start + byte)
                if word[0] == SUM:
                    found = _sums(word, scratch, n)
                    totals[np.uint64(word[2]), np.uint64(event)] += found[0]
                    if word[5]:
                        totals[np.uint64(word[5]), np.uint64(event)] += found[1]
                elif word[0] <= OF_EVENT:
                    _read(word, given, scratch, event, first, n)
                elif word[0] <= MINUS:
                    _compute(word, scratch, n)
                else:
                    _by_cell(at, given, scratch, index, event, first, n)
        for j in range(len(collected)):
            out = address(binned) + places[k] * binned.strides[0]
            _collect(address(collected) + j * collected.strides[0], out, binned.shape[2])


@piece
def _read(word: Any, given: Any, scratch: int, event: int, first: int, n: int) -> None:
    out, one, values = doubles(scratch + 8 * word[1]), doubles(scratch), given[word[2]]
    if word[0] == ANGLE:
        single, harmonic = given[word[2] + 1] == 4, given[word[3]]
        sine = doubles(scratch + 8 * word[4])
        for i in range(0, n, _WIDE):
            if single:
                phi = _load_first(singles(values), first + i, n - i)
            else:
                phi = _load_first(doubles(values), first + i, n - i)
            c, s = harmonic_of(phi, harmonic)
            store(out, i, c * _load(one, i))
            store(sine, i, s)
    elif word[0] == LOAD:
        mask = given[word[3]]
        for i in range(0, n, _WIDE):
            x = _load_first(doubles(values), first + i, n - i) if values else _load(one, i)
            if mask:
                x = if_at_most(_LEAST, modulus(_load_first(flags(mask), first + i, n - i)), x)
            store(out, i, x)
    else:
        for i in range(0, n, _WIDE):
            store(out, i, _load(one, i) * doubles(values)[event])


@piece
def _compute(word: Any, scratch: int, n: int) -> None:
    rows, kind, out, a, b, c, d = (
        doubles(scratch),
        word[0],
        word[1],
        word[2],
        word[3],
        word[4],
        word[5],
    )
    if kind == PRODUCT:
        for i in range(0, n, _WIDE):
            store(rows, out + i, _load(rows, a + i) * _load(rows, b + i))
    elif kind > PRODUCT:
        sign = 1.0 if kind == PLUS else -1.0
        for i in range(0, n, _WIDE):
            second = sign * _load(rows, c + i) * _load(rows, d + i)
            store(rows, out + i, _load(rows, a + i) * _load(rows, b + i) + second)
    else:
        for i in range(0, n, _WIDE):
            x = _load(rows, a + i)
            if kind == SIGN:
                x = _load(rows, i) - if_at_most(x, -_LEAST, 2.0)
            else:
                x = modulus(x) if kind == MODULUS else if_at_most(_LEAST, modulus(x), 1.0)
            store(rows, out + i, x)


@piece
def _sums(word: Any, scratch: int, n: int) -> tuple[float, float]:
    """Two at a time, since each addition has to wait for the one before it."""
    rows, a, b, c, d = doubles(scratch), word[3], word[4], word[6], word[7]
    if not (a or b or word[5]):
        return float(n), 0.0
    first, second = _load(rows, a) * _load(rows, b), _load(rows, c) * _load(rows, d)
    for i in range(_WIDE, n, _WIDE):
        first = first + _load(rows, a + i) * _load(rows, b + i)
        second = second + _load(rows, c + i) * _load(rows, d + i)
    return total(first), total(second)


@piece
def _by_cell(at: int, given: Any, scratch: int, index: int, event: int, first: int, n: int) -> None:
    word, starts = longs(at), longs(at + 8 * 4)
    rows, table = doubles(scratch), given[word[2]]
    if word[0] == CELLS:
        kinds, unused = float(given[word[5]]), float(given[word[6]])
        spare = _load(_LANE, 0) * (1.0 if unused + 1 < kinds else 0.0)
        start = kinds * longs(table)[event] if table else 0.0
        if not (start or given[word[3]]) and given[word[4] + 1] == 4:  # the plain case, in short
            for i in range(0, n, _WIDE):
                kind = _load_first(integers(given[word[4]]), first + i, n - i)
                kind = kind + (1.0 - _load(rows, i)) * unused
                store(integers(index), i, kind + if_at_most(unused, kind, spare))
            return
        for i in range(0, n, _WIDE):
            kind = (
                _whole_numbers(given, word[4], first + i, n - i) + (1.0 - _load(rows, i)) * unused
            )
            region = _whole_numbers(given, word[3], first + i, n - i)
            store(
                integers(index), i, start + region * kinds + kind + if_at_most(unused, kind, spare)
            )
    elif word[0] == MAPPED:
        table += 8 * MAP * given[word[6]] * longs(given[word[5]])[event]
        for i in range(0, (n + _WIDE - 1) // _WIDE * _WIDE, STEP):
            x, y, xx, xy, yy = gather_maps(doubles(table), integers(index + 4 * i))
            one = _load_step(rows, i)
            x, y = _load_step(rows, word[3] + i) - x * one, _load_step(rows, word[4] + i) - y * one
            store(rows, word[1] + i, xx * x + xy * y)
            store(rows, word[7] + i, xy * x + yy * y)
    elif word[3] == 4:
        for i in range(0, n, STEP):
            _scatter4(doubles(table), integers(index + 4 * i), doubles(scratch + 8 * i), starts)
    else:
        for i in range(0, n, STEP):
            _scatter8(doubles(table), integers(index + 4 * i), doubles(scratch + 8 * i), starts)


@piece
def _whole_numbers(given: Any, place: int, first: int, n: int) -> Lanes:
    """Load an input of integers. Without one, they are zero."""
    if given[place + 1] == 1:
        return _load_first(flags(given[place]), first, n)
    if given[place + 1] == 2:
        return _load_first(shorts(given[place]), first, n)
    if given[place + 1] == 4:
        return _load_first(integers(given[place]), first, n)
    return _load(_ZEROS, 0)


def _collector(width: int, load: Any, spread: Any) -> Any:
    @inlined
    def collect(line: int, out: int, bins: int) -> None:
        cells, side = doubles(longs(line)[0]), longs(line)[2] * width
        for b in range(0, bins, STEP):
            rows, whole = doubles(out + 8 * b), load(cells, b * width)
            store(cells, b * width, load(_ZEROS, 0))
            for k in range(1, 3 if side else 0):
                part = load(cells, k * side + b * width)
                store(cells, k * side + b * width, load(_ZEROS, 0))
                spread(rows, longs(line + 8 * (3 + 8 * k)), part)
                whole = whole + part
            spread(rows, longs(line + 8 * 3), whole)

    return collect


_collect4, _collect8 = _collector(4, _load4, _spread4), _collector(8, _load8, _spread8)


@piece
def _collect(line: int, out: int, bins: int) -> None:
    """Move an event's sums out of the cells, and clear those."""
    if longs(line)[1] == 4:
        _collect4(line, out, bins)
    else:
        _collect8(line, out, bins)
