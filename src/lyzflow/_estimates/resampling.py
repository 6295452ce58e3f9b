"""A class's result with other numbers in it: those of a replica, or probes for `derive`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import ClassResult, Differential, Estimate, parts_of

_NOT_RESAMPLED = ("interval", "d_theta", "g_at_zero", "significance")

Record = Estimate | Differential
Changes = Callable[[Record], dict[str, Any]]


def changed(entry: ClassResult, changes: Changes) -> ClassResult:
    """Replace fields in every estimate of a class, and in all their bins."""

    def within(bins: Differential) -> Differential:
        parts: dict[str, Any] = {name: within(part) for name, part in parts_of(bins).items()}
        return replace(bins, **changes(bins), **parts)

    methods = {}
    for name, estimate in entry.methods.items():
        bins = {key: within(b) for key, b in estimate.differential.items()}
        methods[name] = replace(estimate, differential=bins, **changes(estimate))
    correlators = {name: replace(e, **changes(e)) for name, e in entry.correlators.items()}
    return replace(entry, methods=methods, correlators=correlators)


def value_replicas(record: Record, jackknife: Jackknife, rows: int) -> Array:
    """Return the replicas of the value, spread as widely as its error, which may be widened."""
    value, error = (np.asarray(x, np.float64) for x in (record.value, record.error))
    replicas = record._replicas.get("value", np.full((rows, *value.shape), np.nan))
    with np.errstate(all="ignore"):
        factor = np.where(error == 0, 1, error / jackknife.error(replicas))
        found = value + factor * (replicas - replicas[0])
    found[0] = value
    return np.asarray(found)


def replica(entry: ClassResult, row: int, jackknife: Jackknife) -> ClassResult:
    """Return the class as it is without one subsample. Errors and statuses stay as they are."""
    rows = len(entry._replicas["events"])

    def changes(record: Record) -> dict[str, Any]:
        found = {name: values[row] for name, values in record._replicas.items()}
        found["value"] = value_replicas(record, jackknife, rows)[row]
        # What is not resampled must not pass for a number without an error.
        shifts = {
            k: replace(s, value=np.nan * np.asarray(s.value, float))
            for k, s in record.shifts.items()
        }
        if isinstance(record, Differential):
            return found | {"shifts": shifts}
        fixed = {name: x for name in _NOT_RESAMPLED if (x := getattr(record, name, None))}
        found |= {name: np.nan * np.abs(x) for name, x in fixed.items()}
        known = {name: x for name, x in found.items() if getattr(record, name) is not None}
        return {k: tuple(x.tolist()) if np.ndim(x) else x for k, x in known.items()} | {
            "shifts": shifts
        }

    counts: dict[str, Any] = {name: int(values[row]) for name, values in entry._replicas.items()}
    return replace(changed(entry, changes), **counts)
