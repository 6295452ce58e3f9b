"""The numerators of the zeros at a few values of r, whose phases are given."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

FEW = 10


def add_at_few_points(
    table: Array, spans: Array, vectors: Array, waves: Array, directions: Array
) -> None:
    """Add each bin's projection on θ, times e^{irQ_θ}, to [group, angle, bin, (cos, sin), r].

    `spans` are (begin, end, group), `vectors` [event, (x, y), bin], and `waves` [event, angle, 2r].
    """
    _add(table.reshape(*table.shape[:3], 2 * FEW), spans, vectors, waves, directions)


@kernel
def _add(table: Array, spans: Array, vectors: Array, waves: Array, directions: Array) -> None:
    for span in range(len(spans)):
        group = np.uint64(spans[span, 2])
        for event in range(np.uint64(spans[span, 0]), np.uint64(spans[span, 1])):
            for k in range(np.uint64(vectors.shape[2])):
                x, y = vectors[event, 0, k], vectors[event, 1, k]
                if x == 0 and y == 0:
                    continue
                for angle in range(np.uint64(waves.shape[1])):
                    projection = x * directions[0, angle] + y * directions[1, angle]
                    for point in range(np.uint64(2 * FEW)):
                        table[group, angle, k, point] += projection * waves[event, angle, point]
