"""From a cumulant to the flow, which is its root, and whether that can be trusted."""

from math import factorial

import numpy as np
from scipy import special

from lyzflow._estimates import MARGINAL, OK, UNDETERMINED, CumulantEstimate, finite
from lyzflow._methods.base import ClassSums
from lyzflow._types import Array

_FALSE_ALARM = 0.001  # how often noise alone may pass for a cumulant: about 3σ
# An uneven acceptance adds |a_n|² to v². At this share it moves v by 2.5%.
_ACCEPTANCE_SHARE = 0.05


def flow_from_cumulant(
    sums: ClassSums, cumulant: Array, order: int, factor: float, eta_gap: float | None
) -> CumulantEstimate:
    """Solve cumulant = factor × v^order, given the cumulant of each replica."""
    spread = float(sums.jackknife.error(cumulant))
    value = error = None
    if not np.isfinite(cumulant[0]):
        where = "" if eta_gap is None else ", half on each side of the η gap"
        status = UNDETERMINED
        reason: str | None = f"no event has {order} reference tracks{where}"
    elif cumulant[0] / factor <= 0:
        status = UNDETERMINED
        reason = f"the cumulant, {cumulant[0]:.3g}, has the wrong sign to come from flow"
    else:
        value = float((cumulant[0] / factor) ** (1 / order))
        error = finite(value * spread / (order * abs(cumulant[0])))
        noise = _noise(sums, order, eta_gap)
        if reason := insignificant(sums, abs(cumulant[0]), spread, noise):
            # So near zero the root is far from linear. Give the distance to the root 1σ lower.
            lower = max(1 - np.fmax(spread, noise) / abs(cumulant[0]), 0) ** (1 / order)
            error = max(error or 0, float(value * (1 - lower)))
        reason = reason or uneven(sums, value)
        status = MARGINAL if reason else OK
    return CumulantEstimate(
        status=status,
        reason=reason,
        value=value,
        error=error,
        cumulant=finite(cumulant[0]),
        cumulant_error=finite(spread),
        eta_gap=eta_gap,
    )


def differential_flow(
    estimate: CumulantEstimate, own: Array, cumulant: Array, order: int
) -> Array | None:
    """Return v′ = v d/c for each replica, linearised, since a replica's c can change sign."""
    if estimate.value is None:
        return None
    change = (cumulant / cumulant[0] - 1)[:, None]
    flow: Array = estimate.value / cumulant[0] * (own - (1 - 1 / order) * own[0] * change)
    return flow


def insignificant(sums: ClassSums, signal: float, error: float, noise: float) -> str | None:
    """Say why a correlation might be noise. `noise` is its spread for independent tracks."""
    if not np.isfinite(error):
        return "too few events for an error"
    needed = special.stdtrit(sums.jackknife.size - 1, 1 - _FALSE_ALARM)
    sigmas = signal / max(error, noise)
    return None if sigmas > needed else f"the correlation is only {sigmas:.1f}σ from zero"


def uneven(sums: ClassSums, flow: float) -> str | None:
    offset = sums.sample.offset
    if offset**2 > _ACCEPTANCE_SHARE * flow**2:
        return f"an uneven acceptance, |a_n| = {offset:.3f}, adds to it. Use --acceptance recenter"
    return None


def _noise(sums: ClassSums, order: int, eta_gap: float | None) -> float:
    """The spread of a cumulant without flow. Its long tails fool the resampling of few events."""
    k, sample = order // 2, sums.sample
    tracks = sample.multiplicity if eta_gap is None else sample.multiplicity / np.sqrt(2)
    return float(factorial(k) / tracks**k / np.sqrt(sample.effective_events))
