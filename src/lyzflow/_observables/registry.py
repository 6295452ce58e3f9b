"""Which observables an analysis has, and all that they sum."""

from collections.abc import Mapping
from dataclasses import replace

from lyzflow._checks import event_shape
from lyzflow._checks import sums as check_sums
from lyzflow._estimates.labels import Label, Name
from lyzflow._observables import means, sample
from lyzflow._observables.base import Estimator, Summing
from lyzflow._observables.correlations import against_the_plane
from lyzflow._observables.correlations import estimator as correlations
from lyzflow._observables.correlations import sums as correlation_sums
from lyzflow._observables.correlators import moments
from lyzflow._observables.correlators.estimator import NamedCorrelator
from lyzflow._observables.cumulants.q_cumulants import Cumulant
from lyzflow._observables.cumulants.scalar_product import ScalarProduct
from lyzflow._observables.distribution.method import Distribution
from lyzflow._observables.method import Method
from lyzflow._observables.planes.event_plane import EventPlane
from lyzflow._observables.planes.named_plane import AgainstAPlane
from lyzflow._observables.planes.true_plane import TruePlane
from lyzflow._observables.plugins.estimator import Plugged
from lyzflow._observables.zeros.bessel import Bessel
from lyzflow._observables.zeros.product import ProductZeros
from lyzflow._observables.zeros.sum import SumZeros
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import Table, TableKey
from lyzflow._settings.restrictions import ACCEPTANCE, BINS

_METHODS = (
    SumZeros(),
    Bessel(),
    ProductZeros(),
    *map(Cumulant, (2, 4, 6, 8, 10)),
    EventPlane(),
    ScalarProduct(),
    TruePlane(),
    Distribution(),
)
METHODS = {method.name: method for method in _METHODS}
# These take the place of the above where a named subevent gives the plane.
_AGAINST_A_PLANE = {
    "ep": AgainstAPlane(METHODS["ep"], directions=True),
    "sp": AgainstAPlane(METHODS["sp"], directions=False),
}


def methods_of(analysis: Analysis) -> Mapping[str, Method]:
    return METHODS | _AGAINST_A_PLANE if analysis.plane else METHODS


def estimators_of(analysis: Analysis) -> list[Estimator]:
    """Return the methods and, for a variation's first harmonic, the other observables too."""
    methods = [methods_of(analysis)[name] for name in analysis.methods]
    return [*methods, *(_others(analysis) if analysis.is_leading else ())]


def labels_of(analysis: Analysis) -> dict[Name, Label]:
    estimators = [*(METHODS[name] for name in analysis.methods), *_others(analysis)]
    return {Name(each.kind, each.name): each.label_in(analysis) for each in estimators}


def _others(analysis: Analysis) -> list[Estimator]:
    """Return all that is no method, in the order of the settings."""
    others: dict[str, Estimator] = {k: NamedCorrelator(analysis, k) for k in analysis.correlators}
    others |= {name: Plugged(analysis, name) for name in analysis.shown_plugins}
    names = (*analysis.settings.correlators, *analysis.settings.observables)
    return [*(others[name] for name in names if name in others), *correlations.parts_of(analysis)]


def summed_in(analysis: Analysis) -> list[Summing]:
    """Return all that has tables: the shared sums, and the methods that others build on too."""
    needed = {other for name in analysis.methods for other in (name, *METHODS[name].builds_on)}
    methods = [method for name, method in methods_of(analysis).items() if name in needed]
    methods.sort(key=lambda method: method.takes_vectors)
    others = _others(analysis) if analysis.is_leading else []
    shared = sample, means, check_sums, event_shape, moments, correlation_sums, against_the_plane
    return [*shared, *others, *methods]


def tables_of(analysis: Analysis) -> list[Table]:
    """Return all tables of an analysis, each in the classes that `restrict` keeps it in."""
    tables: dict[TableKey, Table] = {}
    classes: dict[TableKey, Classes] = {}
    for summing in summed_in(analysis):
        for table in summing.tables(analysis):
            tables[table.key] = table
            names = [BINS] * (table.measurement is not None) + [ACCEPTANCE] * table.of_acceptance
            for reader in _readers(summing, analysis):
                needed = analysis.classes_of(*reader, *names)
                classes[table.key] = classes.get(table.key, needed) | needed
    return [
        table if classes[key] == analysis.classes else replace(table, classes=classes[key])
        for key, table in tables.items()
    ]


def _readers(summing: Summing, analysis: Analysis) -> list[tuple[str, ...]]:
    """Name each method that reads its tables. All else has no name that could be restricted."""
    if not isinstance(summing, Method):
        return [()]
    return [
        (name,) for name in analysis.methods if summing.name in (name, *METHODS[name].builds_on)
    ]
