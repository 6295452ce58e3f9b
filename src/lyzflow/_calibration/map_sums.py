"""The sums behind one set of maps, for every cell or in the margins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration import cells, margins
from lyzflow._calibration.centres import Measured
from lyzflow._calibration.map_sets import MapSet
from lyzflow._calibration.margins import MARGINS, WHOLE, Margin
from lyzflow._calibration.moments import MOMENTS
from lyzflow._calibration.pooling import Division, by_division
from lyzflow._calibration.run_sums import POOLED, RunSums
from lyzflow._common.types import Array
from lyzflow._plan import Analysis

SQUARES = "squares of "  # how the names of those sums begin

Entry = tuple[str, Sequence[int], Array]  # as `RunSums.add` takes it


@dataclass(frozen=True)
class MapSums:
    analysis: Analysis
    particles: MapSet

    def divisions(self, margin: Margin) -> tuple[Division, ...]:
        kinds = 1 if margins.KIND in margin.pooled else self.particles.kinds
        by_place = margins.PLACE not in margin.pooled
        return cells.divisions(self.analysis, kinds, self.particles.are_tracks, by_place)

    def of_moments(
        self, runs: Sequence[int], known: Mapping[Margin, Array], wanted: Sequence[Margin]
    ) -> Iterator[Entry]:
        """Each margin is summed from one of those that are `known`."""
        for margin in wanted:
            moments = next(sums for source, sums in known.items() if source.holds(margin))
            yield margin.array(self.particles.name), _runs(margin, runs), margin.summed(moments)

    def of_squares(
        self, runs: Sequence[int], squares: Array, wanted: Sequence[Margin]
    ) -> Iterator[Entry]:
        """`squares` are those of all divisions, of which a margin has some."""
        every = self.divisions(WHOLE)
        by_names = dict(
            zip((each.names for each in every), by_division(squares, every), strict=True)
        )
        for margin in wanted:
            own = np.concatenate([by_names[each.names] for each in self.divisions(margin)], axis=-1)
            pooled = tuple(k for k in margin.pooled if k in (margins.RUN, margins.CLASS))
            name = SQUARES + margin.array(self.particles.name)
            yield name, _runs(margin, runs), own.sum(axis=pooled, keepdims=True)

    def in_margins(self, name: str, runs: Sequence[int], sums: Array) -> Iterator[Entry]:
        """Turn the moments or the squares of all cells into those of the margins."""
        if name.startswith(SQUARES):
            return self.of_squares(runs, sums, MARGINS)
        return self.of_moments(runs, {WHOLE: sums}, MARGINS)

    def measured(self, sums: RunSums, runs: Sequence[int], margin: Margin) -> Measured:
        name, divisions = margin.array(self.particles.name), self.divisions(margin)
        shape = margin.shape(self.particles.shape(self.analysis, len(runs)))[1:]
        groups = sum(len(each.starts) for each in divisions)
        return Measured(
            sums.stacked(name, _runs(margin, runs), (*shape, cells.HALVES, MOMENTS)),
            sums.stacked(SQUARES + name, _runs(margin, runs), (shape[0], groups)),
            divisions,
        )


def _runs(margin: Margin, runs: Sequence[int]) -> Sequence[int]:
    return POOLED if margins.RUN in margin.pooled else runs
