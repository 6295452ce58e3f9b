"""The value of an observable on the public interface, with its error and its status."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.one_root import under_one_root
from lyzflow._checks.wide import NARROWER
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums, weighted_mean
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.labels import Label
from lyzflow._estimates.moments import FLOW_FACTOR
from lyzflow._estimates.records import OK, UNDETERMINED, Estimate, finite
from lyzflow._estimates.significance import too_few_events
from lyzflow._estimates.status import ONLY_IN_BINS, Doubt, doubted, doubted_at, failed
from lyzflow._observables import averaging
from lyzflow._observables.base import Estimator
from lyzflow._observables.cumulants.roots import flow_of
from lyzflow._observables.plugins import checks
from lyzflow._observables.plugins.acceptance import AcceptanceCheck
from lyzflow._observables.plugins.formula import POI, REFERENCE, Formula, Replicas
from lyzflow._observables.plugins.sums import SLICE_WEIGHT, PluginSums
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Table
from lyzflow._plan.terms import Term
from lyzflow._settings.correlators import definition_of
from lyzflow._settings.named_correlators import symbol_of
from lyzflow._settings.observables import title_of
from lyzflow._sums import BlockSums, Tables

_WHOLE = "whole"  # a further part of an averaged flow: the cumulant of all its narrow classes
_NOT_FINITE = Doubt("no_value", "nothing in the bin can be correlated, or the formula gives NaN")
_JOINED_BINS = Doubt(
    "joined_bins",
    "it takes two particles from one bin, and a joined bin lacks the pairs between its parts. "
    "Leave these bins as they are, or run again with the wide ones",
)


class _Mean(NamedTuple):
    """An average over narrow classes."""

    parts: Replicas
    groups: tuple[int, ...] = ()  # for a flow, how many classes lie under each root

    def under_one_root(self, evidence: Evidence, order: int, values: Array) -> Iterator[Distortion]:
        flow = (self.parts[_WHOLE][0] / FLOW_FACTOR[order]) ** (1 / order)
        classes = _with_events(evidence)
        return under_one_root(classes, self.groups, order, flow, np.ravel(values[0]))


class Plugged(Estimator):
    """A user's observable, or a correlator that is written as one."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        settings = analysis.settings
        self.name, self.plugin = name, analysis.plugins[name]
        self.kind = "correlators" if name in settings.correlators else "observables"
        definition = definition_of(settings.correlators.get(name, ""))
        self.label = Label(
            self.plugin.label or name, definition=definition, symbol=symbol_of(definition)
        )
        self._title = title_of(vars(settings), name)
        self._bins = analysis.number_of(self.plugin.bins) if self.plugin.bins else None
        # Its tables are known by its place among the sorted names of its kind.
        table = f"{self.kind[:-1]}_{sorted(getattr(settings, self.kind)).index(name)}"
        self._sums = PluginSums(self._title, self.plugin, table, self._bins)
        self._acceptance = AcceptanceCheck(self.plugin.needs, table)

    def terms(self, analysis: Analysis) -> list[Term]:
        return self._sums.terms(analysis)

    def tables(self, analysis: Analysis) -> list[Table]:
        return [*self._acceptance.tables(), *self._sums.tables(analysis)]

    def prepare(self, sums: BlockSums) -> None:
        self._sums.prepare(sums)

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        self._acceptance.fill(sums, tables)
        self._sums.fill(sums, tables)

    def result(self, evidence: Evidence) -> Estimate:
        sums = evidence.sums
        if self.plugin.observable is None:
            return self._without_a_value(sums, Doubt("no_plugin", self.plugin.fault))
        if not sums.sample.weight[0] > 0:
            return self._without_a_value(sums, Doubt("no_events", "no events"))
        pairs_in_a_bin = self.plugin.needs.pairs_in_a_bin
        if self._bins is not None and pairs_in_a_bin and evidence.run.joined_bins[self._bins]:
            return self._without_a_value(sums, _JOINED_BINS)
        shape = () if self._bins is None else sums.analysis.measurements[self._bins].shape
        formula, pooled = Formula(self._title, self.plugin, shape), self._sums.replicas(sums)
        is_a_mean = formula.is_a_mean(pooled)
        parts = formula.parts(pooled)
        mean = self._mean(formula, evidence, parts) if is_a_mean else None
        parts = mean.parts if mean else parts
        values = formula.values(parts)

        estimate = self._estimate(evidence, formula, parts, values)
        estimate = replace(estimate, averaged=mean is not None)
        doubts = formula.instabilities(pooled, parts, sums.jackknife)
        if own_doubt := formula.own_doubt(pooled):
            doubts += [(at, own_doubt) for at in range(values[0].size)]
        shifts = self._wide_class(evidence, formula, parts) if is_a_mean else iter(())
        if mean and formula.order:
            shifts = chain(shifts, mean.under_one_root(evidence, formula.order, values))
        estimate = doubted_at(estimate, self.plugin.bins, doubts)
        return checks.checked(evidence, self.plugin, self._bins, self._acceptance, estimate, shifts)

    def _mean(self, formula: Formula, evidence: Evidence, pooled: Replicas) -> _Mean | None:
        """Average the parts over the narrow classes, if there are any.

        Leaving out the classes without a value would bias the mean, so then all are pooled. That
        is decided for each bin.
        """
        narrow_classes = _with_events(evidence)
        by_class = [formula.parts(self._sums.replicas(each.sums)) for each in narrow_classes]
        if not by_class or any(parts.keys() != pooled.keys() for parts in by_class):
            return None
        if formula.order:
            return self._mean_flow(formula.order, evidence, narrow_classes, by_class)
        weights = [self._weight(each.sums) for each in narrow_classes]
        pairs = zip(by_class, weights, strict=True)
        is_complete = np.all([_is_known(parts) | (weight == 0) for parts, weight in pairs], (0, 1))
        if not is_complete.any():
            return None
        mean = _averaged(by_class, [each.sums.jackknife for each in narrow_classes], weights)
        return _Mean({name: np.where(is_complete, mean[name], pooled[name]) for name in pooled})

    def _mean_flow(
        self,
        order: int,
        evidence: Evidence,
        narrow_classes: Sequence[Evidence],
        by_class: Sequence[Replicas],
    ) -> _Mean:
        """Average as the methods do: the cumulants until they are clear, and then their roots."""
        narrow = []
        for each, parts in zip(narrow_classes, by_class, strict=True):
            in_bins = {} if self._bins is None else {self._bins: parts[POI]}
            noise = self._acceptance.noise(each)
            narrow.append(averaging.Narrow.of(each.sums, _of_the_reference(parts), in_bins, noise))
        mean = averaging.averaged(narrow, evidence.sums.jackknife, order, FLOW_FACTOR[order])
        of_bins, reference = mean.pairs[0] if mean.pairs else (mean.whole, mean.whole)
        return _Mean({REFERENCE: reference, POI: of_bins, _WHOLE: mean.whole}, mean.groups)

    def _weight(self, sums: ClassSums) -> Array:
        """Return that of a class in an average, by replica."""
        if self.plugin.needs.counts_events:
            events = sums.fields("sample")["event weight"]
            return events if self._bins is None else events[:, None]
        sample = sums.sample
        return sample.track_weight if self._bins is None else sample.bins[self._bins].weight

    def _estimate(
        self, evidence: Evidence, formula: Formula, parts: Replicas, values: Array
    ) -> Estimate:
        sums, whole = evidence.sums, Estimate(status=OK)
        if formula.order:
            noise = self._acceptance.noise(evidence)
            whole = flow_of(sums, _of_the_reference(parts), noise, formula.order, None)
        if self._bins is not None:
            cumulant = parts[POI] if formula.order else None
            return self._in_bins(sums, whole, RawFlow(values, cumulant=cumulant))
        if formula.order:
            return whole
        if np.isnan(values[0]):
            return failed(whole, _no_value(self._title, parts))
        error = finite(sums.jackknife.error(values))
        whole = replace(whole, value=float(values[0]), error=error, _replicas={"value": values})
        return doubted(whole, too_few_events(sums, error))

    def _without_a_value(self, sums: ClassSums, why: Doubt) -> Estimate:
        estimate = failed(Estimate(status=OK), why)
        return estimate if self._bins is None else self._in_bins(sums, estimate, RawFlow())

    def _in_bins(self, sums: ClassSums, whole: Estimate, values: RawFlow) -> Estimate:
        """The bins take the status of the `whole`, which itself is not reported."""
        assert self._bins is not None
        measurement, sample = sums.analysis.measurements[self._bins], sums.sample.bins[self._bins]
        particles = Population(sample.counts, sample.weight[0], sample.independent_count)
        axes, harmonic = measurement.axes, measurement.harmonic
        bins = differential(axes, harmonic, particles, sums.jackknife, whole, values, _NOT_FINITE)
        estimate = failed(Estimate(status=OK), ONLY_IN_BINS)
        if whole.status == UNDETERMINED:
            flags = (*whole.flags, ONLY_IN_BINS.flag)
            estimate = replace(estimate, reason=whole.reason, flags=flags)
        return replace(estimate, differential={measurement.name: bins})

    def _wide_class(
        self, evidence: Evidence, formula: Formula, parts: Replicas
    ) -> Iterator[Distortion]:
        """Set the value against the mean of narrow slices of the multiplicity.

        The noise of one part may hide a clear change of another, so each is also tested alone.
        """
        by_slice, jackknives, weights = [], [], []
        for narrow_class in evidence.narrow_classes or [evidence]:
            for sums, filled in self._sums.slices(narrow_class.sums):
                weight = sums.pop(SLICE_WEIGHT)
                of_slice = formula.parts(sums)
                if (is_known := _is_known(of_slice).all(axis=0)).any():
                    by_slice.append(of_slice)
                    jackknives.append(Jackknife(filled))
                    weights.append(weight * is_known)
        if not by_slice:
            return
        values, sliced = formula.values(parts), _averaged(by_slice, jackknives, weights)
        sigmas = evidence.sigmas(resampled=True, tests=values[0].size * len(parts))

        def is_clear(change: Array) -> Array:
            return np.asarray(abs(change[0]) > sigmas * evidence.sums.jackknife.error(change))

        mended = dict(parts)
        for name in parts.keys() & sliced.keys():
            mended[name] = np.where(is_clear(parts[name] - sliced[name]), sliced[name], parts[name])
        by_all, by_clear_parts = (values - formula.values(each) for each in (sliced, mended))
        size = np.ravel(np.where(is_clear(by_all), by_all[0], by_clear_parts[0]))
        yield Distortion("wide_class", size, "it changes across this class", NARROWER)


def _with_events(evidence: Evidence) -> list[Evidence]:
    return [each for each in evidence.narrow_classes if each.sample.events]


def _of_the_reference(parts: Replicas) -> Array:
    """Return a flow's c_n{k} by replica, of which every bin has a copy."""
    cumulants = parts.get(_WHOLE, parts[REFERENCE])
    return cumulants.reshape(len(cumulants), -1)[:, 0]


def _is_known(parts: Replicas) -> Array:
    return np.asarray(np.isfinite(list(parts.values())).all(axis=0))


def _averaged(
    by_class: Sequence[Replicas], jackknives: Sequence[Jackknife], weights: Sequence[Array]
) -> Replicas:
    """A bias of order 1/N would stay in the mean while its error shrinks, so it is removed."""
    means = {}
    for name in by_class[0]:
        values = [j.unbiased(parts[name]) for parts, j in zip(by_class, jackknives, strict=True)]
        means[name] = weighted_mean(values, [w + np.zeros(values[0].shape) for w in weights])
    return means


def _no_value(title: str, parts: Replicas) -> Doubt:
    text = f"the estimate of the {title} is NaN or infinite"
    if len(parts) > 1:
        text += ". Its parts are " + ", ".join(f"{k} = {x[0]:.3g}" for k, x in parts.items())
    return Doubt("no_value", text)
