"""What is summed only to test the methods' assumptions.

Q here is Σ w z without a divisor, W is Σ|w|, and g is the event weight. A state of format 1 lacks
these tables, so each holds its own denominators.
"""

from functools import partial

import numpy as np

from lyzflow._checks import nonflow_sums, offset_sums, vertex
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import BINS, EVERY, Labels, Numbered, Table, TableKey, fields, for_bins
from lyzflow._plan.terms import ALL, SIDES, Particle, Term, norm, term, weight_in_bins
from lyzflow._selection.selected import RUN_GROUPS
from lyzflow._selection.subsamples import mix
from lyzflow._settings import restrictions
from lyzflow._sums import BlockSums, Tables, daughters
from lyzflow._sums.noted import Combination

# A class is cut into slices by the multiplicity, and once more along its own column.
SLICES_PER_OCTAVE, MULTIPLICITY_SLICES, COLUMN_SLICES = 4, 64, 16
# For the bins, the groups of runs are folded into fewer. Each enters with a fixed random sign, so
# that a product with the reference's sums keeps, on average, only each group with itself.
FOLDED_GROUPS = 61
FOLD = np.arange(RUN_GROUPS) % FOLDED_GROUPS
FOLD_SIGN = 1.0 - 2 * (mix(np.arange(RUN_GROUPS)) & 1)

# With C the sum of w z w z* over the distinct pairs of an event, and P that of |w| |w|.
_OF_SLICES = fields("events", "g", "gW", "gWQx", "gWQy", "gww", "gC", "gP", "ggCC", "ggCP", "ggPP")
_OF_PAIRS = Labels("pairs", (*SIDES, "across")), fields("gC", "gP", "gww")
_OF_DAUGHTERS = fields("count", "along")
_OF_DIVISORS = fields("gA", "gW", "gWW/A")  # A is what Q is divided by
# For the objects of a bin, with their weights u: Σ|u| and Σ u z, also on each side; and then
# Σ u z·Q/W and Σ(|u| − u).
OF_A_SIDE = ("u", "ux", "uy")
_OF_BINS = (*OF_A_SIDE, "uzq", "negative")
_SIGNED = (Particle(weight="signed"),)


def slicings(analysis: Analysis) -> list[slice]:
    """Return where each way of slicing lies in the tables."""
    first = MULTIPLICITY_SLICES
    by_column = analysis.sliced_axis is not None
    return [slice(0, first), *([slice(first, first + COLUMN_SLICES)] if by_column else [])]


def _sides(analysis: Analysis) -> tuple[str, ...]:
    return SIDES if analysis.uses_sides else ()


def terms(analysis: Analysis) -> list[Term]:
    needed = [_SIGNED, *nonflow_sums.terms(analysis), *vertex.terms(analysis)]
    for side in (ALL, *_sides(analysis)):
        pair = term(analysis.particle(side), analysis.particle(side, -1))
        needed += [(analysis.particle(side),), norm(1, side), norm(2, side), pair]
    return needed


def tables(analysis: Analysis) -> list[Table]:
    slices = Numbered("slice", slicings(analysis)[-1].stop)
    sides = _sides(analysis)
    folded = Numbered("run group", FOLDED_GROUPS), fields(*OF_A_SIDE), BINS
    of_bins = fields(*_OF_BINS, *(f"{name} {side}" for side in sides for name in OF_A_SIDE))
    weights = ("u", "negative", *(f"u {side}" for side in sides))
    in_bins = partial(for_bins, analysis.measurements, resampled=False)
    return [
        *([Table("check_sides", _OF_PAIRS)] if sides else []),
        Table("check_slices", (slices, _OF_SLICES), resampled=False),
        offset_sums.table("check_runs", (ALL, *sides)),
        Table("check_signs", (fields("gW", "signed"),), resampled=False),
        *([Table("check_divisor", (_OF_DIVISORS,), resampled=False)] if analysis.divisor else []),
        *in_bins("check_slices", (slices, BINS), common=EVERY),
        *in_bins("check_runs", folded, common=("u",)),
        *in_bins("check_objects", (of_bins, BINS), common=weights),
        *(
            Table(
                "check_daughters", (Numbered("daughter", len(m.daughters)), _OF_DAUGHTERS), False, k
            )
            for k, m in enumerate(analysis.measurements)
            if m.daughters
        ),
        vertex.table(analysis),
        *nonflow_sums.tables(analysis),
    ]


def fill(sums: BlockSums, tables: Tables) -> None:
    g = sums.event_weight
    total = sums.weight_of()
    classes = sums.block.class_index
    cells = _fill_slices(sums, tables)
    nonflow_sums.fill(sums, tables)
    vertex.fill(sums, tables)
    by_side = [(sums.vector(s), sums.weight_of(s)) for s in (ALL, *_sides(sums.analysis))]
    offset_sums.fill_sums(sums, tables, "check_runs", by_side)
    signs = {"gW": g * total, "signed": g * sums.total(_SIGNED)}
    tables.add("check_signs", classes, signs)
    if (divisor := sums.block.divisor) is not None:
        ratios = {"gA": g * divisor, "gW": g * total, "gWW/A": g * total**2 / divisor}
        tables.add("check_divisor", classes, ratios)
    if sums.analysis.uses_sides:
        a, b = map(sums.vector, SIDES)
        wa, wb = (sums.weight_of(side) for side in SIDES)
        across = {"gC": g * (a * b.conj()).real, "gP": g * wa * wb, "gww": 0 * g}
        tables.add("check_sides", sums.group, *(_pairs(sums, side) for side in SIDES), across)
    _fill_bins(sums, tables, cells)
    for bins in (bins for bins in sums.bins if bins.measurement.daughters):
        events, rows = zip(*daughters.alignment(bins), strict=True)
        tables.add(("check_daughters", bins.number), classes[events[0]], *rows)


def _fill_bins(sums: BlockSums, tables: Tables, cells: Array) -> None:
    g, classes, runs = sums.event_weight, sums.block.class_index, sums.block.run_group
    analysis = sums.analysis
    along = sums.vector().conj() * (g / sums.weight_of())
    rows = _means(analysis, ALL, g) | {"uzq": [((analysis.of_interest(),), along)]}
    rows["negative"] = [(weight_in_bins(), g), (weight_in_bins(weight="signed"), -g)]
    for side in _sides(analysis):
        rows |= {f"{name} {side}": row for name, row in _means(analysis, side, g).items()}
    by_run = _means(analysis, ALL, g * FOLD_SIGN[runs])
    if (
        analysis.sliced_axis
        and (wide := analysis.classes_of(restrictions.BINS)) != analysis.classes
    ):
        first = classes * slicings(analysis)[-1].stop + MULTIPLICITY_SLICES
        cells = np.array(
            [cells[0], first + _moved(analysis, analysis.classes, wide)[classes, cells[1] - first]]
        )
    for bins in sums.joint:
        bins.add(tables, "check_objects", classes, rows)
        bins.add(tables, "check_runs", classes * FOLDED_GROUPS + FOLD[runs], by_run)
        for cell in cells:
            bins.add_rows(tables, "check_slices", cell, [rows["u"]])


def _means(analysis: Analysis, side: str, factor: Array) -> dict[str, Combination]:
    vector = (analysis.of_interest(side),)
    rows = [(weight_in_bins(side), factor)], [(vector, factor)], [(vector, -1j * factor)]
    return dict(zip(OF_A_SIDE, rows, strict=True))


def _pairs(sums: BlockSums, side: str) -> dict[str, Array]:
    g = sums.event_weight
    q = sums.vector(side)
    total = sums.weight_of(side)
    squares = sums.total(norm(2, side))
    own_square = sums.own_square(side, side)
    c = q.real**2 + q.imag**2 - own_square
    p = total**2 - squares
    return {"gC": g * c, "gP": g * p, "gww": g * squares}


def _fill_slices(sums: BlockSums, tables: Tables) -> Array:
    """Return each event's class and slice as one number, in a row for each slicing."""
    block = sums.block
    g = sums.event_weight
    cells = []
    row = _pairs(sums, ALL)
    weight = g * sums.weight_of()
    q = sums.vector()
    c = row["gC"]
    p = row["gP"]
    row |= {"events": np.ones(len(g)), "g": g, "gW": weight}
    row |= {"gWQx": weight * q.real, "gWQy": weight * q.imag}
    row |= {"ggCC": c * c, "ggCP": c * p, "ggPP": p * p}
    places = [np.log2(block.multiplicity) * SLICES_PER_OCTAVE, block.class_place * COLUMN_SLICES]
    spans = slicings(sums.analysis)
    for span, place in zip(spans, places, strict=False):
        index = np.minimum(span.start + place.astype(np.int64), span.stop - 1)
        cells.append(block.class_index * spans[-1].stop + index)
        tables.add("check_slices", cells[-1], row)
    return np.array(cells)


def _moved(run: Analysis, narrow: Classes, wide: Classes) -> Array:
    """Return where each slice along the classes' column lies in wider classes: [class, slice]."""
    assert run.sliced_axis
    place = run.classes.axes.index(run.sliced_axis)
    old, new = narrow.axes[place], wide.axes[place]
    middles = narrow.places(old)[:, None] + (np.arange(COLUMN_SLICES) + 0.5) / COLUMN_SLICES
    values = np.interp(middles, range(old.size + 1), old.edges)
    slices = np.interp(values, new.edges, range(new.size + 1)) % 1 * COLUMN_SLICES
    return np.asarray(slices.astype(np.int64))


def joined(tables: Tables, run: Analysis, members: Array, wide: Classes) -> Tables:
    """Return the sums of one of some wider classes, sliced anew along the classes' column."""
    summed = tables.of_classes(members)
    sliced: dict[TableKey, Array] = {}
    for key, table in tables.layout.items() if run.sliced_axis else ():
        narrow = tables.classes_of(key)
        if table.name == "check_slices" and narrow != wide and narrow.can_join_to(wide):
            own = np.unique(run.classes.within(narrow)[members])
            sliced[key] = summed[key].copy()
            out = sliced[key][0, MULTIPLICITY_SLICES:]
            out[...] = 0
            np.add.at(out, _moved(run, narrow, wide)[own], tables[key][own, MULTIPLICITY_SLICES:])
    return summed.replaced(sliced)
