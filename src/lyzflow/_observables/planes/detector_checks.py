"""What can be wrong with a detector that gives the plane or its resolution."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from lyzflow._checks import remedies
from lyzflow._checks.azimuths import TYPICAL_FLOW
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._observables.planes import detector_sums
from lyzflow._observables.planes.resolution import Resolution
from lyzflow._plugins.events import REFERENCE
from lyzflow._settings.subevents import Subevent

_CLEAR = 4.0  # σ, for tests of many runs and products
_NOTHING_LEFT = 3.0  # a correlation that should be so many times larger says nothing
_AXES = "Check the channels' azimuths, or the axes and the sign of a stored Q-vector"

Products = Mapping[str, Array]  # of complex numbers: "cos", "sin" and the "variance" of each


def distortions(subject: Subject, resolution: Resolution | None) -> Iterator[Distortion]:
    yield from _misalignment(subject, resolution)
    yield from _unequal_subevents(subject, resolution)
    yield from _harmonic_leak(subject)
    yield from _changing_gain(subject)
    yield from _negative_amplitudes(subject)


def _with_tracks(subject: Subject) -> tuple[int, Products]:
    """Return the test vector that sees the plane best, and its products as [run, product]."""
    products = subject.evidence.fields(f"check_{subject.method}_turns")
    cos, sin, variance = (rows.sum(axis=0)[:, :2] for rows in products.values())
    best = int(np.nan_to_num((cos**2 + sin**2) / variance).max(axis=1).argmax())
    return best, {name: rows[:, best] for name, rows in products.items()}


def _misalignment(subject: Subject, resolution: Resolution | None) -> Iterator[Distortion]:
    """No calibration of one Q can tell where its φ = 0 is, but its products have sine terms."""
    analysis = subject.analysis
    if not detector_sums.can_be_misaligned(analysis):
        return
    _, products = _with_tracks(subject)
    factor = _if_aligned(products, mirrors=True)[1]
    if resolution:
        seen = resolution.correlations(subject.evidence.sums)[0]
        factors = _if_aligned(subject.evidence.fields(f"check_{subject.method}_pairs"))
        factor *= np.sqrt(
            resolution.square(analysis, seen) / resolution.square(analysis, seen * factors)
        )
    cause = "in some runs or in all, the plane's subevents are turned or mirrored"
    size = subject.value * (1 - factor) if factor < _NOTHING_LEFT else np.ones(len(subject.value))
    yield Distortion("misaligned", size, cause, _AXES, bound=True)
    opposite = products["cos"][:, 1].sum() < -_CLEAR * np.sqrt(products["variance"][:, 1].sum())
    if opposite and analysis.plane_harmonic == analysis.harmonic != 1:
        cause = "the plane's Q points against that of the tracks"
        yield Distortion("misaligned", 2 * subject.value, cause, _AXES, bound=True)


def _if_aligned(by_run: Products, mirrors: bool = False) -> Array:
    """Return how many times as large each product would be if no run's were clearly turned.

    With `mirrors`, the first product is the second's mirror image.
    """
    total, factors = by_run["cos"].sum(axis=0), []
    for sums in (by_run, {name: rows.sum(axis=0, keepdims=True) for name, rows in by_run.items()}):
        cos = sums["cos"] * np.sign(total)
        noise = _CLEAR * np.sqrt(sums["variance"])
        size = np.hypot(cos, sums["sin"])
        cos = np.where((abs(sums["sin"]) > noise) | (cos < -noise), size, cos)
        if mirrors:
            cos[:, 1] = np.where(size[:, 0] - size[:, 1] > noise[:, 0], size[:, 0], cos[:, 1])
        factors.append(cos.sum(axis=0) / abs(total))
    return np.asarray(np.fmax(*factors))


def _unequal_subevents(subject: Subject, resolution: Resolution | None) -> Iterator[Distortion]:
    """With one subevent for the resolution, the tracks must correlate with both alike."""
    analysis = subject.analysis
    if not resolution or len(analysis.planes) > 2:
        return
    sums = subject.evidence.sums
    replicas = abs(resolution.correlations(sums)[:, 1:])
    first, second = replicas[0]
    error = sums.jackknife.error(replicas[:, 0] - replicas[:, 1])
    slope, products = (
        _with_tracks(subject) if detector_sums.can_be_misaligned(analysis) else (0, {})
    )
    if slope:
        first, second = abs(products["cos"][:, 1:].sum(axis=0))
        error = np.sqrt(products["variance"][:, 1:].sum() / 2)  # the two share some of their noise
    if abs(first - second) > subject.evidence.sigmas() * error and not resolution.takes_both(
        analysis
    ):
        names = " and ".join(f'"{subevent.name}"' for subevent in analysis.planes)
        cause = f"{names} are taken to be equal, but respond as {first / second:.2f} to 1"
        size = subject.value * (1 - np.sqrt(second / first))
        yield Distortion("unequal_sides", size, cause, "Give two subevents as resolution")


def _harmonic_leak(subject: Subject) -> Iterator[Distortion]:
    """Holes turn other harmonics into a second flow, which subevents with like holes share."""
    analysis = subject.analysis
    if not (moments := detector_sums.moments(analysis)):
        return
    shares, pooled, deviations = subject.evidence.offsets_of(f"check_{subject.method}_moments")
    fourier_terms = {key: a + d for key, a, d in zip(moments, pooled, deviations, strict=True)}

    def shared(a: Subevent, b: Subevent) -> float:
        harmonic = a.harmonic or analysis.harmonic
        terms = (
            (m, abs(harmonic + sign * m))
            for m in detector_sums.LEAKING
            if m != harmonic
            for sign in (1, -1)
        )
        return sum(
            TYPICAL_FLOW[m] ** 2
            * float(abs(shares @ (fourier_terms[a.name, k] * fourier_terms[b.name, k].conj())))
            for m, k in terms
            if (a.name, k) in fourier_terms
            and (b.name, k) in fourier_terms
            and harmonic == (b.harmonic or analysis.harmonic)
        )

    plane, power = analysis.planes[0], analysis.plane_multiple
    with_tracks = shared(analysis.subevents[REFERENCE], plane)
    if isinstance(subject.estimate, ZeroEstimate):
        flow = (subject.estimate.V or np.inf) if analysis.by_sum else np.inf
        size = (abs(subject.value) * power * shared(plane, plane) / flow + with_tracks) / flow / 2
    else:
        sums = subject.evidence.fields(f"check_{subject.method}_q")
        seen = abs(sums["product"] / sums["weight"])
        false = np.array([shared(a, b) for a, b in combinations(analysis.planes, 2)])
        flow = np.sqrt(seen[0] if len(seen) == 1 else seen[0] * seen[1] / seen[2])
        size = abs(subject.value) * power * np.where(false, false / seen, 0).sum() / 2
        size = size + (with_tracks and with_tracks / flow)
    cause = (
        "holes or dead channels turn other harmonics, if they have their usual size, into this one"
    )
    remedy = "No calibration removes that. Take subevents whose holes differ, or runs without any"
    yield Distortion("harmonic_leak", size, cause, remedy, bound=True)


def _changing_gain(subject: Subject) -> Iterator[Distortion]:
    """A stored Q has no Σ|w| to be divided by, so its scale must be the same in every run."""
    if subject.analysis.planes[0].kind != "vector":
        return
    sums = {k: rows[:, 1] for k, rows in subject.evidence.fields(f"check_{subject.method}").items()}
    gw, square, weight = (sums[name][sums["gW"] > 0] for name in ("gW", "ggQQ", "ggWW"))
    scale, shares = np.sqrt(square / weight), gw / gw.sum()
    variance = shares @ scale**2 / (shares @ scale) ** 2 - 1 - shares @ (weight / gw**2)
    cause = "the scale of the plane's Q differs between runs or files"
    size = -subject.value * max(variance, 0) / 2
    remedy = remedies.recentring_by_run(subject.analysis)
    yield Distortion("acceptance_by_run", size, cause, remedy)


def _negative_amplitudes(subject: Subject) -> Iterator[Distortion]:
    """Σ|w| is then mostly noise. The size is from toys. For an odd harmonic, signs may be meant."""
    analysis = subject.analysis
    if (
        subject.uses_zeros
        and analysis.planes[0].kind == "channels"
        and not analysis.plane_harmonic % 2
    ):
        sums = subject.evidence.fields("check_lyz_moments")
        share = sums["gQx"][:, -1].sum() / sums["gW"][:, -1].sum()
        cause = "many amplitudes are negative"
        size = subject.value * (1 - share) ** 2 / 2
        yield Distortion("negative_weights", size, cause, "Check their pedestal", bound=True)
