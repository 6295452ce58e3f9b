"""Where all of the lattice would take too much memory, the bins keep only its points near the zero.

G itself keeps all, so the zero is found as ever, and it is known when it lies outside these.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._calibration.corrections import SPREAD
from lyzflow._estimates.status import Doubt
from lyzflow._observables.zeros import lattice
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table
from lyzflow._sums import Tables

# These two are part of the format of a state.
LARGE = 2**29  # bytes of all sums, with the whole lattice
# In units of 1/σ_θ the zero lies between 1.7 and 3.4. These points serve from 1.1 to 4.4.
POINTS, _MIDDLE = 24, 2.2

OUTSIDE = Doubt(
    "outside_lattice",
    "the zero lies outside the points of r that the bins of so large an analysis keep. Calibrate "
    "on these events, join only classes that are alike, or run fewer analyses, classes or bins",
)


def apply_to(analysis: Analysis) -> bool:
    """Whether the flow vector is the one whose spread a calibration measures."""
    return analysis.by_sum and not analysis.plane and analysis.acceptance != "none"


def keeping_less(corrections: Corrections) -> Corrections:
    """Give each class its first point, if the calibration tells where its zero is."""
    if not (corrections.has(SPREAD) and apply_to(corrections.analysis)):
        return corrections
    points = lattice.points(corrections.analysis)
    middle = np.searchsorted(points, _MIDDLE / np.maximum(corrections.arrays[SPREAD], 1e-30))
    return replace(corrections, kept=np.clip(middle - POINTS // 2, 0, len(points) - POINTS))


def narrowed(table: Table) -> Table:
    if table.name != "lyz" or table.measurement is None:
        return table
    return replace(table, dimensions=(*table.dimensions[:-1], Numbered("kept r", POINTS)))


def joined(narrow: Sequence[tuple[Tables, range]], wide: Tables) -> range:
    """Add classes anew, on the points that all of them keep, and return those."""
    narrow = [each for each in narrow if each[0].total("sample")["events"]] or narrow[:1]
    start = max(points.start for _, points in narrow)
    stop = min(points.stop for _, points in narrow)
    for key in (key for key, table in wide.layout.items() if narrowed(table) is not table):
        wide[key][...] = 0
        for tables, points in narrow if start < stop else ():
            wide[key][..., : stop - start] += tables[key][
                ..., start - points.start : stop - points.start
            ]
    return range(start, stop)
