"""The one visit to the tracks: Q-vectors, and their like for each bin.

An event's tracks are laid out as rows of a small scratch table. A list of steps multiplies rows
into further rows, and chosen rows are then summed, over the event or bin by bin.
"""

import numpy as np

from lyzflow._kernels.compile import kernel
from lyzflow._kernels.phase import TURN, cos_sin, tame
from lyzflow._types import Array

# The fixed rows: 1, cos nφ, sin nφ, whether the track is in Q, w and |w|. The caller's come next.
ONE, COS, SIN, MEMBER, WEIGHT, MODULUS, EXTRA = range(7)

_TILE = 512  # tracks at a time, so that the rows stay in the first-level cache
_LANES = 32  # rows are padded with zeros to a multiple of this, so that no loop has a scalar tail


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
    """Add the rows `summed` to totals[slot, event], and `scattered` to binned[event, slot, bin].

    Step k, (a, b, sign, c, d), makes a new row: a b + sign c d.
    """
    made = EXTRA + len(extra)
    width = _TILE + 8  # not a power of two, or all rows would share their cache sets
    memory = np.zeros((made + len(steps)) * width + 8)
    skip = (-memory.ctypes.data // 8) % 8  # aligned to a cache line
    rows = memory[int(skip) : int(skip) + len(memory) - 8].reshape(-1, width)
    weighted = len(reference) > 0 or len(weight) > 0
    for event in range(len(starts)):
        for begin in range(starts[event], stops[event], _TILE):
            first = np.uint64(begin)
            n = np.uint64(min(_TILE, stops[event] - begin))
            padded = np.uint64((np.int64(n) + _LANES - 1) // _LANES * _LANES)
            # Reading on into the next event is harmless, and keeps this loop free of a tail too.
            readable = min(padded, np.uint64(len(phi) - begin))
            for i in range(readable):
                inside = 1.0 if i < n else 0.0
                c, s = cos_sin(tame(phi[first + i]) * (harmonic / TURN))
                rows[ONE, i], rows[COS, i], rows[SIN, i] = inside, c * inside, s * inside
            for i in range(readable, padded):
                rows[ONE, i] = rows[COS, i] = rows[SIN, i] = 0.0
            if weighted:
                for i in range(readable):
                    w = weight[first + i] if len(weight) else 1.0
                    member = reference[first + i] if len(reference) else True
                    w = w if member & (i < n) else 0.0
                    rows[MEMBER, i], rows[WEIGHT, i], rows[MODULUS, i] = w != 0, w, abs(w)
                for i in range(readable, padded):
                    rows[MEMBER, i] = rows[WEIGHT, i] = rows[MODULUS, i] = 0.0
            for k in range(len(extra)):
                for i in range(n):
                    rows[EXTRA + k, i] = extra[k, first + i]
                for i in range(n, padded):
                    rows[EXTRA + k, i] = 0.0

            for k in range(len(steps)):
                a, b, sign, p, q = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
                if sign:
                    for i in range(padded):
                        rows[made + k, i] = rows[a, i] * rows[b, i] + sign * rows[p, i] * rows[q, i]
                else:
                    for i in range(padded):
                        rows[made + k, i] = rows[a, i] * rows[b, i]

            for slot in range(len(summed)):
                a, total = summed[slot], 0.0
                for i in range(padded):
                    total += rows[a, i]
                totals[slot, event] += total

            # Scattering cannot vectorise, so three rows share each look-up of the bin.
            whole = len(scattered) // 3 * 3
            for slot in range(0, whole, 3):
                a, b, p = scattered[slot], scattered[slot + 1], scattered[slot + 2]
                for i in range(n):
                    place = np.uint32(index[first + i])
                    binned[event, slot, place] += rows[a, i]
                    binned[event, slot + 1, place] += rows[b, i]
                    binned[event, slot + 2, place] += rows[p, i]
            if len(scattered) - whole == 2:
                a, b = scattered[whole], scattered[whole + 1]
                for i in range(n):
                    place = np.uint32(index[first + i])
                    binned[event, whole, place] += rows[a, i]
                    binned[event, whole + 1, place] += rows[b, i]
            elif len(scattered) > whole:
                a = scattered[whole]
                for i in range(n):
                    binned[event, whole, np.uint32(index[first + i])] += rows[a, i]
