"""The shifts of the variations, and the systematic error that they make."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.by_name import estimates_of, with_estimates
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import ClassResult, Differential, Estimate, Shift, finite, parts_of
from lyzflow._estimates.resampling import Record, value_replicas

SIGNIFICANT = 2.0  # σ of its own, beyond which a shift is hardly noise (Barlow's test)

Varied = Mapping[str, tuple[str | None, Sequence[ClassResult]]]  # source and classes, by name


def systematic_error(shifts: Iterable[Shift], only_significant: bool = False) -> Array:
    """Add in quadrature the largest shift of each source. It is NaN if any is not known."""
    largest: dict[str, Array] = {}
    for shift in shifts:
        size = abs(np.asarray(shift.value, np.float64))
        error = np.asarray(shift.error, np.float64)
        if only_significant:
            size = np.where(size <= SIGNIFICANT * error, 0, size)
        if shift.source:
            largest[shift.source] = np.maximum(largest.get(shift.source, 0), size)
    return np.asarray(np.sqrt(sum(size**2 for size in largest.values())) if largest else np.nan)


def with_shifts(
    nominal: Sequence[ClassResult], varied: Varied, jackknife: Jackknife
) -> list[ClassResult]:
    """Give every value the shifts of the variations that have the same class, method and bins."""
    sources = {name: source for name, (source, _) in varied.items()}
    entries = []
    by_ends = {
        name: {_ends(c): estimates_of(c) for c in classes} for name, (_, classes) in varied.items()
    }
    for entry in nominal:
        others = {name: classes.get(_ends(entry), {}) for name, classes in by_ends.items()}
        rows, shifted = len(entry._replicas["events"]), {}
        for key, estimate in estimates_of(entry).items():
            same = {name: estimates[key] for name, estimates in others.items() if key in estimates}
            differential = {}
            for measurement, bins in estimate.differential.items():
                theirs = {name: each.differential.get(measurement) for name, each in same.items()}
                differential[measurement] = _in_bins(bins, theirs, sources, jackknife, rows)
            fields = _fields(estimate, same, sources, jackknife, rows)
            shifted[key] = replace(estimate, differential=differential, **fields)
        entries.append(with_estimates(entry, shifted))
    return entries


def _ends(entry: ClassResult) -> tuple[tuple[float, float], ...]:
    """A variation may have other columns in the places of the nominal ones."""
    return tuple(entry.where.values())


def _in_bins(
    bins: Differential,
    others: Mapping[str, Differential | None],
    sources: Mapping[str, str | None],
    jackknife: Jackknife,
    rows: int,
) -> Differential:
    alike = {
        name: other
        for name, other in others.items()
        if other and (other.edges, other.harmonic) == (bins.edges, bins.harmonic)
    }
    fields = _fields(bins, alike, sources, jackknife, rows)
    for key, part in parts_of(bins).items():
        theirs = {name: other and getattr(other, key) for name, other in others.items()}
        fields[key] = _in_bins(part, theirs, sources, jackknife, rows)
    return replace(bins, **fields)


def _fields(
    nominal: Record,
    others: Mapping[str, Record],
    sources: Mapping[str, str | None],
    jackknife: Jackknife,
    rows: int,
) -> dict[str, Any]:
    """The subsamples are the same in both, so the noise that they share cancels."""
    base = value_replicas(nominal, jackknife, rows)
    shifts = {}

    def shaped(values: Array) -> Any:
        return (
            finite(values) if isinstance(nominal, Estimate) else values + np.zeros(base.shape[1:])
        )

    for name, other in others.items():
        change = value_replicas(other, jackknife, rows) - base
        error = jackknife.error(change)
        shifts[name] = Shift(sources[name], other.status, shaped(change[0]), shaped(error))
    return {
        "shifts": shifts,
        "error_systematic": shaped(systematic_error(shifts.values())),
        "error_systematic_significant": shaped(systematic_error(shifts.values(), True)),
    }
