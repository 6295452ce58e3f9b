"""Plots of a result. Each draws on `ax`, or on a new figure, and returns a `Drawing`.

Undetermined points are left out, and marginal ones are hollow.
"""

from lyzflow._reporting.canvas import Drawing
from lyzflow._reporting.mass_fit import mass_fit
from lyzflow._reporting.plots import (
    acceptance,
    chi_by_class,
    correlator,
    differential,
    flow_by_class,
    generating_function,
    plane_difference,
    q_distribution,
)

__all__ = [
    "Drawing",
    "acceptance",
    "chi_by_class",
    "correlator",
    "differential",
    "flow_by_class",
    "generating_function",
    "mass_fit",
    "plane_difference",
    "q_distribution",
]
