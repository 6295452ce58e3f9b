"""Each event's plane and weight, such that v_n is the mean of weight × cos n(φ − plane)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan.classes import Classes
from lyzflow._selection import Selection
from lyzflow._sums.q_vectors import QVectors

SIGNS = ("positive", "nearest")


@dataclass(frozen=True)
class EventPlanes(ABC):
    corrections: Corrections
    classes: Classes  # of the result, which may be joined ones of the run

    @abstractmethod
    def weighted(self, sums: QVectors, class_index: Array) -> tuple[Array, Array]:
        """Return each event's weight times e^{inΨ}, and whether its class has a weight."""

    def subevents(self) -> dict[str, int]:
        """Name those whose own planes are given too, each with its harmonic."""
        return {}

    def of_subevent(self, sums: QVectors, name: str) -> Sequence[Array]:
        """Return the calibrated Q of one of the `subevents`, and the direction of its plane."""
        raise NotImplementedError

    def flow_vector(self, sums: QVectors) -> Array:
        x, y = sums.plane_q
        return np.asarray(x + 1j * y)

    def members(self, index: int) -> Array:
        """Return the classes of the run that make up one of the result's."""
        return self.corrections.analysis.classes.members(self.classes)[index]

    def classes_of(self, selection: Selection) -> Array:
        """Return each event's class among those of the result, or −1."""
        joined = self.corrections.analysis.classes.within(self.classes)
        return np.asarray(joined[selection.class_index])

    def sums_of(self, block: Selection) -> QVectors:
        """Return the Q-vectors of a block that has its calibration's weights."""
        corrections = self.corrections
        return QVectors(block, corrections.analysis, corrections.corrected(block))

    def compute(self, selection: Selection, size: int, sign: str = "positive") -> dict[str, Array]:
        """Return one value for each of the `size` events that the selection was made from.

        The angles are those of the file, also if the selection is turned.
        """
        if sign not in SIGNS:
            raise InputError(f"sign must be {' or '.join(SIGNS)}, not {sign!r}.")
        analysis = self.corrections.analysis
        n, subevents = analysis.harmonic, self.subevents()
        class_index = np.full(size, -1, np.int32)
        class_index[selection.entry] = self.classes_of(selection)
        multiplicity = np.zeros(size, np.int32)
        multiplicity[selection.entry] = selection.multiplicity
        q, w = np.zeros((2, size), complex)
        valid = np.zeros(size, np.bool_)
        others = {name: np.zeros((2, size), complex) for name in subevents}
        for block in selection.blocks(analysis):
            sums, entry = self.sums_of(self.corrections.reweighted(block)), block.entry
            back = 1 if block.turn is None else np.exp(-1j * block.turn)
            weighted, valid[entry] = self.weighted(sums, class_index[entry])
            w[entry] = weighted * back**n
            q[entry] = self.flow_vector(sums) * back**analysis.plane_harmonic
            for name, harmonic in subevents.items():
                others[name][:, entry] = np.array(self.of_subevent(sums, name)) * back**harmonic

        is_opposite = (w * q.conj() ** analysis.plane_multiple).real < 0
        flip = np.where(is_opposite, -1, 1) if sign == "nearest" else 1
        columns = {
            "w_cos": w.real.copy(),
            "w_sin": w.imag.copy(),
            "weight": flip * abs(w),
            "psi": _angle(flip * w, n),
            "psi_std": _angle(q, analysis.plane_harmonic),
            "qx": q.real.copy(),
            "qy": q.imag.copy(),
            "multiplicity": multiplicity,
            "class_index": class_index,
            "valid": valid,
        }
        for name, (vector, direction) in others.items():
            columns[f"{name}_qx"] = vector.real.copy()
            columns[f"{name}_qy"] = vector.imag.copy()
            columns[f"{name}_psi"] = _angle(direction, subevents[name])
        return columns


def _angle(vector: Array, harmonic: int) -> Array:
    angle = np.angle(vector) % TURN / harmonic
    return np.where(angle < TURN / harmonic, angle, 0.0)  # a tiny negative angle rounds up to 2π
