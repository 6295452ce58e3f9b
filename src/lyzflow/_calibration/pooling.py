"""The mean of something in each cell of a calibration, from cells as wide as the data allow.

An event is part of the mean that corrects it. In a cell of N events it so loses 1/N of its own
flow, and pairs lose 1/N of the event's noise too. We call that 1/N the *own share*.

So the cells are divided step by step: by class, by run, by each column of acceptance-by, and by
their combinations. A step is taken where it adds next to nothing to the own share, or where the
acceptance is seen to differ. Two random halves of the events tell a difference from noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from lyzflow._common.types import Array

RUN, CLASS, CELL = range(3)  # the dimensions of a table of cells

# An own share of this over √events biases pairs by as many σ, even if all classes are joined.
_HARMLESS = 0.3
_LITTLE_MORE = 0.25  # of the own share that wider cells have cost already
_FALSE_ALARM = 1e-4  # how often noise alone may pass for a difference between the cells
# Narrower cells take out their noise along with their differences. That is worth it only if the
# two together are this many times the noise.
_WORTH_IT = 1.1
# A cell whose squared difference is so many times the mean noise is taken by itself, as one bad run
# among hundreds is. So many cells are needed to know that mean.
_OUTLIER, _CELLS_FOR_OUTLIERS = 25.0, 20


@dataclass(frozen=True, eq=False)
class Division:
    """One way to gather the cells of a run and class into groups."""

    names: frozenset[str]  # what it tells apart
    groups: Array  # each cell's, counted from 0 without a gap

    @cached_property
    def order(self) -> Array:
        """The cells, sorted by group."""
        return np.argsort(self.groups, kind="stable")

    @cached_property
    def starts(self) -> Array:
        """Where each group begins in that order."""
        return np.flatnonzero(np.diff(self.groups[self.order], prepend=-1))

    @property
    def firsts(self) -> Array:
        """One cell of each group."""
        return np.asarray(self.order[self.starts])

    def summed(self, values: Array) -> Array:
        """Turn [run, class, cell, ...] into [run, class, group, ...]."""
        if np.array_equal(self.groups, np.arange(len(self.groups))):
            return values
        return np.add.reduceat(values[:, :, self.order], self.starts, axis=CELL)


UNDIVIDED = Division(frozenset(), np.zeros(1, np.int64))


@dataclass(frozen=True)
class CellSums:
    """Sums as [run, class, cell, ...]. A half is either of the two random halves of the events."""

    weight: Array  # [..., half]
    values: Array  # [..., half, quantity], each times that weight
    objects: Array
    # Σ over events of the square of their weight in a group, with all divisions side by side.
    squares: Array
    divisions: Sequence[Division]
    events: float  # of the whole calibration


@dataclass(frozen=True)
class CellMeans:
    """Arrays as [run, class, cell, ...]."""

    values: Array  # [..., quantity]
    own_share: Array
    measured: Array  # whether even the widest cell around it had enough objects
    costs: Sequence["Cost"]


@dataclass(frozen=True)
class _Step:
    """The groups of one division, in each run or in all together, and likewise for the classes."""

    pooled: tuple[int, ...]  # of RUN and CLASS
    division: Division
    squares: Array

    def lies_within(self, wider: "_Step") -> bool:
        names = self.division.names >= wider.division.names
        return names and set(self.pooled) <= set(wider.pooled)

    def summed(self, values: Array) -> Array:
        pooled = values.sum(axis=self.pooled, keepdims=True) if self.pooled else values
        return self.division.summed(pooled)

    def weighted(self, weight: Array, values: Array) -> Array:
        """Sum their product, without the memory for all of it."""
        kept = "".join(letter for k, letter in enumerate("rc") if k not in self.pooled)
        product = np.einsum(f"rcx,rcxq->{kept}xq", weight, values)
        return self.division.summed(np.expand_dims(product, self.pooled))

    def by_cell(self, values: Array) -> Array:
        return values[:, :, self.division.groups]

    def by_group(self, values: Array) -> Array:
        """Pick values that are the same for all cells of a group."""
        return values[:, :, self.division.firsts]


class Cost(NamedTuple):
    """What a step has added to each cell's own share."""

    step: _Step
    values: Array


def by_division(squares: Array, divisions: Sequence[Division]) -> list[Array]:
    ends = np.cumsum([len(division.starts) for division in divisions])
    return np.split(squares, ends[:-1], axis=CELL)


def harmless_share(events: float) -> float:
    return float(_HARMLESS / np.sqrt(max(events, 1)))


def cell_means(
    sums: CellSums,
    fewest_objects: float,
    largest_share: float,
    are_yields: bool = False,
    start: Array | None = None,
    costs: Sequence[Cost] = (),
) -> CellMeans:
    """Each step adds what its groups' means differ by; for yields, it multiplies by their ratio.

    So a hole that belongs to a run and one that belongs to a vertex are both corrected, without
    cells of one run and one vertex. The steps may `start` from means that earlier `costs` gave.
    """
    weight = sums.weight.sum(axis=-1)
    means = np.full((*weight.shape, sums.values.shape[-1]), float(are_yields))
    means += 0 if start is None else start
    own_share = np.zeros(weight.shape)
    measured = np.zeros(weight.shape, np.bool_)
    earlier, costs = len(costs), list(costs)
    for step in _steps(sums):
        usable = step.summed(sums.objects) >= fewest_objects
        if not usable.any():
            continue
        total = step.summed(weight)
        share = step.squares / total**2
        usable &= (total > 0) & (share <= largest_share)
        wider = (step.by_group(cost) for other, cost in costs if step.lies_within(other))
        paid = sum(wider, np.zeros(share.shape))
        cheap = share - paid <= np.maximum(harmless_share(sums.events), _LITTLE_MORE * paid)
        observed = step.summed(sums.values)
        expected = step.weighted(weight, means)
        taken = usable & (cheap | (not costs))
        doubtful = usable & ~taken
        if doubtful.any():
            halves = step.summed(sums.weight)
            differences = observed - halves[..., None] * (expected / total[..., None])[..., None, :]
            taken[doubtful] = _differ(
                differences[doubtful], halves[doubtful], share[doubtful], sums.events, weight.sum()
            )
        if not taken.any():
            continue
        observed = observed.sum(axis=-2)
        if are_yields:
            means *= step.by_cell(
                np.where(taken[..., None] & (expected != 0), observed / expected, 1)
            )
        else:
            change = (observed - expected) / total[..., None]
            means += step.by_cell(np.where(taken[..., None], change, 0))
        costs.append(Cost(step, step.by_cell(np.where(taken, share - paid, 0))))
        own_share += costs[-1].values
        measured |= step.by_cell(taken)
    return CellMeans(means, np.clip(own_share, 0, None), measured, costs[earlier:])


def _steps(sums: CellSums) -> Iterator[_Step]:
    """Yield the wider ones first."""
    squares = by_division(sums.squares, sums.divisions)
    runs, classes = sums.objects.shape[:CELL]
    options = [
        (pooled, division, square)
        for pooled in [(RUN, CLASS), (RUN,), (CLASS,), ()]
        for division, square in zip(sums.divisions, squares, strict=True)
        if (runs > 1 or RUN in pooled) and (classes > 1 or CLASS in pooled)
    ]
    options.sort(key=lambda option: len(option[1].names) - len(option[0]))
    for pooled, division, square in options:
        yield _Step(pooled, division, square.sum(axis=pooled, keepdims=True) if pooled else square)


def _differ(
    differences: Array, halves: Array, share: Array, events: float, all_weight: float
) -> Array:
    """Return which groups differ from the wider cells, given the sums of their differences.

    Those are [group, half, quantity]. Without a real difference, the two halves added are as far
    from zero as the one less the other.
    """
    first, second = halves.T
    weight = first + second
    tested = (first > 0) & (second > 0)
    seen = (differences.sum(axis=1) ** 2).sum(axis=-1) / weight
    apart = differences[:, 0] / first[:, None] - differences[:, 1] / second[:, None]
    noise = (apart**2).sum(axis=-1) * first * second / weight
    outliers = np.zeros(len(seen), np.bool_)
    if np.count_nonzero(tested) >= _CELLS_FOR_OUTLIERS:
        outliers = seen > _OUTLIER * noise[tested].mean()
    tested &= ~outliers
    seen, noise = seen[tested], noise[tested]
    # Groups that share their events share their noise too, and so count as one.
    of_other_events = events * (share * weight)[tested].sum() / all_weight
    groups = np.fmin(2 * noise.sum() ** 2 / (noise**2).sum(), min(of_other_events, len(noise)))
    by_chance = special.fdtri(2 * groups, 2 * groups, 1 - _FALSE_ALARM)
    return np.asarray(outliers | (seen.sum() > np.maximum(by_chance, _WORTH_IT) * noise.sum()))
