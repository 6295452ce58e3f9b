"""From the moments of z = e^{inφ} in each cell to the maps that recentre and rescale it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._calibration.pooling import CellSums, Division, cell_means, harmless_share
from lyzflow._common.types import Array

FEW_EVENTS = 100  # in all; with fewer, nothing is corrected
FEW_OBJECTS = 200  # in a cell; their noise stretches z by 0.5%
# A hole belongs to a run, so even a very short one is better corrected by itself. With this own
# share, which is that of five events, the others' flow in its mean raises v{4} by 1%.
LARGEST_SHARE = 0.2
NOT_RESTORED = 0.01  # the most of an event's flow that is left lost, if it is harmless too
_NARROW = 1e-3  # det(2 Cov) below this: so small an arc of φ that rescaling would be all noise


class Recentred(NamedTuple):
    """Arrays as [run, class, region, kind, ...]."""

    maps: Array  # a = ⟨z⟩, and the three numbers of the inverse of A = 2 Cov(z)
    weight: Array
    own_share: Array
    restored: Array  # the fraction by which the maps are enlarged, to make up for that share
    uncorrected: float  # the share of the objects that get no map

    def by_class(self, values: Array) -> Array:
        """Average over the objects of each class."""
        others = 0, 2, 3
        mean = (self.weight * values).sum(others) / self.weight.sum(others)
        return np.asarray(np.nan_to_num(mean))

    def variance(self) -> Array:
        """Return the variance of the offsets between the cells of each class."""
        centre = self.maps[..., 0] + 1j * self.maps[..., 1]
        variance = self.by_class(abs(centre) ** 2) - abs(self.by_class(centre)) ** 2
        return np.asarray(np.maximum(variance, 0))


def measurable(objects: Array, determinant: Array) -> Array:
    """Whether a cell has enough objects, on a wide enough arc, for a correction of its own."""
    return np.asarray((objects >= FEW_OBJECTS) & (determinant > _NARROW))


def recentred(
    moments: Array,
    squares: Array,
    divisions: Sequence[Division],
    events: float,
    lost_to_weights: Array | float,
) -> Recentred:
    """`moments` are [run, class, half, region, kind, number], as `Moments` gives them.

    To first order in v, an event's mean z is a + v A (cos nΨ, sin nΨ), whatever the acceptance.
    """
    shape = moments[:, :, 0, ..., 0].shape
    cells = shape[2] * shape[3]
    in_a_row = moments.reshape(*moments.shape[:3], cells, moments.shape[-1]).swapaxes(2, 3)
    objects = in_a_row[..., 0].sum(axis=-1)
    sums = CellSums(in_a_row[..., 1], in_a_row[..., 2:], objects, squares, divisions, events)
    means = cell_means(sums, FEW_OBJECTS if events >= FEW_EVENTS else np.inf, LARGEST_SHARE)

    # φ weights take out the mean of their own cells, and so have cost their own share already.
    own_share = np.maximum(means.own_share.reshape(shape), lost_to_weights)
    matters = own_share > min(NOT_RESTORED, harmless_share(events))
    restored = np.where(matters, own_share / (1 - own_share), 0)

    maps = np.empty((*shape, 5))
    usable = means.measured.reshape(shape)
    # Run by run, since each cell takes some twenty numbers on the way.
    for run, values in enumerate(means.values.reshape(*shape, means.values.shape[-1])):
        maps[run], usable[run] = _maps(values, 1 + restored[run], usable[run])
    uncorrected = objects.sum(where=~usable.reshape(objects.shape)) / max(objects.sum(), 1)
    weight = sums.weight.sum(axis=-1).reshape(shape)
    return Recentred(maps, weight, own_share * usable, restored * usable, float(uncorrected))


def _maps(means: Array, enlarged: Array, measured: Array) -> tuple[Array, Array]:
    """Return the maps that follow from the means of z and z², and where they can be used."""
    x, y, cos, sin = np.moveaxis(means, -1, 0)
    xx = 1 + cos - 2 * x * x
    xy = sin - 2 * x * y
    yy = 1 - cos - 2 * y * y
    determinant = xx * yy - xy * xy
    scale = enlarged / determinant
    maps = np.stack([x, y, scale * yy, -scale * xy, scale * xx], axis=-1)
    usable = measured & (determinant > _NARROW) & (xx > 0)
    return np.where(usable[..., None], maps, [0, 0, 1, 0, 1]), usable
