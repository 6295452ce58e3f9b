"""From a cumulant to the flow, which is its root, and whether that differs from zero."""

from dataclasses import replace
from math import factorial

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.records import OK, CumulantEstimate, finite
from lyzflow._estimates.status import AnyEstimate, Doubt, doubted, failed
from lyzflow._methods.base import ClassSums

FLOW_FACTOR = {2: 1, 4: -1, 6: 4, 8: -33}  # c_n{order} / v^order
_FALSE_ALARM = 0.001  # how often noise alone may pass for a cumulant: about 3σ


def flow_from_cumulant(
    sums: ClassSums, cumulant: Array, order: int, eta_gap: float | None
) -> CumulantEstimate:
    """Solve for v, given the cumulant of each replica."""
    spread, noise = float(sums.jackknife.error(cumulant)), _noise(sums, order, eta_gap)
    estimate = CumulantEstimate(
        status=OK, cumulant=finite(cumulant[0]), cumulant_error=finite(spread), eta_gap=eta_gap
    )
    if not np.isfinite(cumulant[0]):
        where = "" if eta_gap is None else ", half on each side of the η gap"
        return failed(estimate, Doubt("no_tuples", f"no event has {order} reference tracks{where}"))
    power = cumulant[0] / FLOW_FACTOR[order]  # v^order
    sigma = np.fmax(spread, noise) / abs(FLOW_FACTOR[order])

    def root(sigmas: float) -> float:
        return float(max(power + sigmas * sigma, 0) ** (1 / order))

    if np.isfinite(spread) and root(_needed(sums)):
        estimate = replace(estimate, interval=(root(-_needed(sums)), root(_needed(sums))))
    if power <= 0:
        text = f"the cumulant, {cumulant[0]:.3g}, has the wrong sign to come from flow"
        return failed(estimate, Doubt("wrong_sign", text))
    value = root(0)
    error = value * spread / (order * abs(cumulant[0]))
    estimate = replace(estimate, value=value, error=finite(error))
    return against_noise(estimate, sums, abs(cumulant[0]), spread, noise, root(1) - value)


def differential_flow(
    estimate: CumulantEstimate, own: Array, cumulant: Array, order: int
) -> Array | None:
    """Return v′ = v d/c for each replica, linearised, since a replica's c can change sign."""
    if estimate.value is None:
        return None
    change = (cumulant / cumulant[0] - 1)[:, None]
    flow: Array = estimate.value / cumulant[0] * (own - (1 - 1 / order) * own[0] * change)
    return flow


def against_noise(
    estimate: AnyEstimate,
    sums: ClassSums,
    signal: float,
    error: float,
    noise: float,
    least: float = 0,
) -> AnyEstimate:
    """Doubt a value whose correlation might be noise, and give it an error of `least` or more.

    `noise` is the correlation's spread for independent tracks.
    """
    if not np.isfinite(error):
        return doubted(estimate, Doubt("few_events", "too few events for an error"))
    sigmas = signal / max(error, noise)
    if sigmas > _needed(sums):
        return estimate
    # A root is so steep near zero that the propagated error would look like a discovery.
    widened = max(abs(estimate.value or 0) / max(sigmas, 1), least)
    text = (
        f"the correlation is only {sigmas:.1f}σ from zero, so the flow may be zero, and its error "
        "is widened to show that"
    )
    return doubted(replace(estimate, error=float(widened)), Doubt("insignificant", text))


def _needed(sums: ClassSums) -> float:
    """The errors are themselves uncertain, so this is 3.6σ with 20 subsamples."""
    return float(special.stdtrit(sums.jackknife.size - 1, 1 - _FALSE_ALARM))


def _noise(sums: ClassSums, order: int, eta_gap: float | None) -> float:
    """The spread of a cumulant without flow. Its long tails fool the resampling of few events."""
    k, sample = order // 2, sums.sample
    tracks = sample.multiplicity if eta_gap is None else sample.multiplicity / np.sqrt(2)
    return float(factorial(k) / tracks**k / np.sqrt(sample.effective_events))
