"""v_n of the first particles of a correlation: V_nΔ over the v_n of the second ones."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.records import CorrelationEstimate, CumulantEstimate, finite
from lyzflow._estimates.status import Doubt, doubted_at, doubted_throughout, failed
from lyzflow._observables.correlations import checks
from lyzflow._observables.correlations.in_class import InClass
from lyzflow._observables.correlations.nonflow import Projection, Subtraction
from lyzflow._observables.correlations.sums import IN_BINS, REFERENCE, WHOLE
from lyzflow._observables.cumulants.roots import differential_flow, flow_of
from lyzflow._settings.correlations import TEMPLATE

Squares = Mapping[str, Array]  # V_nΔ by the kind of pairs, as [replica, bin of the first particle]
_NO_PAIRS = Doubt(
    "no_mixed_pairs", "beyond the gap, the pairs do not reach every Δφ, here or in the template"
)


def raw(pairs: InClass, n: int) -> CorrelationEstimate:
    squares = {kind: each.harmonic(n) for kind, each in pairs.projections.items()}
    return _flow(pairs, n, squares, _of_the_seconds(pairs, n, squares))


def subtracted(pairs: InClass, method: str, n: int) -> CorrelationEstimate:
    template, correlation = pairs.template, pairs.correlation
    if isinstance(template, Doubt):
        unknown = {kind: np.nan * each.harmonic(n) for kind, each in pairs.projections.items()}
        return _flow(pairs, n, unknown, failed(_of_the_seconds(pairs, n, unknown), template))
    fits = {
        kind: Subtraction(signal, Projection.of(template[kind], correlation), pairs.jackknife)
        for kind, signal in pairs.projections.items()
    }
    squares = {kind: fit.flow_squared(method, n) for kind, fit in fits.items()}
    seconds = _of_the_seconds(pairs, n, squares)
    seconds = doubted_at(seconds, None, fits[_two_seconds(pairs)].doubts())
    if doubt := template[WHOLE].mixing.doubt():
        seconds = doubted_at(
            seconds, None, [(0, Doubt(doubt.flag, f"in the template, {doubt.text}"))]
        )

    fit = fits[WHOLE]
    estimate = doubted_at(_flow(pairs, n, squares, seconds), None, fit.doubts())
    if correlation.bins:
        estimate = doubted_at(estimate, correlation.bins, fits[IN_BINS].doubts())
    parts = np.array(fit.parts()) * pairs.level()[0, 0]
    return replace(
        estimate,
        scale=finite(fit.scale[0, 0]),
        p_fit=finite(fit.p_value()[0]),
        _parts=parts if method == TEMPLATE and np.isfinite(parts).all() else None,
        _replicas={**estimate._replicas, "scale": fit.scale[:, 0]},
    )


def _two_seconds(pairs: InClass) -> str:
    """Return the kind of pairs in which both are second particles."""
    return REFERENCE if pairs.correlation.reference else WHOLE


def _of_the_seconds(pairs: InClass, n: int, squares: Squares) -> CorrelationEstimate:
    kind, correlation = _two_seconds(pairs), pairs.correlation
    square = squares[kind][:, 0]
    noise = 1 / np.sqrt(pairs.surfaces[kind].counts[0, 0, correlation.beyond_the_gap].sum())
    root = flow_of(pairs.evidence.sums, square, float(noise), 2, correlation.gap)
    estimate = CorrelationEstimate(
        **{f.name: getattr(root, f.name) for f in fields(CumulantEstimate)}
    )
    if not pairs.evidence.sample.events:
        return failed(estimate, Doubt("no_events", "no events"))
    if not np.isfinite(square[0]):
        return failed(estimate, _NO_PAIRS)
    if estimate.value is None:
        return estimate
    return doubted_throughout(estimate, checks.of_a_flow(pairs, root, n, pairs.projections[kind]))


def _flow(
    pairs: InClass, n: int, squares: Squares, seconds: CorrelationEstimate
) -> CorrelationEstimate:
    """The first particles, and each of their bins, are no better than the second ones."""
    estimate = seconds
    if pairs.correlation.reference:
        reason = seconds.reason and f"for two second particles, {seconds.reason}"
        seconds = replace(seconds, reason=reason)
        estimate = _of_the_firsts(pairs, squares, seconds)
    if not (name := pairs.correlation.bins):
        return estimate
    surface, evidence = pairs.surfaces[IN_BINS], pairs.evidence
    counts = surface.counts[:, :, pairs.correlation.beyond_the_gap].sum(axis=(2, 3))
    triggers = evidence.sample.bins[evidence.analysis.number_of(name)].independent_count
    population = Population(counts, surface.mixing.triggers[0], triggers)
    flow = differential_flow(squares[IN_BINS], squares[_two_seconds(pairs)], 2)
    values, axes = RawFlow(flow, cumulant=squares[IN_BINS]), pairs.trigger_axes
    bins = differential(axes, n, population, pairs.jackknife, seconds, values, _NO_PAIRS)
    return replace(estimate, differential={name: bins})


def _of_the_firsts(
    pairs: InClass, squares: Squares, seconds: CorrelationEstimate
) -> CorrelationEstimate:
    square = squares[WHOLE][:, 0]
    estimate = replace(
        seconds,
        cumulant=finite(square[0]),
        cumulant_error=finite(pairs.jackknife.error(square)),
        interval=None,
        _replicas={"cumulant": square},
    )
    if seconds.value is None:
        return estimate
    if not np.isfinite(square[0]):
        return failed(estimate, _NO_PAIRS)
    flow = differential_flow(square, squares[REFERENCE][:, 0], 2)
    error = pairs.jackknife.error(flow)
    if "insignificant" in seconds.flags and seconds.error:  # which was widened
        error = np.fmax(error, abs(flow[0]) * seconds.error / seconds.value)
    replicas = {"cumulant": square, "value": flow}
    return replace(estimate, value=float(flow[0]), error=finite(error), _replicas=replicas)
