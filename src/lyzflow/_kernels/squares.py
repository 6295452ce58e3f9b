"""How much of a cell's weight comes from single events."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel


def add_squares(
    out: Array,
    rows: Array,
    spans: tuple[Array, Array],
    cells: tuple[Array, Array, int],
    weights: tuple[Array, Array, Array],
    groups: Array,
) -> None:
    """Sum each event's weight in each group of cells, and add its square to out[row, group].

    `cells` holds each object's region and kind, and the number of kinds. `weights` holds its weight
    and its mask, and each event's weight. An empty array stands for all 0, all 1 and all true.
    `groups` is [way of grouping, cell], and no two ways share a number.
    """
    scratch = np.zeros(groups.shape[1]), np.zeros(out.shape[1])
    touched = np.empty(groups.shape[1] + 1, np.int64)
    region, kind, kinds = cells
    _add_squares(out, rows, *spans, region, kind, kinds, *weights, groups, *scratch, touched)


@kernel
def _add_squares(
    out: Array,
    rows: Array,
    starts: Array,
    stops: Array,
    region: Array,
    kind: Array,
    kinds: int,
    weight: Array,
    mask: Array,
    event_weight: Array,
    groups: Array,
    in_cell: Array,
    in_group: Array,
    touched: Array,
) -> None:
    for event in range(len(rows)):
        count = 0
        for i in range(np.uint64(starts[event]), np.uint64(stops[event])):
            size = abs(np.float64(weight[i])) if len(weight) else 1.0
            size = size if len(mask) == 0 or mask[i] else 0.0
            place = (region[i] * kinds if len(region) else 0) + (kind[i] if len(kind) else 0)
            cell = np.uint64(place)
            touched[count] = place
            count += (in_cell[cell] == 0) & (size > 0)
            in_cell[cell] += size
        for way in range(len(groups)):
            for k in range(count):
                in_group[groups[way, touched[k]]] += in_cell[touched[k]]
            for k in range(count):
                group = groups[way, touched[k]]
                out[rows[event], group] += (event_weight[event] * in_group[group]) ** 2
                in_group[group] = 0
        for k in range(count):
            in_cell[touched[k]] = 0
