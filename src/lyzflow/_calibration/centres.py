"""From the moments of z = e^{inφ} in each cell to the maps that recentre and rescale it."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lyzflow._calibration import margins
from lyzflow._calibration.margins import ALL_RUNS, WHOLE, Margin
from lyzflow._calibration.pooling import CellSums, Cost, Division, cell_means, harmless_share
from lyzflow._common.types import Array
from lyzflow._kernels.maps import NARROW, maps_of

FEW_EVENTS = 100  # in all; with fewer, nothing is corrected
FEW_OBJECTS = 200  # in a cell; their noise stretches z by 0.5%
# A hole belongs to a run, so even a very short one is better corrected by itself. With this own
# share, which is that of five events, the others' flow in its mean raises v{4} by 1%.
LARGEST_SHARE = 0.2
NOT_RESTORED = 0.01  # the most of an event's flow that is left lost, if it is harmless too


class Measured(NamedTuple):
    """The sums of one margin."""

    moments: Array  # [run, class, place, subevent, kind, half, number], as `Moments` gives them
    squares: Array
    divisions: Sequence[Division]

    @property
    def weight(self) -> Array:
        return np.asarray(self.moments[..., 1].sum(axis=-1))


class Recentred(NamedTuple):
    """Arrays as [run, class, region, kind, ...]."""

    maps: Array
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
    return np.asarray((objects >= FEW_OBJECTS) & (determinant > NARROW))


def effects_of(sums: Mapping[Margin, Measured], events: float) -> dict[Margin, Array]:
    """Return what each margin adds to a cell's means of z and z², and to its own share.

    That share is NaN where even the widest cell had too few objects.
    """
    fewest = FEW_OBJECTS if events >= FEW_EVENTS else np.inf
    effects: dict[Margin, Array] = {}
    costs: list[Cost] = []
    for margin, own in sums.items():
        shape = own.moments.shape[: len(margins.DIMENSIONS)]
        start = np.zeros(4)
        if effects:
            start = margin.mean(reduce(np.add, effects.values())[..., :4], _joint_weight(sums))
        start = np.broadcast_to(start, (*shape, 4))
        moments = _in_a_row(own.moments)
        objects = moments[..., 0].sum(axis=-1)
        cells = CellSums(
            moments[..., 1], moments[..., 2:], objects, own.squares, own.divisions, events
        )
        paid = [cost._replace(values=_in_a_row(_on(margin, cost.values, shape))) for cost in costs]
        means = cell_means(cells, fewest, LARGEST_SHARE, start=_in_a_row(start), costs=paid)
        costs += [
            cost._replace(values=cost.values.reshape(*cost.values.shape[:2], *shape[2:]))
            for cost in means.costs
        ]
        share = np.where(means.measured | bool(effects), means.own_share, np.nan)
        change = means.values.reshape(start.shape) - start
        effects[margin] = np.concatenate([change, share.reshape(*shape, 1)], axis=-1)
    return effects


def _in_a_row(values: Array) -> Array:
    """Number the cells of a run and class."""
    end = len(margins.DIMENSIONS)
    return values.reshape(*values.shape[:2], math.prod(values.shape[2:end]), *values.shape[end:])


def _on(margin: Margin, values: Array, shape: tuple[int, ...]) -> Array:
    """Move values to a margin. They are used only if they do not vary along what it pools."""
    values = values.max(axis=margin.pooled, keepdims=True)
    return np.broadcast_to(values, (*values.shape[:2], *shape[2:]))


def _joint_weight(sums: Mapping[Margin, Measured]) -> Array:
    """Take the objects of a run to be spread over the places alike in all classes."""
    by_class = sums[margins.RUN_AND_CLASS].weight
    by_place = sums[margins.RUN_AND_PLACE].weight
    total = by_place.sum(axis=margins.PLACE, keepdims=True)
    return np.asarray(by_class * by_place / np.where(total, total, 1))


def _largest_unrestored(events: float) -> float:
    return min(NOT_RESTORED, harmless_share(events))


def maps_from(effects: Sequence[Array], events: float, lost: Array) -> tuple[Array, Array]:
    """Return the maps that follow from some effects, and the own shares, as `maps_of` does.

    To first order in v, an event's mean z is a + v A (cos nΨ, sin nΨ), whatever the acceptance.
    φ weights take out the mean of their own cells, and so have `lost` their own share already.
    """
    *others, first = effects
    second = reduce(np.add, others, np.zeros(first.shape[-1]))
    shape = np.broadcast_shapes(first.shape, second.shape)
    return maps_of(
        _by_region(first, shape), _by_region(second, shape), lost, _largest_unrestored(events)
    )


def _by_region(values: Array, shape: tuple[int, ...]) -> Array:
    """Turn the places and the subevents into regions."""
    values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
    values = np.broadcast_to(values, (*values.shape[:2], *shape[2:4], *values.shape[4:]))
    return values.reshape(*values.shape[:2], shape[2] * shape[3], *values.shape[4:])


def recentred(
    effects: Mapping[Margin, Array],
    sums: Mapping[Margin, Measured],
    events: float,
    lost: Array,
    by_run: bool,
) -> Recentred:
    """Return the maps of all cells. Of margins, return those `by_run` or else by kind."""
    *_, by_kind = sums.values()
    weight, objects = by_kind.weight, by_kind.moments[..., 0].sum(axis=-1)
    summands = list(effects.values())
    if WHOLE not in sums:
        joint = _joint_weight(sums)
        of_runs = joint / np.where(total := ALL_RUNS.summed(joint), total, 1)
        if by_run:
            weight, objects = weight * of_runs, objects * of_runs
        else:
            summands = [ALL_RUNS.mean(reduce(np.add, summands[:-1]), joint), summands[-1]]
            lost = lost.mean(axis=0, keepdims=True)
    maps, share = maps_from(summands, events, lost)
    weight, objects = weight.reshape(share.shape), objects.reshape(share.shape)
    uncorrected = objects.sum(where=np.isnan(share)) / max(objects.sum(), 1)
    share = np.nan_to_num(share)
    restored = np.where(share > _largest_unrestored(events), share / (1 - share), 0)
    return Recentred(maps, weight, share, restored, float(uncorrected))
