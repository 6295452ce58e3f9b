"""The pairs of a correlation in one class, and those of its template."""

from functools import cached_property

import numpy as np

from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.status import Doubt
from lyzflow._observables.correlations.sums import WHOLE, Surface, pairings_of
from lyzflow._plan.classes import Classes
from lyzflow._settings.axes import Axis
from lyzflow._settings.correlations import template_edges

_NO_TEMPLATE = Doubt("no_template", "no template is given. Name its classes, or another state")
_EMPTY_TEMPLATE = Doubt("no_template", "the template has no pairs")
_IS_THE_TEMPLATE = Doubt("like_template", "this class is the template, or a part of it")


class InClass:
    """Its surfaces are by the kind of pairs."""

    def __init__(self, evidence: Evidence, name: str) -> None:
        self.evidence, self.jackknife = evidence, evidence.sums.jackknife
        self.correlation = evidence.analysis.correlations[name]
        narrow_classes = [each.sums.tables for each in evidence.narrow_classes or [evidence]]
        self.surfaces = {
            kind: pairing.surface(narrow_classes, self.jackknife)
            for kind, pairing in pairings_of(evidence.analysis, name).items()
        }

    @property
    def trigger_axes(self) -> tuple[Axis, ...]:
        return self.correlation.in_bins.axes if self.correlation.in_bins else ()

    def level(self, kind: str = WHOLE) -> Array:
        """Return the yield per trigger, Δη and Δφ that uncorrelated pairs would give."""
        deta, dphi = self.correlation.deta.edges, self.correlation.dphi.edges
        area, mixing = (deta[1] - deta[0]) * (dphi[1] - dphi[0]), self.surfaces[kind].mixing
        return np.asarray(mixing.at_full_acceptance / mixing.triggers / area)

    @cached_property
    def _of_the_template(self) -> Array:
        """Its narrow classes."""
        source = (self.evidence.run.template or self.evidence.run).analysis
        ends = template_edges(source.correlations[self.correlation.name], source.classes.edges)
        return source.classes.members(Classes.of(ends))[0]

    @property
    def in_the_template(self) -> Array:
        """Which narrow classes of this class are."""
        return np.isin(self.evidence.members, self._of_the_template) & (
            not self.evidence.run.template
        )

    @cached_property
    def template(self) -> dict[str, Surface] | Doubt:
        """Its surfaces, or why there are none."""
        run, name = self.evidence.run, self.correlation.name
        source = run.template or run
        if not (run.template or self.correlation.template):
            return _NO_TEMPLATE
        if self.in_the_template.all():
            return _IS_THE_TEMPLATE

        def surfaces() -> dict[str, Surface]:
            narrow_classes = [source.tables.of_classes([k]) for k in self._of_the_template]
            pairings = pairings_of(source.analysis, name).items()
            return {kind: each.surface(narrow_classes, self.jackknife) for kind, each in pairings}

        found = run.once(("template", name), surfaces)
        return found if found[WHOLE].same.any() else _EMPTY_TEMPLATE
