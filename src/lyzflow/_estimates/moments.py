"""Cumulants from moments. In the moment (a, b), a tracks enter as w z, and b as w z*."""

from collections.abc import Iterator
from math import comb

from lyzflow._common.types import Array

FLOW_FACTOR = {2: 1, 4: -1, 6: 4, 8: -33, 10: 456}  # c_n{order} / v^order


def grid(a: int, b: int) -> Iterator[tuple[int, int]]:
    """Yield the moments up to this one, each after all that it contains."""
    return ((i, j) for i in range(a + 1) for j in range(b + 1))


def cumulant_of(moments: dict[tuple[int, int], Array], k: int) -> Array:
    """Return the (k, k) cumulant. Moments that are absent vanish for an even acceptance."""
    cumulants: dict[tuple[int, int], Array] = {}
    for a, b in grid(k, k):
        if a and (a, b) in moments:
            cumulants[a, b] = moments[a, b] - sum(
                comb(a - 1, i - 1) * comb(b, j) * lower * moments.get((a - i, b - j), 0)
                for (i, j), lower in cumulants.items()
                if i <= a and j <= b
            )
    return cumulants[k, k].real


def differential_cumulant_of(
    differential: dict[tuple[int, int], Array], moments: dict[tuple[int, int], Array], k: int
) -> Array:
    """Return the cumulant of an object with a (k − 1, k) tuple, from both kinds of moments."""
    cumulants: dict[tuple[int, int], Array] = {}
    for a, b in grid(k - 1, k):
        if (a, b) in differential:
            cumulants[a, b] = differential[a, b] - sum(
                comb(a, i) * comb(b, j) * lower * moments.get((a - i, b - j), 0)
                for (i, j), lower in cumulants.items()
                if i <= a and j <= b
            )
    return cumulants[k - 1, k].real
