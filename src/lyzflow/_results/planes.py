"""The event weight W_R and the plane Φ_EP of each event (Bilandzic et al., Appendix A.2)."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from lyzflow._calibration import Calibration
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.records import ClassResult, ZeroEstimate, plain
from lyzflow._kernels.phase import TURN
from lyzflow._methods import lattice
from lyzflow._paper.equations import J01
from lyzflow._selection import Selection
from lyzflow._settings.config import Config
from lyzflow._sums import Corrected, EventSums

SIGNS = ("positive", "nearest")
WEIGHTS = ("lyz", "lyz-bessel")


@dataclass(frozen=True)
class Zeros:
    """What the weights of one class follow from."""

    r_theta: Sequence[float]
    d_theta: Sequence[Sequence[float]]  # real and imaginary part
    bessel_norm: float  # C


@dataclass(frozen=True)
class Planes:
    config: Config
    calibration: Calibration
    zeros: tuple[Zeros | None, ...]  # by class
    method: str

    @classmethod
    def of(
        cls, config: Config, calibration: Calibration, classes: Sequence[ClassResult], method: str
    ) -> "Planes":
        name = zeros_behind(config, method)
        zeros: list[Zeros | None] = []
        for found in (entry.methods[name] for entry in classes):
            assert isinstance(found, ZeroEstimate)
            known = found.r_theta and found._bessel_norm is not None
            parts = plain([found.r_theta, found.d_theta, found._bessel_norm])
            zeros.append(Zeros(*parts) if known else None)
        return cls(config, calibration, tuple(zeros), method)

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method, "zeros": [z and asdict(z) for z in self.zeros]}

    @classmethod
    def from_dict(cls, config: Config, calibration: Calibration, data: dict[str, Any]) -> "Planes":
        return cls(
            config, calibration, tuple(z and Zeros(**z) for z in data["zeros"]), data["method"]
        )

    def compute(self, selection: Selection, size: int, sign: str = "positive") -> dict[str, Array]:
        """Return one value for each of the `size` events that the selection was made from."""
        if sign not in SIGNS:
            raise InputError(f"sign must be {' or '.join(SIGNS)}, not {sign!r}.")
        config, n = self.config, self.config.harmonic
        q, w, valid = np.zeros(size, complex), np.zeros(size, complex), np.zeros(size, np.bool_)
        class_index, multiplicity = np.full(size, -1, np.int32), np.zeros(size, np.int32)
        class_index[selection.entry] = selection.class_index
        multiplicity[selection.entry] = selection.multiplicity
        for block in selection.blocks(config):
            block = self.calibration.reweighted(block, config)
            recentred = config.acceptance != "none"
            corrected = self.calibration.corrected(block, config) if recentred else Corrected()
            x, y = EventSums(block, config, [], [], corrected).q
            q[block.entry] = x + 1j * y
        for index, zeros in enumerate(self.zeros):
            if zeros is not None:
                own = class_index == index
                w[own], valid[own] = self._weighted_plane(q[own], zeros), True
        flip = np.where((w * q.conj()).real < 0, -1, 1) if sign == "nearest" else 1
        return {
            "w_cos": w.real.copy(),
            "w_sin": w.imag.copy(),
            "weight": flip * abs(w),
            "psi": _angle(flip * w, n),
            "psi_std": _angle(q, n),
            "qx": q.real.copy(),
            "qy": q.imag.copy(),
            "multiplicity": multiplicity,
            "class_index": class_index,
            "valid": valid,
        }

    def _weighted_plane(self, q: Array, zeros: Zeros) -> Array:
        """Return W_R e^{inΦ_EP}."""
        r = np.array(zeros.r_theta)
        if self.method == "lyz-bessel":
            weight = special.j1(abs(q) * J01 / np.mean(J01 / r)) / zeros.bessel_norm
            return np.asarray(weight * np.exp(1j * np.angle(q)))
        x, y = lattice.directions(len(r))
        d = np.array(zeros.d_theta) @ [1, 1j]
        projections = q.real[:, None] * x + q.imag[:, None] * y
        return np.asarray(((np.exp(1j * r * projections) / d).real * (x + 1j * y)).mean(axis=1))


def zeros_behind(config: Config, method: str) -> str:
    """Return the method, among those that were run, whose zeros give the weights of `method`."""
    if method not in WEIGHTS:
        raise InputError(f"the weight must be that of {' or '.join(WEIGHTS)}, not {method!r}.")
    names = [name for name in (method, *WEIGHTS) if name in config.methods]
    if not names:
        raise InputError("event planes need the zeros of lyz. Run again with it among the methods.")
    return names[0]


def _angle(vector: Array, harmonic: int) -> Array:
    angle = np.angle(vector) % TURN / harmonic
    return np.where(angle < TURN / harmonic, angle, 0.0)  # a tiny negative angle rounds up to 2π
