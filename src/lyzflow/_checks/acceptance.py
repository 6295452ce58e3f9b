"""The assumption of an even acceptance: in the event, on each side, in each run and in each bin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lyzflow._calibration.centres import FEW_OBJECTS
from lyzflow._checks import azimuths, remedies
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._common.types import Array
from lyzflow._estimates.moments import FLOW_FACTOR, cumulant_of
from lyzflow._estimates.records import CumulantEstimate, Estimate, ZeroEstimate
from lyzflow._estimates.sample import FEW_EVENTS
from lyzflow._estimates.status import Doubt
from lyzflow._plan.terms import ALL, SIDES

# Higher orders feel a leak only as its fourth power, so allow for a v2 that is this much larger.
_LEAK_MARGIN = 1.25
_RING = np.exp(2j * np.pi * np.arange(8) / 8)  # offsets of one size, which is their worst case


@dataclass(frozen=True)
class SeenOffsets:
    """The offsets of the two groups of tracks that a method correlates, with an entry by run."""

    shares: Array
    pooled: tuple[complex, complex]
    deviations: tuple[Array, Array]
    are_runs: bool = True  # or else stand-ins for the vertices, which all bins are taken to follow

    def by_run(self) -> tuple[Array, Array]:
        return self.pooled[0] + self.deviations[0], self.pooled[1] + self.deviations[1]

    @cached_property
    def square(self) -> float:
        return max(float(self.shares @ abs(offset) ** 2) for offset in self.by_run())


def uneven_acceptance(
    subject: Subject, model: Callable[[Subject, SeenOffsets], Array]
) -> Iterator[Distortion]:
    """Yield the shift from the offset of all runs together, and the rest from their differences."""
    analysis, offsets = subject.analysis, subject.evidence.offsets
    if subject.sample.events < FEW_EVENTS:
        return
    first, second = SIDES if subject.gapped else (ALL, ALL)
    pooled = (offsets.pooled[first], offsets.pooled[second])
    no_deviations = 0 * offsets.deviations[ALL]
    deviations = offsets.deviations[first], offsets.deviations[second]
    recentred_alone = (
        subject.recentred and analysis.acceptance == "none" and subject.evidence.recentring.made
    )
    by_itself = recentred_alone and bool(analysis.acceptance_axes)
    if recentred_alone:  # it alone was recentred, so the sums are not its own
        pooled = (0j, 0j)
        deviations = (
            (no_deviations, no_deviations) if analysis.settings.acceptance_run else deviations
        )
    common = model(subject, SeenOffsets(offsets.shares, pooled, (no_deviations, no_deviations)))
    if not subject.evidence.once(azimuths.fixed_plane):
        cause = "the acceptance is uneven"
        whole = subject.measurement_number is None
        if whole and any(pooled):
            where = " on one side of η = 0" if subject.gapped else ""
            cause += f" (|a_n| = {max(map(abs, pooled)):.3f}{where})"
        bound = not (subject.uses_zeros and whole and analysis.acceptance == "none")
        yield Distortion("uneven_acceptance", common, cause, remedies.recentring(analysis), bound)
    if variance := subject.evidence.variance_by_vertex * (not by_itself):
        ring = variance**0.5 * _RING
        seen = SeenOffsets(np.full(len(ring), 1 / len(ring)), pooled, (ring, ring), are_runs=False)
        cause, remedy = "the acceptance changes with the vertex", remedies.recentring_by_vertex
        size = model(subject, seen) - common
        yield Distortion("acceptance_by_vertex", size, cause, remedy(analysis), bound=True)
    if np.any(deviations):
        size = model(subject, SeenOffsets(offsets.shares, pooled, deviations)) - common
        cause = "the acceptance differs between runs or files"
        yield Distortion(
            "acceptance_by_run", size, cause, remedies.recentring_by_run(analysis), bound=True
        )


def behind_a_wrong_sign(evidence: Evidence, estimate: Estimate, order: int) -> Doubt | None:
    """A cumulant without a value still limits the flow, unless the offsets are as large as it."""
    if not (isinstance(estimate, CumulantEstimate) and "wrong_sign" in estimate.flags):
        return None
    analysis, offsets = evidence.analysis, evidence.offsets
    sides = (ALL, ALL) if estimate.eta_gap is None else SIDES
    size = (offsets.square(sides[0]) * offsets.square(sides[1])) ** (order / 4)
    if not size > (estimate.cumulant_error or np.inf) or evidence.once(azimuths.fixed_plane):
        return None
    if offsets.variance(sides[0]) > abs(offsets.pooled[sides[0]]) ** 2:
        text = "the acceptance differs between runs or files, which may be the cause"
        return Doubt("acceptance_by_run", f"{text}. {remedies.recentring_by_run(analysis)}")
    text = "the acceptance is uneven, which may be the cause"
    return Doubt("uneven_acceptance", f"{text}. {remedies.recentring(analysis)}")


def stretch(subject: Subject) -> float:
    """Return |⟨e^{2inφ}⟩|, which elongates Q: twice as much in its flow as in its noise."""
    sample = subject.sample
    return float(sample.elongation / (1 + max(sample.correlation, 0) / sample.q_variance))


def with_reference(subject: Subject, seen: SeenOffsets) -> Array:
    """Return the correlation that the offsets give between a bin's objects and their partners."""
    assert subject.measurement_number is not None
    sides = SIDES if subject.gapped else (ALL,)
    means = [subject.evidence.bin_means(subject.measurement_number, side) for side in sides]
    products = sum(
        of_side["ux"] * other.real + of_side["uy"] * other.imag
        for of_side, other in zip(means, seen.pooled[::-1], strict=False)
    )
    pooled = np.nan_to_num(products / sum(of_side["u"] for of_side in means))
    by_run = seen.shares @ (seen.deviations[0] * seen.deviations[1].conj()).real
    following = subject.evidence.offset_slopes(subject.measurement_number) if seen.are_runs else 1
    return np.asarray(pooled + by_run * following)


def shift_of_correlations(
    subject: Subject, seen: SeenOffsets, has_acceptance_terms: bool = False
) -> Array:
    """The offsets are a second, independent flow, so their cumulant adds to that of the first."""
    flow = subject.flow
    order = subject.order
    k = subject.order // 2
    if flow > 0 and not (seen.square or subject.sample.elongation):
        return 0 * subject.value
    # To second order in the offset, a hole also changes how strongly the flow shows.
    response = abs(subject.value) * (seen.square + stretch(subject) ** 2) / 2
    if has_acceptance_terms:
        seen = replace(seen, pooled=(0j, 0j))
    first, second = seen.by_run()
    product = first * second.conj()
    moments = {(j, j): seen.shares @ (product**j).real for j in range(1, k + 1)}
    added = cumulant_of(moments, k) / FLOW_FACTOR[order]
    # Higher orders also pair the offset with the elongation of Q, which is about as large.
    mixed = (k - 1) * (seen.shares @ abs(product) ** 1.5) / flow**2
    if not (ideal := max(flow**order - float(added), 0) ** (1 / order)):
        return np.asarray(abs(subject.value) + flow)
    if subject.measurement_number is None:
        return np.asarray(abs(flow - ideal) + mixed * flow + response)
    if k == 1:
        added = with_reference(subject, seen)
    elif not subject.gapped and seen.square:
        added = added * with_reference(subject, seen) / seen.square
    ideal_in_bins = (subject.value * flow ** (order - 1) - added) / ideal ** (order - 1)
    return np.asarray(
        abs(subject.value - ideal_in_bins) + mixed * (flow + abs(subject.value)) + response
    )


def harmonic_leak(subject: Subject) -> Iterator[Distortion]:
    """A leak is a second, independent flow, too."""
    evidence, measurement, n = subject.evidence, subject.measurement, subject.analysis.harmonic
    cause = "the uneven acceptance turns other harmonics into this one"
    remedy = remedies.phi_weights(subject.analysis)
    if measurement and measurement.harmonic != n:
        # The hole distorts both the objects' harmonic and the plane. The factor is from toys.
        power = evidence.once(azimuths.uneven_power)
        size = subject.flow * power[np.array([n, 2 * n]) % len(power)].sum() / 2
        yield Distortion(
            "harmonic_leak", np.full(len(subject.value), size), cause, remedy, bound=True
        )
        return
    ratio = evidence.once(azimuths.leak) / subject.flow
    if subject.uses_zeros or subject.order > 2:
        share = 1 - (1 - min(_LEAK_MARGIN * ratio, 1) ** 4) ** 0.25
        yield Distortion("harmonic_leak", subject.value * share, cause, remedy, bound=True)
        return
    leaked, depth = min(ratio, 1) ** 2, np.ones(1)
    if (
        subject.measurement_number is not None
    ):  # a bin may lie deeper in the hole than the reference does
        depth = evidence.recentring.relative_offsets[subject.measurement_number]
    share = np.where(leaked < 1, 1 - (1 - depth * leaked) / np.sqrt(1 - leaked), 1)
    yield Distortion("harmonic_leak", subject.value * share, cause, remedy)


def small_calibration(subject: Subject) -> Iterator[Distortion]:
    """An event is part of the mean that recentres it, and so loses a little of its own Q.

    The maps give the flow back. Pairs also lose some of the event's noise, and gain that of the
    mean, which is what remains.
    """
    evidence, recentring = subject.evidence, subject.evidence.recentring
    if subject.analysis.acceptance == "none" and not subject.recentred:
        return
    cells = recentring.cells
    flow = abs(subject.flow)
    value = subject.value
    # Events beyond those of the calibration are in no mean.
    inside = min(cells["events"] / subject.sample.events, 1) if cells["events"] else 1
    own_share = cells["own share"] * inside + recentring.unrestored_share
    mean = cells["mean share"] + recentring.unrestored_share
    size = value * (cells["restored"] - own_share)
    of_pairs = not subject.uses_zeros and subject.order == 2
    noise = 0 if subject.gapped or not of_pairs else 1 / subject.sample.multiplicity
    if of_pairs:
        size = value * (cells["restored"] + (mean / 2 - own_share) * (1 + noise / flow**2))
    if (k := subject.measurement_number) is not None:
        in_bins, bins = recentring.shares_of_bins[k], subject.sample.bins[k]
        # A bin has as much noise in common with Q as any other, whatever its flow.
        size = size + noise * (own_share * value / flow - max(own_share, in_bins * inside)) / flow
        # A bin with few objects in a cell takes the mean of all bins, and so loses their flow.
        sparse = bins.count * in_bins < 2 * FEW_OBJECTS * max(1 / inside, 1)
        size = size + np.where(sparse, in_bins * (value - flow), 0)
    yield Distortion(
        "small_calibration",
        size,
        "the acceptance is measured on so few events that recentring distorts their flow",
        _larger_cells(evidence),
        bound=bool(recentring.unrestored_share),
    )


def _larger_cells(evidence: Evidence) -> str:
    if evidence.recentring.unrestored_share:
        return "Make the calibration again with this version"
    settings = evidence.analysis.settings
    ways = ["Calibrate on more events"]
    if settings.acceptance_run:
        ways.append(f'join runs that are alike, as by "floor(({settings.acceptance_run}) / 10)"')
    if settings.acceptance_by:
        ways.append(f"take wider bins in {' or '.join(settings.acceptance_by)}")
    return ", or ".join(ways)


def small_detector_calibration(subject: Subject) -> Iterator[Distortion]:
    """A detector's Q loses the same share, which nothing gives back.

    The zeros do not depend on the scale of Q. But a spread that is made the same in each few events
    has too short tails, as flow gives them.
    """
    cells = subject.evidence.recentring.cells
    share = cells["detector centre"] / 2 - cells["restored"]
    if isinstance(subject.estimate, ZeroEstimate):
        noise = 1 + 1 / (subject.estimate.chi or np.inf) ** 2
        share = cells["detector spread"] * noise**2 / 2
    cause = "the detectors are calibrated on so few events that it distorts their flow"
    remedy = _larger_cells(subject.evidence)
    yield Distortion("small_calibration", subject.value * share, cause, remedy, bound=True)
