"""The bins of several measurements of the same objects, numbered in one row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.layers import Wanted, layers
from lyzflow._kernels.loop.recipe import WIDE
from lyzflow._plan.layout import side_by_side
from lyzflow._selection.selected import Selection
from lyzflow._settings.measurements import Measurement


@dataclass(frozen=True)
class Layers:
    """An object can be in a bin of several measurements, so it has a number in each layer."""

    spans: list[slice]  # of each measurement's bins
    numbers: list[Array]  # what is in no bin has the one after the last
    nested: list[tuple[slice, slice]]  # the objects of each second belong in the first too

    @classmethod
    def of(cls, block: Selection, measurements: Sequence[Measurement], nest: bool) -> "Layers":
        """The cuts take no part in this, so that the variations can share it."""
        binned = [block.binned[each.name] for each in measurements]
        wanted = [Wanted(b.place, b.chosen, b.size) for b in binned]
        key = "layers", nest, *((id(b.place), id(b.chosen)) for b in binned)
        if key not in block.shared:  # which keeps the arrays of its key alive
            plain = len(binned) == 1 and binned[0].chosen is None
            block.shared[key] = wanted, ([binned[0].place], []) if plain else layers(wanted, nest)
        numbers, nested = block.shared[key][1]
        spans = side_by_side(measurements)
        in_block = [layer[binned[0].span] for layer in numbers]
        return cls(spans, in_block, [(spans[whole], spans[inner]) for whole, inner in nested])

    @property
    def size(self) -> int:
        """The bins, rounded up to whole registers."""
        return -(-int(self.spans[-1].stop) // WIDE) * WIDE

    @property
    def cells(self) -> int:
        """The bins, and room for what lies in none."""
        return self.size + WIDE

    @cached_property
    def by_measurement(self) -> "Layers":
        """The same with all bins of a measurement taken as one."""
        joined = np.full(self.cells, len(self.spans), np.int16)
        for number, span in enumerate(self.spans):
            joined[span] = number
        spans = [slice(k, k + 1) for k in range(len(self.spans))]
        nested = [(spans[joined[a.start]], spans[joined[b.start]]) for a, b in self.nested]
        return Layers(spans, [joined[layer] for layer in self.numbers], nested)

    def joined(self, tables: Iterable[Array]) -> Array:
        """Put tables [region, bin, ...] side by side, as [region, cell, ...]."""
        out = np.empty(0)
        for table, span in zip(tables, self.spans, strict=True):
            out = out if out.size else np.zeros((len(table), self.cells, *table.shape[2:]))
            out[:, span] = table[:, : span.stop - span.start]
        return out


def alike(numbered: Iterable[tuple[int, Measurement]]) -> list[dict[int, Measurement]]:
    """Gather the measurements that one loop can serve, by their numbers."""
    groups: dict[tuple[str, int], dict[int, Measurement]] = {}
    for number, measurement in numbered:
        alone = (
            measurement.separate
            or measurement.daughters
            or measurement.pairs
            or measurement.sine_of
            or measurement.define  # its columns may have the names of others
        )
        groups.setdefault((measurement.name if alone else "", measurement.harmonic), {})[number] = (
            measurement
        )
    return list(groups.values())
