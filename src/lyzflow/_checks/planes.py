"""The assumptions of the methods that take their plane from a named subevent."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from lyzflow._checks import acceptance, objects, wide
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._checks.offsets import of_vectors
from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._estimates.status import Doubt
from lyzflow._methods import alignment, methods_of
from lyzflow._methods.plane_products import AgainstAPlane
from lyzflow._paper.equations import J01

_SIGNIFICANT = 3.0  # σ
_TURNED = 4.0  # σ, since there are many runs and products
_RUN_FACTOR = 0.5  # offsets that differ by run multiply G by a factor; below this it shifts zeros


def wide_class(subject: Subject) -> Iterator[Distortion]:
    """The plane's subevent is taken to change across the class as the tracks do."""
    estimate, flow = subject.estimate, abs(subject.flow)
    if flow > _SIGNIFICANT * (estimate.error or np.inf):
        if isinstance(estimate, ZeroEstimate):
            estimate = replace(estimate, V=flow * subject.sample.flow_unit[0])
        yield from wide.wide_class(replace(subject, estimate=estimate, flow=flow))


def heavy_objects(subject: Subject) -> Iterator[Distortion]:
    if subject.zeros and subject.flow > 0 and subject.analysis.planes[0].kind == "tracks":
        yield from objects.heavy_objects(subject)


def autocorrelation(subject: Subject) -> Doubt | None:
    plane, bins = subject.analysis.planes[0], subject.measurement
    if plane.kind == "tracks":
        return objects.autocorrelation(replace(subject, flow=abs(subject.flow)))
    if subject.zeros or plane.kind != "objects" or not bins or bins.collection != plane.collection:
        return None
    text = "these objects may be part of the plane's Q, and so correlate with themselves. Use lyz"
    return Doubt("autocorrelation", text)


def uneven_acceptance(subject: Subject) -> Iterator[Distortion]:
    """Any two offsets pass for a correlation, in all runs together and in each by itself."""
    shares, pooled, deviations = of_vectors(subject.evidence.fields(f"check_{subject.method}"))
    analysis = subject.analysis
    common = _effect(subject, shares, pooled, [0 * each for each in deviations])
    cause = "the acceptance of the tracks or of the plane's subevents is uneven"
    yield Distortion("uneven_acceptance", common, cause, acceptance.remedy(analysis), bound=True)
    size = _effect(subject, shares, pooled, deviations) - common
    cause = "the acceptance of the tracks or of the plane's subevents differs between runs or files"
    yield Distortion(
        "acceptance_by_run", size, cause, acceptance.remedy_by_run(analysis), bound=True
    )


def _effect(
    subject: Subject, shares: Array, pooled: list[complex], deviations: list[Array]
) -> Array:
    """The vectors are the tracks', the plane's, and then each subevent's."""
    offsets = [mean + each for mean, each in zip(pooled, deviations, strict=True)]
    own, following = np.array([pooled[0]]), np.ones(1)
    if subject.bins is not None:
        means = subject.evidence.bin_means(subject.bins)
        own, following = means["ux"] + 1j * means["uy"], subject.evidence.following(subject.bins)
    by_run = shares @ (deviations[0] * deviations[1].conj()).real
    with_plane = (own * np.conj(pooled[1])).real + following * by_run
    # To second order, a hole also changes how strongly the objects' flow shows.
    response = abs(subject.value) * (abs(own) ** 2 + shares @ abs(deviations[0]) ** 2)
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
    method = methods_of(subject.analysis)[subject.method]
    assert isinstance(method, AgainstAPlane)
    place = {part.name: 2 + k for k, part in enumerate(subject.analysis.planes)}
    pairs = [
        [offsets[place.get(part.name, 0)] for part in pair]
        for pair in method.pairs(subject.analysis)
    ]
    seen = method.correlations(subject.evidence.sums)[0]
    false = np.array([shares @ (a * b.conj()).real for a, b in pairs])
    # In a power of Q, the product of two offsets is multiplied by the signal.
    first = 2 + len(subject.analysis.planes)
    raised = dict(zip(method.raised(subject.analysis), offsets[first:], strict=True))
    for k, (a, b) in enumerate(method.pairs(subject.analysis)):
        if a in raised and b in raised:
            power = subject.analysis.harmonic / (a.harmonic or 1)
            common = abs(shares @ (raised[a] * raised[b].conj()))
            false[k] += np.sign(seen[k]) * power**2 * common * abs(seen[k]) ** (1 - 1 / power)
    before, after = (np.sqrt(method.square(subject.analysis, c)) for c in (seen, seen - false))
    if not after > 0:
        return np.asarray(abs(subject.value) + abs(subject.flow))
    return np.asarray(
        abs(subject.value * (1 - before / after)) + abs(with_plane) / after + response
    )


def unequal_subevents(subject: Subject) -> Iterator[Distortion]:
    """With one subevent for the resolution, the tracks must correlate with both alike."""
    analysis, method = subject.analysis, methods_of(subject.analysis)[subject.method]
    if (
        not isinstance(method, AgainstAPlane)
        or len(analysis.planes) > 2
        or method.takes_both(analysis)
    ):
        return
    sums = subject.evidence.sums
    first, second = abs(method.correlations(sums)[:, 1:]).T
    if abs(first[0] - second[0]) > _SIGNIFICANT * sums.jackknife.error(first - second):
        names = " and ".join(f'"{part.name}"' for part in analysis.planes)
        cause = f"{names} are taken to be equal, but respond as {first[0] / second[0]:.2f} to 1"
        size = subject.value * (1 - np.sqrt(second[0] / first[0]))
        yield Distortion("unequal_sides", size, cause, "Give two subevents as resolution")


def turned(subject: Subject) -> Iterator[Distortion]:
    """No calibration of one Q can tell where its φ = 0 is, but its products have sine terms."""
    analysis, method = subject.analysis, methods_of(subject.analysis)[subject.method]
    if not alignment.applies(analysis):
        return
    by_run = subject.evidence.fields(f"check_{subject.method}_turns")
    pooled = {name: rows.sum(axis=0, keepdims=True) for name, rows in by_run.items()}
    factors = np.fmax(_if_aligned(by_run), _if_aligned(pooled))
    mirrored, direct = np.hypot(pooled["cos"], pooled["sin"])[0, :2]
    factor, cause = factors[1], "the plane's subevents are turned against the tracks or each other"
    if mirrored - direct > _TURNED * np.sqrt(pooled["square"][0, 0]):
        factor, cause = mirrored / abs(pooled["cos"][0, 1]), "the plane is the tracks' mirror image"
    elif isinstance(method, AgainstAPlane):
        seen = method.correlations(subject.evidence.sums)[0]
        before, after = (method.square(analysis, c) for c in (seen, seen * factors[2:]))
        factor *= np.sqrt(before / after)
    remedy = "Check the channels' azimuths, or the axes of a stored Q-vector"
    yield Distortion("misaligned", subject.value * (1 - factor), cause, remedy)


def _if_aligned(sums: Mapping[str, Array]) -> Array:
    """Return how many times as large each product would be without its significant sine terms."""
    cos, sin = sums["cos"], sums["sin"]
    clear, total = sin**2 > _TURNED**2 * sums["square"], cos.sum(axis=0)
    return np.asarray(np.where(clear, np.sign(total) * np.hypot(cos, sin), cos).sum(axis=0) / total)


CHECKS = (
    wide_class,
    uneven_acceptance,
    turned,
    unequal_subevents,
    heavy_objects,
    objects.negative_weights,
)
