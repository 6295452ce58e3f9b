"""A formula over the estimates of one or more results: where it has values, and what they are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates import probing
from lyzflow._estimates.by_name import estimates_of
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import OK, UNDETERMINED, Differential, Estimate, finite
from lyzflow._estimates.resampling import Record, value_replicas
from lyzflow._estimates.status import ONLY_IN_BINS, Doubt, doubted_at, failed, repeated
from lyzflow._expression import parse
from lyzflow._expression.operations import evaluated
from lyzflow._reporting.series import every_bins
from lyzflow._settings.axes import Axis
from lyzflow._settings.derived import VALUE, Operand

if TYPE_CHECKING:
    from lyzflow._results.result import Result

Results = Mapping[str, "Result"]  # by name, and "" for the one that gets the derived value
Records = Mapping[str, Record]  # by the text of each operand
_NOT_FINITE = Doubt("no_value", "the formula gives no finite number")
_NO_ERROR = Doubt(
    "few_events",
    "its error is not known: a part has none, or it fails once a subsample is left out",
)


class LackingError(InputError):
    """A result does not have an operand, as when `restrict` keeps that in wider classes."""


@dataclass(frozen=True)
class Formula:
    text: str
    operands: Mapping[str, Operand]

    def places(self, results: Results, index: int) -> dict[str | None, Records]:
        """Return its operands in one class: under None those of the whole, and then by bins.

        If any operand names its bins, the others stand for their integrated values.
        """
        estimates = {text: _estimate(text, x, results, index) for text, x in self.operands.items()}
        chosen = {
            text: _chosen(text, operand, estimates[text]) for text, operand in self.operands.items()
        }
        if any(operand.bins for operand in self.operands.values()):
            in_bins = {text: x for text, x in chosen.items() if np.ndim(x.status)}
            if len({x.edges for x in in_bins.values() if isinstance(x, Differential)}) > 1:
                raise InputError(f"{' and '.join(in_bins)} have different edges.")
            names = (_name_of(self.operands[text], estimates[text]) for text in in_bins)
            return {next(names, None): chosen}
        found: dict[str | None, Records] = {}
        if all(isinstance(record, Estimate) for record in chosen.values()):
            found[None] = chosen
        by_name = {text: _plain_bins(self.operands[text], x) for text, x in estimates.items()}
        for name in next(iter(by_name.values())):
            records = {text: bins[name] for text, bins in by_name.items() if name in bins}
            if len(records) == len(by_name) and len({x.edges for x in records.values()}) == 1:
                found[name] = records
        if not found:
            raise InputError(
                "its parts have neither integrated values nor bins in common. Name the bins of "
                "each, as in v2.qc2.pions / v2.qc2.protons."
            )
        return found

    def value(self, records: Records) -> Array:
        """Read the operands as a user's function would."""
        fields = {text: operand.field for text, operand in self.operands.items()}
        values = {k: np.array(getattr(x, fields[k], None), np.float64) for k, x in records.items()}
        return self._of(values) + np.zeros(np.shape(template_of(records).status))

    def _of(self, values: Mapping[str, Array]) -> Array:
        return np.asarray(evaluated(parse(self.text), values), np.float64)

    def estimate(self, result: "Result", index: int, jackknife: Jackknife) -> Estimate:
        """Return it in one class, from the replicas of a single result."""
        rows = len(result.classes[index]._replicas["events"])
        try:
            places = self.places({"": result}, index)
        except LackingError as error:
            return failed(Estimate(status=OK), Doubt("no_value", str(error).rstrip(".")))
        estimate = failed(Estimate(status=OK), ONLY_IN_BINS)
        for name, records in places.items():
            inputs = {k: self._replicas(k, x, jackknife, rows) for k, x in records.items()}
            if name is not None:
                inputs = {k: x.reshape(rows, -1) for k, x in inputs.items()}
            values = self._of(inputs)
            values = np.where(np.isfinite(values), values, np.nan)
            doubts = list(self._inherited(records, values[0].size))
            doubts += probing.doubts(self._of, inputs, jackknife)
            unknown = np.flatnonzero(np.isnan(jackknife.error(values))).tolist()
            doubts += [(at, _NO_ERROR) for at in unknown]
            if name is None:
                estimate = _integrated(values, jackknife, _why_none(records))
            else:
                bins = _in_bins(template_of(records), values, jackknife)
                estimate = replace(estimate, differential={**estimate.differential, name: bins})
            estimate = doubted_at(estimate, name, doubts)
        return estimate

    def _replicas(self, text: str, record: Record, jackknife: Jackknife, rows: int) -> Array:
        if (field := self.operands[text].field) == VALUE:
            return value_replicas(record, jackknife, rows)
        return record._replicas.get(field, np.full((rows, *np.shape(record.status)), np.nan))

    def _inherited(self, records: Records, size: int) -> Iterator[tuple[int, Doubt]]:
        """Yield each flag of each operand. Its reason is given once, with the first."""
        for text, record in records.items():
            is_single = isinstance(record, Estimate)
            flags = repeated(record.flags, size) if is_single else np.resize(record.flags, size)
            reasons = np.resize(np.array(record.reason, object), size)
            for at in range(size):
                for k, flag in enumerate(flags[at]):
                    yield at, Doubt(flag, "" if k else f"for {text}, {reasons[at]}")


def template_of(records: Records) -> Record:
    """Return an operand that has the shape of the value."""
    return max(records.values(), key=lambda record: np.ndim(record.status))


def _estimate(text: str, operand: Operand, results: Results, index: int) -> Estimate:
    result = results[operand.result]
    entry = (result.select(operand.harmonic) if operand.harmonic else result).classes[index]
    for (kind, name), estimate in estimates_of(entry).items():
        if name == operand.name and (kind == "methods") == bool(operand.harmonic):
            if not hasattr(estimate, operand.field) and estimate.status != UNDETERMINED:
                raise InputError(f'"{text}" does not exist: {operand.name} has no {operand.field}.')
            return estimate
    raise LackingError(f"{text} is not kept in these classes, or for these settings.")


def _chosen(text: str, operand: Operand, estimate: Estimate) -> Record:
    """One that has values only in bins stands for those."""
    if (name := _name_of(operand, estimate)) is None:
        return estimate
    if name not in (available := every_bins(estimate, with_axes=False)):
        has = ", ".join(available) or "no bins"
        raise LackingError(f'"{text}" does not exist: {operand.name} has {has}.')
    return available[name]


def _name_of(operand: Operand, estimate: Estimate) -> str | None:
    only = next(iter(estimate.differential), None) if ONLY_IN_BINS.flag in estimate.flags else None
    return operand.bins or only


def _plain_bins(operand: Operand, estimate: Estimate) -> dict[str, Differential]:
    """Return its measurements and their fitted peaks, if they have the operand's field."""
    found = dict(estimate.differential)
    found |= {f"{k}.signal": x.signal for k, x in found.items() if x.signal and x.signal.axes}
    return {k: bins for k, bins in found.items() if operand.field in (VALUE, *bins._replicas)}


def _why_none(records: Records) -> Doubt:
    for text, record in records.items():
        if record.status == UNDETERMINED:
            return Doubt("no_value", f"{text} is undetermined: {record.reason}")
    return _NOT_FINITE


def _integrated(values: Array, jackknife: Jackknife, if_none: Doubt) -> Estimate:
    if np.isnan(values[0]):
        return failed(Estimate(status=OK), if_none)
    error = finite(jackknife.error(values))
    return Estimate(status=OK, value=float(values[0]), error=error, _replicas={VALUE: values})


def _in_bins(template: Record, values: Array, jackknife: Jackknife) -> Differential:
    """The operands have been doubted already if they have too few objects."""
    assert isinstance(template, Differential)
    axes = [Axis(*axis) for axis in zip(template.axes, template.edges, strict=True)]
    counts = template._replicas["count"].reshape(len(values), -1)
    objects = Population(counts, template._weight.ravel(), np.full(counts.shape[1], np.inf))
    no_value = Doubt("no_value", "a part is undetermined here, or the formula is not finite")
    whole, flow = Estimate(status=OK), RawFlow(values)
    bins = differential(axes, template.harmonic, objects, jackknife, whole, flow, no_value)
    return replace(bins, means=template.means)
