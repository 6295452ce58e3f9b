"""The shifts of the variations, and the systematic error that they make."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import ClassResult, Differential, Estimate, Shift, finite, parts_of
from lyzflow._estimates.resampling import Record, value_replicas

SIGNIFICANT = 2.0  # σ of its own, beyond which a shift is hardly noise (Barlow's test)

Varied = Mapping[str, tuple[str | None, Sequence[ClassResult]]]  # source and classes, by name


def systematic_error(shifts: Iterable[Shift], only_significant: bool = False) -> Array:
    """Add in quadrature the largest shift of each source. It is NaN if any is not known."""
    largest: dict[str, Array] = {}
    for shift in shifts:
        size, error = abs(np.asarray(shift.value, np.float64)), np.asarray(shift.error, np.float64)
        if only_significant:
            size = np.where(size <= SIGNIFICANT * error, 0, size)
        if shift.source:
            largest[shift.source] = np.maximum(largest.get(shift.source, 0), size)
    return np.asarray(np.sqrt(sum(size**2 for size in largest.values())) if largest else np.nan)


def with_shifts(
    nominal: Sequence[ClassResult], varied: Varied, jackknife: Jackknife
) -> list[ClassResult]:
    """Give every value the shifts of the variations that have the same class, method and bins."""
    by_edges = {name: {c.edges: c for c in classes} for name, (_, classes) in varied.items()}
    sources, found = {name: source for name, (source, _) in varied.items()}, []
    for entry in nominal:
        others = {name: own[entry.edges] for name, own in by_edges.items() if entry.edges in own}
        rows, methods = len(entry._replicas["events"]), {}
        for method, estimate in entry.methods.items():
            same = {name: c.methods[method] for name, c in others.items() if method in c.methods}
            differential = {
                key: _in_bins(
                    bins,
                    {k: e.differential.get(key) for k, e in same.items()},
                    sources,
                    jackknife,
                    rows,
                )
                for key, bins in estimate.differential.items()
            }
            fields = _fields(estimate, same, sources, jackknife, rows)
            methods[method] = replace(estimate, differential=differential, **fields)
        correlators = {}
        for key, estimate in entry.correlators.items():
            same = {name: c.correlators[key] for name, c in others.items() if key in c.correlators}
            correlators[key] = replace(
                estimate, **_fields(estimate, same, sources, jackknife, rows)
            )
        found.append(replace(entry, methods=methods, correlators=correlators))
    return found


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
    base, shifts = value_replicas(nominal, jackknife, rows), {}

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
