"""Resampling errors: the spread of a result when one subsample at a time is left out."""

import numpy as np

from lyzflow._common.types import Array


class Jackknife:
    def __init__(self, events: Array) -> None:
        """`events` counts the events in each subsample. Empty subsamples take no part."""
        self._filled = np.flatnonzero(events)
        self.size = len(self._filled)

    def replicas(self, sums: Array) -> Array:
        """Return the total, followed by the total without each subsample."""
        total = sums.sum(axis=0, keepdims=True)
        return np.concatenate([total, total - sums[self._filled]])

    def deviations(self, replicas: Array) -> Array:
        """Return one row for each subsample. The products of two columns sum to the covariance."""
        rest = replicas[1:]
        return np.asarray(
            (rest - rest.sum(axis=0) / self.size) * np.sqrt(1 - 1 / max(self.size, 1))
        )

    def error(self, replicas: Array) -> Array:
        """Return the standard error of replicas[0], or NaN where it cannot be known."""
        if self.size < 2:
            return np.full(replicas.shape[1:], np.nan)
        error: Array = np.sqrt((self.size - 1) * replicas[1:].var(axis=0))
        return error
