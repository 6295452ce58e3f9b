"""Minimum-bias events, shaped like an experiment's, with their truth beside them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.types import Array
from lyzflow._simulation import decays
from lyzflow._simulation.decays import Rows
from lyzflow._simulation.effects import Effects
from lyzflow._simulation.toy import BLOCK_TRACKS, HOLE_START, TURN

_FIRST_RUN, _RUNS = 1001, 4
# Pions, kaons and protons: their code, share, mass and mean pT.
_CODES, _SHARES = np.array([211, 321, 2212]), (0.82, 0.12, 0.06)
_MASSES, _MEAN_PT = np.array([decays.PION, 0.49368, 0.93827]), np.array([0.55, 0.85, 1.25])
_K0_SHARE, _K0_MEAN_PT = 0.025, 0.9
_SPLITTING = 0.05  # protons have this much more flow than the mean, and antiprotons less
_LEAST_PT = 0.15
_SECTORS, _RINGS, _GAIN_SPREAD = 8, 4, 0.1
# For each forward array: its hits for each track, and its flow over that of the tracks.
_FORWARD = {"V0A": (0.9, 0.6), "V0C": (1.3, 0.75)}


@dataclass(frozen=True)
class Collisions:
    multiplicity: int  # of the most central ones, before any loss
    eta_max: float
    dead_sector: float
    effects: Effects

    def efficiency(self, pt: Array, eta: Array) -> Array:
        return np.asarray(0.9 * np.tanh(0.25 + pt / 0.6) * np.cos(0.5 * eta / self.eta_max))

    def histograms(self) -> dict[str, Any]:
        pt = np.append(np.linspace(0, 3, 151), 100)
        eta = np.linspace(-self.eta_max, self.eta_max, 21)
        middles = ((edges[1:] + edges[:-1]) / 2 for edges in (pt[:, None], eta))
        return {"efficiency": (self.efficiency(*middles), pt, eta)}

    def blocks(self, events: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
        size = max(4 * BLOCK_TRACKS // (self.multiplicity + 200), 1)
        for done in range(0, max(events, 1), size):
            run = np.arange(done, min(done + size, events)) * _RUNS // max(events, 1)
            yield self._block(run, rng)

    def _block(self, run: Array, rng: np.random.Generator) -> dict[str, Any]:
        size = len(run)
        cent, plane = rng.uniform(0, 100, size), rng.uniform(0, TURN, size)
        mean = (self.multiplicity * (1 - cent / 110) ** 3.6 + 2) * rng.lognormal(0, 0.04, size)
        flows = _flows(cent / 100, plane, rng)
        truth = self.effects.of_events(_pull_of_v2(cent / 100, flows[2]), rng) | {"mc_plane": plane}
        kaons = self._emitted(rng.poisson(_K0_SHARE * mean), flows, truth, rng, neutral=True)
        made = decays.joined(
            [self._emitted(rng.poisson(mean), flows, truth, rng), *decays.pions(kaons, rng)]
        )

        seen = rng.random(len(made["pt"])) < self.efficiency(made["pt"], made["eta"])
        seen &= (made["pt"] > _LEAST_PT) & (abs(made["eta"]) < self.eta_max)
        behind = (made["phi"] - HOLE_START - 1.3 * run[made["event"]]) % TURN
        seen &= behind >= np.radians(self.dead_sector)
        tracks = decays.by_event(made, np.flatnonzero(seen), rng)
        tracks["nhits"] = 159 - rng.geometric(0.03, len(tracks["pt"])).clip(max=110)
        tracks["dca"] = abs(rng.laplace(0, 0.45, len(tracks["pt"]))).round(2)
        candidates = decays.candidates(kaons, tracks, size, rng)

        values = {"run": _FIRST_RUN + run, "vz": rng.normal(0, 5, size)}
        values |= {f"{name}_amp": _amplitudes(name, run, mean, flows, rng) for name in _FORWARD}
        for name, offset in (("zdca", 0.25 - 0.1j), ("zdcc", -0.15 + 0.2j)):
            q = np.exp(1j * plane) + 0.8 * _gaussian(size, rng) + offset * (1 + run / 2)
            values |= {f"{name}_qx": q.real, f"{name}_qy": q.imag}
        values |= {"mc_cent": cent, **truth}
        for n, flow in flows.items():
            values |= {f"mc_v{n}": abs(flow), f"mc_psi{n}": np.angle(flow) / n}
        lists = {"Track": _lists(tracks, size), "K0": _lists(candidates, size)}
        if self.effects.polarisation:
            lists["Lambda"] = _lists(self.effects.lambdas(mean, plane, self.eta_max, rng), size)
        return lists | {name: ak.Array(_single(column)) for name, column in values.items()}

    def _emitted(
        self,
        counts: Array,
        flows: dict[int, Array],
        truth: Rows,
        rng: np.random.Generator,
        neutral: bool = False,
    ) -> Rows:
        event = np.repeat(np.arange(len(counts)), counts)
        kind, charge = rng.choice(3, len(event), p=_SHARES), rng.choice([-1, 1], len(event))
        pt = rng.gamma(2, (_K0_MEAN_PT if neutral else _MEAN_PT[kind]) / 2, len(event))
        baryon = (kind == 2) & (not neutral)
        # Flow goes with the kinetic energy of each quark, which orders it by mass.
        mass, quarks = decays.K0 if neutral else _MASSES[kind], 2 + baryon
        energy = (np.hypot(pt, mass) - mass) / quarks
        shape = 0.95 * quarks * energy / np.hypot(energy, 0.35) * (1 + _SPLITTING * charge * baryon)
        eta = rng.uniform(-self.eta_max, self.eta_max, len(event))
        tracks = {"event": event, "eta": eta, "charge": charge * (not neutral)}
        waves = self.effects.on_flows(
            {n: shape * v[event] for n, v in flows.items()}, tracks, truth
        )
        return {
            "event": event,
            "pt": pt * truth["mc_scale"][event] if "mc_scale" in truth else pt,
            "eta": eta,
            "phi": _azimuths({n: 2 * wave for n, wave in waves.items()}, rng),
            "charge": charge,
            "pid": _CODES[kind],
            "mcShape": shape,
            "mother": np.full(len(event), -1),
        }


def _gaussian(size: int, rng: np.random.Generator) -> Array:
    return np.asarray(rng.standard_normal((size, 2)) @ [1, 1j])


def _flows(cent: Array, plane: Array, rng: np.random.Generator) -> dict[int, Array]:
    """Return v_n e^{inΨ_n}. v2 fluctuates about the reaction plane, and v3 about nothing."""
    along, spread = _of_v2(cent)
    second = (along + spread * _gaussian(len(cent), rng)) * np.exp(2j * plane)
    third = (0.016 + 0.035 * cent * (1 - cent)) * _gaussian(len(cent), rng)
    return {2: second, 3: third, 4: second**2 + 0.007 * _gaussian(len(cent), rng)}


def _of_v2(cent: Array) -> tuple[Array, Array]:
    """Return its mean along the reaction plane, and the spread of each component."""
    return 0.015 + 0.075 * np.sin(np.pi * cent**0.85) ** 0.9, 0.013 + 0.025 * cent


def _pull_of_v2(cent: Array, second: Array) -> Array:
    """Return v2² less its mean at each centrality, over its spread there."""
    along, spread = _of_v2(cent)
    excess = abs(second) ** 2 - along**2 - 2 * spread**2
    return np.asarray(excess / (2 * spread * np.hypot(along, spread)))


def _azimuths(waves: dict[int, Array], rng: np.random.Generator) -> Array:
    """Draw from 1 + Σ Re(wave e^{−inφ}), by rejection."""
    sizes = {n: abs(wave).astype(np.float32) for n, wave in waves.items()}
    phases = {n: np.angle(wave).astype(np.float32) for n, wave in waves.items()}
    ceiling = 1 + np.sum(list(sizes.values()), axis=0)
    phi, left = np.empty(len(ceiling)), np.arange(len(ceiling))
    while len(left):
        phi[left] = trial = rng.uniform(0, TURN, len(left))
        angle = trial.astype(np.float32)
        density = 1 + sum(sizes[n][left] * np.cos(n * angle - phases[n][left]) for n in waves)
        left = left[rng.random(len(left)) * ceiling[left] > density]
    return phi


def _amplitudes(
    name: str, run: Array, mean: Array, flows: dict[int, Array], rng: np.random.Generator
) -> Array:
    """Channel k covers the sector k % 8. Its gain belongs to the run, whatever the seed."""
    hits, response = _FORWARD[name]
    edges = np.arange(_SECTORS + 1) * TURN / _SECTORS
    share = np.full((len(run), _SECTORS), 1 / _SECTORS)
    for n, flow in flows.items():  # the integral of the yield over each sector
        share += (
            2 * response * np.diff((1j * flow[:, None] * np.exp(-1j * n * edges)).real) / (n * TURN)
        )
    expected = np.tile(share.clip(0), _RINGS) * (hits * mean[:, None] / _RINGS)
    counted = rng.poisson(expected)
    gains = np.random.default_rng(list(name.encode())).lognormal(
        0, _GAIN_SPREAD, (_RUNS, _SECTORS * _RINGS)
    )
    return np.asarray(
        gains[run] * (counted + 0.3 * np.sqrt(counted) * rng.normal(size=counted.shape)).clip(0)
    )


def _single(values: Array) -> Array:
    return values.astype(np.float32 if values.dtype.kind == "f" else np.int32)


def _lists(rows: Rows, events: int) -> Any:
    columns = {name: _single(v) for name, v in rows.items() if name not in ("event", "mother")}
    return ak.unflatten(ak.zip(columns), np.bincount(rows["event"], minlength=events))
