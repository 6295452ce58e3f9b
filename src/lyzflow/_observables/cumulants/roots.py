"""From a cumulant to the flow, which is its root, and whether that differs from zero."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import factorial

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._checks.one_root import under_one_root
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.moments import FLOW_FACTOR
from lyzflow._estimates.records import OK, CumulantEstimate, finite
from lyzflow._estimates.significance import against_noise, sigmas_needed
from lyzflow._estimates.status import Doubt, failed
from lyzflow._observables.averaging import Narrow, averaged
from lyzflow._observables.method import Method
from lyzflow._plan import Analysis


class RootOfCumulant(Method):
    """A method whose flow is a root of a correlation."""

    @abstractmethod
    def cumulants(self, sums: ClassSums) -> tuple[Array, list[Array]]:
        """Return the reference's by replica, and each measurement's as [replica, bin]."""

    takes_the_gap = True

    def gap(self, analysis: Analysis) -> float | None:
        return analysis.eta_gap

    def checked(self, sums: ClassSums, estimate: CumulantEstimate) -> CumulantEstimate:
        return estimate

    def estimate(self, sums: ClassSums) -> CumulantEstimate:
        whole, binned = self.cumulants(sums)
        pairs = [(of_bins, whole[:, None]) for of_bins in binned]
        return self._roots(sums, whole, self._noise(sums), pairs)

    def averaged(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> CumulantEstimate:
        narrow = []
        for each in narrow_classes:
            whole, binned = self.cumulants(each)
            narrow.append(Narrow.of(each, whole, dict(enumerate(binned)), self._noise(each)))
        mean = averaged(narrow, sums.jackknife, self.order, FLOW_FACTOR[self.order])
        estimate = self._roots(sums, mean.whole, mean.noise, mean.pairs)
        return replace(estimate, averaged=True, _groups=mean.groups)

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        yield from super().distortions(subject)
        if isinstance(estimate := subject.estimate, CumulantEstimate):
            classes, sizes = subject.evidence.narrow_classes, estimate._groups
            yield from under_one_root(classes, sizes, self.order, subject.flow, subject.value)

    def _roots(
        self, sums: ClassSums, whole: Array, noise: float, pairs: list[tuple[Array, Array]]
    ) -> CumulantEstimate:
        """`pairs` holds each measurement's cumulants, and those of the reference to divide by."""
        gap = self.gap(sums.analysis)
        estimate = self.checked(sums, flow_of(sums, whole, noise, self.order, gap))

        def measure(k: int) -> RawFlow:
            flow = None if estimate.value is None else differential_flow(*pairs[k], self.order)
            return RawFlow(flow, cumulant=pairs[k][0], gapped=gap is not None)

        return with_bins(estimate, sums, measure)

    def _noise(self, sums: ClassSums) -> float:
        """A cumulant's spread without flow. Its long tails fool the resampling of few events."""
        k = self.order // 2
        sample = sums.sample
        gap = self.gap(sums.analysis)
        tracks = sample.multiplicity if gap is None else sample.multiplicity / np.sqrt(2)
        return float(factorial(k) / tracks**k / np.sqrt(sample.effective_events))


def flow_of(
    sums: ClassSums, cumulant: Array, noise: float, order: int, eta_gap: float | None
) -> CumulantEstimate:
    """Solve for v, given the cumulant of each replica."""
    spread = float(sums.jackknife.error(cumulant))
    estimate = CumulantEstimate(
        status=OK,
        cumulant=finite(cumulant[0]),
        cumulant_error=finite(spread),
        eta_gap=eta_gap,
        _replicas={"cumulant": cumulant},
    )
    if not np.isfinite(cumulant[0]):
        where = "" if eta_gap is None else ", half on each side of the η gap"
        return failed(estimate, Doubt("no_tuples", f"no event has {order} reference tracks{where}"))
    power = cumulant[0] / FLOW_FACTOR[order]  # v^order
    sigma = np.fmax(spread, noise) / abs(FLOW_FACTOR[order])

    def root(sigmas: float) -> float:
        return float(max(power + sigmas * sigma, 0) ** (1 / order))

    if np.isfinite(spread) and root(sigmas_needed(sums)):
        estimate = replace(
            estimate, interval=(root(-sigmas_needed(sums)), root(sigmas_needed(sums)))
        )
    if power <= 0:
        text = f"the cumulant, {cumulant[0]:.3g}, has the wrong sign to come from flow"
        return failed(estimate, Doubt("wrong_sign", text))
    value = root(0)
    error = value * spread / (order * abs(cumulant[0]))
    replicas = {"cumulant": cumulant, "value": differential_flow(cumulant, cumulant, order)}
    estimate = replace(estimate, value=value, error=finite(error), _replicas=replicas)
    return against_noise(estimate, sums, abs(cumulant[0]), spread, noise, root(1) - value)


def differential_flow(differential_cumulant: Array, cumulant: Array, order: int) -> Array:
    """Return v′ = v d/c for each replica, linearised, since a replica's c can change sign."""
    value = (cumulant[0] / FLOW_FACTOR[order]) ** (1 / order)
    change = cumulant / cumulant[0] - 1
    return np.asarray(
        value
        / cumulant[0]
        * (differential_cumulant - (1 - 1 / order) * differential_cumulant[0] * change)
    )
