"""What is summed only to test the methods' assumptions.

Q here is Σ w z without a divisor, W is Σ|w|, and g is the event weight. A state of format 1 lacks
these tables, so each holds its own denominators.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._reading.names import MULTIPLICITY
from lyzflow._selection.select import mix
from lyzflow._selection.selected import RUN_GROUPS
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Norm, Term, Vector

# A class is cut into slices by the multiplicity, and once more along its own column.
SLICES_PER_OCTAVE, MULTIPLICITY_SLICES, COLUMN_SLICES = 4, 64, 16
SIDES = (-1, 1)
# For the bins, the groups of runs are folded into fewer. Each enters with a fixed random sign, so
# that a product with the reference's sums keeps, on average, only each group with itself.
FOLDED_GROUPS = 61
FOLD = np.arange(RUN_GROUPS) % FOLDED_GROUPS
FOLD_SIGN = 1.0 - 2 * (mix(np.arange(RUN_GROUPS)) & 1)

# With C the sum of w z w z* over the distinct pairs of an event, and P that of |w| |w|.
SLICE_FIELDS = ("events", "g", "gW", "gWQx", "gWQy", "gww", "gC", "gP", "ggCC", "ggCP", "ggPP")
RUN_FIELDS = ("gW", "gQx", "gQy", "ggWW", "ggQQ")
SIDE_FIELDS = ("gC", "gP", "gww")  # within each side, and then across the two
SIGN_FIELDS = ("gW", "signed")
# For the objects of a bin, with their weights u: Σ|u|, Σ u z, Σ u z·Q/W and Σ(|u| − u).
BIN_FIELDS = ("u", "ux", "uy", "uzq", "negative")
BIN_SIDE_FIELDS = BIN_FIELDS[:3]


def named(fields: Sequence[str], table: Array, axis: int = -1) -> dict[str, Array]:
    return dict(zip(fields, np.moveaxis(table, axis, 0), strict=True))


def slicings(config: Config) -> list[slice]:
    """Return where each way of slicing lies in the tables."""
    first, axis = MULTIPLICITY_SLICES, config._class_axis
    by_column = axis is not None and axis.name != MULTIPLICITY
    return [slice(0, first), *([slice(first, first + COLUMN_SLICES)] if by_column else [])]


def _sides(config: Config) -> tuple[int, ...]:
    return SIDES if config._uses_sides else ()


def _own_square(config: Config, side: int) -> Term:
    """Σ |w z|², in which z is a unit vector unless it was recentred."""
    return Norm(2, side=side) if config.acceptance == "none" else Vector(1, 1, side)


def terms(config: Config) -> tuple[list[Term], list[Term]]:
    whole: list[Term] = [Norm(1, signed=True)]
    binned: list[Term] = [Norm(signed=True)]
    for side in (0, *_sides(config)):
        whole += [Vector(1, side=side), Norm(1, side=side), Norm(2, side=side)]
        whole.append(_own_square(config, side))
        binned += [Vector(side=side), Norm(side=side)]
    return whole, binned


def tables(config: Config) -> dict[str, tuple[int, ...]]:
    """Return the shapes of those that are kept for each class and subsample."""
    return {"check_sides": (3, len(SIDE_FIELDS))} if config._uses_sides else {}


def class_tables(config: Config) -> dict[str, tuple[int, ...]]:
    """Return the shapes of those that are not divided into subsamples."""
    slices, sides = slicings(config)[-1].stop, len(_sides(config))
    shapes: dict[str, tuple[int, ...]] = {
        "check_slices": (slices, len(SLICE_FIELDS)),
        "check_runs": (RUN_GROUPS, 1 + sides, len(RUN_FIELDS)),
        "check_signs": (len(SIGN_FIELDS),),
    }
    for k, measurement in enumerate(config._measurements):
        shapes[f"check_slices_bins{k}"] = (slices, measurement.size)
        shapes[f"check_runs_bins{k}"] = (FOLDED_GROUPS, len(BIN_SIDE_FIELDS), measurement.size)
        rows = len(BIN_FIELDS) + sides * len(BIN_SIDE_FIELDS)
        shapes[f"check_bins{k}"] = (rows, measurement.size)
    return shapes


def fill(sums: EventSums, tables: Mapping[str, Array]) -> None:
    g, total, classes = sums.event_weight, sums.total(Norm(1)), sums.block.class_index
    cells = _fill_slices(sums, tables["check_slices"])
    _fill_runs(sums, tables["check_runs"])
    signs = np.array([g * total, g * sums.total(Norm(1, signed=True))])
    combine.add_rows(tables["check_signs"], classes, signs)
    if sums.config._uses_sides:
        rows = [g * row for side in SIDES for row in _pairs(sums, side)]
        (a, b), (wa, wb) = ([sums.total(t(1, side=s)) for s in SIDES] for t in (Vector, Norm))
        sums.add(tables["check_sides"], [*rows, g * (a * b.conj()).real, g * wa * wb, 0 * g])
    along = sums.total(Vector(1)) * (g / total)
    runs = sums.block.run_group
    factors = np.array([g, along.real, along.imag, FOLD_SIGN[runs]])
    groups = np.array([classes, classes * FOLDED_GROUPS + FOLD[runs], *cells])
    for k, bins in enumerate(sums.bins):
        out, sliced = tables[f"check_bins{k}"], tables[f"check_slices_bins{k}"]
        weight, vector = bins.places[Norm()], bins.places[Vector()]
        slots = np.array([weight.real, vector.real, vector.imag])
        sliced = sliced.reshape(-1, 1, sliced.shape[-1])
        by_run = tables[f"check_runs_bins{k}"].reshape(-1, len(BIN_SIDE_FIELDS), out.shape[-1])
        combine.add_means(out, by_run, sliced, groups, bins.slots, slots, factors)
        rest: list[list[tuple[Term, Array]]] = [[] for _ in BIN_FIELDS]
        if bins.places[Norm(signed=True)] != weight:
            rest[-1] = [(Norm(), g), (Norm(signed=True), -g)]
        for side in _sides(sums.config):
            rest += [
                [(Norm(side=side), g)],
                [(Vector(side=side), g)],
                [(Vector(side=side), -1j * g)],
            ]
        bins.add(out, classes, rest)


def _pairs(sums: EventSums, side: int) -> tuple[Array, Array, Array]:
    """Return C, P and Σ w² of each event."""
    q, total = sums.total(Vector(1, side=side)), sums.total(Norm(1, side=side))
    squares, own = sums.total(Norm(2, side=side)), sums.total(_own_square(sums.config, side))
    return q.real**2 + q.imag**2 - own, total**2 - squares, squares


def _fill_slices(sums: EventSums, out: Array) -> Array:
    """Return each event's class and slice as one number, in a row for each slicing."""
    block, g, cells = sums.block, sums.event_weight, []
    weight, q = g * sums.total(Norm(1)), sums.total(Vector(1))
    c, p, squares = (g * row for row in _pairs(sums, 0))
    rows = [np.ones(len(g)), g, weight, weight * q.real, weight * q.imag, squares, c, p]
    stacked = np.array([*rows, c * c, c * p, p * p])
    places = [np.log2(block.multiplicity) * SLICES_PER_OCTAVE, block.class_place * COLUMN_SLICES]
    for span, place in zip(slicings(sums.config), places, strict=False):
        index = np.minimum(span.start + place.astype(np.int64), span.stop - 1)
        cells.append(block.class_index * out.shape[1] + index)
        combine.add_rows(out.reshape(-1, len(SLICE_FIELDS)), cells[-1], stacked)
    return np.array(cells)


def _fill_runs(sums: EventSums, out: Array) -> None:
    g, rows = sums.event_weight, []
    for side in (0, *_sides(sums.config)):
        total, q = g * sums.total(Norm(1, side=side)), g * sums.total(Vector(1, side=side))
        rows += [total, q.real, q.imag, total**2, q.real**2 + q.imag**2]
    cell = sums.block.class_index * RUN_GROUPS + sums.block.run_group
    combine.add_rows(out.reshape(-1, len(rows)), cell, np.array(rows))
