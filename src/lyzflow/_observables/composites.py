"""What is made of a measurement's bins: a peak's flow, a sine, and pairs' yields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._estimates.records import UNDETERMINED, Differential
from lyzflow._estimates.status import AnyEstimate, Doubt
from lyzflow._observables.correlations.against_the_plane import PairAcceptance, PerTrigger
from lyzflow._observables.signals import Peaks, Yields
from lyzflow._plan import Analysis
from lyzflow._settings.measurements import SECONDS, SINE, TRIGGERS, Measurement

# Given a measurement's number: how far its bins are moved, and what is in doubt for all of them.
Troubles = Callable[[int], tuple[Sequence[Distortion], Sequence[Doubt]]]


class Composites:
    def __init__(
        self,
        analysis: Analysis,
        yields: Callable[[int], Yields],
        acceptance: Callable[[str], PairAcceptance] | None = None,
    ) -> None:
        self._analysis, self._yields, self._acceptance = analysis, yields, acceptance
        self._peaks = {
            k: Peaks(each, each.fit, yields(k))
            for k, each in enumerate(analysis.measurements)
            if each.fit
        }

    def added(self, estimate: AnyEstimate, troubles: Troubles) -> AnyEstimate:
        """Return the estimate with only the measurements that were asked for, each complete."""
        completed, measured = {}, estimate.differential

        def with_its_signal(name: str, quantity: str | None = None) -> Differential:
            k, bins = self._analysis.number_of(name), measured[name]
            bins = replace(bins, _quantity=quantity) if quantity else bins
            if k not in self._peaks:
                return bins
            whole = estimate if "value" in bins._replicas else _like_a_bin(estimate, bins)
            signal = self._peaks[k].signal(bins, whole, *troubles(k))
            return replace(bins, signal=signal)

        for name in self._analysis.bins:
            bins = with_its_signal(name)
            measurement = self._analysis.measurements[self._analysis.number_of(name)]
            if measurement.has_sine:
                sine = with_its_signal(name + SINE, f"⟨sin {bins.harmonic}(φ − Ψ)⟩")
                bins = replace(bins, sine=sine)
            if measurement.pairs:
                bins = self._with_yields(measurement, bins, measured)
            completed[name] = bins
        return replace(estimate, differential=completed)

    def _with_yields(
        self, measurement: Measurement, pairs: Differential, measured: Mapping[str, Differential]
    ) -> Differential:
        name = measurement.name
        numbers = (self._analysis.number_of(name + end) for end in ("", TRIGGERS))
        of_pairs, of_triggers = map(self._yields, numbers)
        yields = PerTrigger(
            measurement, (pairs, measured[name + TRIGGERS]), (of_pairs, of_triggers)
        )
        is_mixed = measurement.mix_by is not None
        acceptance = self._acceptance(name) if is_mixed and self._acceptance else None
        inside, outside = (yields.measured(sign, acceptance) for sign in (1, -1))
        pairs = replace(pairs, in_plane=inside, out_of_plane=outside)
        if acceptance is None:
            return pairs
        inside, outside = (yields.of_flow(s, acceptance, measured[name + SECONDS]) for s in (1, -1))
        return replace(pairs, in_plane_flow=inside, out_of_plane_flow=outside)


def _like_a_bin(estimate: AnyEstimate, bins: Differential) -> AnyEstimate:
    """A method that gives no bin a value gives the signal none, and for the same reason."""
    k = int(np.argmax(bins.count))
    return replace(
        estimate, status=UNDETERMINED, reason=bins.reason.flat[k], flags=bins.flags.flat[k]
    )
