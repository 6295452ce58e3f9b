"""The cells in which the acceptance is measured, besides run and class."""

import math

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.bins import bin_index
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Analysis
from lyzflow._plan.terms import SIDES
from lyzflow._selection import Binned, Objects, Selection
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


def region_cells(
    analysis: Analysis, block: Selection, run: Array, own: Objects | None = None
) -> Array:
    """Number the objects by [run, class, region]. `run` is each event's place among the runs."""
    return block.once(("regions", id(own)), lambda: _region_cells(analysis, block, run, own))


def _region_cells(analysis: Analysis, block: Selection, run: Array, own: Objects | None) -> Array:
    objects, axes = own or block.tracks, () if own else analysis.acceptance_axes
    # The limit on a calibration's size keeps these numbers within 32 bits.
    cell = objects.per_object((run * analysis.class_count + block.class_index).astype(np.int32))
    if axes:
        columns = [objects.columns[axis.name] for axis in axes]
        index = bin_index(columns, [np.array(axis.edges) for axis in axes], None)
        cell = cell * (math.prod(axis.size for axis in axes) + 1) + index
    if analysis.uses_sides:
        backward, forward = (objects.members[side] for side in SIDES)
        cell = cell * 3 + backward + forward + forward
    for part in () if own else of_tracks(analysis):
        cell = cell * 2 + (block.parts[part.name].weight != 0)
    return cell


def kind_cells(analysis: Analysis, block: Selection, run: Array, measured: Binned | None) -> Array:
    """Number them by [run, class, region, kind]."""

    def found() -> Array:
        cell = region_cells(analysis, block, run, measured.own if measured else None)
        if measured:
            return np.asarray(cell * (measured.size + 1) + measured.index)
        return np.asarray(cell * 2 + (0 if block.weight is None else block.weight < 0))

    return block.once(("kinds", id(measured)), found)


def phi_cells(analysis: Analysis, block: Selection, run: Array) -> Array:
    """Number the tracks by [run, class, region, bin in φ]."""
    turns = np.nan_to_num(block.tracks.phi, posinf=0, neginf=0).astype(np.float64) / TURN % 1
    place = np.minimum((turns * PHI_BINS).astype(np.int64), PHI_BINS - 1)
    return np.asarray(region_cells(analysis, block, run) * PHI_BINS + place)
