"""The assumptions on tracks and objects: that they are light, apart from Q, and of one sign."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from lyzflow._checks import bins_of_events, remedies
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._common.types import Array
from lyzflow._estimates.moments import FLOW_FACTOR
from lyzflow._estimates.sample import Sample
from lyzflow._estimates.status import Doubt
from lyzflow._paper.equations import J01
from lyzflow._plan import Analysis

_J1_PEAK, _MOST_DAMPING = 1.84, 0.75
_BLIND = 0.5  # with more damping, a small value does not show that the flow is small
_ENOUGH_DAUGHTERS = 500  # to show a mean cosine of 0.13 with their mothers by 4σ
_MOST_FLOW = 0.35  # that a bin has in collisions
# Weights that fold an odd harmonic nearly cancel: their sum is below this share of Σ|w|.
_FOLDED = 0.2
_BEYOND_CHANCE = 1.2  # bins of equal tracks differ by less in their shares of Σ|w|
SIGNED = "If they are to be subtracted, as sWeights are, use --signed-weights"
LIGHTER = "Keep those tracks out of the reference, cap their weight if it grows, as in min(pt, 2)"
OTHER_DIVISOR = "or divide Q by a forward amplitude, with --normalize EXPR, or use --normalize none"


def heavy_objects(subject: Subject) -> Iterator[Distortion]:
    """Jets and heavy tracks show only in bins, so the integrated value's shift is from those."""
    if subject.measurement_number is not None:
        yield from _in_clusters(subject)
        return
    shifts = []
    measurements = subject.analysis.measurements if subject.estimate.differential else ()
    for k, measurement in enumerate(measurements):
        value = subject.estimate.differential[measurement.name].value.ravel()
        for distortion in _in_clusters(replace(subject, value=value, measurement_number=k)):
            telling = ~_of_smaller_events(subject.evidence, k)
            size = np.nansum(telling * distortion.size * subject.sample.share_of_q(k))
            size /= 1 if subject.uses_zeros else subject.order
            shifts.append(replace(distortion, size=np.array([size]), bound=True))
    if shifts:
        yield max(shifts, key=lambda distortion: float(distortion.size[0]))


def _of_smaller_events(evidence: Evidence, k: int) -> Array:
    """Return the bins whose tracks may be heavy only because the bin selects events with few."""
    return np.asarray(evidence.selects_events(k) & heavier_than_usual(evidence.sample, k))


def heavier_than_usual(sample: Sample, k: int) -> Array:
    """Return the bins in which a track holds more of Σ|w| than the average one does."""
    return np.asarray(sample.bins[k].track_share > _BEYOND_CHANCE * sample.events / sample.tracks)


def _in_clusters(subject: Subject) -> Iterator[Distortion]:
    """Find the share of Σ|w| that goes along with an object, as its jet does, and its effect."""
    analysis, sample, flow = subject.analysis, subject.sample, subject.flow
    k = subject.measurement_number
    assert k is not None
    measurement = analysis.measurements[k]
    if measurement.harmonic != analysis.harmonic:
        return
    if bins_of_events.doubt(subject):  # which would pass for jets
        return
    by_run = subject.evidence.offsets.variance() + subject.evidence.variance_by_vertex
    pairs = sample.correlation / sample.flow_unit[0] ** 2 - by_run
    together = subject.evidence.correlation_with_q(k) - by_run
    if subject.uses_zeros:
        share = np.maximum(together - subject.value * pairs / flow, 0)
        error = subject.estimate.differential[measurement.name].error
        usual = sample.track_size / sample.flow_unit[0]
        yield in_q(analysis, share, usual, flow, subject.value, error.ravel())
    elif subject.order > 2 and not subject.gapped:
        # A cluster can raise this value so far that it would explain its own correlation with Q.
        from_flow = np.clip(subject.value, -_MOST_FLOW, _MOST_FLOW) / flow * pairs
        tracks = max(len(measurement.daughters or ()), 1)
        itself = np.fmax(sample.bins[k].track_share, tracks / sample.multiplicity)
        share = np.maximum(together - from_flow - itself, 0)
        # It fills whole tuples by itself, and it dilutes the flow of the events that hold it.
        size = (share / flow) ** (subject.order - 1) / abs(FLOW_FACTOR[subject.order])
        size = size + 4 * share**2 * pairs / flow**3
        cause = "some tracks come in large clusters, such as jets"
        remedy = "Keep those tracks out of the reference, or use --eta-gap"
        yield Distortion("heavy_objects", size, cause, remedy, bound=True)


def in_q(
    analysis: Analysis, share: Array, usual: float, flow: float, value: Array, error: Array
) -> Distortion:
    """Return the shift of the zeros' bins, if each object comes with this `share` of Σ|w|."""
    if not analysis.by_sum:
        # Their own phase in e^{irQ} damps their flow, if they have any. The factor is from toys.
        damping = np.minimum((J01 * np.maximum(share - usual, 0) / flow) ** 2 / 2, _MOST_DAMPING)
        size = np.maximum(abs(value) - 2 * error, 0) * damping / (1 - damping)
        size = np.where(damping > _BLIND, np.fmax(size, flow * damping), size)
        cause = "some objects, or their jets, are so large a part of Q that their flow is damped"
        return Distortion(
            "heavy_objects", size, cause, "Keep them out of the reference", bound=True
        )
    # An object that enlarges the divisor moves its events off the zero, so its own term counts.
    own_term = special.j1(np.minimum(J01 * share / flow, _J1_PEAK))
    return Distortion(
        "heavy_objects",
        J01 * np.maximum(share - usual, 0) * own_term,
        "some objects, or their jets, hold much of the Σ|w| that Q is divided by",
        f"{LIGHTER}, {OTHER_DIVISOR}",
    )


def stray_divisor(subject: Subject) -> Iterator[Distortion]:
    """Where Σ|w| over the divisor varies, so does the flow in Q, which lowers the zeros' result."""
    if subject.uses_zeros and subject.analysis.divisor and not subject.analysis.plane:
        sums = subject.evidence.fields("check_divisor")
        variance = sums["gWW/A"] * sums["gA"] / sums["gW"] ** 2 - 1
        cause = f"Σ|w| over the divisor of Q varies by {np.sqrt(max(variance, 0)):.0%}"
        remedy = "Normalize by something that follows the multiplicity, in every run"
        yield Distortion("event_weighting", -subject.value * variance / 2, cause, remedy)


def autocorrelation(subject: Subject) -> Doubt | None:
    """The sums cannot tell whether another collection was built from the tracks."""
    measurement = subject.measurement
    if subject.uses_zeros or not measurement:
        return None
    if measurement.pairs and (measurement.daughters is None or measurement.second_are_others):
        text = "the tracks of a pair are not taken out of Q, and correlate with it"
        return Doubt("autocorrelation", f"{text}. {remedies.use_the_zeros(subject.analysis)}")
    if measurement.daughters and subject.measurement_number is not None:
        return _of_daughters(
            subject.evidence.fields(("check_daughters", subject.measurement_number))
        )
    if not measurement.separate or measurement.daughters is not None:
        return None
    size = 1 / (subject.sample.multiplicity * subject.flow)
    effect = f"adds up to {size:.2g} to" if subject.order == 2 else "stays in the tuples behind"
    return Doubt(
        "autocorrelation",
        f"these objects may be made of reference tracks, and each such track {effect} this value. "
        f"{remedies.use_the_zeros(subject.analysis)}, or name their daughters, with [] for none",
    )


def _of_daughters(sums: dict[str, Array]) -> Doubt | None:
    count = sums["count"]
    text = "some daughters do not point along their mothers, so they seem to be"
    wrong = (count >= _ENOUGH_DAUGHTERS) & (sums["along"] < 4 * np.sqrt(count / 2))
    remedy = "other tracks. Check that the indices count from 0, and before any cut"
    return Doubt("autocorrelation", f"{text} {remedy}") if wrong.any() else None


def signed_share(evidence: Evidence, bins: int | None) -> Array:
    """Return the sum of the track weights over that of their magnitudes: 1 if none is negative."""
    if bins is not None:
        return 1 - evidence.bin_means(bins)["negative"]
    sums = evidence.fields("check_signs")
    return np.array([sums["signed"] / sums["gW"] if sums["gW"] else 1])


def negative_weights(subject: Subject) -> Iterator[Distortion]:
    share, whole = (signed_share(subject.evidence, k) for k in (subject.measurement_number, None))
    if not (subject.analysis.harmonic % 2 and abs(whole[0]) < _FOLDED):
        yield by_magnitude(subject.analysis, subject.value, share)


def by_magnitude(analysis: Analysis, value: Array, share: Array) -> Distortion:
    folded = bool(analysis.harmonic % 2) & (abs(share) < _FOLDED)
    cause = "some track weights are negative, and count by their magnitude in the denominator"
    return Distortion(
        "negative_weights", np.where(folded, 0, value * (1 - 1 / share)), cause, SIGNED
    )
