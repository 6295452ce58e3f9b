"""Sums over tuples of distinct particles, from sums over single ones.

One recursion serves all: a tuple's first particle stands alone, or takes the places of some others
as well, which inclusion and exclusion then remove.
"""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from math import comb, factorial, prod
from typing import NamedTuple

from lyzflow._plan.terms import Particle, Term, term

# Its sums lose this share of the product of the particles' Σ|w|, for each permutation.
ROUNDING = 1e-13


class Merger(NamedTuple):
    """It adds weight × the term `merged` × the sum over the distinct tuples `left`."""

    weight: int
    merged: Term
    left: Term


@lru_cache(maxsize=2**13)
def mergers(first: Particle, others: Term) -> tuple[Merger, ...]:
    counts, result = Counter(others), []
    for taken in _choices(others):
        size = taken.total()
        ways = prod(comb(counts[particle], count) for particle, count in taken.items())
        merged = term(first, *taken.elements())
        left = term(*(counts - taken).elements())
        result.append(Merger((-1) ** size * factorial(size) * ways, merged, left))
    return tuple(result)


@lru_cache(maxsize=2**10)
def terms_behind(particles: Term) -> tuple[Term, ...]:
    """Return all that the sum over these tuples may need."""
    return tuple(term(*taken.elements()) for taken in _choices(particles) if taken.total())


def for_counting(particles: Term) -> Term:
    """Return the tuple whose sum is the denominator of this one's mean."""
    return term(*(particle.counted() for particle in particles))


def _choices(particles: Term) -> Iterator[Counter[Particle]]:
    counts = Counter(particles)
    for numbers in product(*(range(count + 1) for count in counts.values())):
        yield Counter(dict(zip(counts, numbers, strict=True)))
