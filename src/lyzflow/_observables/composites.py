"""What is made of a measurement's bins: a peak's flow, a sine, and pairs' yields."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._estimates.records import OK, UNDETERMINED, Differential
from lyzflow._estimates.status import AnyEstimate, Doubt, doubted_bins
from lyzflow._observables.signals import Peaks, Yields
from lyzflow._paper.equations import share_in_the_plane
from lyzflow._plan import Analysis
from lyzflow._settings.measurements import SINE, TRIGGERS, Measurement

# Given a measurement's number: how far its bins are moved, and what is in doubt for all of them.
Troubles = Callable[[int], tuple[Sequence[Distortion], Sequence[Doubt]]]


class Composites:
    def __init__(self, analysis: Analysis, yields: Callable[[int], Yields]) -> None:
        self._analysis, self._yields = analysis, yields
        self._numbers = {each.name: k for k, each in enumerate(analysis.measurements)}
        self._peaks = {
            k: Peaks(each, each.fit, yields(k))
            for k, each in enumerate(analysis.measurements)
            if each.fit
        }

    def added(self, estimate: AnyEstimate, troubles: Troubles) -> AnyEstimate:
        """Return the estimate with only the measurements that were asked for, each complete."""
        completed, measured = {}, estimate.differential

        def with_its_signal(name: str, quantity: str | None = None) -> Differential:
            k, bins = self._numbers[name], replace(measured[name], _quantity=quantity)
            if k not in self._peaks:
                return bins
            whole = estimate if "value" in bins._replicas else _like_a_bin(estimate, bins)
            signal = self._peaks[k].signal(bins, whole, *troubles(k))
            return replace(bins, signal=replace(signal, _quantity=quantity))

        for name in self._analysis.bins:
            bins = with_its_signal(name)
            measurement = self._analysis.measurements[self._numbers[name]]
            if measurement.has_sine:
                sine = with_its_signal(name + SINE, f"⟨sin {bins.harmonic}(φ − Ψ)⟩")
                bins = replace(bins, sine=sine)
            if measurement.pairs:
                inside, outside = (
                    self._per_trigger(measurement, bins, measured[name + TRIGGERS], sign)
                    for sign in (1, -1)
                )
                bins = replace(bins, in_plane=inside, out_of_plane=outside)
            completed[name] = bins
        return replace(estimate, differential=completed)

    def _per_trigger(
        self, measurement: Measurement, pairs: Differential, triggers: Differential, sign: int
    ) -> Differential:
        """Return the second objects for each first one that is in the plane, or out of it."""
        both_yields = [
            self._yields(self._numbers[measurement.name + end]) for end in ("", TRIGGERS)
        ]
        shapes = (measurement.shape, measurement.own_shape)
        counted = []
        for bins, yields, shape in zip((pairs, triggers), both_yields, shapes, strict=True):
            weight = yields.weight.reshape(-1, *shape)
            flow = bins._replicas.get("value", np.nan * weight).reshape(weight.shape)
            counted.append(np.where(weight != 0, weight * share_in_the_plane(sign * flow), 0))
        replicas = counted[0] / counted[1]
        has_value = (pairs.status != UNDETERMINED) & np.isfinite(replicas[0])
        per_trigger = replace(
            pairs,
            status=np.where(has_value, pairs.status, UNDETERMINED),
            value=np.where(has_value, replicas[0], np.nan),
            error=np.where(has_value, both_yields[1].jackknife.error(replicas), np.nan),
            error_analytic=np.nan * pairs.value,
            cumulant=np.nan * pairs.value,
            _weight=np.nan_to_num(counted[1][0]) + np.zeros(measurement.shape),
            _replicas={"count": pairs._replicas["count"], "value": replicas},
            _quantity="yield per trigger",
        )
        trigger_bins = (
            np.arange(triggers.value.size).reshape(measurement.own_shape) + 0 * pairs.count
        )
        doubts = (
            (k, Doubt(flag, f"for the first objects, {triggers.reason.flat[at]}"))
            for k, at in enumerate(trigger_bins.ravel().tolist())
            if triggers.status.flat[at] != OK
            for flag in triggers.flags.flat[at][:1]
        )
        return doubted_bins(per_trigger, doubts)


def _like_a_bin(estimate: AnyEstimate, bins: Differential) -> AnyEstimate:
    """A method that gives no bin a value gives the signal none, and for the same reason."""
    k = int(np.argmax(bins.count))
    return replace(
        estimate, status=UNDETERMINED, reason=bins.reason.flat[k], flags=bins.flags.flat[k]
    )
