"""The results of a correlation: its yield per trigger, and v_n with and without its nonflow."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from lyzflow._checks import azimuths, distortions, event_shape, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import (
    OK,
    CorrelationEstimate,
    CumulantEstimate,
    Differential,
    Estimate,
    finite,
    only_in_bins,
)
from lyzflow._estimates.status import (
    Doubt,
    doubted_at,
    doubted_throughout,
    failed,
    given_up,
)
from lyzflow._observables.base import Estimator
from lyzflow._observables.correlations import sums as summed
from lyzflow._observables.correlations.mixing import UNREACHED
from lyzflow._observables.correlations.nonflow import Projection, Subtraction
from lyzflow._observables.correlations.sums import Surface
from lyzflow._observables.cumulants.roots import differential_flow, flow_of
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._plan.terms import ALL
from lyzflow._settings.axes import Axis
from lyzflow._settings.correlations import (
    PROJECTION,
    RAW,
    TEMPLATE,
    YIELD,
    YIELD_IN_BINS,
    result_names,
    template_edges,
)

_NO_TEMPLATE = Doubt("no_template", "no template is given. Name its classes, or another state")
_IS_THE_TEMPLATE = Doubt("like_template", "this class is the template, or a part of it")
_NO_PAIRS = Doubt(
    "no_mixed_pairs", "beyond the gap, mixed events do not reach every Δφ, here or in the template"
)


class Part(Estimator):
    """One result of a correlation, such as "ridge.template.v2". All are made together."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        self.kind, self.name = "correlations", name
        self._of, part, *harmonic = name.split(".")
        gap = f"|Δη| > {analysis.correlations[self._of].gap:g}"
        if harmonic:
            text, ordinate = f"{harmonic[0]}{{{self._of}, {part}}}", f"$v_{harmonic[0][1:]}$"
            self.label = Label(text, definition=gap, ordinate=ordinate)
        else:
            where = f", {gap}" if part == PROJECTION else ""
            self.label = Label(name, definition=f"pairs per trigger, Δη and Δφ{where}")

    def result(self, evidence: Evidence) -> Estimate:
        return _in_class(evidence, self._of).estimates[self.name]


def parts_of(analysis: Analysis) -> list[Estimator]:
    specs = analysis.settings.correlations
    return [Part(analysis, x) for k in analysis.correlations for x in result_names(k, specs[k])]


def warnings(evidence: Evidence) -> Iterator[str]:
    for name in evidence.analysis.correlations if evidence.analysis.is_leading else ():
        mixing = _in_class(evidence, name).surfaces["whole"].mixing
        yield from mixing.warning(f'correlation "{name}"')


def _in_class(evidence: Evidence, name: str) -> "InClass":
    return evidence.once(lambda _: InClass(evidence, name), ("correlation", name))


class InClass:
    """A correlation in one class. Its surfaces and projections are by the kind of pairs."""

    def __init__(self, evidence: Evidence, name: str) -> None:
        self._evidence, self._jackknife = evidence, evidence.sums.jackknife
        self._correlation = evidence.analysis.correlations[name]
        narrow_classes = [each.sums.tables for each in evidence.narrow_classes or [evidence]]
        self.surfaces = {
            kind: pairing.surface(narrow_classes, self._jackknife)
            for kind, pairing in summed.pairings_of(evidence.analysis, name).items()
        }
        self._projections = {
            kind: Projection.of(surface, self._correlation)
            for kind, surface in self.surfaces.items()
        }

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        name = self._correlation.name
        found = {}
        for whole_name in result_names(name, self._evidence.analysis.settings.correlations[name]):
            method, _, harmonic = whole_name.removeprefix(f"{name}.").partition(".v")
            if harmonic:
                found[whole_name] = self._flow(method, int(harmonic))
            else:
                found[whole_name] = only_in_bins(whole_name, self._yield(method))
        return found

    def _yield(self, part: str) -> Differential:
        correlation = self._correlation
        surface = self.surfaces["in_bins" if part == YIELD_IN_BINS else "whole"]
        arrays = surface.same, surface.mixed, surface.counts
        axes = {
            YIELD: (correlation.deta, correlation.dphi),
            PROJECTION: (correlation.dphi,),
            YIELD_IN_BINS: (*self._trigger_axes, correlation.deta, correlation.dphi),
        }[part]
        beyond = correlation.beyond_the_gap
        same, mixed, counts = (
            x[:, :, beyond].sum(axis=2, keepdims=True) if part == PROJECTION else x for x in arrays
        )
        per_trigger = same / mixed * self._level(surface)[..., None, None]
        expected = mixed[0] / surface.mixing.unit[0, :, None, None]
        rows = len(same)
        pairs = Population(counts.reshape(rows, -1), np.ones(counts[0].size), expected.ravel())
        whole = doubted_throughout(Estimate(status=OK), self._doubts(surface))
        values = RawFlow(per_trigger.reshape(rows, -1))
        bins = differential(axes, 0, pairs, self._jackknife, whole, values)
        return given_up(bins, ~(mixed[0] > 0), UNREACHED)

    def _level(self, surface: Surface) -> Array:
        """Return the yield per trigger, Δη and Δφ that uncorrelated pairs would give."""
        deta, dphi = self._correlation.deta.edges, self._correlation.dphi.edges
        area = (deta[1] - deta[0]) * (dphi[1] - dphi[0])
        return np.asarray(surface.mixing.at_full_acceptance / surface.mixing.triggers / area)

    @property
    def _trigger_axes(self) -> tuple[Axis, ...]:
        return self._correlation.in_bins.axes if self._correlation.in_bins else ()

    @cached_property
    def _subtractions(self) -> dict[str, Subtraction] | Doubt:
        """Return them by the kind of pairs, or why there are none."""
        run, correlation = self._evidence.run, self._correlation
        source = run.template or run
        its_own = source.analysis.correlations[correlation.name]
        if not (run.template or its_own.template):
            return _NO_TEMPLATE
        ends = template_edges(its_own, source.analysis.classes.edges)
        (members,) = source.analysis.classes.members(Classes.of(ends))
        if not run.template and np.isin(self._evidence.members, members).all():
            return _IS_THE_TEMPLATE

        def surfaces() -> dict[str, Surface]:
            narrow_classes = [source.tables.of_classes([k]) for k in members]
            pairings = summed.pairings_of(source.analysis, correlation.name)
            return {
                k: each.surface(narrow_classes, self._jackknife) for k, each in pairings.items()
            }

        self._of_template = run.once(("template", correlation.name), surfaces)
        return {
            kind: Subtraction(
                signal, Projection.of(self._of_template[kind], correlation), self._jackknife
            )
            for kind, signal in self._projections.items()
        }

    def _flow(self, method: str, n: int) -> Estimate:
        """v_n of the first particles is V_nΔ over the v_n of the second ones."""
        subtractions = {} if method == RAW else self._subtractions
        if isinstance(subtractions, Doubt):
            squares = {kind: np.nan * each.harmonic(n) for kind, each in self._projections.items()}
            estimate = failed(self._root(squares), subtractions)
            return self._with_bins(estimate, estimate, squares, n)
        squares = {
            kind: subtractions[kind].flow_squared(method, n) if subtractions else each.harmonic(n)
            for kind, each in self._projections.items()
        }
        reference = self._root(squares)
        doubts = self._doubts(self.surfaces["whole"])
        if subtractions:
            doubts += [doubt for _, doubt in subtractions[self._reference].doubts()]
            if doubt := self._of_template["whole"].mixing.doubt():
                doubts.append(Doubt(doubt.flag, f"in the template, {doubt.text}"))
        if reference.value is not None:
            doubts += self._shifted(reference, n, is_subtracted=bool(subtractions))
            reference = doubted_throughout(reference, doubts)
        estimate = self._with_bins(self._of_the_first(reference, squares), reference, squares, n)
        if not subtractions:
            return estimate
        whole = subtractions["whole"]
        estimate = doubted_at(estimate, None, whole.doubts())
        if self._correlation.bins:
            estimate = doubted_at(
                estimate, self._correlation.bins, subtractions["in_bins"].doubts()
            )
        parts = np.array(whole.parts()) * self._level(self.surfaces["whole"])[0, 0]
        return replace(
            estimate,
            scale=finite(whole.scale[0, 0]),
            p_fit=finite(whole.p_value()[0]),
            _parts=parts if method == TEMPLATE and np.isfinite(parts).all() else None,
            _replicas={**estimate._replicas, "scale": whole.scale[:, 0]},
        )

    @property
    def _reference(self) -> str:
        return "reference" if self._correlation.reference else "whole"

    def _root(self, squares: dict[str, Array]) -> CorrelationEstimate:
        """Return v_n of the second particles."""
        square, gap = squares[self._reference][:, 0], self._correlation.gap
        pairs = self.surfaces[self._reference].counts[0, 0, self._correlation.beyond_the_gap].sum()
        found = flow_of(self._evidence.sums, square, float(1 / np.sqrt(pairs)), 2, gap)
        estimate = CorrelationEstimate(
            **{each.name: getattr(found, each.name) for each in fields(CumulantEstimate)}
        )
        if not self._evidence.sample.events:
            return failed(estimate, Doubt("no_events", "no events"))
        return estimate if np.isfinite(square[0]) else failed(estimate, _NO_PAIRS)

    def _of_the_first(
        self, reference: CorrelationEstimate, squares: dict[str, Array]
    ) -> CorrelationEstimate:
        if not self._correlation.reference:
            return reference
        square, error = squares["whole"][:, 0], self._jackknife.error
        estimate = replace(
            reference,
            reason=reference.reason and f"for the second particles, {reference.reason}",
            cumulant=finite(square[0]),
            cumulant_error=finite(error(square)),
            interval=None,
            _replicas={"cumulant": square},
        )
        if reference.value is None:
            return estimate
        if not np.isfinite(square[0]):
            return failed(estimate, _NO_PAIRS)
        flow = differential_flow(square, squares["reference"][:, 0], 2)
        spread = error(flow)
        if "insignificant" in reference.flags and reference.error:
            spread = np.fmax(spread, abs(flow[0]) * reference.error / reference.value)
        replicas = {"cumulant": square, "value": flow}
        return replace(estimate, value=float(flow[0]), error=finite(spread), _replicas=replicas)

    def _with_bins(
        self, estimate: CorrelationEstimate, reference: Estimate, squares: dict[str, Array], n: int
    ) -> CorrelationEstimate:
        if not (name := self._correlation.bins):
            return estimate
        surface = self.surfaces["in_bins"]
        counts = surface.counts[:, :, self._correlation.beyond_the_gap].sum(axis=(2, 3))
        sample = self._evidence.sample.bins[self._evidence.analysis.number_of(name)]
        pairs = Population(counts, surface.mixing.triggers[0], sample.independent_count)
        flow = differential_flow(squares["in_bins"], squares[self._reference], 2)
        values = RawFlow(flow, cumulant=squares["in_bins"])
        axes = self._trigger_axes
        bins = differential(axes, n, pairs, self._jackknife, reference, values, _NO_PAIRS)
        return replace(estimate, differential={name: bins})

    def _doubts(self, surface: Surface) -> list[Doubt | None]:
        """Mixing takes out all that is fixed in the laboratory, and so a generator's flow too."""
        evidence = self._evidence
        selected = event_shape.doubt(evidence, [ALL])
        return [surface.mixing.doubt(), evidence.once(azimuths.fixed_plane), selected]

    def _shifted(self, reference: Estimate, n: int, is_subtracted: bool) -> Sequence[Doubt]:
        value, error = np.array([[reference.value], [reference.error]], np.float64)
        shifts = list(pile_up.of_a_correlator(self._evidence, value / 2, 2))
        if not self._is_mixed_by_run:
            false_square = self._variance_by_run(n)
            if is_subtracted:  # a false first harmonic scales the template wrongly
                raw = self._projections[self._reference]
                nonflow = raw.harmonic(n)[0] - value**2
                false_square += abs(self._variance_by_run(1) * nonflow / raw.harmonic(1)[0])
            cause = "the acceptance differs between the runs whose events are mixed"
            remedy = "Add the run's column to mix-by, or use --acceptance weights by run"
            size = false_square / (2 * value)
            shifts.append(Distortion("acceptance_by_run", size, cause, remedy, bound=True))
        if not self._correlation.whole.mix_by and n == self._evidence.analysis.harmonic:
            cause, remedy = "the acceptance changes with the vertex", "Give its bins as mix-by"
            size = self._evidence.variance_by_vertex / (2 * value)
            shifts.append(Distortion("acceptance_by_vertex", size, cause, remedy, bound=True))
        found = distortions.doubts(shifts, value, error, errors=distortions.INTEGRATED)
        return [doubt for _, doubt in found]

    @property
    def _is_mixed_by_run(self) -> bool:
        columns = {axis.name for axis in self._correlation.whole.mix_by or ()}
        run = self._evidence.analysis.settings.acceptance_run
        return run in columns or any("run" in name.lower() for name in columns)

    def _variance_by_run(self, n: int) -> Array:
        shares, _, deviations = self._evidence.offsets_of(summed.BY_RUN)
        return np.array([shares @ abs(deviations[summed.HARMONICS_BY_RUN.index(n)]) ** 2])
