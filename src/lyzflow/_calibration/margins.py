"""A calibration that is too large for every cell keeps only the margins of its table.

A cell is one run, class, place and kind, where the place is a bin of acceptance-by. No margin has
the run together with two others. The mean in a cell is then a sum of one effect from each margin.
The sides of the gap and the subevents stay apart in all of them.
"""

from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array

# The dimensions of a table of cells, once its regions are split into places and subevents.
DIMENSIONS = RUN, CLASS, PLACE, SUBEVENT, KIND = range(5)


class Margin(NamedTuple):
    name: str
    pooled: tuple[int, ...]  # the dimensions that it sums over

    def array(self, name: str) -> str:
        return f"{name}/{self.name}" if self.name else name

    def holds(self, other: "Margin") -> bool:
        return set(self.pooled) <= set(other.pooled)

    def shape(self, whole: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(1 if k in self.pooled else size for k, size in enumerate(whole))

    def summed(self, values: Array) -> Array:
        return np.asarray(values.sum(axis=self.pooled, keepdims=True)) if self.pooled else values

    def mean(self, values: Array, weight: Array) -> Array:
        """Average values that have one more dimension than their weights. No weight gives 0."""
        total = self.summed(weight)[..., None]
        return np.asarray(self.summed(values * weight[..., None]) / np.where(total, total, 1))


WHOLE = Margin("", ())
ALL_RUNS = Margin("all runs", (RUN,))
ALL_KINDS = Margin("all kinds", (KIND,))
RUN_AND_CLASS = Margin("run and class", (PLACE, KIND))
RUN_AND_PLACE = Margin("run and place", (CLASS, KIND))
# The runs come first. Those differ in their classes and vertices, so that their holes would
# otherwise pass for an effect of class and place together.
MARGINS = RUN_AND_CLASS, RUN_AND_PLACE, ALL_RUNS
