"""Pairs, summed for each first object and bin, so that none of them is ever stored."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.phase import TURN


@inlined
def _bin(x: float, edges: Array) -> int:
    """Return −1 outside. The first guess is right for even edges."""
    size = len(edges) - 1
    if not edges[0] <= x < edges[size]:
        return -1
    k = min(int((x - edges[0]) * (size / (edges[size] - edges[0]))), size - 1)
    while x < edges[k]:
        k -= 1
    while x >= edges[k + 1]:
        k += 1
    return k


@kernel
def pair_sums(
    firsts: Array,
    angles: Array,
    phi: Array,
    eta: Array,
    weight: Array,
    phi_edges: Array,
    eta_edges: Array,
    axes: Array,
    size: int,
    places: Array,
    sums: Array,
) -> tuple[int, int]:
    """Fill `places` with (first object, bin), and `sums` with the Σ of 1, u, |u| and u² there.

    A row of `firsts` is the object's own bin, the span of its partners, and its place among those
    or −1; one of `angles` is its φ and η. The rows of `axes` are the stride of Δφ and of Δη, and
    whether each is taken by magnitude. It stops before the output could overflow, and returns the
    numbers of first objects done and of places filled.
    """
    slot, filled = np.full(size, -1), 0
    for i in range(len(firsts)):
        if filled + min(size, firsts[i, 2] - firsts[i, 1]) > len(places):
            return i, filled
        begun = filled
        for j in range(firsts[i, 1], firsts[i, 2]):
            across = along = 0
            if len(phi_edges):
                turn, low = phi[j] - angles[i, 0], -TURN / 2 if axes[0, 1] else phi_edges[0]
                turn = max(turn - TURN * np.floor((turn - low) / TURN), low)
                across = _bin(abs(turn) if axes[0, 1] else turn, phi_edges)
            if len(eta_edges):
                gap = eta[j] - angles[i, 1]
                along = _bin(abs(gap) if axes[1, 1] else gap, eta_edges)
            if across < 0 or along < 0 or j == firsts[i, 3]:
                continue
            k = firsts[i, 0] + across * axes[0, 0] + along * axes[1, 0]
            if slot[k] < begun:
                slot[k], places[filled, 0], places[filled, 1] = filled, i, k
                sums[filled, 0] = sums[filled, 1] = sums[filled, 2] = sums[filled, 3] = 0
                filled += 1
            at, u = slot[k], weight[j]
            sums[at, 0] += 1
            sums[at, 1] += u
            sums[at, 2] += abs(u)
            sums[at, 3] += u * u
    return len(firsts), filled
