"""From the means of z = e^{inφ} and z² in each cell to the map that recentres and rescales z."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

NARROW = 1e-3  # det(2 Cov) below this: so small an arc of φ that rescaling would be all noise


def maps_of(
    first: Array, second: Array, least_shares: Array, harmless: float
) -> tuple[Array, Array]:
    """Return the maps as [run, class, region, kind, 5], and each cell's own share.

    `first` and `second` broadcast to that shape. Their sum is both parts of ⟨z⟩ and of ⟨z²⟩, and
    the own share, which is NaN if the cell was not measured. So it is in the result if the cell
    gets no map. A map is enlarged to make up for a share above the `harmless` one.
    """
    shape = np.broadcast_shapes(first.shape, second.shape)
    maps, shares = np.empty(shape), np.empty(shape[:-1])
    first, second = (
        np.broadcast_to(np.asarray(each, np.float64), shape) for each in (first, second)
    )
    _maps(first, second, np.broadcast_to(least_shares, shape[:3]), harmless, maps, shares)
    return maps, shares


@kernel
def _maps(
    first: Array, second: Array, least_shares: Array, harmless: float, maps: Array, shares: Array
) -> None:
    """A map is a = ⟨z⟩, and the three numbers of the inverse of A = 2 Cov(z)."""
    for cell in np.ndindex(shares.shape):
        x = first[(*cell, 0)] + second[(*cell, 0)]
        y = first[(*cell, 1)] + second[(*cell, 1)]
        cos = first[(*cell, 2)] + second[(*cell, 2)]
        sin = first[(*cell, 3)] + second[(*cell, 3)]
        share = first[(*cell, 4)] + second[(*cell, 4)]
        xx = 1 + cos - 2 * x * x
        xy = sin - 2 * x * y
        yy = 1 - cos - 2 * y * y
        determinant = xx * yy - xy * xy
        if share >= 0 and determinant > NARROW and xx > 0:
            share = max(share, least_shares[cell[:3]])
        else:  # the map that changes nothing
            x, y, xx, xy, yy, determinant, share = 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, np.nan
        scale = 1 / (determinant * (1 - share) if share > harmless else determinant)
        maps[(*cell, 0)] = x
        maps[(*cell, 1)] = y
        maps[(*cell, 2)] = scale * yy
        maps[(*cell, 3)] = -scale * xy
        maps[(*cell, 4)] = scale * xx
        shares[cell] = share
