"""How clear a sign of trouble must be, when it is looked for in many classes."""

import numpy as np
from scipy import special

_FALSE_ALARM = 1e-3  # how often noise may pass one kind of test, in any class or bin of a result


def chance(tests: int) -> float:
    """Return how often noise may pass each of so many tests."""
    return _FALSE_ALARM / max(tests, 1)


def sigmas(tests: int, subsamples: int | None = None) -> float:
    """Return the σ that each needs, to either side. An error from subsamples is itself vague."""
    if subsamples is None:
        return float(-special.ndtri(chance(tests) / 2))
    return float(-special.stdtrit(subsamples - 1, chance(tests) / 2))


def over_noise(tests: int, vectors: float = 1) -> float:
    """Return the squared length, over its mean for noise, that so many vectors need on average."""
    return float(special.gammainccinv(vectors, chance(tests)) / np.float64(vectors))
