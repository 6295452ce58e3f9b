"""The results of a correlation: its yields per trigger, and v_n with and without its nonflow."""

from collections.abc import Iterator

import numpy as np

from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.by_name import only_in_bins
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import OK, Differential, Estimate
from lyzflow._estimates.status import doubted_throughout, given_up
from lyzflow._observables.base import Estimator
from lyzflow._observables.correlations import checks, flows
from lyzflow._observables.correlations.in_class import InClass
from lyzflow._observables.correlations.mixing import UNREACHED
from lyzflow._observables.correlations.moving_holes import MovingHoles, doubted_yield
from lyzflow._observables.correlations.sums import IN_BINS, WHOLE
from lyzflow._plan import Analysis
from lyzflow._settings.correlations import PROJECTION, RAW, YIELD, YIELD_IN_BINS, result_names


class Flow(Estimator):
    """One named like "ridge.template.v2". Its sums are shared, and are in `sums`."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        self.kind, self.name = "correlations", name
        self._of, self._method, harmonic = name.split(".")
        self._n = int(harmonic.removeprefix("v"))
        text, gap = f"{harmonic}{{{self._of}, {self._method}}}", analysis.correlations[self._of].gap
        flow, beyond = f"$v_{self._n}$", f"|Δη| > {gap:g}"
        symbol = f"{flow}{{2, {beyond}}}, {self._method}"
        self.label = Label(text, definition=beyond, ordinate=flow, symbol=symbol)

    def result(self, evidence: Evidence) -> Estimate:
        pairs = _in_class(evidence, self._of)
        if self._method == RAW:
            return flows.raw(pairs, self._n)
        return flows.subtracted(pairs, self._method, self._n)


class Yield(Estimator):
    """One named like "ridge.yield"."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        self.kind, self.name = "correlations", name
        self._of, self._part = name.split(".")
        gap = f", |Δη| > {analysis.correlations[self._of].gap:g}" * (self._part == PROJECTION)
        self.label = Label(name, definition=f"pairs per trigger, Δη and Δφ{gap}")

    def result(self, evidence: Evidence) -> Estimate:
        return only_in_bins(self.name, self._bins(_in_class(evidence, self._of)))

    def _bins(self, pairs: InClass) -> Differential:
        correlation, kind = pairs.correlation, IN_BINS if self._part == YIELD_IN_BINS else WHOLE
        axes = {
            YIELD: (correlation.deta, correlation.dphi),
            YIELD_IN_BINS: (*pairs.trigger_axes, correlation.deta, correlation.dphi),
            PROJECTION: (correlation.dphi,),
        }[self._part]
        surface = pairs.surfaces[kind]
        same, mixed, counts = surface.same, surface.mixed, surface.counts
        if self._part == PROJECTION:
            beyond = (x[:, :, correlation.beyond_the_gap] for x in (same, mixed, counts))
            same, mixed, counts = (x.sum(axis=2, keepdims=True) for x in beyond)
        per_trigger = same / mixed * pairs.level(kind)[..., None, None]

        rows, expected = len(same), np.ravel(mixed[0] / surface.mixing.unit[0, :, None, None])
        population = Population(counts.reshape(rows, -1), np.ones(expected.size), expected)
        whole = doubted_throughout(Estimate(status=OK), checks.of_any_value(pairs))
        values = RawFlow(per_trigger.reshape(rows, -1))
        bins = differential(axes, 0, population, pairs.jackknife, whole, values)
        holes = pairs.surfaces[WHOLE].holes
        bins = doubted_yield(bins, holes, (self._false_share(pairs, each) for each in holes))
        return given_up(bins, ~(mixed[0] > 0), UNREACHED)

    def _false_share(self, pairs: InClass, holes: MovingHoles) -> Array:
        correlation = pairs.correlation
        share = holes.false_share(np.c_[correlation.deta.centres], np.r_[correlation.dphi.centres])
        if self._part != PROJECTION:
            return share
        weight = pairs.surfaces[WHOLE].mixed[0, 0] * correlation.beyond_the_gap[:, None]
        return np.asarray((share * weight).sum(axis=0) / weight.sum(axis=0))


def parts_of(analysis: Analysis) -> list[Estimator]:
    specs = analysis.settings.correlations.items()
    names = (name for item in specs for name in result_names(*item))
    return [(Yield if name.count(".") == 1 else Flow)(analysis, name) for name in names]


def warnings(evidence: Evidence) -> Iterator[str]:
    for name in evidence.analysis.correlations if evidence.analysis.is_leading else ():
        mixing = _in_class(evidence, name).surfaces[WHOLE].mixing
        yield from mixing.warning(f'correlation "{name}"')


def _in_class(evidence: Evidence, name: str) -> InClass:
    return evidence.once(lambda _: InClass(evidence, name), ("correlation", name))
