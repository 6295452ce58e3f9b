"""What reporting needs of a result, and users do not. It reads no private field but by these."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import deviations
from lyzflow._estimates.labels import Label, Name
from lyzflow._estimates.records import (
    ClassResult,
    CorrelationEstimate,
    Curve,
    Differential,
    Distribution,
    DistributionEstimate,
    Estimate,
    FitCurves,
    PlaneEstimate,
    Signal,
    Summary,
    TransformCurves,
    ZeroEstimate,
)
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._reading.provenance import Provenance


def analysis_of(summary: Summary) -> Analysis:
    return summary._analysis


def labels_of(summary: Summary) -> Mapping[Name, Label]:
    return summary._labels


def provenance_of(summary: Summary) -> Provenance:
    return summary._provenance


def harmonics_of(summary: Summary) -> Sequence[Summary]:
    """Return all harmonics of the run, in the same variation."""
    return summary._harmonics


def definitions_of(summary: Summary) -> Mapping[str, Sequence[str]]:
    """Return what each column was read from."""
    return summary._provenance.accounts[summary._analysis.variation].meanings()


def q_lengths_of(entry: ClassResult) -> Distribution:
    return entry._q_lengths


def azimuths_of(entry: ClassResult) -> Distribution:
    return entry._azimuths


def curve_of(zeros: ZeroEstimate) -> Curve | None:
    return zeros._curve


def bessel_norm_of(zeros: ZeroEstimate) -> float | None:
    return zeros._bessel_norm


def resolution_of(estimate: Estimate) -> tuple[float, float]:
    """Return that of a plane with its error, or NaN. For the zeros it follows from χ."""
    if isinstance(estimate, PlaneEstimate) and estimate.resolution:
        replicas = estimate._replicas["resolution"]
    elif isinstance(estimate, ZeroEstimate) and estimate.chi and estimate.value:
        replicas = equations.resolution(estimate._replicas.get("chi", np.array([estimate.chi])))
    else:
        return np.nan, np.nan
    return float(replicas[0]), float(np.linalg.norm(deviations(replicas[1:]))) or np.nan


def fit_of(signal: Signal) -> FitCurves:
    return signal._curves


def transform_of(estimate: DistributionEstimate) -> TransformCurves | None:
    return estimate._curves


def template_parts_of(estimate: CorrelationEstimate) -> Array | None:
    return estimate._parts


def quantity_of(bins: Differential) -> str:
    """Return what a method's bins hold, or nothing if that is v_n."""
    return bins._quantity or ""


def averaging_of(bins: Differential) -> tuple[Array, Array, int]:
    """Return the bins' weights, their replicas' deviations, and the call they were made for."""
    replicas = bins._replicas.get("value", np.full((2, *bins.value.shape), np.nan))[1:]
    return bins._weight, deviations(replicas), bins._call


def with_an_axis(bins: Differential) -> Differential:
    """A signal that has no other axis gets the range of its fit for one."""
    if bins.axes or not isinstance(bins, Signal):
        return bins
    values = {field.name: getattr(bins, field.name) for field in fields(bins)}
    arrays: dict[str, Any] = {
        name: np.reshape(x, 1)
        for name, x in values.items()
        if isinstance(x, np.ndarray | np.generic)
    }
    replicas = {name: rows[:, None] for name, rows in bins._replicas.items()}
    shifts = {k: replace(s, value=np.reshape(s.value, 1)) for k, s in bins.shifts.items()}
    ends = tuple(bins._curves.edges[[0, -1]].tolist())
    return replace(
        bins, axes=(bins._curves.axis,), edges=(ends,), shifts=shifts, _replicas=replicas, **arrays
    )
