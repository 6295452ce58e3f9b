"""The cells in which the acceptance is measured, besides run and class."""

import math

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.bins import bin_index
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.subevents import Subevent

PHI_BINS = 72
RUN, CLASS, REGION, KIND = range(4)  # the dimensions of a table of cells


def of_tracks(analysis: Analysis) -> list[Subevent]:
    """Return the subevents of a plane and its resolution that are made of tracks."""
    return [part for part in analysis.planes if part.kind == "tracks"]


def regions(analysis: Analysis, are_tracks: bool = True) -> int:
    """Count the regions: the bins of acceptance-by and one for the rest, in each subevent."""
    axes, parts = (analysis.acceptance_axes, of_tracks(analysis)) if are_tracks else ((), [])
    bins = math.prod(axis.size for axis in axes) + 1 if axes else 1
    return int(bins * (3 if analysis.uses_sides else 1) * 2 ** len(parts))


def shape(analysis: Analysis, measurement: Measurement | None) -> tuple[int, int, int]:
    """Return [class, region, kind]. The kind is a measurement's bin, or the sign of w in Q."""
    if measurement is None:
        return analysis.class_count, regions(analysis), 2
    return analysis.class_count, regions(analysis, not measurement.separate), measurement.size + 1


def regions_of(
    analysis: Analysis, block: Selection, own: Objects | None = None
) -> tuple[Array, Array | None]:
    """Number [run, class, region], where the runs are only those of the block.

    Return each event's first number, and each object's region if there are several.
    """
    first = block.runs[1] * analysis.class_count + block.class_index
    region = block.once(("regions", id(own)), lambda: _regions_of(analysis, block, own))
    return first * regions(analysis, own is None), region


def _regions_of(analysis: Analysis, block: Selection, own: Objects | None) -> Array | None:
    objects, axes = own or block.tracks, () if own else analysis.acceptance_axes
    region = objects.side
    if axes:
        columns = [objects.columns[axis.name] for axis in axes]
        index = bin_index(columns, [np.array(axis.edges) for axis in axes], None)
        region = index if region is None else index * 3 + region
    for part in () if own else of_tracks(analysis):
        inside = (block.parts[part.name].weight != 0).view(np.int8)
        region = inside if region is None else region * 2 + inside
    return region


def phi_cells(analysis: Analysis, block: Selection) -> Array:
    """Number the tracks by [run, class, region, bin in φ]."""
    turns = np.nan_to_num(block.tracks.phi, posinf=0, neginf=0).astype(np.float64) / TURN % 1
    place = np.minimum((turns * PHI_BINS).astype(np.int64), PHI_BINS - 1)
    first, region = regions_of(analysis, block)
    cell = block.tracks.per_object(first) + (0 if region is None else region)
    return np.asarray(cell * PHI_BINS + place)
