"""The correction of e^{inφ} for acceptance, for the methods that want it of each object."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel


@kernel
def transformed(z: Array, cell: Array, maps: Array) -> Array:
    """Subtract (maps[cell, 0], maps[cell, 1]) from z, and multiply by the symmetric rest."""
    out = np.empty_like(z)
    for i in range(len(cell)):
        c = cell[i]
        x, y = z[0, i] - maps[c, 0], z[1, i] - maps[c, 1]
        out[0, i], out[1, i] = maps[c, 2] * x + maps[c, 3] * y, maps[c, 3] * x + maps[c, 4] * y
    return out
