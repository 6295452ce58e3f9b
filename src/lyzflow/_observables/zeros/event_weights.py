"""The event weight W_R and the plane Φ_EP of each event (Bilandzic et al., Appendix A.2)."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.json_data import plain
from lyzflow._estimates.records import ClassResult, ZeroEstimate
from lyzflow._observables.event_planes import EventPlanes
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._sums.q_vectors import QVectors

WEIGHTS = ("lyz", "lyz-bessel")


@dataclass(frozen=True)
class WeightInputs:
    """What the weights of one class follow from."""

    r_theta: Sequence[float]
    d_theta: Sequence[Sequence[float]]  # real and imaginary part
    bessel_norm: float  # C


@dataclass(frozen=True)
class Planes(EventPlanes):
    zeros: tuple[WeightInputs | None, ...]  # by class
    method: str

    @classmethod
    def of(
        cls,
        corrections: Corrections,
        classes: Classes,
        results: Sequence[ClassResult],
        method: str,
    ) -> "Planes":
        name = zeros_behind(corrections.analysis, method, results[0].methods)
        zeros: list[WeightInputs | None] = []
        for estimate in (entry.methods[name] for entry in results):
            assert isinstance(estimate, ZeroEstimate)
            has_zero = estimate.r_theta and estimate._bessel_norm is not None
            inputs = plain([estimate.r_theta, estimate.d_theta, estimate._bessel_norm])
            zeros.append(WeightInputs(*inputs) if has_zero else None)
        return cls(corrections, classes, tuple(zeros), method)

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "method": self.method,
            "zeros": [z and asdict(z) for z in self.zeros],
        }
        if self.classes != self.corrections.analysis.classes:
            data["classes"] = [item for a in self.classes.axes for item in (a.name, list(a.edges))]
        return data

    @classmethod
    def from_dict(cls, corrections: Corrections, data: dict[str, Any]) -> "Planes":
        classes = corrections.analysis.classes
        if joined := data.get("classes"):  # each axis' name, and then its edges
            classes = Classes.of(dict(zip(joined[::2], joined[1::2], strict=True)))
        zeros = tuple(z and WeightInputs(**z) for z in data["zeros"])
        return cls(corrections, classes, zeros, data["method"])

    def weighted(self, sums: QVectors, class_index: Array) -> tuple[Array, Array]:
        return self.weights(class_index, self.flow_vector(sums))

    def weights(self, class_index: Array, q: Array) -> tuple[Array, Array]:
        """Return each event's W_R e^{inΦ_EP}, and whether its class has a zero."""
        w = np.zeros(len(q), complex)
        valid = np.zeros(len(q), np.bool_)
        for index, zeros in enumerate(self.zeros):
            if zeros is not None:
                in_class = class_index == index
                w[in_class], valid[in_class] = self._weighted_plane(q[in_class], zeros), True
        return w, valid

    def _weighted_plane(self, q: Array, zeros: WeightInputs) -> Array:
        """Return W_R e^{inΦ_EP}."""
        r = np.array(zeros.r_theta)
        if self.method == "lyz":
            return equations.weight_and_plane(
                q, r, np.array(zeros.d_theta) @ [1, 1j], self.corrections.analysis.plane_multiple
            )
        weight = equations.simplified_weight(
            q, float(equations.integrated_flow(r)), zeros.bessel_norm
        )
        return np.asarray(weight * np.exp(1j * np.angle(q)))


def zeros_behind(analysis: Analysis, method: str, shown: Collection[str]) -> str:
    """Return the method, among those that were run, whose zeros give the weights of `method`."""
    if method not in WEIGHTS:
        raise InputError(f"the weight must be that of {' or '.join(WEIGHTS)}, not {method!r}.")
    if method != "lyz" and analysis.plane_harmonic != analysis.harmonic:
        raise InputError(
            "the simplified weight needs a plane of the same harmonic. Use that of lyz."
        )
    names = [name for name in (method, *WEIGHTS) if name in shown]
    if not names:
        raise InputError("event planes need the zeros of lyz. Run again with it among the methods.")
    return names[0]
