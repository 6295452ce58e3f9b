"""The methods. Each is one module with two halves: what it sums, and the estimate from the sums."""

from lyzflow._estimates.labels import Label, Name
from lyzflow._methods.base import Method
from lyzflow._methods.bessel import Bessel
from lyzflow._methods.cumulants import Cumulant
from lyzflow._methods.event_plane import EventPlane
from lyzflow._methods.lyz import SumZeros
from lyzflow._methods.plane_products import AgainstAPlane
from lyzflow._methods.plane_zeros import PlaneZeros
from lyzflow._methods.product import ProductZeros
from lyzflow._methods.scalar_product import ScalarProduct
from lyzflow._methods.true_plane import TruePlane
from lyzflow._plan import Analysis

METHODS: dict[str, Method] = {
    "lyz": SumZeros(),
    "lyz-bessel": Bessel(),
    "lyz-product": ProductZeros(),
    "qc2": Cumulant(2),
    "qc4": Cumulant(4),
    "qc6": Cumulant(6),
    "qc8": Cumulant(8),
    "qc10": Cumulant(10),
    "ep": EventPlane(),
    "sp": ScalarProduct(),
    "rp": TruePlane(),
}
# These take the place of the above where a named subevent gives the plane.
_AGAINST_A_PLANE: dict[str, Method] = {
    "lyz": PlaneZeros(),
    "ep": AgainstAPlane("ep", directions=True),
    "sp": AgainstAPlane("sp", directions=False),
}


def methods_of(analysis: Analysis) -> dict[str, Method]:
    return METHODS | _AGAINST_A_PLANE if analysis.plane else METHODS


def summed_methods(analysis: Analysis) -> list[Method]:
    """Return the methods asked for, and those whose sums they build on."""
    needed = {other for name in analysis.methods for other in (name, *METHODS[name].builds_on)}
    return [method for name, method in methods_of(analysis).items() if name in needed]


_LABELS = {
    "lyz": Label("LYZ", "#0072B2", "o", "removes", 0),
    "lyz-bessel": Label("LYZ, Bessel", "#56B4E9", "p", "removes", 2),
    "lyz-product": Label("LYZ, product", "black", "X", "removes", 1),
    "qc2": Label("2", "#D55E00", "s", "includes", 1),
    "qc4": Label("4", "#009E73", "^", "suppresses", 0),
    "qc6": Label("6", "#666666", "<", "suppresses", 1),
    "qc8": Label("8", "#332288", ">", "suppresses", 2),
    "qc10": Label("10", "#882255", "P", "suppresses", 3),
    "ep": Label("EP", "#E69F00", "v", "includes", 2),
    "sp": Label("SP", "#CC79A7", "D", "includes", 0),
    "rp": Label("RP", "black", "*", "none"),
}


def labels_of(analysis: Analysis) -> dict[Name, Label]:
    found = {Name("methods", name): _LABELS[name] for name in analysis.methods}
    specs = analysis.settings.correlators.items()
    found |= {Name("correlators", k): Label(k, definition=spec) for k, spec in specs}
    plugins = analysis.settings.observables.items()
    return found | {Name("observables", k): Label(own.label or k) for k, own in plugins}
