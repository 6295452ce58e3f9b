"""Sums over tuples of distinct tracks, from sums over single tracks.

A tuple (a, b) has a tracks that enter as w z and b as w z*. Its sum is a! b! times the coefficient
of x^a y^b in Π (1 + x w z + y w z*), whose logarithm holds only single-track sums.
"""

from collections.abc import Iterator
from math import comb, factorial

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.terms import (
    Q,
    norm,
)
from lyzflow._sums import EventSums


def grid(a: int, b: int) -> Iterator[tuple[int, int]]:
    """Yield every (i, j) up to (a, b), each after all that lie below it."""
    return ((i, j) for i in range(a + 1) for j in range(b + 1))


def single(analysis: Analysis, a: int, b: int, side: str) -> Q:
    """Return the term Σ (w z)^a (w z*)^b, in which one track takes all places of a tuple."""
    return Q(side, (a - b) * analysis.harmonic, a + b)


def tuples(sums: EventSums, a: int, b: int, side: str) -> Array:
    """Return Σ Π w z Π w z* over the distinct (a, b) tuples of each event."""

    def compute() -> Array:
        if a < b:
            return tuples(sums, b, a, side).conj()
        if a == 0:
            return np.ones(len(sums.group))
        # The first track stands with i − 1 more of its kind and j of the other, as one track.
        total = 0
        for i, j in grid(a - 1, b):
            factor = comb(a - 1, i) * comb(b, j) * _merged(i + j)
            alone = sums.total(single(sums.analysis, i + 1, j, side))
            total = total + factor * alone * tuples(sums, a - 1 - i, b - j, side)
        return np.asarray(total)

    return sums.remember(("tuples", a, b, side), compute)


def count(sums: EventSums, size: int, side: str) -> Array:
    """Return Σ Π|w| over the distinct tuples of each event: their number, for unit weights."""

    def compute() -> Array:
        if size == 0:
            return np.ones(len(sums.group))
        total = 0
        for i in range(size):
            alone = sums.total(norm(i + 1, side))
            total = total + comb(size - 1, i) * _merged(i) * alone * count(sums, size - 1 - i, side)
        return np.asarray(total)

    return sums.remember(("count", size, side), compute)


def with_object(sums: EventSums, a: int, b: int, side: str, factor: Array) -> list[tuple[Q, Array]]:
    """Express, by a bin's sums, those over an object and a tuple that does not contain it."""
    return [
        (
            single(sums.analysis, i, j, side),
            comb(a, i) * comb(b, j) * _merged(i + j) * factor * tuples(sums, a - i, b - j, side),
        )
        for i, j in grid(a, b)
    ]


def count_with_object(
    sums: EventSums, size: int, side: str, factor: Array
) -> list[tuple[Q, Array]]:
    """Express likewise the weighted number of such tuples."""
    return [
        (norm(i, side), comb(size, i) * _merged(i) * factor * count(sums, size - i, side))
        for i in range(size + 1)
    ]


def _merged(others: int) -> int:
    """The inclusion-exclusion weight for so many further places being taken by the same track."""
    return int((-1) ** others * factorial(others))


def cumulant(moments: dict[tuple[int, int], Array], k: int) -> Array:
    """Return the (k, k) cumulant. Moments that are absent vanish for an even acceptance."""
    found: dict[tuple[int, int], Array] = {}
    for a, b in grid(k, k):
        if a and (a, b) in moments:
            found[a, b] = moments[a, b] - sum(
                comb(a - 1, i - 1) * comb(b, j) * lower * moments.get((a - i, b - j), 0)
                for (i, j), lower in found.items()
                if i <= a and j <= b
            )
    return found[k, k].real


def differential_cumulant(
    own: dict[tuple[int, int], Array], moments: dict[tuple[int, int], Array], k: int
) -> Array:
    """Return the cumulant of an object with a (k − 1, k) tuple, from both kinds of moments."""
    found: dict[tuple[int, int], Array] = {}
    for a, b in grid(k - 1, k):
        if (a, b) in own:
            found[a, b] = own[a, b] - sum(
                comb(a, i) * comb(b, j) * lower * moments.get((a - i, b - j), 0)
                for (i, j), lower in found.items()
                if i <= a and j <= b
            )
    return found[k - 1, k].real
