"""Whether a correlation differs from zero, which a flow that is its root cannot show."""

from dataclasses import replace

import numpy as np
from scipy import special

from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.status import AnyEstimate, Doubt, doubted

_FALSE_ALARM = 0.001  # how often noise alone may pass for a cumulant: about 3σ
_FEW_SUBSAMPLES = 10  # with fewer, that takes over 4σ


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
    if sigmas > sigmas_needed(sums):
        return estimate
    # A root is so steep near zero that the propagated error would look like a discovery.
    widened = max(abs(estimate.value or 0) / max(sigmas, 1), least)
    finding = f"the correlation is only {sigmas:.1f}σ from zero"
    if sums.jackknife.size < _FEW_SUBSAMPLES:
        finding = f"the error of {sums.sample.events} events is too vague to tell this from zero"
    text = f"{finding}, so the flow may be zero, and its error is widened to show that"
    return doubted(replace(estimate, error=float(widened)), Doubt("insignificant", text))


def too_few_events(sums: ClassSums, error: float | None) -> Doubt | None:
    """Doubt a value that is tested against no noise, if its error cannot be relied on."""
    if error is None:
        return Doubt("few_events", "there is no error: without one subsample, it has no value")
    if sums.jackknife.size < min(_FEW_SUBSAMPLES, sums.analysis.subsamples):
        return Doubt("few_events", f"the error of {sums.sample.events} events is too vague")
    return None


def sigmas_needed(sums: ClassSums) -> float:
    """The errors are themselves uncertain, so this is 3.6σ with 20 subsamples."""
    return float(special.stdtrit(sums.jackknife.size - 1, 1 - _FALSE_ALARM))
