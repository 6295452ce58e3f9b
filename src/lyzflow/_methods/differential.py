"""Add the bins to an estimate, in the same way for every method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import UNDETERMINED, Differential, Estimate
from lyzflow._estimates.status import AnyEstimate, Doubt, doubted_bins, failed, repeated
from lyzflow._methods.base import ClassSums
from lyzflow._settings.axes import Axis

# With fewer objects than this, about one for each subsample, the resampling error is itself vague.
_FEW_OBJECTS = 20


@dataclass(frozen=True)
class Bins:
    """A method's numbers for one measurement. `flow` is [replica, bin], and the others [bin]."""

    flow: Array | None = None
    error_analytic: Array | None = None
    cumulant: Array | None = None
    gapped: bool = False  # only the objects outside the gap in η enter


@dataclass(frozen=True)
class Population:
    """The objects in each bin: all, the weight of those that enter, and their effective number."""

    count: Array
    weight: Array
    effective: Array
    where: str = ""  # which of them enter


def with_bins(
    estimate: AnyEstimate, sums: ClassSums, measure: Callable[[int], Bins], mixed: bool = False
) -> AnyEstimate:
    """Add every measurement to an estimate. `mixed`: the method can measure other harmonics."""
    if not sums.sample.weight[0] > 0:
        cause = "the event weights sum to zero or less" if sums.sample.events else "no events"
        estimate = failed(estimate, Doubt("no_events", cause))
    config, results = sums.config, {}
    for k, measurement in enumerate(config._measurements):
        whole, bins, sample = estimate, Bins(), sums.sample.bins[k]
        if mixed or measurement.harmonic == config.harmonic:
            bins = measure(k)
        else:
            whole = failed(estimate, Doubt("mixed_harmonic", "mixed harmonics need lyz-product"))
        gapped = bins.gapped and config.eta_gap
        share, where = (sample.outside_gap, ", outside the η gap,") if gapped else (1, "")
        weight, effective = sample.weight[0] * share, sample.independent_count * share
        population = Population(sample.count, weight, effective, where)
        results[measurement.name] = differential(
            measurement.axes, measurement.harmonic, population, sums.jackknife, whole, bins
        )
    return replace(estimate, differential={name: results[name] for name in config.bins})


def differential(
    axes: Sequence[Axis],
    harmonic: int,
    objects: Population,
    jackknife: Jackknife,
    whole: Estimate,
    bins: Bins,
) -> Differential:
    """Give bins their errors, and the status of the estimate `whole` or a lower one."""
    shape, size = tuple(axis.size for axis in axes), len(objects.count)
    value = error = analytic = unknown = np.full(size, np.nan)
    status, reason, flags = (repeated(x, size) for x in (whole.status, whole.reason, whole.flags))

    def give_up(where: Array, doubt: Doubt) -> None:
        status[where], reason[where] = UNDETERMINED, doubt.text
        flags[where] = repeated((doubt.flag,), 1)

    vague, deviations = np.zeros(size, np.bool_), np.empty((0, size))
    if bins.flow is not None and whole.status != UNDETERMINED:
        value, error = bins.flow[0], jackknife.error(bins.flow)
        deviations = jackknife.deviations(bins.flow)
        analytic = unknown if bins.error_analytic is None else bins.error_analytic
        vague = (objects.effective < _FEW_OBJECTS) | ~np.isfinite(error)
        error = np.where(vague, np.fmax(error, analytic), error)
        if "insignificant" in whole.flags and whole.value and whole.error:
            error = np.fmax(error, abs(value / whole.value) * whole.error)
        give_up(~np.isfinite(value), Doubt("no_tuples", "nothing in the bin can be correlated"))
    give_up(objects.count == 0, Doubt("empty_bin", "the bin is empty"))

    def shaped(values: Array) -> Array:
        known = (status != UNDETERMINED) & np.isfinite(values)
        return np.where(known, values, np.nan).reshape(shape)

    found = Differential(
        harmonic=harmonic,
        axes=tuple(axis.name for axis in axes),
        edges=tuple(axis.edges for axis in axes),
        count=objects.count.reshape(shape),
        status=status.reshape(shape),
        reason=reason.reshape(shape),
        value=shaped(value),
        error=shaped(error),
        error_analytic=shaped(analytic),
        cumulant=(unknown if bins.cumulant is None else bins.cumulant).reshape(shape),
        flags=flags.reshape(shape),
        _weight=np.nan_to_num(objects.weight).reshape(shape),
        _deviations=deviations.reshape(-1, *shape),
    )
    few = Doubt("few_objects", f"too few objects in the bin{objects.where} for a reliable error")
    places = np.flatnonzero(vague & (status != UNDETERMINED)).tolist()
    return doubted_bins(found, ((k, few) for k in places))


def rows(sums: ClassSums, k: int) -> slice:
    """Return where a measurement lies in a table that has one leading row and then all bins."""
    sizes = [measurement.size for measurement in sums.config._measurements]
    return slice(1 + sum(sizes[:k]), 1 + sum(sizes[: k + 1]))
