"""A method: an observable that measures v_n, for the reference and in every measurement's bins."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from lyzflow._checks import (
    acceptance,
    azimuths,
    bins_of_events,
    copies,
    distortions,
    event_shape,
    nonflow,
    objects,
    pile_up,
    sides,
    wide,
)
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import Differential, Estimate, PlaneEstimate, ZeroEstimate
from lyzflow._estimates.status import INHERITED, Doubt, doubted, doubted_bins, doubted_throughout
from lyzflow._observables.base import Estimator
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, SIDES

# What any method of the tracks alone assumes. Each yields how far its failure moves a value.
_CHECKS = (
    acceptance.harmonic_leak,
    acceptance.small_calibration,
    sides.unequal_sides,
    nonflow.clusters,
    nonflow.conserved_momentum,
    objects.heavy_objects,
    objects.negative_weights,
    objects.stray_divisor,
)
_TOO_LARGE = Doubt(
    "too_large",
    "this is too large for flow: it is noise, or the tracks lie along one axis, as in two jets",
)


class Method(Estimator):
    """Its defaults are those of a method that correlates pairs of tracks."""

    kind = "methods"
    builds_on: tuple[str, ...] = ()  # other methods whose tables it reads
    order = 2  # the number of tracks that it correlates, unless it is a method of zeros
    recentred = False  # whether it wants the acceptance correction even where that is off
    takes_vectors = False  # of the bins. Asking for them adds all that waits, so it fills last
    has_bins = True  # whether it measures the flow of particles of interest too
    counts_tuples = False  # whether an event counts by its tuples, and not by its tracks
    takes_the_gap = takes_the_plane = False  # whether it heeds those settings

    def label_in(self, analysis: Analysis) -> Label:
        if self.takes_the_plane and analysis.plane:
            return replace(self.label, qualifier=analysis.plane.name)
        if self.takes_the_gap and analysis.eta_gap is not None:
            return replace(self.label, qualifier=f"|Δη| > {analysis.eta_gap:g}")
        return self.label

    @abstractmethod
    def estimate(self, sums: ClassSums) -> Estimate:
        """Turn the sums of one class into a value and its bins."""

    def averaged(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> Estimate:
        """Average over the narrow classes that make up this one, if the method can; or pool."""
        return self.estimate(sums)

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        """Yield how far the failure of each assumption moves the values."""
        yield from wide.wide_class(subject, self.in_a_wide_class)
        yield from pile_up.pile_up(subject, self.counts_tuples)
        yield from acceptance.uneven_acceptance(subject, self.shift_by_offsets)
        if self.pairs_copies(subject.analysis):
            yield from copies.copied_tracks(subject)
        for check in _CHECKS:
            yield from check(subject)

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        """Yield what is in doubt for all the values, by an amount that is not known."""
        yield objects.autocorrelation(subject)
        yield bins_of_events.doubt(subject)

    def in_a_wide_class(self, subject: Subject, slices: Slices) -> Iterator[wide.Model]:
        """Yield what it would make of a mixture of these slices."""
        yield wide.two_particles(subject, slices, np.ones_like(slices.total))

    def shift_by_offsets(self, subject: Subject, offsets: acceptance.SeenOffsets) -> Array:
        """Return how far an uneven acceptance moves the values."""
        return acceptance.shift_of_correlations(subject, offsets)

    def pairs_copies(self, analysis: Analysis) -> bool:
        """Whether a track is correlated with its own copy, if it has one."""
        return False

    def unchecked(self, evidence: Evidence) -> Estimate:
        narrow_classes = [each.sums for each in evidence.narrow_classes]
        if narrow_classes:
            return self.averaged(evidence.sums, narrow_classes)
        return self.estimate(evidence.sums)

    def result(self, evidence: Evidence) -> Estimate:
        estimate = self.unchecked(evidence)
        doubts = [evidence.once(azimuths.fixed_plane), wide.untested(evidence, estimate.averaged)]
        doubts.append(event_shape.doubt(evidence, _measured(evidence.analysis, estimate)))
        estimate = doubted_throughout(estimate, doubts)
        if not estimate.value:
            cause = acceptance.behind_a_wrong_sign(evidence, estimate, self.order)
            return doubted_throughout(estimate, [cause])

        shifts, for_all = self.troubles(evidence, estimate)
        if abs(estimate.value) > MAX_FLOW:
            for_all = [_TOO_LARGE, *for_all]
        value, error = np.array([[estimate.value], [estimate.error]], np.float64)
        too_far = distortions.doubts(shifts, value, error, errors=distortions.INTEGRATED)
        shifted = [doubt for _, doubt in too_far]
        share = distortions.together(shifts, value)[0] / abs(estimate.value)
        differential = {
            measurement.name: self._checked_bins(evidence, estimate, k, shifted, share)
            for k, measurement in enumerate(evidence.analysis.measurements)
            if self.has_bins
        }
        estimate = replace(estimate, differential=differential)
        return reduce(doubted, shifted, doubted_throughout(estimate, for_all, lead=INHERITED))

    def troubles(
        self, evidence: Evidence, estimate: Estimate, k: int | None = None
    ) -> tuple[list[Distortion], list[Doubt]]:
        """Return the distortions and the doubts of the integrated value, or of a measurement."""
        if not estimate.value:
            return [], []
        values = np.array([estimate.value])
        if k is not None:
            values = estimate.differential[evidence.analysis.measurements[k].name].value.ravel()
        subject = Subject(
            evidence, self.name, self.order, self.recentred, estimate, estimate.value, values, k
        )
        return list(self.distortions(subject)), list(filter(None, self.doubts(subject)))

    def _checked_bins(
        self, evidence: Evidence, estimate: Estimate, k: int, shifted: list[Doubt], share: float
    ) -> Differential:
        """`shifted` says what moves the integrated value by a `share` of it."""
        measurement = evidence.analysis.measurements[k]
        bins = estimate.differential[measurement.name]
        values, errors = bins.value.ravel(), bins.error.ravel()
        shifts, for_all = self.troubles(evidence, estimate, k)
        most = MAX_FLOW * (2 if measurement.pairs else 1)
        doubts = [(at, _TOO_LARGE) for at in np.flatnonzero(abs(values) > most).tolist()]
        with_a_value = np.flatnonzero(np.isfinite(values)).tolist()
        doubts += [(at, doubt) for doubt in for_all for at in with_a_value]
        doubts += distortions.doubts(shifts, values, errors)
        # That share moves a bin in proportion, which may be lost in its error. These come last, so
        # that a bin with the same flag states its own distortion.
        felt = np.flatnonzero(share * abs(values) > distortions.IN_BINS * errors).tolist()
        doubts += [(at, Doubt(flag, INHERITED + text)) for flag, text in shifted for at in felt]
        return doubted_bins(bins, doubts)


def _measured(analysis: Analysis, estimate: Estimate) -> list[str]:
    """Return the subevents that a method's value is made from."""
    if getattr(estimate, "eta_gap", None) is not None:
        return list(SIDES)
    planes = [subevent.name for subevent in analysis.planes]
    if isinstance(estimate, ZeroEstimate):
        return [ALL, *planes[:1]]
    return [ALL, *planes] if isinstance(estimate, PlaneEstimate) else [ALL]
