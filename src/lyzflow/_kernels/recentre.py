"""The moments of e^{inφ} in cells of the detector, and the correction that they give."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel


@kernel
def add_moments(out: Array, cell: Array, weight: Array, z: Array) -> None:
    """Add 1, and the weight times 1, x, y, xx, xy and yy, to out[cell] where the weight is set."""
    for i in range(len(cell)):
        w, x, y = weight[i], z[0, i], z[1, i]
        if w != 0:
            for k, value in enumerate((1.0, w, w * x, w * y, w * x * x, w * x * y, w * y * y)):
                out[cell[i], k] += value


@kernel
def transformed(z: Array, cell: Array, maps: Array) -> Array:
    """Subtract (maps[cell, 0], maps[cell, 1]) from z, and multiply by the symmetric rest."""
    out = np.empty_like(z)
    for i in range(len(cell)):
        c = cell[i]
        x, y = z[0, i] - maps[c, 0], z[1, i] - maps[c, 1]
        out[0, i], out[1, i] = maps[c, 2] * x + maps[c, 3] * y, maps[c, 3] * x + maps[c, 4] * y
    return out
