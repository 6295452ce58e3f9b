"""The random number of each event, which sets its subsample.

It is a hash of the azimuths before any cut. So it is the same in every variation, and does not
depend on files, chunks, workers or the order of the tracks.
"""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import counting
from lyzflow._selection.selected import mask_or_empty
from lyzflow._selection.tracks import Collection

_EVEN = 1e-5  # radians by which the steps of a grid may differ in single precision


def fingerprints(tracks: Collection, weight: Array | None) -> Array:
    valid = mask_or_empty(tracks.valid)
    keys = counting.fingerprint(tracks.phi, valid, tracks.offsets)
    if weight is not None and (cells := _are_cells(tracks, keys)).any():
        keys += cells * counting.fingerprint(weight, valid, tracks.offsets)
    return mix(keys)


def _are_cells(tracks: Collection, keys: Array) -> Array:
    """Calorimeter cells have the same azimuths in every event, and only their weights differ."""
    if len(keys) > 1 and np.all(keys == keys[0]):
        return np.ones(len(keys), np.bool_)
    # A single event has no other to be compared with, but most grids begin with even steps.
    on_a_grid = np.diff(tracks.offsets) >= 4
    for k in range(2):
        first = tracks.offsets[:-1][on_a_grid] + k
        a, b, c = (tracks.phi.take(first + j) for j in range(3))
        with np.errstate(invalid="ignore", over="ignore"):
            on_a_grid[on_a_grid] = abs((c - b) - (b - a)) < _EVEN
    return on_a_grid


def mix(keys: Array) -> Array:
    """Spread 32-bit keys evenly over the positive integers, so that any remainder is random."""
    bits = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(bits >> np.uint64(33), np.int64)
