"""Choose a sample of the tracks, and count it in φ and η."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel
from lyzflow._kernels.phase import TURN

STRIDE = 32  # one track in so many, a power of two. With 16, the plots would cost over 5% of a run
PHI_BINS, MAP_PHI_BINS = 72, 36
ETA_BINS_PER_UNIT, MAP_ETA_BINS_PER_UNIT = 20, 10
ETA_REACH = 8  # beyond it, all tracks fall into one further bin on each side
_HASH_BIT = 24  # of an event's hash; the lower ones have other uses


def sampled(offsets: Array, event_hash: Array) -> tuple[Array, Array]:
    """Return the sampled tracks and their events. Each event's hash says which track is first."""
    firsts = offsets[:-1] + (event_hash >> _HASH_BIT & STRIDE - 1)
    size = int(((offsets[1:] - firsts + STRIDE - 1) // STRIDE).sum())
    tracks, events = np.empty((2, size), np.int64)
    _enumerate(tracks, events, firsts, offsets)
    return tracks, events


@kernel
def _enumerate(tracks: Array, events: Array, firsts: Array, offsets: Array) -> None:
    k = 0
    for event in range(len(firsts)):
        for track in range(firsts[event], offsets[event + 1], STRIDE):
            tracks[k], events[k] = track, event
            k += 1


@kernel
def count(
    in_phi: Array,
    in_eta: Array,
    in_both: Array,
    by_run: Array,
    columns: Array,
    is_used: Array,
    run: Array,
) -> None:
    """Count the sampled tracks, whose `columns` are φ, η, pT and the weight.

    `in_phi` and `in_eta` are [bin, dropped or used]. The used ones also fill `in_both`, as
    [η, plain or weighted, φ], and `by_run`, as [run, the bins in φ and then Σ1, ΣpT and ΣpT²].
    """
    for i in range(len(run)):
        phi, eta, pt, weight = columns[0, i], columns[1, i], columns[2, i], columns[3, i]
        turns = phi * (1 / TURN) if abs(phi) < 2 * TURN else np.nan
        place = (np.float64(eta) + ETA_REACH) * ETA_BINS_PER_UNIT
        eta_bin = min(int(place), len(in_eta) - 2) + 1 if 0 <= place < 1e9 else 0
        in_eta[eta_bin, int(is_used[i])] += 1
        if turns == turns:
            phi_bin = min(int((turns - np.floor(turns)) * PHI_BINS), PHI_BINS - 1)
            in_phi[phi_bin, int(is_used[i])] += 1
            if is_used[i]:
                in_both[(eta_bin + 1) // 2, 0, phi_bin // 2] += 1
                in_both[(eta_bin + 1) // 2, 1, phi_bin // 2] += weight
                by_run[run[i], phi_bin // 2] += 1
                if abs(pt) < np.inf:
                    by_run[run[i], MAP_PHI_BINS] += 1
                    by_run[run[i], MAP_PHI_BINS + 1] += pt
                    by_run[run[i], MAP_PHI_BINS + 2] += np.float64(pt) ** 2
