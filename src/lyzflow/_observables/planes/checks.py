"""The assumptions of the methods that take their plane from a named subevent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._checks import acceptance, bins_of_events, objects, pile_up, remedies, wide
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.planes import detector_checks
from lyzflow._observables.planes.resolution import Resolution
from lyzflow._paper.equations import J01

_SIGNIFICANT = 3.0  # σ
_RUN_FACTOR = 0.5  # offsets that differ by run multiply G by a factor; below this it shifts zeros


def distortions(
    subject: Subject, models: wide.Models, resolution: Resolution | None
) -> Iterator[Distortion]:
    """The zeros need no resolution."""
    yield from _wide_class(subject, models)
    yield from _uneven_acceptance(subject, resolution)
    yield from _acceptance_by_vertex(subject)
    yield from acceptance.small_detector_calibration(subject)
    yield from pile_up.pile_up(subject)
    yield from detector_checks.distortions(subject, resolution)
    yield from _heavy_objects(subject)
    yield from objects.negative_weights(subject)


def doubts(subject: Subject) -> Iterator[Doubt | None]:
    yield _autocorrelation(subject)
    yield bins_of_events.doubt(subject)


def _wide_class(subject: Subject, models: wide.Models) -> Iterator[Distortion]:
    """The plane's subevent is taken to change across the class as the tracks do."""
    estimate, flow = subject.estimate, abs(subject.flow)
    if flow > _SIGNIFICANT * (estimate.error or np.inf):
        if isinstance(estimate, ZeroEstimate):
            estimate = replace(estimate, V=flow * subject.sample.flow_unit[0])
        yield from wide.wide_class(replace(subject, estimate=estimate, flow=flow), models)


def _heavy_objects(subject: Subject) -> Iterator[Distortion]:
    if subject.uses_zeros and subject.flow > 0 and subject.analysis.planes[0].kind == "tracks":
        yield from objects.heavy_objects(subject)


def _autocorrelation(subject: Subject) -> Doubt | None:
    plane, bins = subject.analysis.planes[0], subject.measurement
    if plane.kind == "tracks":
        return objects.autocorrelation(replace(subject, flow=abs(subject.flow)))
    if (
        subject.uses_zeros
        or plane.kind != "objects"
        or not bins
        or bins.collection != plane.collection
    ):
        return None
    text = "these objects may be part of the plane's Q, and so correlate with themselves"
    return Doubt("autocorrelation", f"{text}. {remedies.use_the_zeros(subject.analysis)}")


def _uneven_acceptance(subject: Subject, resolution: Resolution | None) -> Iterator[Distortion]:
    """Any two offsets pass for a correlation, in all runs together and in each by itself."""
    shares, pooled, deviations = subject.evidence.offsets_of(f"check_{subject.method}")
    analysis = subject.analysis
    common = _effect(subject, resolution, shares, pooled, [0 * each for each in deviations])
    cause = "the acceptance of the tracks or of the plane's subevents is uneven"
    yield Distortion("uneven_acceptance", common, cause, remedies.recentring(analysis), bound=True)
    size = _effect(subject, resolution, shares, pooled, deviations) - common
    cause = "the acceptance of the tracks or of the plane's subevents differs between runs or files"
    yield Distortion(
        "acceptance_by_run", size, cause, remedies.recentring_by_run(analysis), bound=True
    )


def _acceptance_by_vertex(subject: Subject) -> Iterator[Distortion]:
    """A plane of tracks is taken to share their holes. Any other sees only the weaker response."""
    variance = subject.evidence.variance_by_vertex
    flow = abs(subject.flow)
    size = abs(subject.value) * variance
    if subject.analysis.planes[0].kind == "tracks":
        size = size + variance / flow * np.maximum(abs(1 - subject.value / flow / 2), 0.5)
    cause, remedy = "the acceptance changes with the vertex", remedies.recentring_by_vertex
    yield Distortion("acceptance_by_vertex", size, cause, remedy(subject.analysis), bound=True)


def _effect(
    subject: Subject,
    resolution: Resolution | None,
    shares: Array,
    pooled: list[complex],
    deviations: list[Array],
) -> Array:
    """The vectors are the tracks', the plane's, and then each subevent's."""
    offsets = [mean + each for mean, each in zip(pooled, deviations, strict=True)]
    offset_of_objects = np.array([pooled[0]])
    following = np.ones(1)
    if subject.measurement_number is not None:
        means = subject.evidence.bin_means(subject.measurement_number)
        offset_of_objects = means["ux"] + 1j * means["uy"]
        following = subject.evidence.offset_slopes(subject.measurement_number)
    by_run = shares @ (deviations[0] * deviations[1].conj()).real
    with_plane = (offset_of_objects * np.conj(pooled[1])).real + following * by_run
    # To second order, a hole also changes how strongly the objects' flow shows.
    response = abs(subject.value) * (abs(offset_of_objects) ** 2 + shares @ abs(deviations[0]) ** 2)
    if isinstance(subject.estimate, ZeroEstimate):
        r = J01 / (subject.estimate.V or np.inf)
        directions = np.exp(1j * np.linspace(0, np.pi, 8, endpoint=False))
        along = (directions[:, None] * deviations[1]).real
        phases = np.linspace(0, 1.2 * r, 13)[:, None, None] * along
        if (factor := abs(np.exp(1j * phases) @ shares).min()) < _RUN_FACTOR:
            return np.asarray(abs(subject.value) + abs(subject.flow))
        # Only an offset that changes with the plane's meets a G that is not zero.
        return np.asarray(
            response
            + abs(subject.value) * (shares @ abs(r * deviations[1]) ** 2) / 4 * (1 - factor)
        )
    assert resolution
    place = {subevent.name: 2 + k for k, subevent in enumerate(subject.analysis.planes)}
    pairs = [
        [offsets[place.get(subevent.name, 0)] for subevent in pair]
        for pair in resolution.pairs(subject.analysis)
    ]
    seen = resolution.correlations(subject.evidence.sums)[0]
    false = np.array([shares @ (a * b.conj()).real for a, b in pairs])
    # In a power of Q, the product of two offsets is multiplied by the signal.
    first = 2 + len(subject.analysis.planes)
    raised = dict(zip(resolution.raised(subject.analysis), offsets[first:], strict=True))
    for k, (a, b) in enumerate(resolution.pairs(subject.analysis)):
        if a in raised and b in raised:
            power = subject.analysis.harmonic / (a.harmonic or 1)
            common = abs(shares @ (raised[a] * raised[b].conj()))
            false[k] += np.sign(seen[k]) * power**2 * common * abs(seen[k]) ** (1 - 1 / power)
    before, after = (np.sqrt(resolution.square(subject.analysis, c)) for c in (seen, seen - false))
    if not after > 0:
        return np.asarray(abs(subject.value) + abs(subject.flow))
    return np.asarray(
        abs(subject.value * (1 - before / after)) + abs(with_plane) / after + response
    )
