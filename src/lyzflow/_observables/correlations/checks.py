"""What mixed events assume: a random plane, and one acceptance for all the events that they mix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._checks import azimuths, distortions, event_shape, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._common.types import Array
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.correlations.in_class import InClass
from lyzflow._observables.correlations.nonflow import Projection
from lyzflow._observables.correlations.sums import BY_RUN, HARMONICS_BY_RUN, WHOLE
from lyzflow._observables.correlators.checks import of_the_events
from lyzflow._plan.terms import ALL
from lyzflow._settings.correlations import HARMONICS


def of_any_value(pairs: InClass) -> list[Doubt | None]:
    """Mixing takes out all that is fixed in the laboratory, and so a generator's flow too."""
    evidence = pairs.evidence
    fixed_plane, selected = evidence.once(azimuths.fixed_plane), event_shape.doubt(evidence, [ALL])
    return [pairs.surfaces[WHOLE].mixing.doubt(), fixed_plane, selected]


def of_a_yield(pairs: InClass) -> list[Doubt | None]:
    """A yield is doubted if holes that move would put a false harmonic into it."""
    doubts, projection = of_any_value(pairs), pairs.projections[WHOLE]
    for n in HARMONICS:
        square = projection.harmonic(n)
        error = pairs.jackknife.error(square)
        shifts = list(_moving_holes(pairs, n))
        for _, doubt in distortions.doubts(shifts, abs(square[0]), error, order=2):
            doubts.append(Doubt(doubt.flag, f"for its harmonic {n}, {doubt.text}"))
    return doubts


def of_a_flow(pairs: InClass, flow: Estimate, n: int, raw: Projection) -> list[Doubt | None]:
    """`raw` are the pairs that it is made from, before any subtraction."""
    value, error = np.array([[flow.value], [flow.error]], np.float64)
    # A false first harmonic scales the template wrongly, and so the part that was subtracted.
    leverage = abs((raw.harmonic(n)[0] - value**2) / raw.harmonic(1)[0])
    shifts = list(pile_up.of_a_correlator(pairs.evidence, value / 2, 2))
    for shift in _moving_holes(pairs, n, leverage):
        shifts.append(replace(shift, size=shift.size / (2 * value)))
    shifted = distortions.doubts(shifts, value, error, errors=distortions.INTEGRATED)
    return [*of_any_value(pairs), of_the_events(pairs.evidence), *(each for _, each in shifted)]


def _moving_holes(pairs: InClass, n: int, leverage: Array | float = 0) -> Iterator[Distortion]:
    """Yield what they add to V_nΔ, which is the variance of the offset between the mixed events."""
    evidence = pairs.evidence
    columns = {axis.name for axis in pairs.correlation.whole.mix_by or ()}
    run = evidence.analysis.settings.acceptance_run
    if not (run in columns or any("run" in name.lower() for name in columns)):
        shares, _, deviations = evidence.offsets_of(BY_RUN)
        variance = dict(zip(HARMONICS_BY_RUN, abs(np.array(deviations)) ** 2 @ shares, strict=True))
        size = np.ravel(variance[n] + np.nan_to_num(leverage) * variance[1])
        cause = "the acceptance differs between the runs whose events are mixed"
        remedy = "Add the run's column to mix-by"
        yield Distortion("acceptance_by_run", size, cause, remedy, bound=True)
    if not columns and n == evidence.analysis.harmonic:
        size = np.array([evidence.variance_by_vertex])
        cause, remedy = "the acceptance changes with the vertex", "Give its bins as mix-by"
        yield Distortion("acceptance_by_vertex", size, cause, remedy, bound=True)
