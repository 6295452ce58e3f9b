"""A class's result with other numbers in it: those of a replica, or probes for `derive`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.by_name import estimates_of, with_estimates
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import (
    OK,
    ClassResult,
    Differential,
    DistributionEstimate,
    Estimate,
    parts_of,
)

_NOT_RESAMPLED = ("interval", "d_theta", "g_at_zero", "significance")
_NUDGE = 1e-4  # the relative change that tells whether a function depends on a number

Record = Estimate | Differential
Changes = Callable[[Record], dict[str, Any]]
Change = Callable[[ClassResult], ClassResult]


def changed(entry: ClassResult, changes: Changes) -> ClassResult:
    """Replace fields in every estimate of a class, and in all their bins."""

    def within(bins: Differential) -> Differential:
        parts: dict[str, Any] = {name: within(part) for name, part in parts_of(bins).items()}
        return replace(bins, **changes(bins), **parts)

    estimates = {}
    for name, estimate in estimates_of(entry).items():
        bins = {key: within(each) for key, each in estimate.differential.items()}
        estimates[name] = replace(estimate, differential=bins, **changes(estimate))
    return with_estimates(entry, estimates)


def with_changed_bins(
    entry: ClassResult, change: Callable[[str, Differential], Differential]
) -> ClassResult:
    """Change all bins of a class, and their further results, given the measurement's name."""

    def within(name: str, bins: Differential) -> Differential:
        parts: dict[str, Any] = {key: within(name, part) for key, part in parts_of(bins).items()}
        return change(name, replace(bins, **parts) if parts else bins)

    estimates = {
        key: replace(each, differential={k: within(k, x) for k, x in each.differential.items()})
        for key, each in estimates_of(entry).items()
        if each.differential
    }
    return with_estimates(entry, estimates)


def value_replicas(record: Record, jackknife: Jackknife, rows: int) -> Array:
    """Return the replicas of the value, spread as widely as its error, which may be widened."""
    value, error = (np.asarray(x, np.float64) for x in (record.value, record.error))
    replicas = record._replicas.get("value", np.full((rows, *value.shape), np.nan))
    with np.errstate(all="ignore"):
        factor = np.where(error == 0, 1, error / jackknife.error(replicas))
        widened = value + factor * (replicas - replicas[0])
    widened[0] = value
    return np.asarray(widened)


def replica(entry: ClassResult, row: int, jackknife: Jackknife) -> ClassResult:
    """Return the class as it is without one subsample. Errors and statuses stay as they are."""
    rows = len(entry._replicas["events"])

    def changes(record: Record) -> dict[str, Any]:
        numbers = {name: values[row] for name, values in record._replicas.items()}
        numbers["value"] = value_replicas(record, jackknife, rows)[row]
        # What is not resampled must not pass for a number without an error.
        shifts = {
            k: replace(s, value=np.nan * np.asarray(s.value, float))
            for k, s in record.shifts.items()
        }
        if isinstance(record, Differential):
            return numbers | {"shifts": shifts}
        fixed = {name: x for name in _NOT_RESAMPLED if (x := getattr(record, name, None))}
        numbers |= {name: np.nan * np.abs(x) for name, x in fixed.items()}
        if isinstance(record, DistributionEstimate):
            numbers["parameters"] = dict.fromkeys(record.parameters, np.nan)
        return _as_fields(record, numbers) | {"shifts": shifts}

    counts: dict[str, Any] = {name: int(values[row]) for name, values in entry._replicas.items()}
    return replace(changed(entry, changes), **counts)


def stretched(
    entry: ClassResult, row: int, stretch: float, reach: float, jackknife: Jackknife
) -> ClassResult:
    """Move every number `stretch` times as far as one replica does, but at most by `reach` σ."""
    rows = len(entry._replicas["events"])
    if jackknife.size < 2:  # it has no errors to move within
        return entry

    def moved(replicas: Array) -> Array:
        step = replicas[row] - replicas[jackknife.rows].mean(axis=0)
        limit = reach * jackknife.error(replicas)
        return np.asarray(replicas[0] + np.clip(stretch * step, -limit, limit))

    def changes(record: Record) -> dict[str, Any]:
        replicas = {**record._replicas, "value": value_replicas(record, jackknife, rows)}
        numbers = {name: moved(values)[()] for name, values in replicas.items()}
        return numbers if isinstance(record, Differential) else _as_fields(record, numbers)

    counts: dict[str, Any] = {name: int(moved(values)) for name, values in entry._replicas.items()}
    return replace(changed(entry, changes), **counts)


def nudged(entry: ClassResult) -> ClassResult:
    """Move each number that is in doubt, each by its own amount, so that none cancels another."""

    def changes(record: Record) -> dict[str, Any]:
        numbers, doubted = {}, np.asarray(record.status != OK)
        for name in record._replicas.keys() - {"count", "r_theta"}:
            if (values := getattr(record, name)) is not None:
                step = _NUDGE * (2 + np.sin(1e6 * np.asarray(values)))
                numbers[name] = (values * (1 + doubted * step))[()]
        return numbers

    return changed(entry, changes)


def _as_fields(estimate: Estimate, numbers: dict[str, Any]) -> dict[str, Any]:
    """An estimate holds tuples in place of arrays, and what it does not know stays None."""
    present = {name: x for name, x in numbers.items() if getattr(estimate, name) is not None}
    return {name: tuple(x.tolist()) if np.ndim(x) else x for name, x in present.items()}
