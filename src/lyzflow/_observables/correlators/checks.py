"""The assumptions of a correlator: an even acceptance, a narrow class, and real particles."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import factorial

import numpy as np

from lyzflow._checks import azimuths, distortions, event_shape, objects, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.warnings import minimum_bias
from lyzflow._checks.wide import NARROWER
from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt, doubted_throughout
from lyzflow._observables.correlators import moments
from lyzflow._observables.correlators.false_flow import causes
from lyzflow._settings.correlators import Correlator, Moment
from lyzflow._sums.tuples import ROUNDING

# A heavy particle makes the product of the Σ|w| so many times the count of tuples.
_DOMINATED = 1e5


def checked(evidence: Evidence, correlator: Correlator, estimate: Estimate) -> Estimate:
    if estimate.value is None:
        return estimate
    value, error = np.array([[estimate.value], [estimate.error]], np.float64)
    shifts = [*_uneven(evidence, correlator), *_wide(evidence, correlator, estimate)]
    shifts += pile_up.of_a_correlator(evidence, value, len(correlator.moments[0]))
    share = objects.signed_share(evidence, None) ** len(correlator.moments[0])
    if not (correlator.divisor or evidence.analysis.settings.signed_weights):
        shifts.append(objects.by_magnitude(evidence.analysis, value, share))
    order = len(correlator.moments[0])
    if correlator.divisor:
        order = 1 if correlator.root else 2
    shifted = distortions.doubts(shifts, value, error, order, distortions.INTEGRATED)
    doubts = [doubt for _, doubt in shifted]
    others = (
        of_the_events(evidence),
        of_channels(evidence, correlator.moments),
        _rounding(evidence, correlator, error[0]),
        event_shape.doubt(evidence, (name for moment in correlator.moments for name, _ in moment)),
    )
    return doubted_throughout(estimate, [evidence.once(azimuths.fixed_plane), *doubts, *others])


def of_the_events(evidence: Evidence) -> Doubt | None:
    spread = max(minimum_bias(each) or 0 for each in evidence.narrow_classes or [evidence])
    text = (
        f"the multiplicity varies by {spread:.0%}, and such different events do not mix. {NARROWER}"
    )
    return Doubt("wide_class", text) if spread else None


def of_channels(evidence: Evidence, tuples: Iterable[Moment]) -> Doubt | None:
    subevents = evidence.analysis.subevents
    for moment in tuples:
        channels = Counter(name for name, _ in moment if subevents[name].kind == "channels")
        for name in (name for name, count in channels.items() if count > 1):
            return Doubt(
                "autocorrelation",
                f'"{name}" stands for several particles, but distinct channels leave out all pairs '
                "of particles in one channel. Take each particle from another subevent",
            )
    return None


def _rounding(evidence: Evidence, correlator: Correlator, error: float) -> Doubt | None:
    sums = evidence.fields("correlators")
    moment = correlator.moments[0]
    k = evidence.analysis.moments.index(moment)
    excess = sums["bound"][k] / abs(sums["tuples"][k])
    text = (
        "a few particles hold so much of Σ|w| that rounding errors swamp the sums. Cap the weight"
    )
    swamped = excess > _DOMINATED and ROUNDING * factorial(len(moment)) * excess > error
    return Doubt("rounding", text) if swamped else None


def _uneven(evidence: Evidence, correlator: Correlator) -> Iterator[Distortion]:
    means = moments.means_of(evidence.analysis, correlator, evidence.fields("correlators"))

    def value(moved: int, by: float) -> Array:
        changed = [mean + (k == moved) * by for k, mean in enumerate(means)]
        return moments.value_of(correlator, *moments.fraction(correlator, changed))

    for cause in causes(evidence):
        moved = (value(k, cause.added(moment)) for k, moment in enumerate(correlator.moments))
        size = sum(abs(each - value(0, 0)) for each in moved)
        yield Distortion(cause.flag, np.array([size]), cause.text, cause.remedy, bound=True)


def _wide(evidence: Evidence, correlator: Correlator, estimate: Estimate) -> Iterator[Distortion]:
    """Set the value against the mean of narrow slices of the multiplicity."""
    analysis, slices = evidence.analysis, []
    for narrow_class in evidence.narrow_classes or [evidence]:
        tables = narrow_class.sums.tables
        sums = narrow_class.sums.fields("check_correlators")
        filled = (
            tables.named("check_correlators", tables["check_correlators"])["tracks"][..., 0] != 0
        )
        for k in np.flatnonzero(filled.sum(axis=0) > 2).tolist():
            slices.append(
                ({name: rows[:, k] for name, rows in sums.items()}, Jackknife(filled[:, k]))
            )
    first = analysis.moments.index(correlator.moments[0])
    largest = 0.0
    # By tracks is what counts. By tuples, the noise is less, and a mixture's false cumulant shows.
    for weight in ("tracks", "tuples")[: 1 if evidence.narrow_classes else 2] if slices else ():
        weights = [slice_sums[weight][:, first] for slice_sums, _ in slices]
        mean = moments.mean_fraction(analysis, correlator, slices, weights)
        change = estimate._replicas["value"] - moments.value_of(correlator, *mean)
        if abs(change[0]) > max(
            evidence.sigmas(resampled=True, tests=2) * float(evidence.sums.jackknife.error(change)),
            abs(largest),
        ):
            largest = float(change[0])
    yield Distortion("wide_class", np.array([largest]), "it changes across this class", NARROWER)
