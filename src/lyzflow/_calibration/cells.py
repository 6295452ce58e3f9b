"""The cells in which the acceptance is measured, besides run and class."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from lyzflow._calibration.centres import Measured
from lyzflow._calibration.margins import KIND
from lyzflow._calibration.pooling import Division, by_division
from lyzflow._common.types import Array
from lyzflow._kernels.bins import bin_index
from lyzflow._kernels.phase import TURN
from lyzflow._kernels.squares import add_squares
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.subevents import Subevent
from lyzflow._sums.rows import Rows, Spans

PHI_BINS = 72
HALVES = 2  # of the events, chosen at random
_HALF_BIT = 20  # of an event's hash; the lower ones choose its subsample
_FEW_REGIONS = 6  # a sum for each is then faster than adding every object to its cell
_KIND = "kind"  # what a division tells apart, beside the numbers of the columns


def of_tracks(analysis: Analysis) -> list[Subevent]:
    """Return the subevents of a plane and its resolution that are made of tracks."""
    return [subevent for subevent in analysis.planes if subevent.kind == "tracks"]


def split(analysis: Analysis, are_tracks: bool = True) -> tuple[int, int, int]:
    """Count the classes, the places and the subevents.

    The places are the bins of acceptance-by, and one for the rest.
    """
    axes, subevents = (analysis.acceptance_axes, of_tracks(analysis)) if are_tracks else ((), [])
    places = math.prod(axis.size for axis in axes) + 1 if axes else 1
    return analysis.calibrated.size, places, (3 if analysis.uses_sides else 1) << len(subevents)


def regions(analysis: Analysis, are_tracks: bool = True) -> int:
    """A region is one place in one subevent."""
    return math.prod(split(analysis, are_tracks)[1:])


def divisions(
    analysis: Analysis, kinds: int, are_tracks: bool = True, by_place: bool = True
) -> tuple[Division, ...]:
    """Return the ways to gather [region, kind]: by any columns of acceptance-by, and by kind.

    The sides of the gap and the subevents always stay apart. A mean that they had in common would
    correlate them.
    """
    sizes = tuple(axis.size for axis in analysis.acceptance_axes if are_tracks and by_place)
    return _divisions(sizes, split(analysis, are_tracks)[2], kinds)


@lru_cache(maxsize=64)
def _divisions(sizes: tuple[int, ...], subevents: int, kinds: int) -> tuple[Division, ...]:
    bins = math.prod(sizes)
    in_bins, subevent, kind = np.indices((bins + bool(sizes), subevents, kinds)).reshape(3, -1)
    outside = in_bins == bins
    places = np.unravel_index(np.where(outside, 0, in_bins), sizes) if sizes else ()
    labels = {str(k): np.where(outside, -1, place) for k, place in enumerate(places)}
    labels |= {_KIND: kind} if kinds > 1 else {}
    ways = []
    for count in range(len(labels) + 1):
        for names in combinations(labels, count):
            rows = np.column_stack([subevent, *(labels[name] for name in names)])
            groups = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
            ways.append(Division(frozenset(names), groups))
    return tuple(ways)


def squares(
    analysis: Analysis,
    block: Selection,
    separate: Objects | None,
    weights: tuple[Array | None, Array | None],
    kind: Array | None,
    kinds: int,
) -> Array:
    """Return the `squares` of a `CellSums`, given the objects' weights and their mask."""
    objects = separate or block.tracks
    ways = divisions(analysis, kinds, separate is None)
    firsts = np.cumsum([0, *(len(way.starts) for way in ways)])
    groups = np.array([way.groups + first for way, first in zip(ways, firsts, strict=False)])
    out = np.zeros((len(block.runs[0]), analysis.calibrated.size, firsts[-1]))
    weight, mask = weights
    region = regions_of(analysis, block, separate)[1]
    spans = objects.starts, objects.stops
    count = 1 if region is None else regions(analysis, separate is None)  # channels have no sides
    if kind is None and count <= _FEW_REGIONS:  # each region of an event then counts as one object
        weight, mask = _by_region(objects, weights, region, count).T.ravel(), None
        region = np.tile(np.arange(count, dtype=np.int8), len(objects.starts))
        spans = (
            np.arange(len(objects.starts)) * count,
            np.arange(1, len(objects.starts) + 1) * count,
        )
    empty = np.empty(0, "i1")
    add_squares(
        out.reshape(-1, firsts[-1]),
        run_and_class(analysis, block),
        spans,
        (empty if region is None else region, empty if kind is None else kind, kinds),
        (np.empty(0) if weight is None else weight, mask_or_empty(mask), block.event_weight),
        groups,
    )
    return out


def _by_region(
    objects: Objects, weights: tuple[Array | None, Array | None], region: Array | None, count: int
) -> Array:
    """Return Σ|w| as [region, event]."""
    rows = Rows(objects.phi, Spans(objects.starts, objects.stops))
    size = rows.step("modulus", rows.load(*weights))
    for k in range(count):
        rows.total(size, rows.load(None, None if region is None else region == k))
    return rows.run()


def squares_at_random(reference: Measured, bins: Measured) -> Array:
    """Return the `squares` of bins into which each event's tracks fall at random.

    They follow from the reference's, in the same margin.
    """
    of_the_event = {}
    signs, kinds = (each.moments.shape[KIND] for each in (reference, bins))
    squares = by_division(reference.squares, reference.divisions)
    for division, of_division in zip(reference.divisions, squares, strict=True):
        if _KIND not in division.names:
            count, weight = _in_groups(division, reference)
            share = of_division / weight**2 - 1 / count
            # Where the reference has no tracks, the events are taken to be as many as elsewhere.
            usual = np.nansum(share * weight, axis=-1) / weight.sum(axis=-1)
            share = np.nan_to_num(np.where(weight > 0, share, usual[..., None]))
            of_the_event[division.names] = share[:, :, division.groups[::signs]]
    of_bins = []
    for division in bins.divisions:
        count, weight = _in_groups(division, bins)
        share = of_the_event[division.names - {_KIND}][:, :, division.firsts // kinds]
        of_bins.append(weight**2 * np.clip(share + 1 / count, 0, 1))
    return np.concatenate(of_bins, axis=-1)


def _in_groups(division: Division, sums: Measured) -> Array:
    """Return the number of tracks, and their weight."""
    counted = sums.moments[..., 0, :2] + sums.moments[..., 1, :2]
    in_a_row = counted.reshape(*counted.shape[:2], len(division.groups), 2)
    return np.moveaxis(division.summed(in_a_row), -1, 0)


def class_of(analysis: Analysis, block: Selection) -> Array:
    """Return each event's class among those of the calibration."""
    return np.asarray(analysis.classes.within(analysis.calibrated)[block.class_index])


def run_and_class(analysis: Analysis, block: Selection) -> Array:
    """Number each event's [run, class], where the runs are only those of the block."""
    return np.asarray(block.runs[1] * analysis.calibrated.size + class_of(analysis, block))


def half_of(block: Selection) -> Array:
    return np.asarray(block.fingerprint >> _HALF_BIT & 1)


def regions_of(
    analysis: Analysis,
    block: Selection,
    separate: Objects | None = None,
    by_half: bool = False,
    by_run: bool = True,
) -> tuple[Array, Array | None]:
    """Number [run, class, region], or [run, class, half, region].

    Return each event's first number, and each object's region if there are several.
    """
    first = (run_and_class if by_run else class_of)(analysis, block)
    first = first * HALVES + half_of(block) if by_half else first
    region = block.once(("regions", id(separate)), lambda: _regions_of(analysis, block, separate))
    return first * regions(analysis, separate is None), region


def _regions_of(analysis: Analysis, block: Selection, separate: Objects | None) -> Array | None:
    objects = separate or block.tracks
    axes = () if separate else analysis.acceptance_axes
    region = objects.side
    if axes:
        columns = [objects.columns[axis.name] for axis in axes]
        index = bin_index(columns, [np.array(axis.edges) for axis in axes], None)
        region = index if region is None else index * 3 + region
    for subevent in () if separate else of_tracks(analysis):
        inside = (block.subevents[subevent.name].weight != 0).view(np.int8)
        region = inside if region is None else region * 2 + inside
    if region is not None and regions(analysis, separate is None) < 2**7:
        return region.astype(np.int8, copy=False)  # every variation of a chunk holds its own
    return region


def phi_cells(analysis: Analysis, block: Selection, by_half: bool = False) -> Array:
    """Number the tracks by their region, as `regions_of` does, and then by their bin in φ."""
    turns = np.nan_to_num(block.tracks.phi, posinf=0, neginf=0).astype(np.float64) / TURN % 1
    place = np.minimum((turns * PHI_BINS).astype(np.int64), PHI_BINS - 1)
    first, region = regions_of(analysis, block, by_half=by_half)
    cell = block.tracks.per_object(first) + (0 if region is None else region)
    return np.asarray(cell * PHI_BINS + place)
