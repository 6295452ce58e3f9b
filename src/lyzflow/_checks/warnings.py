"""Warn of the traps that bias all results of a class."""

from collections.abc import Iterator, Mapping

import numpy as np

from lyzflow._checks import azimuths, objects, remedies, sides
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.sums import SLICES_PER_OCTAVE
from lyzflow._common.types import Array
from lyzflow._estimates.records import Estimate, ZeroEstimate
from lyzflow._estimates.sample import FEW_EVENTS
from lyzflow._plan.terms import SIDES
from lyzflow._reading.minimum_bias import MINIMUM_BIAS, multiplicity_spread, suggested_classes

# Lee-Yang zeros keep a bias of up to 3 |a_n|², which is 1% here.
_UNEVEN_OFFSET = 0.06
_UNEVEN_ELONGATION = 0.2
# With events weighted alike, v′ is 2% too high at a relative width of 0.12.
_WIDE_CLASS = 0.11
# An object with this share of Σ|w| fakes a v_n of about 0.004.
_HEAVY_SHARE = 0.01
# Sides that differ by this much move a bin on one of them by 5%.
_UNEQUAL_SIDES = 0.1


def of_a_class(evidence: Evidence, methods: Mapping[str, Estimate]) -> Iterator[str]:
    # If every method was averaged over narrow classes, the width does no harm.
    averaged = all(estimate.averaged for estimate in methods.values())
    analysis, sample = evidence.analysis, evidence.sample
    yield from _of_acceptance(evidence)
    if not averaged and (spread := minimum_bias(evidence)):
        remedy = "Use narrower ones."
        if not analysis.settings.classes:
            flag = suggested_classes(_multiplicities(evidence), evidence.events_by_multiplicity)
            remedy = f"Divide them by their centrality, or with {flag}."
        yield (
            f"these look like minimum-bias events: the multiplicity varies by {spread:.0%}, and "
            f"every method needs classes of like events. {remedy}"
        )
    flows = evidence.once(sides.unequal_flows)
    if flows is not None and np.ptp(flows) > _UNEQUAL_SIDES * flows.mean():
        yield f"{sides.in_words(flows)}. {sides.REMEDY}."
    measurements = [None, *range(len(analysis.measurements))]
    if any((objects.signed_share(evidence, k) < 1 - 1e-9).any() for k in measurements):
        yield (
            "some track weights are negative. They count by their magnitude in the denominators, "
            f"which is right for folding an odd harmonic. {objects.SIGNED}."
        )
    if untested := evidence.untested_events:
        yield (
            f"{untested:,} events come from a state of format 1, which lacks the sums that test "
            "for a wide class and for the acceptance by run, side and bin. Run again to test them."
        )
    zeros = [each for each in methods.values() if isinstance(each, ZeroEstimate)]
    if analysis.plane or not zeros:
        return
    # Independent tracks make Σ|w| vary by 1/√M, which no narrower class would help.
    if analysis.events_count_alike and sample.width**2 - 1 / sample.multiplicity > _WIDE_CLASS**2:
        setting = "equal-events" if analysis.normalized else "normalize none"
        yield (
            f"wide class: Σ|w| varies by {sample.width:.0%} between events, which biases the "
            f"flow under {setting}. Use narrower classes, or leave that setting out."
        )
    if analysis.by_sum and any(each.value is not None for each in zeros):
        yield from _heavy_objects(evidence)


def minimum_bias(evidence: Evidence) -> float | None:
    """Return the relative spread of the multiplicity, if it is that of unselected collisions."""
    spread = multiplicity_spread(_multiplicities(evidence), evidence.events_by_multiplicity)
    return spread if spread > MINIMUM_BIAS and evidence.sample.events >= FEW_EVENTS else None


def _multiplicities(evidence: Evidence) -> Array:
    """Return the middle of each slice."""
    place = np.arange(len(evidence.events_by_multiplicity)) + 0.5
    return np.asarray(2 ** (place / SLICES_PER_OCTAVE))


def _of_acceptance(evidence: Evidence) -> Iterator[str]:
    analysis, sample, offsets = evidence.analysis, evidence.sample, evidence.offsets
    on_a_side = max(abs(offsets.pooled[side]) for side in SIDES)
    by_run = max(map(offsets.variance, offsets.pooled)) ** 0.5
    by_vertex = evidence.variance_by_vertex**0.5
    signs = []
    if sample.offset > _UNEVEN_OFFSET:
        signs.append(f"|a_n| = {sample.offset:.3f}")
    # Offsets that change from event to event elongate Q too, and have warnings of their own.
    if sample.elongation > _UNEVEN_ELONGATION and max(by_run, by_vertex) < _UNEVEN_OFFSET / 2:
        signs.append(f"elongation of Q {sample.elongation:.2f}")
    if fixed := evidence.once(azimuths.fixed_plane):
        yield f"{fixed.text}."
    elif signs:
        yield (
            f"strongly uneven acceptance ({', '.join(signs)}) biases every method, and "
            f"those of a few tracks by far the most. {remedies.recentring(analysis)}."
        )
    elif on_a_side > _UNEVEN_OFFSET:
        yield (
            f"uneven acceptance on one side of η = 0 (|a_n| = {on_a_side:.3f}) biases whatever "
            f"correlates the two sides. {remedies.recentring(analysis)}."
        )
    if by_run > _UNEVEN_OFFSET / 2:
        yield (
            f"uneven acceptance that differs between runs or files (a_n by {by_run:.3f}) passes "
            f"for flow. {remedies.recentring_by_run(analysis)}."
        )
    if by_vertex > _UNEVEN_OFFSET / 2:
        yield (
            f"uneven acceptance that changes with the vertex (a_n by {by_vertex:.3f}) passes for "
            f"flow. {remedies.recentring_by_vertex(analysis)}."
        )


def _heavy_objects(evidence: Evidence) -> Iterator[str]:
    analysis, sample = evidence.analysis, evidence.sample
    average = sample.events / sample.tracks
    for k, (measurement, bins) in enumerate(zip(analysis.measurements, sample.bins, strict=True)):
        if evidence.selects_events(k):  # its events may simply have fewer tracks
            continue
        single = (bins.track_share > _HEAVY_SHARE) & objects.heavier_than_usual(sample, k)
        single &= bool(analysis.settings.weight or analysis.settings.track_weight)
        rare = bins.occupied_events < sample.events / 2
        cluster = rare & (bins.joint_share > max(_HEAVY_SHARE, 3 * average))
        if (heavy := single | cluster).any():
            share = np.where(cluster, bins.joint_share, bins.track_share)[heavy].max()
            place = np.unravel_index(np.argmax(heavy), measurement.shape)
            first = ", ".join(
                f"{axis.edges[i]:g} ≤ {axis.name} < {axis.edges[i + 1]:g}"
                for axis, i in zip(measurement.axes, place, strict=True)
            )
            yield (
                f'heavy objects in the divisor: in {heavy.sum()} of the bins "{measurement.name}" '
                f"(the first is {first}), a track or a cluster holds up to {share:.1%} of Σ|w|, "
                f"which lets nonflow in. {objects.LIGHTER}, {objects.OTHER_DIVISOR}."
            )
