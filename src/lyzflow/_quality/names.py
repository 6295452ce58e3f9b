"""How the tallies are named, and what their fields are."""

import numpy as np

from lyzflow._common.tallies import Tally
from lyzflow._common.types import Array

# The first word of a name says what the keys are.
VALUES = "values"  # then the column, and BEFORE or AFTER: by `rounding`
PHI, ETA = "phi", "eta"  # by the bins of the kernel; the fields are the dropped and the used tracks
ACCEPTANCE = "acceptance"  # by η; the fields are the bins in φ, first plain and then weighted
PILE_UP = "pile-up"  # by the centrality and the multiplicity together
BY_RUN = "by run"  # then what is summed
VECTORS = "vectors"  # then the subevent, its harmonic, the step, and X, Y, PLANE or their BY_RUN
CHANNELS = "channels"  # then the subevent and the step: the events, and their amplitudes
EVENTS = "events"  # those that were used

BEFORE, AFTER = "before the cuts", "after the cuts"
VERTEX, PT, X, Y, PLANE = "vertex", "pt", "x", "y", "plane"
RAW, EQUALISED, WEIGHTED = "raw", "gains", "φ weights"
RECENTRED, RESCALED, SHIFTED = "recentred", "twisted and rescaled", "shifted"
STEPS = (RAW, EQUALISED, WEIGHTED, RECENTRED, RESCALED, SHIFTED)
OF_TRACKS, OF_A_LIST = "sampled tracks", "entries"  # what a monitored column counts, if not events
PLANE_BINS = 36
MULTIPLICITY_KEYS = 2**12  # more than its coarse steps


def counted(keys: Array, weight: Array | None) -> Tally:
    """With a weight, the fields are its sum and that of its square."""
    return Tally.of(keys, None) if weight is None else Tally.of(keys, weight, weight**2)


def for_a_mean(values: Array, weight: Array) -> list[Array]:
    """Return the fields from which `mean_and_error` follows."""
    square = weight**2
    return [
        1.0 * (weight != 0),
        weight,
        weight * values,
        square,
        square * values,
        square * values**2,
    ]


def mean_and_error(sums: Array) -> tuple[Array, Array, Array]:
    """Return also the spread of single values."""
    events, weight, first, square, mixed, second = sums.T
    mean = first / weight
    scatter = np.maximum(second - 2 * mean * mixed + mean**2 * square, 0)
    error = np.where(events > 1, np.sqrt(scatter) / abs(weight), np.nan)
    return mean, error, np.sqrt(scatter / square)
