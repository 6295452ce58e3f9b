"""Results as `hist.Hist`."""

from collections.abc import Sequence
from typing import Any

import hist
import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.details import averaging_of
from lyzflow._estimates.records import Curve, Differential
from lyzflow._reporting import words
from lyzflow._reporting.means import MeanHist
from lyzflow._settings.axes import Axis


def binned(axes: Sequence[Axis], label: str, values: Array, variances: Array) -> "hist.Hist[Any]":
    made = [
        hist.axis.Variable(a.edges, name=a.name, label=words.label(a.name, a.edges), flow=False)
        for a in axes
    ]
    histogram = hist.Hist(*made, storage=hist.storage.Weight(), label=label)
    histogram[...] = np.stack([values, variances], axis=-1).reshape(*histogram.shape, 2)
    return histogram


def differential(bins: Differential, label: str) -> "hist.Hist[Any]":
    axes = [Axis(*pair) for pair in zip(bins.axes, bins.edges, strict=True)]
    weights, deviations, call = averaging_of(bins)
    means = MeanHist(binned(axes, label, bins.value, bins.error**2)).weighted(weights, deviations)
    means.made_for_call = call
    return means


def generating_function(curve: Curve, harmonic: int) -> "hist.Hist[Any]":
    angles, points = curve.values.shape
    step = np.pi / angles / harmonic
    histogram: hist.Hist[Any] = hist.Hist(
        hist.axis.StrCategory(["abs", "real", "imag"], name="part", label="part of G", flow=False),
        hist.axis.Regular(
            angles, -step / 2, (angles - 0.5) * step, name="theta", label="θ [rad]", flow=False
        ),
        hist.axis.Regular(points, 0, curve.edges[-1], name="r", label="r", flow=False),
        label="G_θ(r)",
    )
    histogram[...] = np.array([abs(curve.values), curve.values.real, curve.values.imag])
    return MeanHist(histogram).weighted(np.ones(histogram.shape), np.empty((0, *histogram.shape)))
