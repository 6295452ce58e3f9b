"""The planes of ep and sp for each event. The weight divides by the resolution of its class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._common.types import Array
from lyzflow._estimates.records import ClassResult, Estimate, PlaneEstimate
from lyzflow._observables.event_planes import EventPlanes
from lyzflow._observables.planes.named_plane import AgainstAPlane
from lyzflow._observables.registry import methods_of
from lyzflow._plan.classes import Classes
from lyzflow._plan.terms import ALL, BACKWARD, FORWARD, Particle
from lyzflow._plugins.events import REFERENCE
from lyzflow._sums.q_vectors import QVectors

METHODS = ("ep", "sp")
_SIDES = {"backward": BACKWARD, "forward": FORWARD}


@dataclass(frozen=True)
class StandardPlanes(EventPlanes):
    method: str
    resolutions: Array  # by class, and NaN where there is none

    @classmethod
    def of(
        cls, corrections: Corrections, classes: Classes, results: Sequence[ClassResult], method: str
    ) -> "StandardPlanes":
        resolutions = [_resolution(entry.methods[method]) for entry in results]
        return cls(corrections, classes, method, np.array(resolutions, np.float64))

    def weighted(self, sums: QVectors, class_index: Array) -> tuple[Array, Array]:
        resolution = np.append(self.resolutions, np.nan)[class_index]
        plane = self._plane(sums)
        valid = np.isfinite(resolution) & (plane != 0)
        return np.where(valid, plane / np.where(valid, resolution, 1), 0), valid

    def subevents(self) -> dict[str, int]:
        analysis = self.corrections.analysis
        if analysis.plane:
            return {each.name: each.harmonic or analysis.harmonic for each in analysis.planes}
        return dict.fromkeys([REFERENCE] if self.method == "ep" else _SIDES, analysis.harmonic)

    def of_subevent(self, sums: QVectors, name: str) -> Sequence[Array]:
        analysis = sums.analysis
        if analysis.plane:
            q = sums.q_of(analysis.subevents[name])
        elif name in _SIDES:
            q = _mean(sums, [_SIDES[name]])
        else:
            name, q = ALL, self.flow_vector(sums)
        return q, sums.direction(name, q) if self.method == "ep" else q

    def flow_vector(self, sums: QVectors) -> Array:
        if sums.analysis.plane or self.method == "sp":
            return super().flow_vector(sums)
        # The tracks' plane is recentred even where the other methods are not.
        recentred = Particle(ALL, sums.analysis.harmonic, recentred=True)
        return np.asarray(sums.total((recentred,)) * sums.q_scale)

    def _plane(self, sums: QVectors) -> Array:
        """Return the vector that the method sets an object against."""
        method = methods_of(sums.analysis)[self.method]
        if isinstance(method, AgainstAPlane):
            return method.plane(sums)
        if self.method == "ep":
            return self.of_subevent(sums, REFERENCE)[1]
        return _mean(sums, list(_SIDES.values()))


def _mean(sums: QVectors, sides: Sequence[str]) -> Array:
    """Return Σ w e^{inφ} / Σ|w| over some sides of the gap."""
    total = sum(map(sums.weight_of, sides))
    return np.asarray(sum(map(sums.vector, sides)) / np.where(total > 0, total, 1))


def _resolution(estimate: Estimate) -> float:
    """That of sp between the two sides is their flow."""
    if not estimate.value:
        return np.nan
    if isinstance(estimate, PlaneEstimate):
        return estimate._sign * (estimate.resolution or np.nan)
    return estimate.value
