"""Run every method's estimate on the sums of one class, and hold it to its assumptions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from lyzflow._calibration import Calibration
from lyzflow._checks import acceptance, advice, azimuths, distortions, missing, objects, sides, wide
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._common.types import Array
from lyzflow._estimates.records import ClassResult, Estimate
from lyzflow._estimates.status import INHERITED, Doubt, doubted_bins, doubted_throughout
from lyzflow._methods import METHODS
from lyzflow._methods.base import ClassSums
from lyzflow._methods.sample import Sample
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._settings.config import Config

# Each yields how far the failure of one assumption moves a value.
_CHECKS = (
    wide.wide_class,
    acceptance.uneven_acceptance,
    acceptance.harmonic_leak,
    acceptance.small_calibration,
    sides.unequal_sides,
    objects.heavy_objects,
    objects.negative_weights,
)
_TOO_LARGE = Doubt(
    "too_large",
    "this is too large for flow: it is noise, or the tracks lie along one axis, as in two jets",
)


def class_result(
    config: Config, index: int, tables: Mapping[str, Array], calibration: Calibration
) -> ClassResult:
    axis = config._class_axis
    # An empty class or bin gives NaN, which the methods turn into a status and a reason.
    with np.errstate(all="ignore"):
        sample = Sample(config, tables)
        sums = ClassSums(config, tables, sample, sample.jackknife)
        evidence = Evidence(sums, calibration, index)
        methods = {name: _judged(evidence, name) for name in config.methods}
        methods = missing.explained(evidence, methods)
        recommended, words = advice.recommend(sample, methods)
        return ClassResult(
            edges=(axis.edges[index], axis.edges[index + 1]) if axis else None,
            events=sample.events,
            tracks=sample.tracks,
            methods=methods,
            recommended=recommended,
            advice=words,
            warnings=tuple(advice.warnings(evidence)),
            _q_lengths=sample.q_lengths(),
            _azimuths=sample.azimuths(),
        )


def _judged(evidence: Evidence, method: str) -> Estimate:
    estimate = METHODS[method].estimate(evidence.sums)
    estimate = doubted_throughout(
        estimate, [evidence.once(azimuths.fixed_plane), wide.untested(evidence)]
    )
    if not estimate.value:
        cause = acceptance.behind_a_wrong_sign(evidence, estimate, METHODS[method].order)
        return doubted_throughout(estimate, [cause])
    whole = Subject(evidence, method, estimate, estimate.value, np.array([estimate.value]))
    differential = dict(estimate.differential)
    for k, measurement in enumerate(evidence.config._measurements):
        bins = differential[measurement.name]
        subject = replace(whole, value=bins.value.ravel(), bins=k)
        differential[measurement.name] = doubted_bins(bins, _doubts(subject, bins.error.ravel()))
    # These come last, so that a bin with the same flag states its own distortion.
    doubts = [doubt for _, doubt in _doubts(whole, np.array([estimate.error], np.float64))]
    return doubted_throughout(replace(estimate, differential=differential), doubts, lead=INHERITED)


def _doubts(subject: Subject, errors: Array) -> Iterator[tuple[int, Doubt]]:
    yield from ((int(k), _TOO_LARGE) for k in np.flatnonzero(abs(subject.value) > MAX_FLOW))
    for doubt in filter(None, (objects.autocorrelation(subject), acceptance.off_centre(subject))):
        yield from ((int(k), doubt) for k in np.flatnonzero(np.isfinite(subject.value)))
    found = [distortion for check in _CHECKS for distortion in check(subject)]
    yield from distortions.doubts(found, subject.value, errors)
