"""Put the analyses of a state together into one result."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._calibration.description import Description
from lyzflow._checks.evidence import Run
from lyzflow._common.errors import InputError
from lyzflow._estimates.by_name import estimates_of, with_estimates
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import ClassResult
from lyzflow._estimates.systematics import with_shifts
from lyzflow._observables.registry import labels_of
from lyzflow._plan import Analysis, Plan
from lyzflow._plan.analysis import Key
from lyzflow._reading.provenance import Provenance
from lyzflow._results import diagnosis
from lyzflow._results.estimation import class_results
from lyzflow._results.result import Family, Result
from lyzflow._settings.joining import joined
from lyzflow._settings.variations import NOMINAL
from lyzflow._sums.histograms import Histograms

_COMBINE = ("average", "pool")


def assemble(
    run: Plan,
    sums: Mapping[Key, Histograms],
    corrections: Mapping[Key, Corrections],
    provenance: Provenance,
    changes: Sequence[Any],
    combine: str,
    template: Callable[[Analysis], Run] | None = None,
) -> Result:
    """The `changes` are the arguments of `joined`, and None where there is none.

    `template` gives the other sample that an analysis' correlations take their nonflow from.
    """
    if combine not in _COMBINE:
        raise InputError(f"combine must be {' or '.join(_COMBINE)}, not {combine!r}.")
    plan, notes = run, list[str]()
    if any(change is not None for change in changes):
        config, notes = joined(run.config, *changes)
        plan = Plan(config)
    analyses = {each.key: _shown(each, corrections[each.key].analysis) for each in plan.analyses}
    by_analysis = dict[Key, list[ClassResult]]()
    of_all_classes = dict[Key, list[str]]()
    for key, analysis in analyses.items():
        sample = template(analysis) if template and analysis.is_leading else None
        by_analysis[key], of_all_classes[key] = class_results(
            sums[key].completed(sums), corrections[key], analysis, combine == "average", sample
        )
    for variation in plan.variations.values():  # only the methods differ by harmonic
        first, *rest = (each.key for each in variation.analyses)
        for key in rest:
            pairs = zip(by_analysis[key], by_analysis[first], strict=True)
            by_analysis[key] = [_with_those_of(lead, entry, analyses[key]) for entry, lead in pairs]
    family = Family({}, _jackknife(by_analysis))
    provenance = copy.deepcopy(provenance)
    for analysis in analyses.values():
        entries, n = by_analysis[analysis.key], analysis.harmonic
        varied = {
            v.name: (v.source, by_analysis[v.name, n]) for v in plan.variations.values() if v.number
        }
        hidden = diagnosis.of_what_is_hidden(analysis, corrections[analysis.key].analysis)
        warnings = [*notes, *hidden, *of_all_classes[analysis.key]]
        if varied and analysis.variation == NOMINAL:
            entries = with_shifts(entries, varied, family.jackknife)
            for other in analyses.values():
                if other.harmonic == n and plan.variations[other.variation].source:
                    warnings += diagnosis.of_a_source(analysis, other, entries)
        calibrated = Description(corrections[analysis.key]).warnings()
        family.members[analysis.key] = Result(
            config=analysis.settings if len(by_analysis) > 1 else plan.config,
            classes=tuple(entries),
            warnings=(*warnings, *diagnosis.warnings(analysis, entries, provenance, calibrated)),
            cut_flow=diagnosis.cut_flow(analysis, entries, provenance),
            source=plan.variations[analysis.variation].source,
            _analysis=analysis,
            _labels=labels_of(analysis),
            _provenance=provenance,
            _corrections=corrections[analysis.key],
            _family=family,
        )
    whole, *others = family.members.values()
    if others:
        of_all = tuple(_warnings(whole, others))
        whole = replace(whole, config=plan.config, warnings=of_all, _joint=True)
    for name, formula in plan.config.derived.items():
        whole = whole.with_derived(name, formula)
    return whole


def _shown(wanted: Analysis, run: Analysis) -> Analysis:
    """Leave out what is restricted to classes that cannot be joined to the wanted ones."""
    return wanted.with_only(run.finer_than(wanted.classes))


def _with_those_of(lead: ClassResult, entry: ClassResult, analysis: Analysis) -> ClassResult:
    """Give a harmonic the correlators and the observables, which only the first has summed."""
    names = [name for name in labels_of(analysis) if name.kind != "methods"]
    known = estimates_of(lead)
    return with_estimates(entry, {name: known[name] for name in names if name in known})


def _jackknife(by_analysis: Mapping[Key, Sequence[ClassResult]]) -> Jackknife:
    """All analyses are resampled over the subsamples that hold any event."""
    events = np.sum(
        [c._replicas["events"] for entries in by_analysis.values() for c in entries], axis=0
    )
    return Jackknife(events[0] - events[1:])


def _warnings(first: Result, others: Sequence[Result]) -> Iterator[str]:
    """Each is given once. Those on a variation's single classes stay with that variation."""
    seen = set(first.warnings)
    yield from first.warnings
    for other in others:
        of_classes = tuple(text for entry in other.classes for text in entry.warnings)
        name = f'variation "{other.variation}"' if other.variation else f"v{other.harmonic}"
        for text in other.warnings:
            if text not in seen and not (other.variation and text.endswith(of_classes)):
                seen.add(text)
                yield f"{name}: {text}"
