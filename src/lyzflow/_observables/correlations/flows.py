"""v_n of the first particles of a correlation: V_nΔ over the v_n of the second ones."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.records import CorrelationEstimate, finite
from lyzflow._estimates.status import Doubt, doubted_at, doubted_throughout, failed
from lyzflow._observables.correlations import checks
from lyzflow._observables.correlations.in_class import InClass
from lyzflow._observables.correlations.nonflow import Projection, Subtraction
from lyzflow._observables.correlations.sums import IN_BINS, REFERENCE, WHOLE
from lyzflow._observables.cumulants.roots import differential_flow, flow_of
from lyzflow._settings.correlations import TEMPLATE

Squares = Mapping[str, Array]  # V_nΔ by the kind of pairs, as [replica, bin of the first particle]
_NO_PAIRS = Doubt("no_tuples", "no pair lies beyond the gap and within deta. See the cut flow")
_NOT_EVERY_DPHI = Doubt(
    "no_mixed_pairs", "beyond the gap, mixed pairs do not reach every Δφ, here or in the template"
)
_HOLDS_THE_TEMPLATE = Doubt(
    "like_template", "this class holds events of the template, which the subtraction takes out"
)


def raw(pairs: InClass, n: int) -> CorrelationEstimate:
    def square(kind: str, cause: int | None = None) -> Array:
        return Projection.of(pairs.surfaces[kind], pairs.correlation, cause).harmonic(n)

    squares = {kind: square(kind) for kind in pairs.surfaces}
    return _flow(pairs, n, squares, _of_the_seconds(pairs, squares, square))


def subtracted(pairs: InClass, method: str, n: int) -> CorrelationEstimate:
    template, correlation = pairs.template, pairs.correlation
    if isinstance(template, Doubt):
        unknown = {kind: np.nan * each.mixing.triggers for kind, each in pairs.surfaces.items()}
        seconds = _of_the_seconds(pairs, unknown, lambda kind, _: unknown[kind])
        return _flow(pairs, n, unknown, failed(seconds, template))

    def fit_of(kind: str, cause: int | None = None) -> Subtraction:
        signal, low = (
            Projection.of(x[kind], correlation, cause) for x in (pairs.surfaces, template)
        )
        return Subtraction(signal, low, pairs.jackknife)

    fits = {kind: fit_of(kind) for kind in pairs.surfaces}
    squares = {kind: fit.flow_squared(method, n) for kind, fit in fits.items()}
    seconds = _of_the_seconds(pairs, squares, lambda *which: fit_of(*which).flow_squared(method, n))
    doubts = [doubt for _, doubt in fits[_two_seconds(pairs)].doubts()]
    if doubt := template[WHOLE].mixing.doubt():
        doubts.append(Doubt(doubt.flag, f"in the template, {doubt.text}"))
    doubts += [_HOLDS_THE_TEMPLATE] if pairs.in_the_template.any() else []
    seconds = doubted_at(seconds, None, ((0, each) for each in doubts))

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


def _of_the_seconds(
    pairs: InClass, squares: Squares, without_holes: Callable[[str, int], Array]
) -> CorrelationEstimate:
    """`without_holes` gives V_nΔ of one kind of pairs, less the false pairs of one cause."""
    kind, correlation = _two_seconds(pairs), pairs.correlation
    square = squares[kind][:, 0]
    count = pairs.surfaces[kind].counts[0, 0, correlation.beyond_the_gap].sum()
    root = flow_of(pairs.evidence.sums, square, float(1 / np.sqrt(count)), 2, correlation.gap)
    estimate = CorrelationEstimate(**{f.name: getattr(root, f.name) for f in fields(root)})
    if not pairs.evidence.sample.events:
        return failed(estimate, Doubt("no_events", "no events"))
    if not np.isfinite(square[0]):
        return failed(estimate, _NOT_EVERY_DPHI if count else _NO_PAIRS)
    if estimate.value is None:
        return estimate
    doubts = checks.of_a_flow(pairs, root)
    for each in dict.fromkeys((kind, WHOLE)):
        doubts += checks.of_moving_holes(pairs, each, squares[each], partial(without_holes, each))
    return doubted_throughout(estimate, doubts)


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
    bins = differential(axes, n, population, pairs.jackknife, seconds, values, _NOT_EVERY_DPHI)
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
        has_pairs = pairs.surfaces[WHOLE].same[0, 0, pairs.correlation.beyond_the_gap].any()
        return failed(estimate, _NOT_EVERY_DPHI if has_pairs else _NO_PAIRS)
    flow = differential_flow(square, squares[REFERENCE][:, 0], 2)
    error = pairs.jackknife.error(flow)
    if "insignificant" in seconds.flags and seconds.error:  # which was widened
        error = np.fmax(error, abs(flow[0]) * seconds.error / seconds.value)
    replicas = {"cumulant": square, "value": flow}
    return replace(estimate, value=float(flow[0]), error=finite(error), _replicas=replicas)
