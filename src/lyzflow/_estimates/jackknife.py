"""Resampling errors: the spread of a result when one subsample at a time is left out."""

import numpy as np

from lyzflow._common.types import Array


class Jackknife:
    """Replicas have a row for all events, and then one for all but each subsample's."""

    def __init__(self, events: Array) -> None:
        """`events` counts the events in each subsample. Empty subsamples take no part."""
        self.rows = 1 + np.flatnonzero(events)
        self.size = len(self.rows)

    def replicas(self, sums: Array) -> Array:
        total = sums.sum(axis=0, keepdims=True)
        return np.concatenate([total, total - sums])

    def error(self, replicas: Array) -> Array:
        """Return the standard error of replicas[0], or NaN where it cannot be known."""
        if self.size < 2:
            return np.full(replicas.shape[1:], np.nan)
        return np.asarray(np.sqrt((deviations(replicas[self.rows]) ** 2).sum(axis=0)))

    def unbiased(self, replicas: Array) -> Array:
        """Take out the bias of order 1/N that a function of means has."""
        if self.size < 2:
            return replicas
        bias = (self.size - 1) * (replicas[self.rows].mean(axis=0) - replicas[0])
        return np.asarray(replicas - np.where(np.isfinite(bias), bias, 0))


def deviations(rest: Array) -> Array:
    """Centre and scale the replicas that lack a subsample: products then sum to covariances."""
    size = max(len(rest), 1)
    return np.asarray((rest - rest.sum(axis=0) / size) * np.sqrt(1 - 1 / size))
