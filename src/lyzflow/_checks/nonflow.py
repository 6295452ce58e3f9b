"""The assumption that the tracks are independent, but for a flow that they all share."""

from collections.abc import Iterator
from dataclasses import dataclass

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._common.types import Array

# A jet is narrow, so it has nearly as much of the harmonic 2n as of n, along the same axis. For
# flow, that ratio is up to 0.16 in collisions. Above the first value it is put down to jets; and
# above the second, if pairs have so many times the harmonic 2n that lies along the plane.
_SHARP, _RATHER_SHARP, _UNALIGNED = 0.35, 0.2, 1.6
# With offsets above this share of the pairs' correlation, or a Q so much longer in one direction,
# it is the acceptance that makes the triplets.
_OFFSETS, _ELONGATED = 0.1, 0.1
_RECOIL = 3.0  # from toys


@dataclass(frozen=True)
class Correlations:
    """The means that `nonflow_sums` describes. Those that are not clearly there are zero."""

    pairs: Array  # by replica, without the copies
    triplets: float
    second_harmonic: float
    copies: float  # negative for a lattice of cells, which has fewer close pairs than chance gives


def correlations(evidence: Evidence) -> Correlations:
    sums = evidence.sums.fields("check_clusters")
    means = {name: values / sums["weight"] for name, values in sums.items()}
    means["copies"] -= means["x"] ** 2 + means["y"] ** 2

    def clear(name: str) -> float:
        noise = evidence.sigmas(resampled=True) * evidence.sums.jackknife.error(means[name])
        return float(means[name][0]) if abs(means[name][0]) > noise else 0.0

    offsets = evidence.offsets.square() + evidence.variance_by_vertex
    even = offsets < _OFFSETS * means["pairs"][0]
    even = even and evidence.sample.elongation < _ELONGATED
    triplets = clear("triplets") if even else 0.0
    copies = clear("copies")
    return Correlations(means["pairs"] - copies, triplets, clear("second harmonic"), copies)


def clusters(subject: Subject) -> Iterator[Distortion]:
    """Clusters with a share s of the tracks give s², s³ and s⁴ to pairs, triplets and quadruplets.

    Their width cancels in the square of the triplets over the pairs at the harmonic 2n.
    """
    many = subject.uses_zeros or (subject.order > 2 and not subject.gapped)
    # The harmonic 2n of v1 is elliptic flow, which is the larger one.
    if not many or subject.analysis.harmonic == 1:
        return
    measured = subject.evidence.once(correlations)
    pairs, triplets, at_2n = measured.pairs[0], measured.triplets, measured.second_harmonic
    if not (pairs > 0 and triplets > 0 and at_2n > 0):
        return
    sharpness = triplets / pairs**1.5
    aligned = (triplets / pairs) ** 2
    if sharpness > (_RATHER_SHARP if at_2n > _UNALIGNED * aligned else _SHARP):
        # Where the number of clusters varies, about half of that stays in the cumulant.
        share = min(triplets**2 / at_2n / subject.flow**4 / 2, 1)
        remedy = "Keep the tracks of jets out of the reference, as by an upper limit on their pT"
        cause = "much of the correlation is as narrow in φ as jets are"
        size = subject.value * (1 - (1 - share) ** 0.25)
        yield Distortion("heavy_objects", size, cause, remedy, bound=True)


def conserved_momentum(subject: Subject) -> Iterator[Distortion]:
    """It lowers the pairs of v1 by some δ, and adds about −3δ²/M to the cumulant of four tracks."""
    many = subject.uses_zeros or (subject.order > 2 and not subject.gapped)
    if not many or subject.analysis.harmonic != 1:
        return
    lacking = max(subject.flow**2 - subject.evidence.once(correlations).pairs[0], 0)
    share = _RECOIL * lacking**2 / subject.sample.multiplicity / subject.flow**4
    size = subject.value * (1 - (1 - min(share, 1)) ** 0.25)
    cause = "pairs of tracks point away from each other, as the conservation of momentum makes them"
    remedy = 'Give Q a weight that is odd in η, such as "sign(eta)", in which that cancels'
    yield Distortion("conserved_momentum", size, cause, remedy, bound=True)
