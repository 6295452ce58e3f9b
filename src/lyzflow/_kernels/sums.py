"""The one visit to the tracks: Q-vectors, and their like for each bin.

An event's tracks are laid out as rows of a small scratch table, padded with zeros to a whole number
of registers. A list of steps multiplies rows into further rows, and chosen rows are then summed,
over the event or bin by bin.
"""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.phase import harmonic_of
from lyzflow._kernels.simd import (
    LANES,
    aligned,
    if_at_most,
    load,
    loader,
    modulus,
    repeated,
    scatter,
    store,
    total,
)

# The fixed rows: 1, cos nφ, sin nφ, whether the track is in Q, w and |w|. The caller's come next.
ONE, COS, SIN, MEMBER, WEIGHT, MODULUS, EXTRA = range(7)

_TILE = 512  # tracks at a time, so that the rows stay in the first-level cache
_WIDTH = _TILE + 8  # not a power of two, or all rows would share their cache sets
_WIDE = 2 * LANES  # two registers side by side keep the processor busy during a long polynomial
_load, _load_first = loader(_WIDE, partial=False), loader(_WIDE, partial=True)
_LEAST = 5e-324


@kernel
def track_sums(
    starts: Array,
    stops: Array,
    phi: Array,
    harmonic: int,
    reference: Array,
    weight: Array,
    extra: Array,
    index: Array,
    steps: Array,
    summed: Array,
    scattered: Array,
    totals: Array,
    binned: Array,
) -> None:
    """Add the rows `summed` to totals[slot, event]; put `scattered` in binned[event, slot, bin].

    Step k, (a, b, sign, c, d), makes a new row: a b + sign c d. The last bin takes what is outside.
    If anything is scattered, the first is ONE, and at least two more follow.
    """
    made, bins, slots = EXTRA + len(extra), binned.shape[2], len(scattered)
    rows, ones = aligned(made + len(steps), _WIDTH), np.ones(_WIDE)
    quads, counts = aligned((slots + 2) // 4, 8 * (bins // 2 + 1)), np.zeros(bins, np.int64)
    for event in range(np.uint64(len(starts))):
        for first in range(starts[event], stops[event], _TILE):
            n = min(_TILE, stops[event] - first)
            whole = n // _WIDE * _WIDE
            for i in range(0, whole, _WIDE):
                c, s = harmonic_of(_load(phi, first + i), harmonic)
                store(rows, (ONE, i), _load(ones, 0))
                store(rows, (COS, i), c)
                store(rows, (SIN, i), s)
                # Counting here is free: the polynomials leave the integer units idle.
                for lane in range(_WIDE if slots else 0):
                    counts[np.uint32(index[np.uint64(first + i + lane)])] += 1
            if whole < n:
                inside = _load_first(ones, 0, n - whole)
                c, s = harmonic_of(_load_first(phi, first + whole, n - whole), harmonic)
                store(rows, (ONE, whole), inside)
                store(rows, (COS, whole), c * inside)
                store(rows, (SIN, whole), s)
            if len(reference) or len(weight):
                for i in range(0, n, _WIDE):
                    w = (
                        _load_first(weight, first + i, n - i)
                        if len(weight)
                        else _load(rows, (ONE, i))
                    )
                    if len(reference):
                        w = if_at_most(1.0, _load_first(reference, first + i, n - i), w)
                    store(rows, (MEMBER, i), if_at_most(_LEAST, modulus(w), 1.0))
                    store(rows, (WEIGHT, i), w)
                    store(rows, (MODULUS, i), modulus(w))
            for k in range(len(extra)):
                for i in range(0, n, _WIDE):
                    store(rows, (EXTRA + k, i), _load_first(extra, (k, first + i), n - i))

            for k in range(len(steps)):
                a, b, sign, p, q = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
                for i in range(0, n, _WIDE):
                    product = _load(rows, (a, i)) * _load(rows, (b, i))
                    if sign:
                        product = product + sign * _load(rows, (p, i)) * _load(rows, (q, i))
                    store(rows, (made + k, i), product)

            for slot in range(np.uint64(len(summed))):
                a = summed[slot]
                lanes = _load(rows, (a, 0))
                for i in range(_WIDE, n, _WIDE):
                    lanes = lanes + _load(rows, (a, i))
                totals[slot, event] += total(lanes)

            # Scattering cannot vectorise over tracks, so it does over up to four rows.
            for slot in range(1, slots, 4):
                a, b = scattered[slot], scattered[min(slot + 1, slots - 1)]
                p, q = scattered[min(slot + 2, slots - 1)], scattered[min(slot + 3, slots - 1)]
                k = slot // 4
                for i in range(0, whole, LANES):
                    x, y = load(rows, (a, i)), load(rows, (b, i))
                    if slot + 2 >= slots:
                        scatter(quads, k, (index, first + i), (x, y))
                    else:
                        four = x, y, load(rows, (p, i)), load(rows, (q, i))
                        scatter(quads, k, (index, first + i), four)
                for i in range(np.uint64(whole), np.uint64(n)):
                    place = np.uint32(index[np.uint64(first) + i])
                    counts[place] += slot == 1
                    for j, row in enumerate((a, b, p, q)):
                        quads[np.uint64(k), np.uint64(4 * place + j)] += rows[np.uint64(row), i]
        if slots:
            _collect(binned, event, counts, quads)


@inlined
def _collect(binned: Array, event: int, counts: Array, quads: Array) -> None:
    """Move an event's sums out of quads[slot // 4, bin × slot % 4], and clear them."""
    for b in range(np.uint64(len(counts))):
        binned[event, 0, b], counts[b] = counts[b], 0
    for slot in range(binned.shape[1] - 1):
        k, j = np.uint64(slot // 4), np.uint64(slot % 4)
        for b in range(np.uint64(len(counts))):
            binned[event, np.uint64(slot + 1), b] = quads[k, np.uint64(4) * b + j]
    for row in range(len(quads)):
        for i in range(0, quads.shape[1], LANES):
            store(quads, (row, i), repeated(0.0))
