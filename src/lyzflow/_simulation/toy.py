"""Toy events with known flow, in the manner of GeVSim."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array

TURN = 2 * math.pi
BLOCK_TRACKS = 2**19
_JET_WIDTH = 0.1  # in φ and in η
_AWAY_WIDTH = 0.5  # of the angle between the two jets of a pair
HOLE_START = 1.0  # radians

Flow = Mapping[int, float | Callable[[Array], Array]]


def curves_of(
    flow: Flow, saturation: float, temperature: float
) -> dict[int, Callable[[Array], Array]]:
    """Make each mean v_n a function that rises linearly with pT, and is flat from `saturation`."""
    x = saturation / temperature
    mean = temperature * (2 - (2 + x) * math.exp(-x))  # of min(pT, saturation), over the spectrum

    def rising(value: float) -> Callable[[Array], Array]:
        if not saturation:
            return lambda pt: np.full(len(pt), value)
        return lambda pt: value / mean * np.minimum(pt, saturation)

    curves = {n: value if callable(value) else rising(value) for n, value in flow.items()}
    pt, phi = np.linspace(0, 20 * temperature, 100), np.linspace(0, TURN, 720)[:, None]
    density = 1 + sum(2 * curve(pt) * np.cos(n * phi) for n, curve in curves.items())
    if not np.min(density) >= 0:
        raise InputError(
            "with this flow, the yield at high pT would be negative at some φ. Lower it, or make "
            "it flat in pT with saturation 0."
        )
    return curves


@dataclass(frozen=True)
class Toy:
    low: int
    high: int
    curves: Mapping[int, Callable[[Array], Array]]
    temperature: float
    eta_max: float
    flow_fluctuation: float
    split: float
    jets: float
    jet_size: int
    jet_pt: float
    dijets: float
    dead_sector: float

    def blocks(self, events: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
        size = max(
            int(BLOCK_TRACKS / (self.high * (1 + self.dijets) + self.jets * self.jet_size + 1)), 1
        )
        for done in range(0, max(events, 1), size):
            yield self._block(min(size, events - done), rng)

    def _block(self, size: int, rng: np.random.Generator) -> dict[str, Any]:
        rank, psi = rng.random(size), rng.uniform(0, TURN, size)
        counts = self.high - (rank * (self.high - self.low + 1)).astype(np.int64)
        event = np.repeat(np.arange(size), counts)
        pt = rng.gamma(2, self.temperature, len(event))
        strength = 1 + self.flow_fluctuation * rng.standard_normal(size)
        tracks: dict[str, Array] = {
            "event": event,
            "phi": self._azimuths(pt, strength[event], rng) + psi[event],
            "pt": pt,
            "eta": rng.uniform(-self.eta_max, self.eta_max, len(event)),
            "from_jet": np.zeros(len(event), np.bool_),
        }
        clusters = [self._jet_tracks(rng.poisson(self.jets, size), rng)] if self.jets else []
        if self.dijets:
            pairs = rng.poisson(self.dijets * counts / (2 * self.jet_size))
            clusters.append(self._jet_tracks(2 * pairs, rng, back_to_back=True))
        for jets in clusters:
            order = np.argsort(np.concatenate([tracks["event"], jets["event"]]), kind="stable")
            tracks = {k: np.concatenate([values, jets[k]])[order] for k, values in tracks.items()}
        total = len(tracks["event"])
        tracks["charge"] = (2 * rng.integers(0, 2, total) - 1).astype(np.int8)
        tracks["phi"] %= TURN
        if self.split or self.dead_sector:
            seen = (tracks["phi"] - HOLE_START) % TURN >= math.radians(self.dead_sector)
            copies = seen * (1 + (rng.random(total) < self.split))
            tracks = {name: np.repeat(values, copies) for name, values in tracks.items()}
        counts = np.bincount(tracks.pop("event"), minlength=size)
        columns = {
            name: ak.unflatten(v.astype(np.float32) if v.dtype == np.float64 else v, counts)
            for name, v in tracks.items()
        }
        return {**columns, "psi": ak.Array(psi), "cent": ak.Array(100 * rank)}

    def _azimuths(self, pt: Array, strength: Array, rng: np.random.Generator) -> Array:
        """Draw from 1 + 2 Σ v_n cos nφ, by rejection."""
        flows = {n: 2 * strength * curve(pt) for n, curve in self.curves.items()}
        ceiling = np.ones(len(pt)) + sum(abs(v) for v in flows.values())
        phi, left = np.empty(len(pt)), np.arange(len(pt))
        while len(left):
            phi[left] = trial = rng.uniform(0, TURN, len(left))
            # Single precision is several times as fast, and its error is far below any v_n.
            density = 1 + sum(
                v[left] * np.cos(n * trial.astype(np.float32)) for n, v in flows.items()
            )
            left = left[rng.random(len(left)) * ceiling[left] > density]
        return phi

    def _jet_tracks(
        self, counts: Array, rng: np.random.Generator, back_to_back: bool = False
    ) -> dict[str, Array]:
        """Clusters in random directions, which know nothing of the plane."""
        event = np.repeat(np.arange(len(counts)), counts)
        axes = rng.uniform([0, -self.eta_max], [TURN, self.eta_max], (len(event), 2))
        if back_to_back:  # in φ, while each has its own η
            axes[1::2, 0] = axes[::2, 0] + rng.normal(math.pi, _AWAY_WIDTH, len(event) // 2)
        total = len(event) * self.jet_size
        phi, eta = (
            np.repeat(axes, self.jet_size, axis=0) + rng.normal(0, _JET_WIDTH, (total, 2))
        ).T
        return {
            "event": np.repeat(event, self.jet_size),
            "phi": phi,
            "pt": self.jet_pt + rng.exponential(1.0, total),
            "eta": eta,
            "from_jet": np.ones(total, np.bool_),
        }
