"""Add the bins to an estimate, in the same way for every method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import UNDETERMINED, Differential, Estimate
from lyzflow._estimates.status import AnyEstimate, Doubt, doubted_bins, failed, repeated
from lyzflow._settings.axes import Axis

# With fewer objects than this, about one for each subsample, the resampling error is itself vague.
_FEW_OBJECTS = 20
_NO_TUPLES = Doubt("no_tuples", "nothing in the bin can be correlated")


@dataclass(frozen=True)
class RawFlow:
    """A method's numbers for one measurement. The error is [bin], and the others [replica, bin]."""

    flow: Array | None = None
    error_analytic: Array | None = None
    cumulant: Array | None = None
    gapped: bool = False  # only the objects outside the gap in η enter
    failure: Doubt | None = None  # of all bins, but not of the integrated value


@dataclass(frozen=True)
class Population:
    """The objects in each bin: all, the weight of those that enter, and their effective number."""

    counts: Array  # by replica
    weight: Array
    effective: Array
    where: str = ""  # which of them enter


def with_bins(
    estimate: AnyEstimate, sums: ClassSums, measure: Callable[[int], RawFlow], mixed: bool = False
) -> AnyEstimate:
    """Add every measurement to an estimate. `mixed`: the method can measure other harmonics."""
    if not sums.sample.weight[0] > 0:
        cause = "the event weights sum to zero or less" if sums.sample.events else "no events"
        estimate = failed(estimate, Doubt("no_events", cause))
    analysis, results = sums.analysis, {}
    for k, measurement in enumerate(analysis.measurements):
        whole = estimate
        bins = RawFlow()
        sample = sums.sample.bins[k]
        if mixed or measurement.harmonic == analysis.harmonic:
            bins = measure(k)
            whole = failed(estimate, bins.failure) if bins.failure else estimate
        else:
            whole = failed(estimate, Doubt("mixed_harmonic", "mixed harmonics need lyz-product"))
        gapped = bins.gapped and analysis.eta_gap
        share, where = (sample.outside_gap, ", outside the η gap,") if gapped else (1, "")
        weight = sample.weight[0] * share
        effective = sample.independent_count * share
        population = Population(sample.counts, weight, effective, where)
        results[measurement.name] = differential(
            measurement.axes, measurement.harmonic, population, sums.jackknife, whole, bins
        )
    return replace(estimate, differential=results)


def differential(
    axes: Sequence[Axis],
    harmonic: int,
    objects: Population,
    jackknife: Jackknife,
    whole: Estimate,
    bins: RawFlow,
    if_not_finite: Doubt = _NO_TUPLES,
) -> Differential:
    """Give bins their errors, and the status of the estimate `whole` or a lower one."""
    shape = tuple(axis.size for axis in axes)
    size = len(objects.counts[0])
    value = error = analytic = unknown = np.full(size, np.nan)
    status, reason, flags = (repeated(x, size) for x in (whole.status, whole.reason, whole.flags))
    has_value = np.full(size, whole.status != UNDETERMINED)

    def give_up(where: Array, doubt: Doubt) -> None:
        if where.any():
            status[where], reason[where], has_value[where] = UNDETERMINED, doubt.text, False
            flags[where] = repeated((doubt.flag,), 1)

    vague = np.zeros(size, np.bool_)
    replicas = {"count": objects.counts}
    if bins.cumulant is not None:
        replicas["cumulant"] = bins.cumulant
    if bins.flow is not None and whole.status != UNDETERMINED:
        value, error = bins.flow[0], jackknife.error(bins.flow)
        replicas["value"] = bins.flow
        analytic = unknown if bins.error_analytic is None else bins.error_analytic
        vague = (objects.effective < _FEW_OBJECTS) | ~np.isfinite(error)
        error = np.where(vague, np.fmax(error, analytic), error)
        if "insignificant" in whole.flags and whole.value and whole.error:
            error = np.fmax(error, abs(value / whole.value) * whole.error)
        give_up(~np.isfinite(value), if_not_finite)
    give_up(objects.counts[0] == 0, Doubt("empty_bin", "the bin is empty"))

    def shaped(values: Array) -> Array:
        return np.where(has_value & np.isfinite(values), values, np.nan).reshape(shape)

    result = Differential(
        harmonic=harmonic,
        axes=tuple(axis.name for axis in axes),
        edges=tuple(axis.edges for axis in axes),
        count=objects.counts[0].reshape(shape),
        status=status.reshape(shape),
        reason=reason.reshape(shape),
        value=shaped(value),
        error=shaped(error),
        error_analytic=shaped(analytic),
        error_systematic=unknown.reshape(shape).copy(),
        error_systematic_significant=unknown.reshape(shape).copy(),
        cumulant=(unknown if bins.cumulant is None else bins.cumulant[0]).reshape(shape),
        flags=flags.reshape(shape),
        _weight=np.where(np.isnan(objects.weight), 0, objects.weight).reshape(shape),
        _replicas={name: rows.reshape(-1, *shape) for name, rows in replicas.items()},
    )
    few = Doubt("few_objects", f"too few objects in the bin{objects.where} for a reliable error")
    places = np.flatnonzero(vague & has_value).tolist()
    return doubted_bins(result, ((k, few) for k in places))
