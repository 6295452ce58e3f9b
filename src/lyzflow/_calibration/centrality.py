"""Percentiles of an estimator, from a table of its values that does not depend on their order."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._plan import Variation
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY

_MOST_VALUES = 2**16  # beyond so many, neighbours are joined by dropping their last bits
_MAGNITUDE = 2**63 - 1  # the bits of a double without its sign
# What the percentiles depend on, unless the tracks are counted for them.
_SETTINGS = {
    CENTRALITY,
    "event_cut",
    "event_weight",
    "define",
    "maps",
    "collection",
    "acceptance_run",
}


def is_nominal(variation: Variation) -> bool:
    """Whether a variation ranks the events as the nominal settings do."""
    settings = variation.settings
    texts = [
        settings.centrality,
        settings.event_cut,
        settings.event_weight,
        *settings.define.values(),
    ]
    counts = any(MULTIPLICITY in parse(text).names for text in filter(None, texts))
    return not (counts or _SETTINGS & variation.changes.keys())


class Ranking:
    """The weight of the events with each value. Rankings add."""

    ARRAYS = ("keys", "weights", "dropped")  # the names in `to_arrays`

    def __init__(self, most_values: int = _MOST_VALUES) -> None:
        self._most_values = most_values
        self._keys: Array = np.empty(0, np.int64)
        self._weights: Array = np.empty(0)
        self._dropped = 0  # bits

    def add(self, values: Array, weights: Array) -> None:
        usable = np.isfinite(values) & np.isfinite(weights) & (weights != 0)
        bits = (values[usable].astype(np.float64) + 0.0).view(np.int64)
        self._join(_ordered(bits), weights[usable], 0)

    def __iadd__(self, other: Self) -> Self:
        self._join(other._keys, other._weights, other._dropped)
        return self

    def to_arrays(self) -> dict[str, Array]:
        """A double cannot hold a key, so each is cut in two."""
        halves = np.array(np.divmod(self._keys, 2**32), np.float64)
        return {
            "keys": halves,
            "weights": self._weights,
            "dropped": np.array([self._dropped * 1.0]),
        }

    def add_arrays(self, arrays: Mapping[str, Array]) -> None:
        high, low = arrays["keys"].astype(np.int64)
        self._join(high * 2**32 + low, arrays["weights"], int(arrays["dropped"][0]))

    def _join(self, keys: Array, weights: Array, dropped: int) -> None:
        most = max(dropped, self._dropped)
        keys = np.concatenate([self._keys >> (most - self._dropped), keys >> (most - dropped)])
        keys, place = np.unique(keys, return_inverse=True)
        weights = np.bincount(place, np.concatenate([self._weights, weights]))
        more = 0
        while np.count_nonzero(np.diff(keys >> more)) >= self._most_values:
            more += 1
        self._keys, place = np.unique(keys >> more, return_inverse=True)
        self._weights, self._dropped = np.bincount(place, weights), most + more

    def table(self) -> Array:
        """Return two rows: the values at which the percentile changes, and its new value.

        Events with one value all get the middle of the percentiles that they span.
        """
        if not self._weights.sum() > 0:
            return np.array([[-np.inf], [np.nan]])
        below = np.cumsum(self._weights) / self._weights.sum()
        middle = below - self._weights / self._weights.sum() / 2
        starts = np.column_stack([self._keys, self._keys + 1]).ravel() << self._dropped
        shares = np.append(0, np.column_stack([middle, below]).ravel())
        # The rounding keeps the order in which weights were added from moving an event's class.
        percent = np.clip(np.round(100 * (1 - shares), 9), 0, np.nextafter(100, 0))
        return np.array([np.append(-np.inf, _ordered(starts).view(np.float64)), percent])

    def finish(self) -> dict[str, Array]:
        return {CENTRALITY: self.table()}


def percentile(table: Array, values: Array) -> Array:
    percent = table[1, np.searchsorted(table[0], values, side="right") - 1]
    return np.asarray(np.where(np.isfinite(values), percent, np.nan))


def estimator_at(table: Array, percent: Array) -> Array:
    """Return the lowest value of the estimator that an event within each percentile has."""
    # The even places are the gaps between the events' values. The gap above 0 starts at 5e-324.
    place = np.searchsorted(-table[1], -percent, side="right") | 1
    highest = max(table.shape[1] - 2, 0)
    return np.asarray(table[0, np.minimum(place, highest)])


def _ordered(bits: Array) -> Array:
    """Turn the bits of doubles into integers that sort as they do, or those back."""
    return np.asarray(bits ^ (bits >> 63 & _MAGNITUDE))
