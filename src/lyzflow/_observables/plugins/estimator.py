"""A user's observable: the events that it sees, its tables, and its value from those."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.wide import NARROWER
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums, weighted_mean
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import OK, Estimate, finite
from lyzflow._estimates.status import Doubt, doubted, doubted_throughout, failed
from lyzflow._observables.base import Estimator
from lyzflow._observables.correlators import moments
from lyzflow._observables.plugins import checks
from lyzflow._observables.plugins.acceptance import AcceptanceCheck
from lyzflow._observables.plugins.events import SelectedEvents, particle_of, single_of
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BinAxes, Table, fields
from lyzflow._plan.terms import Term, term
from lyzflow._plugins.in_bins import InBins
from lyzflow._plugins.trial import blaming, checked_sums
from lyzflow._sums import BlockSums, QVectors, Tables
from lyzflow._sums.tuples import for_counting, terms_behind

_SINCE = 3
_SLICE_WEIGHT = ""  # the field of the slices that weights them. No sum can have this name
_OUT_OF_DOMAIN = ("math domain error", "expected a nonnegative input", "expected a positive input")
_ONLY_IN_BINS = Doubt("only_in_bins", "it has values only in its bins")
Sums = Mapping[str, Array]  # by name, each by replica


class Plugged(Estimator):
    """One observable of an analysis. Its tables are known by its place among the sorted names."""

    kind = "observables"

    def __init__(self, analysis: Analysis, name: str) -> None:
        self.name, self.plugin = name, analysis.settings.observables[name]
        self.label = Label(self.plugin.label or name)
        self._needs = self.plugin.needs
        self._table = f"observable_{sorted(analysis.settings.observables).index(name)}"
        self._slices = f"check_{self._table}"
        self._acceptance = AcceptanceCheck(self._needs, self._table)
        self._of_events = [each for each in self._needs.sums if each not in self._needs.in_bins]
        names = [each.name for each in analysis.measurements]
        self._bins = names.index(self.plugin.bins) if self.plugin.bins else None

    def terms(self, analysis: Analysis) -> list[Term]:
        recentred = analysis.acceptance != "none"
        needed = [single_of(slot, power, recentred) for slot, power in self._needs.singles]
        for slots in self._needs.tuples:
            particles = term(*(particle_of(slot, recentred) for slot in slots))
            needed += [*terms_behind(particles), *terms_behind(for_counting(particles))]
        return [each for each in needed if not any(particle.of_interest for particle in each)]

    def tables(self, analysis: Analysis) -> list[Table]:
        of_events = self._acceptance.tables()
        if self._of_events:
            of_events.append(Table(self._table, (fields(*self._of_events),), since=_SINCE))
        if self._bins is not None:
            shape = fields(*self._needs.in_bins), BinAxes(analysis.measurements[self._bins].axes)
            return [*of_events, Table(self._table, shape, measurement=self._bins, since=_SINCE)]
        slices = moments.SLICES, fields(*self._of_events, _SLICE_WEIGHT)
        return [*of_events, Table(self._slices, slices, since=_SINCE)]

    def prepare(self, sums: BlockSums) -> None:
        """Run the user's code, before anything is added."""
        summands = self._sums_of(sums)
        if self._bins is not None and (view := sums.alone(self._bins)[0]) is not sums:
            of_mothers = self._sums_of(view) if len(view.group) else {}
            summands = {
                k: (of_mothers if k in self._needs.in_bins else summands).get(k) for k in summands
            }
        sums.prepared[self.name] = summands

    def _sums_of(self, vectors: QVectors) -> dict[str, Any]:
        code = self.plugin.code()
        events = SelectedEvents(vectors, self.plugin)
        with blaming(self.name, "sums"), np.errstate(all="ignore"):
            sums = checked_sums(code.sums(events), len(events))
            in_bins = {name for name, values in sums.items() if isinstance(values, InBins)}
            if sums.keys() != self._needs.sums.keys() or in_bins != set(self._needs.in_bins):
                raise InputError(
                    f"its sums were {', '.join(self._needs.sums)}, and are now {', '.join(sums)}. "
                    "Return the same ones in every call."
                )
            for name, values in sums.items():
                rows = [row for _, row in values.parts] if isinstance(values, InBins) else [values]
                if bad := np.count_nonzero(~np.isfinite(rows).all(axis=0)):
                    raise InputError(
                        f'the sum "{name}" is NaN or infinite in {bad:,} of {len(events):,} '
                        "events. Is it divided by a weight that can be 0, or is a column missing? "
                        "Cut such events, or give them 0."
                    )
        return sums

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        summands = sums.prepared.pop(self.name)
        self._acceptance.fill(sums, tables)
        g = sums.event_weight
        of_events = {name: g * summands[name] for name in self._of_events}
        if of_events:
            tables.add(self._table, sums.group, of_events)
        if self._bins is None:
            weight = g if self._needs.counts_events else g * sums.weight_of()
            tables.add(self._slices, moments.slice_of(sums), of_events | {_SLICE_WEIGHT: weight})
            return
        view, bins = sums.alone(self._bins)
        if len(view.group):
            rows = {
                name: (summands[name] * view.event_weight).parts for name in self._needs.in_bins
            }
            bins.add(tables, self._table, view.group, rows)

    def _replicas(self, sums: ClassSums) -> dict[str, Array]:
        replicas = sums.fields(self._table) if self._of_events else {}
        if self._bins is not None:
            shape = sums.analysis.measurements[self._bins].shape
            replicas |= {
                k: x.reshape(-1, *shape) for k, x in sums.fields((self._table, self._bins)).items()
            }
        return replicas

    def _values(self, sums: Sums) -> Array:
        """Return its estimate for each replica, as [replica] or [replica, bin]."""
        shape = next((sums[name].shape[1:] for name in self._needs.in_bins), ())
        count = len(next(iter(sums.values())))
        values = np.array(
            [
                self._value({k: sums[k][row].copy() for k in self._needs.sums}, shape)
                for row in range(count)
            ]
        )
        return np.where(np.isfinite(values), values, np.nan).reshape(count, *[-1] * bool(shape))

    def _value(self, sums: Sums, shape: tuple[int, ...]) -> Array:
        code = self.plugin.code()
        with blaming(self.name, "estimate"):
            try:
                value = np.asarray(code.estimate(sums))
            except (ArithmeticError, ValueError) as error:
                # Where NumPy gives NaN, the module math raises an error.
                if isinstance(error, ValueError) and not str(error).startswith(_OUT_OF_DOMAIN):
                    raise
                return np.full(shape, np.nan)
            if value.shape != shape or value.dtype.kind not in "biuf":
                wanted = f"an array of the bins' shape {shape}" if shape else "one real number"
                raise InputError(
                    f"estimate must return {wanted}, not the shape {value.shape} and the type "
                    f"{value.dtype}."
                )
        return value.astype(np.float64)

    def _is_a_mean(self, sums: Sums) -> bool:
        """Whether twice the events would give the same value, so that classes can be averaged."""
        doubled = self._values(
            {name: np.multiply.outer([1, 2], rows[0]) for name, rows in sums.items()}
        )
        return bool(np.allclose(doubled[0], doubled[1], rtol=1e-3, atol=0, equal_nan=True))

    def result(self, evidence: Evidence) -> Estimate:
        estimate = self._estimate(evidence.sums, [each.sums for each in evidence.narrow_classes])
        shifts = self._wide_class(evidence, estimate)
        return checks.checked(evidence, self.plugin, self._bins, self._acceptance, estimate, shifts)

    def _estimate(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> Estimate:
        """Return its value in a class, or the average over `narrow_classes`."""
        estimate, values = Estimate(status=OK), None
        if self.plugin.observable is None:
            estimate = failed(estimate, Doubt("no_plugin", self.plugin.fault))
        elif not sums.sample.weight[0] > 0:
            estimate = failed(estimate, Doubt("no_events", "no events"))
        else:
            mean = self._mean(sums, [each for each in narrow_classes if each.sample.events])
            values = self._values(self._replicas(sums)) if mean is None else mean
            estimate = replace(estimate, averaged=mean is not None)
        if self._bins is not None:
            estimate = self._in_bins(sums, estimate, values)
        elif values is not None:
            estimate = self._integrated(sums, estimate, values)
        return estimate if values is None else doubted_throughout(estimate, [self._doubt(sums)])

    def _mean(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> Array | None:
        """Leaving out the classes without a value would bias the mean, so then all are pooled."""
        if not narrow_classes or not self._is_a_mean(self._replicas(sums)):
            return None
        values = [
            each.jackknife.unbiased(self._values(self._replicas(each))) for each in narrow_classes
        ]
        weights = [self._weight(each) + np.zeros(values[0].shape) for each in narrow_classes]
        is_known = np.isfinite(values) | (np.array(weights) == 0)
        return weighted_mean(values, weights) if is_known.all() else None

    def _weight(self, sums: ClassSums) -> Array:
        """Return that of a class in an average, by replica."""
        if self._needs.counts_events:
            events = sums.fields("sample")["event weight"]
            return events if self._bins is None else events[:, None]
        sample = sums.sample
        return sample.track_weight if self._bins is None else sample.bins[self._bins].weight

    def _integrated(self, sums: ClassSums, estimate: Estimate, values: Array) -> Estimate:
        if np.isnan(values[0]):
            text = f'the estimate of the observable "{self.name}" is NaN or infinite'
            return failed(estimate, Doubt("no_value", text))
        error = finite(sums.jackknife.error(values))
        estimate = replace(
            estimate, value=float(values[0]), error=error, _replicas={"value": values}
        )
        text = "too few events for an error: it has no value once a subsample is left out"
        return doubted(estimate, Doubt("few_events", text) if error is None else None)

    def _in_bins(self, sums: ClassSums, whole: Estimate, values: Array | None) -> Estimate:
        assert self._bins is not None
        measurement, sample = sums.analysis.measurements[self._bins], sums.sample.bins[self._bins]
        particles = Population(sample.counts, sample.weight[0], sample.independent_count)
        bins = differential(
            measurement.axes,
            measurement.harmonic,
            particles,
            sums.jackknife,
            whole,
            RawFlow(values),
        )
        whole = failed(whole, _ONLY_IN_BINS) if whole.status == OK else whole
        return replace(whole, differential={measurement.name: bins})

    def _doubt(self, sums: ClassSums) -> Doubt | None:
        with blaming(self.name, "doubt"):
            text = self.plugin.code().doubt({k: x[0] for k, x in self._replicas(sums).items()})
        if not text:
            return None
        return Doubt("own_doubt", text.rstrip(".") if isinstance(text, str) else "it doubts itself")

    def _wide_class(self, evidence: Evidence, estimate: Estimate) -> Iterator[Distortion]:
        """Set the value against the mean of narrow slices of the multiplicity."""
        if self._bins is not None or not self._is_a_mean(self._replicas(evidence.sums)):
            return
        values, weights = [], []
        for narrow_class in evidence.narrow_classes or [evidence]:
            tables = narrow_class.sums.tables
            sums = narrow_class.sums.fields(self._slices)
            filled = tables.named(self._slices, tables[self._slices])[_SLICE_WEIGHT] != 0
            for k in np.flatnonzero(filled.sum(axis=0) > 2).tolist():
                of_the_slice = self._values({name: rows[:, k] for name, rows in sums.items()})
                values.append(Jackknife(filled[:, k]).unbiased(of_the_slice))
                weights.append(sums[_SLICE_WEIGHT][:, k] * np.isfinite(of_the_slice).all())
        if values:
            change = estimate._replicas["value"] - weighted_mean(values, weights)
            noise = evidence.sums.jackknife.error(change)
            if abs(change[0]) > evidence.sigmas(resampled=True) * noise:
                yield Distortion("wide_class", change[:1], "it changes across this class", NARROWER)
