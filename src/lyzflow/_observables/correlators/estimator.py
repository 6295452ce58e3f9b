"""A correlator that the settings name. Its sums are the moments, which all of them share."""

from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import Estimate
from lyzflow._observables.base import Estimator
from lyzflow._observables.correlators import checks, moments
from lyzflow._plan import Analysis
from lyzflow._settings.correlators import definition_of
from lyzflow._settings.named_correlators import symbol_of


class NamedCorrelator(Estimator):
    kind = "correlators"

    def __init__(self, analysis: Analysis, name: str) -> None:
        self.name, self._correlator = name, analysis.correlators[name]
        definition = definition_of(analysis.settings.correlators[name])
        self.label = Label(name, definition=definition, symbol=symbol_of(definition))

    def result(self, evidence: Evidence) -> Estimate:
        narrow_classes = [each.sums for each in evidence.narrow_classes]
        estimate = moments.estimate(self._correlator, evidence.sums, narrow_classes)
        return checks.checked(evidence, self._correlator, estimate)
