"""Run every method's estimate on the sums of one class, and hold it to its assumptions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np

from lyzflow._checks import (
    acceptance,
    advice,
    agreement,
    azimuths,
    copies,
    correlators,
    distortions,
    missing,
    nonflow,
    objects,
    pile_up,
    planes,
    plugins,
    sides,
    wide,
)
from lyzflow._checks.composites import Composites
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.signals import Yields
from lyzflow._common.types import Array
from lyzflow._estimates.records import ClassResult, Differential, Estimate
from lyzflow._estimates.status import INHERITED, Doubt, doubted, doubted_bins, doubted_throughout
from lyzflow._methods import METHODS, methods_of
from lyzflow._methods.plugins import observables_of
from lyzflow._paper.equations import MAX_FLOW

# Each yields how far the failure of one assumption moves a value.
_CHECKS = (
    wide.wide_class,
    pile_up.pile_up,
    acceptance.uneven_acceptance,
    acceptance.harmonic_leak,
    acceptance.small_calibration,
    sides.unequal_sides,
    nonflow.clusters,
    nonflow.conserved_momentum,
    nonflow.double_harmonic,
    copies.copied_tracks,
    objects.heavy_objects,
    objects.negative_weights,
    objects.stray_divisor,
)
_TOO_LARGE = Doubt(
    "too_large",
    "this is too large for flow: it is noise, or the tracks lie along one axis, as in two jets",
)


def class_result(evidence: Evidence, where: dict[str, tuple[float, float]]) -> ClassResult:
    sample = evidence.sample
    methods = {name: _judged(evidence, name) for name in evidence.analysis.methods}
    methods = agreement.compared(evidence, missing.explained(evidence, methods))
    composites = cache(lambda gap: Composites(evidence.analysis, partial(_yields, evidence, gap)))
    for name, estimate in methods.items():
        own = composites(bool(getattr(estimate, "eta_gap", None)))
        methods[name] = own.added(estimate, partial(_of_bins, evidence, name, estimate))
    recommended, words = advice.recommend(evidence, methods)
    wanted = evidence.analysis.correlators if evidence.analysis.moments else {}
    return ClassResult(
        edges=next(iter(where.values()), None),
        where=where,
        events=sample.events,
        tracks=sample.tracks,
        methods=methods,
        correlators={name: correlators.judged(evidence, c) for name, c in wanted.items()},
        observables={
            own.name: plugins.judged(evidence, own) for own in observables_of(evidence.analysis)
        },
        recommended=recommended,
        advice=words,
        warnings=tuple(advice.warnings(evidence, methods)),
        _q_lengths=sample.q_lengths(),
        _azimuths=sample.azimuths(),
        _replicas=sample.counts,
    )


def _judged(evidence: Evidence, method: str) -> Estimate:
    sums, parts = evidence.sums, [part.sums for part in evidence.parts]
    own = methods_of(evidence.analysis)[method]
    estimate = own.averaged(sums, parts) if parts else own.estimate(sums)
    if own.is_truth and evidence.analysis.acceptance != "weights":  # those flatten a fixed plane
        return estimate
    doubts = [evidence.once(azimuths.fixed_plane), wide.untested(evidence, estimate.averaged)]
    estimate = doubted_throughout(estimate, doubts)
    if not estimate.value:
        cause = acceptance.behind_a_wrong_sign(evidence, estimate, METHODS[method].order)
        return doubted_throughout(estimate, [cause])
    whole = Subject(evidence, method, estimate, estimate.value, np.array([estimate.value]))
    shifts, for_all = _troubles(whole)
    for_all = [_TOO_LARGE] * (abs(estimate.value) > MAX_FLOW) + for_all
    error = np.array([estimate.error], np.float64)
    found = distortions.doubts(shifts, whole.value, error, errors=distortions.INTEGRATED)
    shifted = [doubt for _, doubt in found]
    share = distortions.together(shifts, whole.value)[0] / abs(estimate.value)
    differential = {
        each.name: _judged_bins(whole, k, shifted, share)
        for k, each in enumerate(evidence.analysis.measurements)
    }
    estimate = replace(estimate, differential=differential)
    return reduce(doubted, shifted, doubted_throughout(estimate, for_all, lead=INHERITED))


def _judged_bins(whole: Subject, k: int, shifted: list[Doubt], share: float) -> Differential:
    """`shifted` says what moves the integrated value by a `share` of it."""
    bins = whole.estimate.differential[whole.analysis.measurements[k].name]
    subject, errors = replace(whole, value=bins.value.ravel(), bins=k), bins.error.ravel()
    # That moves a bin in proportion, which may be lost in its error.
    felt = np.flatnonzero(share * abs(subject.value) > distortions.IN_BINS * errors).tolist()
    inherited = [(at, Doubt(flag, INHERITED + text)) for flag, text in shifted for at in felt]
    # These come last, so that a bin with the same flag states its own distortion.
    return doubted_bins(bins, [*_doubts(subject, errors), *inherited])


def _doubts(subject: Subject, errors: Array) -> Iterator[tuple[int, Doubt]]:
    most = MAX_FLOW * (2 if subject.measurement and subject.measurement.pairs else 1)
    yield from ((int(k), _TOO_LARGE) for k in np.flatnonzero(abs(subject.value) > most))
    shifts, every = _troubles(subject)
    for doubt in every:
        yield from ((int(k), doubt) for k in np.flatnonzero(np.isfinite(subject.value)))
    yield from distortions.doubts(shifts, subject.value, errors)


def _troubles(subject: Subject) -> tuple[list[Distortion], list[Doubt]]:
    """Return how far the values are moved, and what is in doubt for all of them."""
    if METHODS[subject.method].is_truth:
        return [], []
    named = subject.analysis.plane and subject.method in ("lyz", "ep", "sp")
    itself = (planes if named else objects).autocorrelation(subject)
    shifts = [shift for check in (planes.CHECKS if named else _CHECKS) for shift in check(subject)]
    doubts = itself, acceptance.off_centre(subject), agreement.bins_of_events(subject)
    return shifts, list(filter(None, doubts))


def _of_bins(
    evidence: Evidence, method: str, estimate: Estimate, k: int
) -> tuple[list[Distortion], list[Doubt]]:
    values = estimate.differential[evidence.analysis.measurements[k].name].value.ravel()
    if not estimate.value:
        return [], []
    return _troubles(Subject(evidence, method, estimate, estimate.value, values, k))


def _yields(evidence: Evidence, gap: bool, k: int) -> Yields:
    """With a gap in η, only the objects outside it are behind a value."""
    bins, share = evidence.sample.bins[k], np.ones((1, 1))
    if gap:
        sums = evidence.sums.fields(("check_gap", k))
        share = np.where(sums["weight"], sums["outside the gap"] / sums["weight"], 1)
    return Yields(
        bins.weight * share, bins.squares * share[0], bins.count * share[0], evidence.sums.jackknife
    )
