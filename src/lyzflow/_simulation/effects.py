"""What minimum-bias events have only if it is asked for. Otherwise no random number is drawn."""

from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._simulation.decays import Rows
from lyzflow._simulation.toy import TURN

_LAMBDA_SHARE, _LAMBDA_PURITY = 0.02, 0.6  # of the tracks; and of the candidates
_LAMBDA_MASS, _LAMBDA_WIDTH, _LAMBDA_WINDOW = 1.1157, 0.002, (1.1, 1.132)


@dataclass(frozen=True)
class Effects:
    pt_spread: float = 0  # between events, of the scale of all pT
    pt_correlation: float = 0  # of that scale with v2², at one centrality
    twist: float = 0  # the spread of dΨ2/dη
    v1_slope: float = 0  # dv1/dη
    charge_separation: float = 0  # |a1|
    polarisation: float = 0  # ⟨sin(Ψ − φ*)⟩

    def of_events(self, v2_pull: Array, rng: np.random.Generator) -> Rows:
        """Return their truth. `v2_pull` is each v2² less its mean, over its spread."""
        size, truth = len(v2_pull), {}
        if self.pt_spread:
            own = np.sqrt(1 - self.pt_correlation**2) * rng.normal(size=size)
            truth["mc_scale"] = 1 + self.pt_spread * (self.pt_correlation * v2_pull + own)
        if self.twist:
            truth["mc_twist"] = rng.normal(0, self.twist, size)
        if self.charge_separation:
            truth["mc_a1"] = self.charge_separation * rng.choice([-1, 1], size)
        return truth

    def on_flows(self, flows: dict[int, Array], tracks: Rows, truth: Rows) -> dict[int, Array]:
        """Return each track's v_n e^{inΨ_n}, given that without these effects."""
        event, eta, flows = tracks["event"], tracks["eta"], dict(flows)
        if self.twist:
            flows[2] = flows[2] * np.exp(2j * truth["mc_twist"][event] * eta)
        if self.v1_slope or self.charge_separation:
            across = truth["mc_a1"][event] * tracks["charge"] if self.charge_separation else 0
            flows[1] = (self.v1_slope * eta + 1j * across) * np.exp(1j * truth["mc_plane"][event])
        return flows

    def lambdas(self, mean: Array, plane: Array, eta_max: float, rng: np.random.Generator) -> Rows:
        """Return candidates. φ* is the azimuth of the proton in the rest frame of its Λ."""
        event = np.repeat(np.arange(len(mean)), rng.poisson(_LAMBDA_SHARE * mean))
        size = len(event)
        is_true = rng.random(size) < _LAMBDA_PURITY
        phistar = rng.uniform(0, TURN, size)
        # Mirroring some about the plane turns an even distribution into 1 + 2P sin(Ψ − φ*).
        sine = np.sin(plane[event] - phistar)
        mirrored = is_true & (rng.random(size) < -2 * self.polarisation * sine)
        peak = rng.normal(_LAMBDA_MASS, _LAMBDA_WIDTH, size)
        return {
            "event": event,
            "pt": rng.gamma(2, 0.6, size),
            "eta": rng.uniform(-eta_max, eta_max, size),
            "phi": rng.uniform(0, TURN, size),
            "phistar": np.where(mirrored, 2 * plane[event] - phistar, phistar) % TURN,
            "mass": np.where(is_true, peak, rng.uniform(*_LAMBDA_WINDOW, size)),
            "mcSignal": is_true.astype(int),
        }
