"""The assumptions on tracks and objects: that they are light, apart from Q, and of one sign."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.shifts import Shift
from lyzflow._checks.sums import SIGN_FIELDS, named
from lyzflow._config import Config
from lyzflow._methods.formulas import J01
from lyzflow._methods.roots import FLOW_FACTOR
from lyzflow._status import Doubt
from lyzflow._types import Array

_J1_PEAK = 1.84
# Weights that fold an odd harmonic nearly cancel: their sum is below this share of Σ|w|.
_FOLDED = 0.2
SIGNED = "If they are to be subtracted, as sWeights are, use --signed-weights"
LIGHTER = "Cap the weight, as in min(pt, 2), keep those tracks out of the reference"


def heavy_objects(subject: Subject) -> Iterator[Shift]:
    """Find the share of Σ|w| that goes along with an object, as its jet does, and its effect."""
    config, sample, measurement = subject.config, subject.sample, subject.measurement
    if subject.bins is None or not measurement or measurement.harmonic != config.harmonic:
        return
    means, offsets = subject.evidence.bin_means(subject.bins), subject.evidence.offsets
    offset, flow, unit = offsets.pooled[0], subject.flow, sample.flow_unit[0]
    together = means["uzq"] - means["ux"] * offset.real - means["uy"] * offset.imag
    pairs = sample.correlation / unit**2 - offsets.variance()
    share = np.maximum(together - offsets.variance() - subject.value * pairs / flow, 0) * means["u"]
    if subject.zeros and config.normalize == "sum":
        yield in_the_divisor(share, sample.track_size, flow)
    elif not subject.zeros and subject.order > 2 and not subject.gapped:
        others = np.maximum(share - sample.bins[subject.bins].track_share, 0)
        size = (others / flow) ** (subject.order - 1) / FLOW_FACTOR[subject.order]
        cause = f"these objects come in clusters of more than {subject.order - 1} tracks"
        yield Shift("heavy_objects", size, cause, f"{LIGHTER}, or use --eta-gap")


def in_the_divisor(share: Array, usual: float, flow: float) -> Shift:
    """An object that enlarges the divisor moves its events off the zero, so its own term counts."""
    own = special.j1(np.minimum(J01 * share / flow, _J1_PEAK))
    return Shift(
        "heavy_objects",
        J01 * np.maximum(share - usual, 0) * own,
        "these objects, or their jets, hold much of the Σ|w| that Q is divided by",
        f"{LIGHTER}, or use --normalize none",
    )


def autocorrelation(subject: Subject) -> Doubt | None:
    """The sums cannot tell whether another collection was built from the tracks."""
    measurement = subject.measurement
    if subject.zeros or not measurement or not measurement.separate or measurement.independent:
        return None
    size = 1 / (subject.sample.multiplicity * subject.flow)
    effect = f"adds up to {size:.2g} to" if subject.order == 2 else "stays in the tuples behind"
    return Doubt(
        "autocorrelation",
        f"these objects may be made of reference tracks, and each such track {effect} this value. "
        "Use lyz, which is free of that, or give the bins daughters = [] if they are no part of Q",
    )


def signed_share(evidence: Evidence, bins: int | None) -> Array:
    """Return the sum of the track weights over that of their magnitudes: 1 if none is negative."""
    if bins is not None:
        means = evidence.bin_means(bins)
        return np.where(means["u"], means["signed"], 1)
    sums = named(SIGN_FIELDS, evidence.table("check_signs"))
    return np.array([sums["signed"] / sums["gW"] if sums["gW"] else 1])


def negative_weights(subject: Subject) -> Iterator[Shift]:
    share, whole = (signed_share(subject.evidence, k) for k in (subject.bins, None))
    if not (subject.config.harmonic % 2 and abs(whole[0]) < _FOLDED):
        yield by_magnitude(subject.config, subject.value, share)


def by_magnitude(config: Config, value: Array, share: Array) -> Shift:
    folded = bool(config.harmonic % 2) & (abs(share) < _FOLDED)
    cause = "some track weights are negative, and count by their magnitude in the denominator"
    return Shift("negative_weights", np.where(folded, 0, value * (1 - 1 / share)), cause, SIGNED)
