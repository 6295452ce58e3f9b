"""Recognise minimum-bias events by their multiplicities, and suggest classes for them."""

import numpy as np

from lyzflow._common.types import Array

# The relative spread of the multiplicity is 0.15 in a class of 10%, and about 1 with no selection.
MINIMUM_BIAS = 0.45
_FEW_TRACKS = 10  # events with fewer on average are not heavy-ion collisions
_CLASS_RATIO = 2**0.5  # of a class's edges: a spread of 0.1
_LEFT_OUT = 0.02  # the share of the tracks that the lowest class, a wide one, may hold


def multiplicity_spread(multiplicities: Array, events: Array) -> float:
    """Return the relative spread, beyond that of Poisson, given the events with each number."""
    if not events.sum() or (mean := np.average(multiplicities, weights=events)) < _FEW_TRACKS:
        return 0.0
    variance = np.average((multiplicities - mean) ** 2, weights=events)
    return float(np.sqrt(max(variance - mean, 0)) / mean)


def suggested_classes(multiplicities: Array, events: Array) -> str:
    """Return a flag for classes that hold every event. The multiplicities must rise."""
    tracks = np.cumsum(multiplicities * events)
    lowest = max(multiplicities[np.searchsorted(tracks, _LEFT_OUT * tracks[-1])], _FEW_TRACKS)
    highest = multiplicities[np.flatnonzero(events)[-1]]
    steps = np.arange(np.ceil(np.log(highest / lowest) / np.log(_CLASS_RATIO)))
    inner = [int(float(f"{edge:.2g}")) for edge in lowest * _CLASS_RATIO**steps]
    edges = [0, *inner, 10 ** len(str(int(2 * highest)))]
    return f"--classes multiplicity={','.join(map(str, edges))}"
