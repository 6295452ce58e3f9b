"""The one kind of sum over particles, from which every observable is built.

A *particle* is one place in a tuple: it stands for w · value · e^{ihφ} of some subevent. A *term*
is the sum in which one and the same track takes several such places, so that their factors
multiply. Q_n is the term of one particle, and Σ w² that of two with the harmonic 0.
"""

from typing import Literal, NamedTuple

# All reference tracks, and those on each side of the gap in η. No named subevent can be called so.
ALL, BACKWARD, FORWARD = "all tracks", "η < 0", "η > 0"
SIDES = (BACKWARD, FORWARD)
REGIONS = (ALL, *SIDES)
COIN = "±"  # in place of a value: 1 or −1 for each track, at random. No expression is written so
OPPOSITE = {BACKWARD: FORWARD, FORWARD: BACKWARD}

# What stands for a particle's weight w. Denominators take |w|. It is "signed" if it gets the sign
# of the track weight, as every |w| does under signed-weights.
Weight = Literal["w", "|w|", "signed", "1"]


class Particle(NamedTuple):
    subevent: str = ALL
    harmonic: int = 0
    weight: Weight = "w"
    value: str = ""  # an expression that it carries, such as pt
    recentred: bool = False  # whether e^{ihφ} is corrected for acceptance
    # A particle of interest is one of a measurement's, in one of the `REGIONS`. Its w is its track
    # weight. A term that has one is summed in that measurement's bins.
    of_interest: bool = False
    among: str = ""  # a named subevent, whose `select` a particle of interest must pass too

    def counted(self) -> "Particle":
        """Return what takes its place in the denominator of a mean."""
        return Particle(self.subevent, weight="|w|", of_interest=self.of_interest, among=self.among)


Term = tuple[Particle, ...]  # sorted


def term(*particles: Particle) -> Term:
    return tuple(sorted(particles))


def norm(power: int = 1, subevent: str = ALL) -> Term:
    """Return the term Σ |w|^power."""
    return (Particle(subevent, weight="|w|"),) * power


def weight_in_bins(side: str = ALL, weight: Weight = "|w|") -> Term:
    """Return the term Σ |u| of a bin, where u is the track weight."""
    return (Particle(side, weight=weight, of_interest=True),)


COUNT_IN_BINS = weight_in_bins(weight="1")
