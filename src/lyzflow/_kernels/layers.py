"""Number the bins of several measurements in one row, in as few arrays as will hold them.

Measurements that have no object in common, as species do, share an array. So can one that has all
objects, with those that have some of them in the same bins: it is left with the rest.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel
from lyzflow._kernels.simd import address, flags, integers

_TILE = 2048  # objects, which stay in the first-level cache


class Wanted(NamedTuple):
    place: Array  # each object's bin, or the number of bins
    mask: Array | None
    size: int


def layers(wanted: Sequence[Wanted], nest: bool) -> tuple[list[Array], list[tuple[int, int]]]:
    """Return the arrays, and the pairs of a measurement and one that has taken objects from it.

    That happens only with `nest`, and to one without a mask whose `place` is the very same array.
    """
    assert all(p.dtype == np.int32 and p.flags.c_contiguous for p, *_ in wanted)
    assert all(m is None or m.flags.c_contiguous for _, m, _ in wanted)
    *firsts, outside = accumulate((each.size for each in wanted), initial=0)
    order = sorted(range(len(wanted)), key=lambda k: wanted[k].mask is not None)
    wholes = {id(wanted[k].place): k for k in reversed(order) if nest and wanted[k].mask is None}
    hosts = [wholes.get(id(each.place), k) for k, each in enumerate(wanted)]
    rows = [
        (place.ctypes.data, 0 if mask is None else mask.ctypes.data, size, first, firsts[host])
        for (place, mask, size), first, host in zip(wanted, firsts, hosts, strict=True)
    ]
    given, layer = np.array(rows, np.int64)[order], np.zeros(len(wanted), np.int64)
    kind = np.int16 if outside < 2**15 else np.int32
    while True:
        out = np.empty((layer.max() + 1, len(wanted[0].place)), kind)
        if (clash := _enter(out, given, layer[order], outside)) < 0:
            nested = [(h, k) for k, h in enumerate(hosts) if h != k and layer[h] == layer[k]]
            return list(out), nested
        layer[order[clash]] += 1


@kernel
def _enter(out: Array, given: Array, layer: Array, outside: int) -> int:
    """Return the first measurement that has an object which it cannot take, or −1."""
    free, everything = np.int32(outside), np.ones(_TILE, np.int8)
    tiles = np.empty((len(out), _TILE), np.int32)  # one width for all numbers vectorises well
    merged = np.empty(_TILE, np.int32)  # a store in place would be masked, and those are slow
    for begin in range(0, out.shape[1], _TILE):
        count = min(_TILE, out.shape[1] - begin)
        tiles[:] = free
        for k in range(len(given)):
            own, place = tiles[layer[k]], integers(given[k, 0] + 4 * begin)
            chosen = flags(given[k, 1] + begin if given[k, 1] else address(everything))
            size, first, host = np.int32(given[k, 2]), np.int32(given[k, 3]), np.int32(given[k, 4])
            clash = np.int32(0)
            for i in range(count):
                earlier, inside = own[i], (chosen[i] != 0) & (place[i] < size)
                taken = (earlier != free) & (earlier != np.int32(place[i] + host))
                clash = np.int32(clash | np.int32(inside & taken))
                merged[i] = np.int32(place[i] + first) if inside else earlier
            if clash:
                return k
            for i in range(count):
                own[i] = merged[i]
        for j in range(len(out)):
            row, found = out[j, begin:], tiles[j]
            for i in range(count):
                row[i] = found[i]
    return -int(everything[0])  # which keeps it alive until here
