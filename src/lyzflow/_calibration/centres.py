"""From the moments of z = e^{inφ} in each cell to the maps that recentre and rescale it."""

import math

import numpy as np

from lyzflow._calibration.cells import CLASS, KIND, REGION, RUN
from lyzflow._common.types import Array

# Subtracting the mean of N events or objects lowers a correlation by 1/N. With fewer than these,
# a cell takes the correction of a wider one.
FEW_EVENTS, _FEW_OBJECTS = 100, 200
# A hole belongs to a run, so even a short one is better corrected by itself, with its classes
# pooled. Its maps make up for the 1/N.
SHORT_RUN = 20
_NARROW = 1e-3  # det(2 Cov) below this: so small an arc of φ that rescaling would be all noise
_CELLS_AT_ONCE = 2**20  # each takes some twenty numbers while its map is made

# What is pooled, from the widest cell to the narrowest. Each takes the last that is large enough.
_OVER_RUNS = ((RUN, CLASS, REGION, KIND), (RUN, CLASS, KIND), (RUN, CLASS), (RUN,))
_WITHIN_A_RUN = ((CLASS, REGION, KIND), (CLASS, KIND), (CLASS,))


class CellSizes:
    """The events behind the cells, and how much one of them weighs there, as [run, class]."""

    def __init__(self, events: Array, reference: Array) -> None:
        self.events, self._weight = events, reference[..., 1].sum(axis=(REGION, KIND))
        self._event = self._weight.sum(axis=RUN) / events.sum(axis=RUN)  # its mean Σ|w|
        self.levels: list[tuple[tuple[int, ...], int]] = [(axes, FEW_EVENTS) for axes in _OVER_RUNS]
        self.levels += [(axes, SHORT_RUN) for axes in _WITHIN_A_RUN if len(events) > 1]
        self.levels.append(((), FEW_EVENTS))

    def pooled(self, values: Array, axes: tuple[int, ...]) -> Array:
        return np.asarray(values.sum(axis=tuple({RUN, CLASS} & set(axes)), keepdims=True))

    def own_share(self, axes: tuple[int, ...]) -> Array:
        share = self._event / self.pooled(self._weight, axes)
        return np.asarray(np.clip(np.nan_to_num(share), 0, 0.5))

    def restoring(self, axes: tuple[int, ...]) -> Array:
        """Return the factor that gives an event back its own part of the mean."""
        return 1 / (1 - self.own_share(axes)) if axes in _WITHIN_A_RUN else np.ones((1, 1))

    def summary(self, reference: Array, maps: Array) -> Array:
        """Return [class, field], as `CELL_FIELDS` describes."""
        fields = np.zeros((3, *self.events.shape))
        for axes, least in self.levels:
            events = self.pooled(self.events, axes)
            own = np.broadcast_arrays(self.own_share(axes), 1 / events, self.restoring(axes) - 1)
            fields = np.where(events >= least, own, fields)
        weight, centre = reference[..., 1], maps[..., 0] + 1j * maps[..., 1]

        def mean(values: Array) -> Array:
            others = RUN, REGION, KIND
            return np.asarray((weight * values).sum(axis=others) / weight.sum(axis=others))

        variance = np.maximum(mean(abs(centre) ** 2) - abs(mean(centre)) ** 2, 0)
        columns = np.column_stack([*map(mean, fields[..., None, None]), variance])
        return np.asarray(np.nan_to_num(columns))


def measurable(objects: Array, determinant: Array) -> Array:
    """Whether a cell has enough objects, on a wide enough arc, for a correction of its own."""
    return np.asarray((objects >= _FEW_OBJECTS) & (determinant > _NARROW))


def maps(sums: Array, sizes: CellSizes) -> tuple[Array, float]:
    """Return a = ⟨z⟩ and the inverse of A = 2 Cov(z), and the share of objects that get neither.

    To first order in v, an event's mean z is a + v A (cos nΨ, sin nΨ), whatever the acceptance.
    """
    found = np.empty((*sums.shape[:-1], 5))
    found[...], corrected = (0, 0, 1, 0, 1), np.zeros(sums.shape[:-1], np.bool_)
    step = max(_CELLS_AT_ONCE // math.prod(sums.shape[1:-1]), 1)
    in_parts = [slice(first, first + step) for first in range(0, len(sums), step)]
    for axes, least in sizes.levels:
        enough = sizes.pooled(sizes.events, axes)[..., None, None] >= least
        scale = np.broadcast_to(sizes.restoring(axes), sizes.events.shape)[..., None, None]
        for runs in [slice(None)] if RUN in axes else in_parts:
            own, usable = _own_maps(sums[runs].sum(axis=axes, keepdims=True))
            usable = usable & enough[runs]
            np.copyto(found[runs], own, where=usable[..., None])
            np.multiply(
                found[runs, ..., 2:],
                scale[runs, ..., None],
                found[runs, ..., 2:],
                where=usable[..., None],
            )
            corrected[runs] |= usable
    counts = sums[..., 0]
    return found, float(counts.sum(where=~corrected) / max(counts.sum(), 1))


def _own_maps(sums: Array) -> tuple[Array, Array]:
    count, total, *moments = np.moveaxis(sums, -1, 0)
    x, y, xx, xy, yy = (moment / total for moment in moments)
    a, b, c = 2 * (xx - x * x), 2 * (xy - x * y), 2 * (yy - y * y)
    determinant = a * c - b * b
    own = np.stack([x, y, c / determinant, -b / determinant, a / determinant], axis=-1)
    return own, measurable(count, determinant)
