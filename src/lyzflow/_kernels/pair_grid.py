"""Particles in the cells of a grid in η and φ, and the pairs of one event from those cells."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel
from lyzflow._kernels.phase import TURN


@kernel
def cells_of(
    chosen: Array, eta: Array, phi: Array, eta_start: float, eta_width: float, phi_start: float,
    rows: int, columns: int,
) -> Array:  # fmt: skip
    """Return each particle's cell, numbered row by row, or −1 if it is not chosen.

    The rows are in η. If there is only one, `eta` is not read.
    """
    cells = np.full(len(phi), -1, np.int32)
    for i in range(len(phi)):
        if chosen[i]:
            row = min(max(int((eta[i] - eta_start) / eta_width), 0), rows - 1) if rows > 1 else 0
            column = int(np.floor((phi[i] - phi_start) * (columns / TURN))) % columns
            cells[i] = row * columns + column
    return cells


@kernel
def add_to_maps(
    maps: Array, group: Array, g: Array, starts: Array, stops: Array, cells: Array, bins: Array,
    weight: Array,
) -> Array:  # fmt: skip
    """Add g u to the maps [group, bin, cell]. Return each event's Σu and count, as [2, event, bin].

    A negative group is none, and `bins` may be empty if there is only one.
    """
    totals = np.zeros((2, len(starts), maps.shape[1]))
    for event in range(len(starts)):
        if group[event] < 0:
            continue
        for i in range(starts[event], stops[event]):
            if cells[i] >= 0:
                k = bins[i] if len(bins) else 0
                maps[group[event], k, cells[i]] += g[event] * weight[i]
                totals[0, event, k] += weight[i]
                totals[1, event, k] += 1
    return totals


@kernel
def add_pairs(
    pairs: Array, group: Array, g: Array, starts: Array, stops: Array, firsts: Array, bins: Array,
    seconds: Array, weight: Array, rows: int, shift: int,
) -> None:  # fmt: skip
    """Add the pairs of different particles in each event to [group, bin, Δη, Δφ].

    `firsts` and `seconds` are the cells of the same particles on two grids. The bin in Δφ is the
    difference of their columns, and that in Δη is the difference of their rows plus `shift`.
    Each filled cell of the first adds the whole map of the second, moved by its own place. So the
    time grows at most as the particles do, and not as their pairs.
    """
    _, sizes, deta_bins, columns = pairs.shape
    first = np.zeros(sizes * rows * columns)
    filled = np.empty(len(first), np.int64)
    is_filled = np.zeros(len(first), np.bool_)
    second = np.zeros((rows, 2 * columns))  # two turns, so that any one turn lies in a piece
    for event in range(len(starts)):
        out, count, lowest, highest = pairs[group[event]], 0, rows, -1
        for i in range(starts[event], stops[event]):
            row, column = divmod(seconds[i], columns)
            if seconds[i] >= 0:
                second[row, column] += weight[i]
                second[row, column + columns] += weight[i]
                lowest, highest = min(lowest, row), max(highest, row)
            if firsts[i] < 0:
                continue
            place = bins[i] * rows * columns + firsts[i]
            first[place] += g[event] * weight[i]
            if not is_filled[place]:
                is_filled[place], filled[count] = True, place
                count += 1
            along = row - firsts[i] // columns + shift
            if seconds[i] >= 0 and 0 <= along < deta_bins:  # it is no partner of itself
                out[bins[i], along, (column - firsts[i]) % columns] -= g[event] * weight[i] ** 2

        for place in filled[:count]:
            k, cell = divmod(place, rows * columns)
            row, column = divmod(cell, columns)
            factor, first[place], is_filled[place] = first[place], 0.0, False
            for other in range(max(lowest, row - shift), min(highest + 1, deta_bins + row - shift)):
                target, source = out[k, other - row + shift], second[other, column:]
                for across in range(columns):
                    target[across] += factor * source[across]
        second[lowest : highest + 1] = 0
