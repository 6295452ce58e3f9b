"""Where all of the lattice would take too much memory, the bins keep only points near the zero.

G itself keeps all, so the zero is found as ever, and it is known when it lies outside these. They
are placed by σ_θ, the spread of Q_θ that the calibration measured in each class. In units of 1/σ_θ
the zero lies between 1.7 and 3.4.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from lyzflow._calibration import Corrections
from lyzflow._calibration.corrections import SPREAD
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.status import Doubt
from lyzflow._observables.zeros import lattice
from lyzflow._observables.zeros.finding import Zero, add_to_lattice
from lyzflow._observables.zeros.kernels.few_points import FEW, add_at_few_points
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table, TableKey
from lyzflow._settings.restrictions import BINS
from lyzflow._sums import BlockSums, Tables

# These numbers are part of the format of a state.
LARGE = 2**29  # bytes of all sums, with the whole lattice
# So many points of the lattice serve from 1.1 to 4.4, which leaves room for joining classes.
_MANY, _MIDDLE = 24, 2.2
# Where the zeros' classes are fixed, a few of Chebyshev's points serve between these two.
_LOWEST, _HIGHEST = 1.6, 3.5
_NODES = chebyshev.chebpts1(FEW)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, FEW - 1))

OUTSIDE = Doubt(
    "outside_lattice",
    "the zero lies outside the points of r that the bins of so large an analysis keep. Calibrate "
    "on these events, join only classes that are alike, or run fewer analyses, classes or bins",
)


def apply_to(analysis: Analysis) -> bool:
    """Whether the flow vector is the one whose spread a calibration measures."""
    return analysis.by_sum and not analysis.plane and analysis.acceptance != "none"


def _count(analysis: Analysis) -> int:
    """Few points will do only if the spread was measured in classes as narrow as their own."""
    is_known = analysis.calibrated.can_join_to(analysis.classes_of("lyz", BINS))
    return FEW if analysis.is_restricted_to_classes("lyz") and is_known else _MANY


def narrowed(analysis: Analysis, table: Table) -> Table:
    if table.name != "lyz" or table.measurement is None:
        return table
    return replace(table, dimensions=(*table.dimensions[:-1], Numbered("kept r", _count(analysis))))


def keeping_less(corrections: Corrections) -> Corrections:
    """Give each class the spread that places its points, if the calibration tells it."""
    analysis = corrections.analysis
    if not (corrections.has(SPREAD) and apply_to(analysis)):
        return corrections
    own = analysis.classes_of("lyz", BINS)
    spreads = np.array([corrections.spread(members) for members in analysis.classes.members(own)])
    return replace(corrections, spreads=spreads[analysis.classes.within(own)])


def _firsts(analysis: Analysis, spreads: Array) -> Array:
    """Return where on the lattice the points begin."""
    points = lattice.points(analysis)
    middle = np.searchsorted(points, _MIDDLE / np.maximum(spreads, 1e-30))
    return np.asarray(np.clip(middle - _MANY // 2, 0, len(points) - _MANY))


def fill(sums: BlockSums, tables: Tables, vectors: Mapping[TableKey, Array]) -> None:
    """Add to the tables of numerators. Other points of r are the same as a stretched Q."""
    analysis, spreads = sums.analysis, sums.corrected.spreads
    assert spreads is not None
    classes = sums.block.class_index
    if _count(analysis) == _MANY:
        r = lattice.points(analysis)
        stretch = (r / r[0])[_firsts(analysis, spreads)]
        add_to_lattice(sums, tables, sums.plane_q * stretch[classes], vectors)
        return
    q = sums.plane_q / np.where(spreads > 0, spreads, 1)[classes]
    along = q.T[sums.order] @ lattice.directions(analysis.angles)
    phases = along[:, :, None] * (_LOWEST + (_HIGHEST - _LOWEST) * (_NODES + 1) / 2)
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)
    waves *= sums.event_weight[sums.order, None, None]
    for key, own in vectors.items():
        add_at_few_points(
            tables[key], sums.spans(tables, key), own, waves, lattice.directions(analysis.angles)
        )


def parts(
    corrections: Corrections, tables: Tables, members: Array
) -> list[tuple[Array, Tables]] | None:
    """Divide some classes of the run by their points, as `ClassSums.kept` wants them."""
    if corrections.spreads is None or ("lyz", 0) not in tables:
        return None
    own = tables.classes.within(tables.classes_of(("lyz", 0)))[members]
    events = tables.named("sample", tables.by_class("sample")[members])["events"].sum(axis=1)
    alike = (members[own == k] for k in np.unique(own[events > 0]))
    return [(corrections.spreads[classes[0]], tables.of_classes(classes)) for classes in alike]


def numerators(sums: ClassSums, zero: Zero, key: TableKey) -> Array | None:
    """Return those of a measurement at the zero, or None if that lies outside their points."""
    if sums.kept is None:
        return zero.numerators(sums.tables[key])
    of_parts = list(_of_parts(sums, zero, key))
    return np.sum(of_parts, axis=0) if len(of_parts) == len(sums.kept) else None


def _of_parts(sums: ClassSums, zero: Zero, key: TableKey) -> Iterator[Array]:
    """The replicas of a weak zero lie far apart, and all must be within the points."""
    for spread, tables in sums.kept or ():
        table = tables[key]
        if table.shape[-1] == _MANY:
            first, needed = int(_firsts(sums.analysis, spread)), zero.stencil.index
            if first <= needed.min() and needed.max() < first + _MANY:
                yield zero.numerators(table, first)
            continue
        place = 2 * (zero.r * spread - _LOWEST) / (_HIGHEST - _LOWEST) - 1
        if np.all(abs(place) <= 1):
            weights = chebyshev.chebvander(place, FEW - 1) @ _FROM_NODES
            replicas = sums.jackknife.replicas(table[..., 0, :] + 1j * table[..., 1, :])
            yield (replicas @ weights[..., None])[..., 0]
