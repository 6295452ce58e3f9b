"""Finish an estimate, in the same way for every method: last doubts, and its bins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lyzflow._config import Measurement
from lyzflow._estimates import MARGINAL, OK, UNDETERMINED, Differential, Estimate
from lyzflow._methods.base import ClassSums
from lyzflow._methods.formulas import MAX_FLOW
from lyzflow._types import Array

# With fewer objects than this, about one for each subsample, the resampling error is itself vague.
_FEW_OBJECTS = 20
# A leak adds to v in quadrature. At this share of v², it moves v by 2.5%.
_LEAK_SHARE = 0.05

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


@dataclass(frozen=True)
class Bins:
    """A method's numbers for one measurement. `flow` is [replica, bin], and the others [bin]."""

    flow: Array | None = None
    error_analytic: Array | None = None
    cumulant: Array | None = None


def with_bins(
    estimate: AnyEstimate, sums: ClassSums, measure: Callable[[int], Bins], mixed: bool = False
) -> AnyEstimate:
    """Add every measurement to an estimate. `mixed`: the method can measure other harmonics."""
    estimate, results = _doubted(estimate, sums), {}
    for k, measurement in enumerate(sums.config._measurements):
        if mixed or measurement.harmonic == sums.config.harmonic:
            results[measurement.name] = _judge(sums, k, measurement, estimate, measure(k))
        else:
            refusal = Estimate(status=UNDETERMINED, reason="mixed harmonics need lyz-product")
            results[measurement.name] = _judge(sums, k, measurement, refusal, Bins())
    return replace(estimate, differential={name: results[name] for name in sums.config.bins})


def _doubted(estimate: AnyEstimate, sums: ClassSums) -> AnyEstimate:
    sample, reason = sums.sample, None
    if not sample.weight[0] > 0:
        reason = "the event weights sum to zero or less" if sample.events else "no events"
        return replace(estimate, status=UNDETERMINED, reason=reason, value=None, error=None)
    if estimate.status != OK or estimate.value is None:
        return estimate
    if estimate.value > MAX_FLOW:
        reason = "this is too large for flow: the tracks lie along one axis, as in two jets"
    elif sample.leak**2 > _LEAK_SHARE * estimate.value**2:
        reason = (
            f"the uneven acceptance can turn other harmonics into {sample.leak:.2g} of this one. "
            "Only --acceptance weights removes that, and only where there is no hole"
        )
    return replace(estimate, status=MARGINAL, reason=reason) if reason else estimate


def _judge(
    sums: ClassSums, k: int, measurement: Measurement, whole: Estimate, bins: Bins
) -> Differential:
    sample, unknown = sums.sample.bins[k], np.full(measurement.size, np.nan)
    value = error = analytic = unknown
    status = np.full(measurement.size, whole.status, object)
    reason = np.full(measurement.size, whole.reason, object)
    if bins.flow is not None and whole.status != UNDETERMINED:
        value, error = bins.flow[0], sums.jackknife.error(bins.flow)
        analytic = unknown if bins.error_analytic is None else bins.error_analytic
        vague = (sample.effective_count < _FEW_OBJECTS) | ~np.isfinite(error)
        error = np.where(vague, np.fmax(error, analytic), error)
        vague &= status == OK
        status[vague], reason[vague] = MARGINAL, "too few objects in the bin for a reliable error"
        lost = ~np.isfinite(value)
        status[lost], reason[lost] = UNDETERMINED, "nothing in the bin can be correlated"
    empty = sample.count == 0
    status[empty], reason[empty] = UNDETERMINED, "the bin is empty"

    def shaped(values: Array) -> Array:
        known = (status != UNDETERMINED) & np.isfinite(values)
        return np.where(known, values, np.nan).reshape(measurement.shape)

    return Differential(
        harmonic=measurement.harmonic,
        axes=tuple(axis.name for axis in measurement.axes),
        edges=tuple(axis.edges for axis in measurement.axes),
        count=sample.count.reshape(measurement.shape),
        status=status.reshape(measurement.shape),
        reason=reason.reshape(measurement.shape),
        value=shaped(value),
        error=shaped(error),
        error_analytic=shaped(analytic),
        cumulant=(unknown if bins.cumulant is None else bins.cumulant).reshape(measurement.shape),
    )


def rows(sums: ClassSums, k: int) -> slice:
    """Return where a measurement lies in a table that has one leading row and then all bins."""
    sizes = [measurement.size for measurement in sums.config._measurements]
    return slice(1 + sum(sizes[:k]), 1 + sum(sizes[: k + 1]))
