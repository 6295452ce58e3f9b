"""The maps of some particles as a calibration holds them: for every cell, or as its margins."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration import centres
from lyzflow._calibration.map_sets import MapSet
from lyzflow._calibration.margins import MARGINS, PLACE, SUBEVENT
from lyzflow._common.types import Array
from lyzflow._kernels.loop.recipe import MAP
from lyzflow._plan import Analysis


@dataclass(frozen=True)
class StoredMaps:
    particles: MapSet
    arrays: Mapping[str, Array]
    events: float  # of the whole calibration
    lost: Array | None  # the own share that the φ weights have cost, as [run, class, region]

    @property
    def _effects(self) -> list[Array]:
        return [self.arrays[margin.array(self.particles.name)] for margin in MARGINS]

    @property
    def _is_whole(self) -> bool:
        return self.particles.name in self.arrays

    def of_runs(self, runs: Array | slice) -> Array:
        """Return them as [run, class, region, kind, 5]."""
        if self._is_whole:
            return np.asarray(self.arrays[self.particles.name][runs])
        *by_run, of_all = self._effects
        lost = np.zeros(1) if self.lost is None else self.lost[runs]
        return centres.maps_from([*(each[runs] for each in by_run), of_all], self.events, lost)[0]

    def offsets(self, classes: Array) -> Array:
        """Return ⟨z⟩ as [run, class, kind], on average over the regions."""
        if self._is_whole:
            re_im = self.arrays[self.particles.name][..., :2][:, classes].mean(axis=2)
        else:
            means = (each[..., :2].mean(axis=(PLACE, SUBEVENT)) for each in self._effects)
            re_im = sum(each[:, classes] if each.shape[1] > 1 else each for each in means)
        return np.asarray(re_im @ [1, 1j])

    def shapes(self, analysis: Analysis, runs: int) -> dict[str, tuple[int, ...]]:
        """Return those that its arrays must have."""
        name = self.particles.name
        whole = self.particles.shape(analysis, runs)
        if self._is_whole:
            _, classes, places, subevents, kinds = whole
            return {name: (runs, classes, places * subevents, kinds, MAP)}
        return {margin.array(name): (*margin.shape(whole), MAP) for margin in MARGINS}
