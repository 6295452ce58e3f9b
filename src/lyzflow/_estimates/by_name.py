"""All estimates of a class under one kind of name, so that a step can treat them alike."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from lyzflow._estimates.labels import KINDS, Kind, Name
from lyzflow._estimates.records import ONLY_BINS, UNDETERMINED, ClassResult, Differential, Estimate


def estimates_of(entry: ClassResult) -> dict[Name, Estimate]:
    """Return all estimates of a class, whatever their kind."""
    return {Name(kind, k): each for kind in KINDS for k, each in _of_a_kind(entry, kind).items()}


def with_estimates(entry: ClassResult, estimates: Mapping[Name, Estimate]) -> ClassResult:
    """Return a class in which these replace those of the same names."""
    kinds: dict[str, Any] = {kind: _of_a_kind(entry, kind) for kind in KINDS}
    for (kind, name), estimate in estimates.items():
        kinds[kind][name] = estimate
    kinds["correlations"] = nested(kinds["correlations"])
    return dataclasses.replace(entry, **kinds)


def _of_a_kind(entry: ClassResult, kind: Kind) -> dict[str, Estimate]:
    """The parts of a correlation are named by their path, as "ridge.raw.v2" is."""
    if kind != "correlations":
        return dict(getattr(entry, kind))
    found = {}
    for name, parts in entry.correlations.items():
        for key, part in parts.items():
            path = f"{name}.{key}"
            if isinstance(part, Differential):
                found[path] = only_in_bins(path, part)
            else:
                found |= {f"{path}.{harmonic}": each for harmonic, each in part.items()}
    return found


def nested(by_path: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    """Return the parts of the correlations as a class holds them."""
    found: dict[str, dict[str, Any]] = {}
    for path, estimate in by_path.items():
        name, key, *harmonic = path.split(".")
        parts = found.setdefault(name, {})
        if harmonic:
            parts.setdefault(key, {})[harmonic[0]] = estimate
        else:
            parts[key] = estimate.differential[path]
    return found


def only_in_bins(name: str, bins: Differential) -> Estimate:
    return Estimate(
        status=UNDETERMINED, reason=ONLY_BINS, flags=("only_in_bins",), differential={name: bins}
    )
