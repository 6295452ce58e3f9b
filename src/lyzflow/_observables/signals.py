"""Fit a measurement's peak in each bin of its other axes, and judge the fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lyzflow._checks import distortions
from lyzflow._checks.distortions import Distortion
from lyzflow._common.types import Array
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.peak import Peak, fitted
from lyzflow._estimates.records import UNDETERMINED, Differential, Estimate, FitCurves, Signal
from lyzflow._estimates.signal_flow import SignalFlow, signal_flows
from lyzflow._estimates.status import POOR_FIT, Doubt, doubted_bins, repeated
from lyzflow._settings.measurements import Fit, Measurement

_SEEN, _SURE = 3.0, 5.0  # σ of the yield. The fit's freedom lets noise reach the first now and then


@dataclass(frozen=True)
class Yields:
    """The objects in a measurement's bins, row by row."""

    weight: Array  # [replica, bin]
    squares: Array
    count: Array
    jackknife: Jackknife


class Peaks:
    """The fits of a measurement's yield, which all methods share."""

    def __init__(self, measurement: Measurement, fit: Fit, yields: Yields) -> None:
        self._measurement, self._fit, self._jackknife = measurement, fit, yields.jackknife
        self._axis = [axis.name for axis in measurement.axes].index(fit.axis)
        edges = np.array(measurement.axes[self._axis].edges)
        slack = 1e-6 * np.diff(edges).min()
        inside = np.flatnonzero((edges >= fit.range[0] - slack) & (edges <= fit.range[1] + slack))
        inside = inside if len(inside) > 1 else np.arange(2)  # which is too few to be fitted
        self._edges = edges[inside]
        numbers = np.moveaxis(
            np.arange(measurement.size).reshape(measurement.shape), self._axis, -1
        )
        self._bins = numbers.reshape(-1, numbers.shape[-1])[:, inside[:-1]]
        self._weight, self._squares = self._rows(yields.weight), self._rows(yields.squares)
        total = self._weight[0].sum(axis=1, keepdims=True)
        # Weighted objects scatter as fewer plain ones do, each of this weight.
        self._unit = self._squares.sum(axis=1, keepdims=True) / total
        self._objects = self._rows(yields.count).sum(axis=1, keepdims=True) / total * self._unit
        self._counts = np.nan_to_num(self._weight / self._unit)
        self._peaks = [fitted(fit, self._edges, counts) for counts in self._counts.swapaxes(0, 1)]

    def _rows(self, values: Array) -> Array:
        """Turn a last dimension of all bins into two: the other axes, and that of the fit."""
        return np.asarray(values[..., self._bins])

    def signal(
        self,
        bins: Differential,
        whole: Estimate,
        shifts: Sequence[Distortion],
        for_all: Sequence[Doubt],
    ) -> Signal:
        """`shifts` are those of the bins, and `for_all` is what is in doubt for all of them."""
        rows = self._weight.shape[0]
        flows = bins._replicas.get("value", np.full((rows, bins.value.size), np.nan))
        flows = self._rows(flows.reshape(rows, -1))
        curves = np.full((4, *self._squares.shape), np.nan)
        values, yields = np.full((2, rows, len(self._peaks)), np.nan)
        numbers = np.full((4, len(self._peaks)), np.nan)
        responses = np.zeros(self._squares.shape)
        failures, seen = {}, {}
        doubts = list[tuple[int, Doubt]]()
        for k, peak in enumerate(self._peaks):
            if isinstance(peak, str):
                failures[k] = Doubt("no_peak", peak)
                continue
            curves[:2, k] = peak.signal[0] * self._unit[k], peak.background[0] * self._unit[k]
            if not peak.significance >= _SEEN:
                failures[k] = Doubt("no_peak", f"there is no peak: it is under {_SEEN:g}σ")
                continue
            seen[k] = peak
        degree = int(self._fit.flow[3:])
        counts, flows = self._counts[:, list(seen)], flows[:, list(seen)]
        fits = signal_flows([*seen.values()], degree, self._edges, counts, flows, self._jackknife)
        for (k, peak), flow in zip(seen.items(), fits, strict=True):
            values[:, k] = flow.value
            yields[:, k] = peak.signal.sum(axis=1)
            responses[k] = flow.response
            numbers[:, k] = peak.position, peak.width, peak.p_value, flow.p_value
            curves[2:, k] = flow.total + 0 * flow.value[0], flow.background + 0 * flow.value[0]
            doubts += [(k, doubt) for doubt in (*_of_a_fit(peak, flow), *for_all)]
        result = self._judged(whole, values, np.nan_to_num(yields), failures)
        projected = self._projected(shifts, responses)
        doubts += distortions.doubts(projected, result.value.ravel(), result.error.ravel())
        has_value = np.isfinite(result.value.ravel())
        shape = result.value.shape
        result = doubted_bins(result, (pair for pair in doubts if has_value[pair[0]]))
        drawn = (each.reshape(*shape, -1) for each in (self._weight[0], self._squares, *curves))
        attributes: dict[str, Any] = {
            field.name: getattr(result, field.name) for field in fields(result)
        }
        attributes |= zip(
            ("peak", "width", "p_yield", "p_flow"), (x.reshape(shape) for x in numbers), strict=True
        )
        attributes["_quantity"] = bins._quantity
        return Signal(**attributes, _curves=FitCurves(self._fit.axis, self._edges, *drawn))

    def _judged(
        self, whole: Estimate, values: Array, yields: Array, failures: dict[int, Doubt]
    ) -> Differential:
        measurement = self._measurement
        counts = np.nan_to_num(yields * self._objects[:, 0])
        axes = [axis for k, axis in enumerate(measurement.axes) if k != self._axis]
        objects = Population(
            np.rint(counts).astype(np.int64), yields[0] * self._unit[:, 0], yields[0]
        )
        result = differential(
            axes, measurement.harmonic, objects, self._jackknife, whole, RawFlow(values)
        )
        for k, doubt in failures.items():
            result.status.flat[k], result.reason.flat[k] = UNDETERMINED, doubt.text
            result.flags.reshape(-1)[k : k + 1] = repeated((doubt.flag,), 1)
        return result

    def _projected(self, shifts: Sequence[Distortion], responses: Array) -> list[Distortion]:
        """What is too small to matter in each bin may matter to the signal, which has them all."""
        sizes = self._rows(np.nan_to_num(distortions.sizes_of(shifts, self._measurement.size)))
        positive = np.maximum(responses, 0)
        of_bounds = positive / positive.sum(axis=1, keepdims=True)
        return [
            replace(shift, size=(size * (of_bounds if shift.bound else responses)).sum(axis=1))
            for shift, size in zip(shifts, sizes, strict=True)
        ]


def _of_a_fit(peak: Peak, flow: SignalFlow) -> Iterator[Doubt]:
    if peak.significance < _SURE:
        yield Doubt("weak_peak", f"the peak is only {peak.significance:.1f}σ, and may be noise")
    if peak.trouble:
        yield Doubt("poor_fit", peak.trouble)
    if peak.p_value < POOR_FIT:
        text = f"the shapes do not describe the yield (p = {peak.p_value:.1g})"
        yield Doubt("poor_fit", f"{text}. Choose another signal or background, or another range")
    if not flow.p_value >= POOR_FIT:
        text = f"the fit does not describe the flow along the axis (p = {flow.p_value:.1g})"
        yield Doubt("poor_fit", f"{text}. Give flow a higher degree, or narrow the range")
