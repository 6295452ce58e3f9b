"""The result of one class: every observable's estimate, the advice and the warnings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lyzflow._checks import warnings
from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.by_name import nested
from lyzflow._estimates.labels import KINDS, Kind
from lyzflow._estimates.records import ClassResult, Estimate
from lyzflow._observables import comparison, means, recommendation
from lyzflow._observables.composites import Composites
from lyzflow._observables.correlations import against_the_plane
from lyzflow._observables.correlations import estimator as correlations
from lyzflow._observables.registry import estimators_of, methods_of
from lyzflow._observables.signals import Yields
from lyzflow._observables.zeros import missing


def class_result(layers: Sequence[Evidence], where: dict[str, tuple[float, float]]) -> ClassResult:
    """The first of the `layers` has everything. Each further one has less, in narrower classes."""
    evidence, sample = layers[0], layers[0].sample
    estimates = _estimates(evidence)
    for layer in layers[1:]:
        narrower = _estimates(layer)
        for name, estimate in narrower["methods"].items() if not layer.analysis.bins else ():
            bins = estimates["methods"][name].differential
            narrower["methods"][name] = replace(estimate, differential=bins)
        estimates = {kind: estimates[kind] | narrower[kind] for kind in KINDS}
    flows = estimates["methods"]
    recommended, advice = recommendation.recommend(evidence, flows)
    of_mixing = *correlations.warnings(layers[-1]), *against_the_plane.warnings(evidence)
    entry = ClassResult(
        edges=next(iter(where.values()), None),
        where=where,
        events=sample.events,
        tracks=sample.tracks,
        methods=flows,
        correlators=estimates["correlators"],
        observables=estimates["observables"],
        correlations=nested(estimates["correlations"]),
        recommended=recommended,
        advice=advice,
        warnings=(*warnings.of_a_class(evidence, flows), *of_mixing),
        _q_lengths=sample.distribution("q_length"),
        _azimuths=sample.distribution("azimuth"),
        _replicas=sample.counts,
    )
    return means.with_means(entry, evidence.sums)


def _estimates(evidence: Evidence) -> dict[Kind, dict[str, Estimate]]:
    analysis = evidence.analysis
    estimates: dict[Kind, dict[str, Estimate]] = {kind: {} for kind in KINDS}
    for estimator in estimators_of(analysis):
        estimates[estimator.kind][estimator.name] = estimator.result(evidence)

    flows = comparison.compared(evidence, missing.explained(evidence, estimates["methods"]))
    acceptance = partial(against_the_plane.acceptance_of, evidence)
    composites = cache(
        lambda gap: Composites(analysis, partial(_yields, evidence, gap), acceptance)
    )
    for name, estimate in flows.items():
        if not methods_of(analysis)[name].has_bins:
            continue
        has_a_gap = bool(getattr(estimate, "eta_gap", None))
        troubles = partial(methods_of(analysis)[name].troubles, evidence, estimate)
        flows[name] = composites(has_a_gap).added(estimate, troubles)
    return estimates | {"methods": flows}


def _yields(evidence: Evidence, gap: bool, k: int) -> Yields:
    """With a gap in η, only the objects outside it are behind a value."""
    bins, share = evidence.sample.bins[k], np.ones((1, 1))
    if gap:
        sums = evidence.sums.fields(("check_gap", k))
        share = np.where(sums["weight"], sums["outside the gap"] / sums["weight"], 1)
    return Yields(
        bins.weight * share, bins.squares * share[0], bins.count * share[0], evidence.sums.jackknife
    )
