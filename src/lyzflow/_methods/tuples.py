"""Sums over tuples of distinct particles, from sums over single ones, and cumulants from moments.

One recursion serves all: a tuple's first particle stands alone, or takes the places of some others
as well, which inclusion and exclusion then remove.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product
from math import comb, factorial, prod
from operator import add

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.terms import Q, norm
from lyzflow._sums import EventSums

Counts = tuple[int, ...]  # how many places of each kind a tuple has


def parts_of(counts: Sequence[int]) -> Iterator[Counts]:
    """Yield every choice from the places, each after all that it contains."""
    return product(*(range(count + 1) for count in counts))


def distinct(
    counts: Counts, single: Callable[[Counts], Array | None], known: dict[Counts, Array]
) -> Array:
    """Return the sum over distinct tuples.

    `single` gives the sum in which one particle takes so many places, or None if none can.
    `known` holds earlier results, and at least that of the empty tuple.
    """
    if counts not in known:
        first = next(k for k, count in enumerate(counts) if count)
        others = [count - (k == first) for k, count in enumerate(counts)]
        parts = []
        for taken, factor, left in _mergers(others):
            alone = single(tuple(count + (k == first) for k, count in enumerate(taken)))
            if alone is not None:
                alone = alone if factor == 1 else factor * alone
                parts.append(alone * distinct(left, single, known) if any(left) else alone)
        known[counts] = reduce(add, parts) if parts else 0 * known[(0,) * len(counts)]
    return known[counts]


def _mergers(counts: Sequence[int]) -> Iterator[tuple[Counts, int, Counts]]:
    """Yield the further places that a particle may take, their weight, and the places left."""
    for taken in parts_of(counts):
        weight = (-1) ** sum(taken) * factorial(sum(taken)) * prod(map(comb, counts, taken))
        yield taken, weight, tuple(a - b for a, b in zip(counts, taken, strict=True))


# The cumulants have two kinds of place: a tracks enter as w z, and b as w z*.


def grid(a: int, b: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i, j in parts_of((a, b)))


def single(analysis: Analysis, a: int, b: int, side: str) -> Q:
    """Return the term Σ (w z)^a (w z*)^b, in which one track takes all places of a tuple."""
    return Q(side, (a - b) * analysis.harmonic, a + b)


def tuples(sums: EventSums, a: int, b: int, side: str) -> Array:
    """Return Σ Π w z Π w z* over the distinct (a, b) tuples of each event."""
    if a < b:
        return tuples(sums, b, a, side).conj()

    def alone(counts: Counts) -> Array:
        i, j = counts
        own = sums.total(single(sums.analysis, max(i, j), min(i, j), side))
        return own if i >= j else own.conj()

    return distinct((a, b), alone, sums.memory(("tuples", side), (0, 0)))


def count(sums: EventSums, size: int, side: str) -> Array:
    """Return Σ Π|w| over the distinct tuples of each event: their number, for unit weights."""
    known = sums.memory(("count", side), (0,))
    return distinct((size,), lambda counts: sums.total(norm(counts[0], side)), known)


def _with_an_object(sums: EventSums, counts: Counts) -> Iterator[tuple[Counts, int, Counts]]:
    """An object that is no track takes no place in a tuple."""
    return _mergers(counts) if sums.has_its_objects else iter([((0,) * len(counts), 1, counts)])


def _scaled(weight: int, factor: Array, rest: Array | None) -> Array:
    factor = factor if rest is None else factor * rest
    return factor if weight == 1 else weight * factor


def with_object(sums: EventSums, a: int, b: int, side: str, factor: Array) -> list[tuple[Q, Array]]:
    """Express, by a bin's sums, those over an object and a tuple that does not contain it."""
    return [
        (
            single(sums.analysis, taken[0], taken[1], side),
            _scaled(weight, factor, tuples(sums, left[0], left[1], side) if any(left) else None),
        )
        for taken, weight, left in _with_an_object(sums, (a, b))
    ]


def count_with_object(
    sums: EventSums, size: int, side: str, factor: Array
) -> list[tuple[Q, Array]]:
    """Express likewise the weighted number of such tuples."""
    return [
        (norm(taken, side), _scaled(weight, factor, count(sums, left, side) if left else None))
        for (taken,), weight, (left,) in _with_an_object(sums, (size,))
    ]


def cumulant_of(moments: dict[tuple[int, int], Array], k: int) -> Array:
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


def differential_cumulant_of(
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
