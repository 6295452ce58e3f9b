"""The one kind of sum over tracks, from which every method is built."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

# All reference tracks, and those on each side of the gap in η. No named subevent can be called so.
ALL, BACKWARD, FORWARD = "all tracks", "η < 0", "η > 0"
SIDES = (BACKWARD, FORWARD)
OPPOSITE = {BACKWARD: FORWARD, FORWARD: BACKWARD}


class Q(NamedTuple):
    """Σ w^power e^{i harmonic φ} over the reference tracks of a subevent.

    Summed by bin, it runs over the bin's objects instead, each with the further factor u e^{inφ}.
    There u is the track weight, and w is zero for an object that is no reference track.

    Recentred, z = e^{inφ} is no unit vector, and the sum is that of (w z)^a (w z*)^b, with
    a + b = power and n (a − b) = harmonic.
    """

    # Named subevents stand in a tuple, once for each power. The sum runs over what they have in
    # common, with the product of their weights.
    subevent: str | tuple[str, ...]
    harmonic: int
    power: int
    # For a denominator, |w| takes the place of w, and |u|^object_power that of u e^{inφ}. If it is
    # "signed", as all are under signed-weights, each of these factors has the sign of u.
    kind: Literal["vector", "magnitude", "signed"] = "vector"
    object_power: int = 1


def norm(power: int, subevent: str = ALL, *, object_power: int = 1, signed: bool = False) -> Q:
    """Return the term Σ |w|^power."""
    return Q(subevent, 0, power, "signed" if signed else "magnitude", object_power)


def of_named(names: Iterable[str], harmonic: int | None) -> Q:
    """Return the term of some named subevents; without a harmonic, their Σ |w|."""
    own = tuple(sorted(names))
    return Q(own, harmonic or 0, len(own), "magnitude" if harmonic is None else "vector")


def object_vector(subevent: str = ALL) -> Q:
    """Return the term that, summed by bin, is Σ u e^{inφ}."""
    return Q(subevent, 0, 0)


def object_weight(subevent: str = ALL) -> Q:
    """Return the term that, summed by bin, is Σ |u|."""
    return norm(0, subevent)


OBJECT_COUNT = norm(0, object_power=0)
