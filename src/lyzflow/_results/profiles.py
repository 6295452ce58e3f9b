"""From the sums of a second pass to its bins, and to a result like that of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lyzflow._calibration.description import Description
from lyzflow._checks.distortions import Distortion
from lyzflow._common.errors import InputError
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import OK, ClassResult, Differential, Distribution, ZeroEstimate
from lyzflow._estimates.status import Doubt, resting_on
from lyzflow._observables.composites import Composites
from lyzflow._observables.registry import labels_of
from lyzflow._observables.zeros import second_pass
from lyzflow._observables.zeros.event_weights import Planes
from lyzflow._paper.equations import integrated_flow
from lyzflow._plan import Analysis, Plan
from lyzflow._reading.provenance import Provenance
from lyzflow._results import diagnosis
from lyzflow._results.result import Family, Result
from lyzflow._settings import variations
from lyzflow._settings.axes import Axis
from lyzflow._settings.config import Config, settings_of
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.restrictions import ACCEPTANCE, without_classes
from lyzflow._sums import Tables

_ADVICE = "The zero and the integrated value are the calibration's, and are held fixed in the bins."


def plan_of(planes: Planes, bins: Mapping[str, Any]) -> Plan:
    """Return the plan of a run that would measure these bins with the zeros alone."""
    run = planes.corrections.analysis
    changes = {
        "methods": ("lyz" if run.plane else planes.method,),
        "bins": bins,
        "correlators": {},
        "observables": {},
        "correlations": {},
    }
    changes["classes"] = planes.classes.edges
    changes["restrict"] = without_classes(
        {name: table for name, table in run.settings.restrict.items() if name == ACCEPTANCE}
    )
    settings = variations.varied(settings_of(run.settings), changes)
    plan = Plan(Config(**settings))
    if not plan.first.measurements:
        raise InputError('give the bins of the objects, as in bins = {pt = "0:4:20"}.')
    if any(each.mix_by is not None for each in plan.first.measurements):
        raise InputError("a profile mixes no events. Leave out mix-by, or give these bins to run.")
    return plan


def summed(analysis: Analysis) -> dict[str, Measurement]:
    """Return the measurements by how their tables' names end. Each has its sine term in those."""
    return {f"_bins{k}": m for k, m in enumerate(analysis.measurements) if not m.sine_of}


@dataclass(frozen=True)
class ClassProfile:
    """The sums of one class, and its zero."""

    planes: Planes
    index: int
    zero: ZeroEstimate
    tables: Tables

    def means(self, suffix: str) -> second_pass.Means:
        return second_pass.Means(self.planes.corrections.analysis, self.tables, suffix)

    def _flow_and_offset(self) -> tuple[float, float] | None:
        if (zeros := self.planes.zeros[self.index]) is None:
            return None
        recentring = Description(self.planes.corrections).recentring(
            self.planes.members(self.index)
        )
        return float(integrated_flow(np.array(zeros.r_theta))), recentring.typical_offset

    def cosine(self, suffix: str, axes: Sequence[Axis]) -> tuple[Differential, list[Doubt]]:
        """Return the mean cosine in bins, and the doubts that do not come from the zero."""
        means, doubts = self.means(suffix), list[Doubt]()
        bins = means.bins(axes)
        if flow_and_offset := self._flow_and_offset():
            bins, doubts = means.checked(bins, self.zero, *flow_and_offset)
        return resting_on(bins, self.zero), doubts

    def entry(self, analysis: Analysis, suffixes: Mapping[str, str]) -> ClassResult:
        """`suffixes` holds, by each measurement's name, how those of its tables end."""
        differential: dict[str, Differential] = {}
        for measurement in analysis.measurements:
            if measurement.sine_of:
                sine = self.means(suffixes[measurement.sine_of]).bins(measurement.axes, True)
                cosine = differential[measurement.sine_of]
                differential[measurement.name] = replace(
                    cosine, value=sine.value, error=sine.error, _replicas=sine._replicas
                )
            else:
                differential[measurement.name] = self.cosine(
                    suffixes[measurement.name], measurement.axes
                )[0]

        def means_of(k: int) -> second_pass.Means:
            measurement = analysis.measurements[k]
            return self.means(suffixes[measurement.sine_of or measurement.name])

        def troubles(k: int) -> tuple[list[Distortion], list[Doubt]]:
            name = analysis.measurements[k].name
            flow_and_offset = self._flow_and_offset()
            means = means_of(k)
            values = differential[name].value.ravel()
            return means.shifts(values, self.zero, *flow_and_offset) if flow_and_offset else [], []

        composites = Composites(analysis, lambda k: means_of(k).yields())
        sums = self.tables.named("profile_events", self.tables["profile_events"])
        counts = {
            name: np.rint(Jackknife(sums["count"][:, 0]).replicas(sums[key][:, 0])).astype(np.int64)
            for name, key in (("events", "count"), ("tracks", "M"))
        }
        (method,) = analysis.methods
        where = analysis.classes.where(self.index)
        nothing = Distribution(np.zeros(1), np.zeros(0))
        return ClassResult(
            edges=next(iter(where.values()), None),
            where=where,
            events=int(counts["events"][0]),
            tracks=int(counts["tracks"][0]),
            methods={
                method: composites.added(replace(self.zero, differential=differential), troubles)
            },
            correlators={},
            observables={},
            recommended=method if self.zero.status == OK else None,
            advice=_ADVICE,
            warnings=(),
            _q_lengths=nothing,
            _azimuths=nothing,
            _replicas=counts,
        )


def result_of(
    plan: Plan,
    planes: Planes,
    classes: Sequence[ClassResult],
    source: Provenance,
    notes: Sequence[str],
) -> Result:
    events = np.sum([entry._replicas["events"] for entry in classes], axis=0)
    family = Family({}, Jackknife(events[0] - events[1:]))
    flow = diagnosis.cut_flow(plan.first, classes, source)
    if left := flow["events"]["dropped"].pop(diagnosis.NOT_JOINED, 0):
        flow["events"]["dropped"]["in no class with a zero"] = left
    warnings = list(diagnosis.warnings(plan.first, classes, source, ()))
    if not any(planes.zeros):
        warnings = ["no class has a zero, so no event has a plane."]
    flow["events"].pop("without a zero", None)
    family.members[plan.first.key] = result = Result(
        config=plan.config,
        classes=tuple(classes),
        warnings=(*notes, *warnings),
        cut_flow=flow,
        source=None,
        _analysis=plan.first,
        _labels=labels_of(plan.first),
        _provenance=source,
        _corrections=planes.corrections,
        _family=family,
    )
    return result
