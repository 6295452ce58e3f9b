"""The assumption of a narrow class.

Each method weights the events in its own way: by pairs, by quadruplets, by the resolution. Here
each slice of a class is modelled by a flow v with Gaussian fluctuations around it, which together
give the slice's v{2}. What the method would make of the mixture is set against the mean, by tracks
or by objects, of what it would give in each slice.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import weighted_mean
from lyzflow._estimates.sample import Sample
from lyzflow._estimates.status import Doubt
from lyzflow._reading.minimum_bias import MINIMUM_BIAS

_GRID = np.linspace(0, 1, 201)[:, None]
NARROWER = "Use narrower classes, in centrality or in multiplicity"

# The model's integrated value, its flow in each slice, and its value for objects with that flow,
# given their numbers as [bin, slice].
Model = tuple[float, Array, Callable[[Array], Array]]
Models = Callable[[Subject, Slices], Iterator[Model]]  # those that a method brings


def wide_class(subject: Subject, models: Models) -> Iterator[Distortion]:
    return (_of_an_average if subject.estimate.averaged else _of_one_class)(subject, models)


def _of_an_average(subject: Subject, models: Models) -> Iterator[Distortion]:
    """An average has only what is left within its narrow classes, whose flow goes as their v{2}."""
    sizes, weights, last = [], [], None
    for narrow_class in subject.evidence.narrow_classes:
        sample = narrow_class.sample
        ratio = np.sqrt(np.divide(pairs_of(sample), pairs_of(subject.sample)))
        ratio = ratio if ratio > 0 and np.isfinite(ratio) else 1.0
        narrow_subject = replace(
            subject, evidence=narrow_class, flow=subject.flow * ratio, value=subject.value * ratio
        )
        shift = next(_of_one_class(narrow_subject, models), None) if sample.events else None
        sizes.append(np.nan_to_num(shift.size) if shift else 0 * subject.value)
        bins = (
            None if subject.measurement_number is None else sample.bins[subject.measurement_number]
        )
        weights.append(bins.weight[0] if bins else sample.track_weight[:1])
        last = shift if shift and (not last or shift.flag == "wide_class") else last
    if last:
        yield replace(last, size=weighted_mean(sizes, weights))


def pairs_of(sample: Sample) -> float:
    """Return v{2}²."""
    return float(sample.correlation / sample.flow_unit[0] ** 2)


def _of_one_class(subject: Subject, models: Models) -> Iterator[Distortion]:
    """Yield the largest shift that any slicing and any model gives."""
    if subject.evidence.offsets.variance() > subject.flow**2 / 2:
        return  # holes that differ by run swamp the trend, and are reported by themselves
    key = "wide class", subject.method, subject.flow
    shares, varies = subject.evidence.once(lambda _: _largest_shares(subject, models), key)
    k = subject.measurement_number
    size = shares[0 if k is None else 1 + k] * subject.value
    if varies:
        yield Distortion(
            "wide_class", size, "the flow or the nonflow changes across this class", NARROWER
        )
    else:
        yield event_weighting(size)


def _largest_shares(subject: Subject, models: Models) -> tuple[list[Array], bool]:
    """Return the shift of the integrated value and of each measurement, over that value.

    Say too whether the correlation varies across the class.
    """
    evidence, varies = subject.evidence, False
    tables = [evidence.table(("check_slices", k)) for k in range(len(evidence.sample.bins))]
    objects = np.hstack([evidence.fields("check_slices")["gW"][:, None], *tables])
    largest = np.zeros(objects.shape[1])
    for slices in evidence.slicings:
        if len(slices.index) < 2:
            continue
        varies |= slices.varies
        counts = objects[slices.index].T
        for integrated, flow, for_objects in models(subject, slices):
            measured = np.append(integrated, for_objects(counts[1:]))
            share = 1 - mean_of_slices(flow, counts) / measured if flow.any() else np.ones(1)
            largest = np.where(abs(share) > abs(largest), share, largest)
    return [largest[:1], *evidence.sums.by_measurement(largest[1:])], varies


def untested(evidence: Evidence, averaged: bool) -> Doubt | None:
    """A state of format 1 has no slices, but it does tell minimum-bias events."""
    width = np.nanmax(
        [0, *(each.sample.width for each in (evidence.narrow_classes if averaged else [evidence]))]
    )
    if not (evidence.untested_events and width > MINIMUM_BIAS):
        return None
    text = f"Σ|w| varies by {width:.0%}, and a state of format 1 cannot tell what that does"
    return Doubt("wide_class", f"{text}. {NARROWER}")


def event_weighting(size: Array) -> Distortion:
    cause = "the multiplicity varies, and events count differently here than in the reference"
    return Distortion("event_weighting", size, cause, NARROWER)


def candidates(slices: Slices, flow: float) -> Iterator[Array]:
    """Yield rising series of flows as [step, slice]: the sums do not tell how v{2} is made up."""
    square = slices.correlation
    # The fluctuations are in proportion to the flow,
    yield 3 * flow * _GRID * np.sqrt(square) / mean_of_slices(np.sqrt(square), slices.tracks)
    if slices.varies:
        # or they are the same in every slice,
        top = np.ptp(square) + 9 * flow**2
        yield np.sqrt(np.maximum(top * _GRID**2 + square - square.max(), 0))
        # or what the pairs have beyond the flow is nonflow, which goes as 1/M.
        nonflow = (square * slices.multiplicity).max() * (1 - 1.5 * _GRID) / slices.multiplicity
        yield np.sqrt(np.maximum(square - nonflow, 0))


def solved(flows: Array, missing: Array) -> Array:
    """Return the flows at which `missing` first falls to zero, or NaN if it never does."""
    step = int(np.argmax(missing <= 0))
    if not step:
        return np.asarray(flows[0] if missing[0] <= 0 else np.nan * flows[0])
    fraction = missing[step - 1] / (missing[step - 1] - missing[step])
    return np.asarray(flows[step - 1] + fraction * (flows[step] - flows[step - 1]))


def mean_of_slices(values: Array, weights: Array) -> Array:
    return np.asarray((values * weights).sum(axis=-1) / weights.sum(axis=-1))


def two_particles(subject: Subject, slices: Slices, partners: Array) -> Model:
    """`partners` is the weight that an event gives to each of its tracks."""
    square = slices.correlation
    weights = slices.tracks * partners
    if subject.gapped and slices.varies:  # take out the nonflow that the gap removes
        nonflow = (mean_of_slices(square, weights) - subject.flow**2) / mean_of_slices(
            1 / slices.multiplicity, weights
        )
        square = np.maximum(square - np.maximum(nonflow, 0) / slices.multiplicity, 0)
    integrated = float(np.sqrt(mean_of_slices(square, weights)))
    return (
        integrated,
        np.sqrt(square),
        lambda counts: mean_of_slices(square, counts * partners) / integrated,
    )
