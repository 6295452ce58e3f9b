"""Add a derived value to a result, where it is an estimate like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._estimates.labels import KINDS, Label, Name
from lyzflow._estimates.records import (
    OK,
    UNDETERMINED,
    ClassResult,
    Differential,
    Estimate,
    Shift,
    Summary,
    finite,
)
from lyzflow._estimates.status import ONLY_IN_BINS, failed, repeated
from lyzflow._estimates.systematics import with_shifts
from lyzflow._reporting import choices, series
from lyzflow._results.derivation import Derived, derived
from lyzflow._results.formulas import Formula, template_of
from lyzflow._settings.correlations import all_result_names
from lyzflow._settings.derived import Known, operands_of
from lyzflow._settings.variations import NOMINAL

if TYPE_CHECKING:
    from lyzflow._results.result import Result

_NUMBERS = ("value", "error", "error_systematic", "error_systematic_significant")
# Where each of a class's values lie among the flat numbers of a `Derived`. The bins are given by a
# measurement that has their axes, and the integrated value by None.
Layout = Mapping[str | None, tuple[Differential | None, np.ndarray[Any, Any]]]


def with_formula(
    result: "Result", name: str, text: str, others: Mapping[str, "Result"]
) -> "Result":
    results = {"": result, **others}
    for key, other in others.items():
        if not (isinstance(other, Summary) and isinstance(key, str) and key.isidentifier()):
            raise InputError('give the other results by name, as in {"oxygen": state.result()}.')
    formula = Formula(text, operands_of(name, text, {k: _known(x) for k, x in results.items()}))
    used = {operand.result for operand in formula.operands.values()}
    try:
        with np.errstate(all="ignore"):
            if used == {""}:
                return _of_one_result(result, name, formula)
            return _of_several(
                {k: x for k, x in results.items() if k in {"", *used}}, name, formula
            )
    except InputError as error:
        raise InputError(f'derived "{name}": {error}') from None


def _known(result: "Result") -> Known:
    """What a variation or `restrict` leaves out of this result is known, and has no value."""
    members = list(result._family.members.values())
    settings = [each._analysis.settings for each in members]
    others = [k for own in settings for k in (*own.correlators, *own.observables)]
    others += [name for own in settings for name in all_result_names(vars(own))]
    return Known(
        sorted({each.harmonic for each in members}),
        list(dict.fromkeys(name for own in settings for name in own.methods)),
        list(dict.fromkeys([*others, *result.classes[0].derived])),
        {name for own in settings for name in own.bins},
    )


def _of_one_result(result: "Result", name: str, formula: Formula) -> "Result":
    """Each variation gets it too, and so shifts the nominal one."""
    family = result._family
    first_harmonics = {key[0]: each for key, each in reversed(family.members.items())}
    by_variation: dict[str, list[ClassResult]] = {}
    for variation, member in reversed(first_harmonics.items()):
        estimates = (
            formula.estimate(member, k, family.jackknife) for k in range(len(member.classes))
        )
        nothing: dict[str, Any] = {kind: {} for kind in KINDS if kind != "derived"}
        by_variation[variation] = [
            replace(entry, **nothing, derived={name: estimate})
            for entry, estimate in zip(member.classes, estimates, strict=True)
        ]
    varied = {k: (first_harmonics[k].source, x) for k, x in by_variation.items() if k != NOMINAL}
    if varied:
        by_variation[NOMINAL] = with_shifts(by_variation[NOMINAL], varied, family.jackknife)
    estimates_by_variation = {k: [c.derived[name] for c in x] for k, x in by_variation.items()}
    return _with(result, name, formula.text, estimates_by_variation)


def _of_several(results: Mapping[str, "Result"], name: str, formula: Formula) -> "Result":
    """`derive` knows which of them hold the same events, and which variations they share."""
    result = results[""]
    ends = {tuple(tuple(c.where.values()) for c in each.classes) for each in results.values()}
    if len(ends) > 1:
        raise InputError("the results have different classes. Join them to the same edges first.")
    indices = range(len(result.classes))

    def function(*arguments: "Result") -> Any:
        given = dict(zip(results, arguments, strict=True))
        places = (formula.places(given, k).values() for k in indices)
        return np.concatenate([formula.value(x).ravel() for records in places for x in records])

    layouts, size = list[Layout](), 0
    for k in indices:
        layout = {}
        for bins, records in formula.places(results, k).items():
            template = template_of(records)
            at = size + np.arange(np.size(template.status)).reshape(np.shape(template.status))
            layout[bins] = (template if bins and isinstance(template, Differential) else None), at
            size += at.size
        layouts.append(layout)
    found = derived(function, list(results.values()))
    return _attached(result, name, formula.text, found, layouts)


def with_values(result: "Result", name: str, found: Derived, bins: str | None) -> "Result":
    """`found` has a value for each class or, if it has `bins`, for each class and bin."""
    if (
        not isinstance(name, str)
        or name in (known := _known(result)).others
        or name in known.methods
    ):
        raise InputError(f"{name!r} cannot be the name of a derived value. Choose a new one.")
    templates: list[Differential | None] = [None] * len(result.classes)
    if bins is not None:
        choices.measurement(result, bins)
        first = next(each for each in series.measured(result) if bins in each.measurements)
        templates = [first.bins(k)[bins] for k in range(len(templates))]
    shape = (len(templates), *(templates[0].status.shape if templates[0] else ()))
    if np.shape(found.value) not in (shape, *[shape[1:]] * (len(templates) == 1)):
        raise InputError(
            f'derived "{name}": its values have the shape {np.shape(found.value)}. For each class'
            f"{' and bin' if bins else ''} that would be {shape}."
        )
    places = np.arange(np.size(found.value)).reshape(shape)
    layouts: list[Layout] = [{bins: pair} for pair in zip(templates, places, strict=True)]
    return _attached(result, name, "", found, layouts)


def _attached(
    result: "Result", name: str, text: str, found: Derived, layouts: Sequence[Layout]
) -> "Result":
    """They keep no replicas, since those of other samples would be taken for this one's."""
    estimates = []
    for layout in layouts:
        estimate = failed(Estimate(status=OK), ONLY_IN_BINS)
        if None in layout:
            fields = _fields(found, layout[None][1])
            fields["shifts"] = {
                k: replace(x, status=x.status[()], value=finite(x.value), error=finite(x.error))
                for k, x in fields["shifts"].items()
            }
            fields |= {key: fields[key][()] for key in ("status", "reason", "flags")}
            fields.update((key, finite(fields[key])) for key in _NUMBERS)
            estimate = Estimate(**fields)
        in_bins = {
            str(key): _like(template, _fields(found, at))
            for key, (template, at) in layout.items()
            if template
        }
        estimates.append(replace(estimate, differential=in_bins))
    return _with(result, name, text, {result._analysis.variation: estimates})


def _fields(found: Derived, at: Any) -> dict[str, Any]:
    def taken(values: Any, kind: type = float) -> Any:
        return np.asarray(np.ravel(np.asarray(values, kind))[np.ravel(at)]).reshape(np.shape(at))

    fields = {key: taken(getattr(found, key)) for key in _NUMBERS}
    status = taken(found.status, object)
    flags = repeated((), status.size)
    flags[status.ravel() != OK] = repeated(("doubted_input",), 1)
    flags[status.ravel() == UNDETERMINED] = repeated(("no_value",), 1)
    fields["shifts"] = {
        name: Shift(x.source, taken(x.status, object), taken(x.value), taken(x.error))
        for name, x in found.shifts.items()
    }
    texts = {"status": status, "reason": taken(found.reason, object)}
    return fields | texts | {"flags": flags.reshape(status.shape)}


def _like(template: Differential, fields: Mapping[str, Any]) -> Differential:
    unknown = np.full(template.status.shape, np.nan)
    return Differential(
        harmonic=template.harmonic,
        axes=template.axes,
        edges=template.edges,
        means=template.means,
        count=template.count,
        error_analytic=unknown,
        cumulant=unknown,
        _weight=template._weight,
        _replicas={"count": template._replicas["count"]},
        **fields,
    )


def _with(
    result: "Result", name: str, text: str, estimates: Mapping[str, Sequence[Estimate]]
) -> "Result":
    """Give every harmonic of some variations an estimate in each class."""
    family = replace(result._family, members={}, _made={})
    labels = {Name("derived", name): Label(name, definition=text)}

    def extended(member: "Result") -> "Result":
        if (variation := member._analysis.variation) not in estimates:
            return replace(member, _family=family)
        pairs = zip(member.classes, estimates[variation], strict=True)
        classes = tuple(replace(c, derived={**c.derived, name: each}) for c, each in pairs)
        return replace(
            member, classes=classes, _labels={**member._labels, **labels}, _family=family
        )

    family.members.update({key: extended(each) for key, each in result._family.members.items()})
    return extended(result) if result._joint else family.members[result._analysis.key]
