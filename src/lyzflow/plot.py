"""Figures of a result. Each function draws on `ax`, or a new figure, and returns a `Drawing`.

Undetermined points are left out, marginal ones are hollow, and systematic errors are boxes. The
limits follow the reliable points; an arrow at the frame marks each point beyond them. Curves that
are drawn on the same axes, by any number of calls, get colours and labels that tell them apart.

A function that has a `label` also takes several results by name, such as ``{"O–O": a, "pp": b}``.
"""

from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.correlations import pair_projection, pair_surface
from lyzflow._reporting.drawing.diagnostics import (
    acceptance,
    generating_function,
    plane_difference,
    q_distribution,
)
from lyzflow._reporting.drawing.distribution import distribution
from lyzflow._reporting.drawing.flow import (
    chi_by_class,
    correlator,
    cumulant_by_class,
    differential,
    flow_by_class,
    harmonics_by_class,
)
from lyzflow._reporting.drawing.grid import differential_grid
from lyzflow._reporting.drawing.mass_fit import mass_fit
from lyzflow._reporting.drawing.published import published

__all__ = [
    "Drawing",
    "acceptance",
    "chi_by_class",
    "correlator",
    "cumulant_by_class",
    "differential",
    "differential_grid",
    "distribution",
    "flow_by_class",
    "generating_function",
    "harmonics_by_class",
    "mass_fit",
    "pair_projection",
    "pair_surface",
    "plane_difference",
    "published",
    "q_distribution",
]
