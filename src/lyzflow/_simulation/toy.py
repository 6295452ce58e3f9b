"""Toy events with known flow, in the manner of GeVSim."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
import uproot

from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination
from lyzflow._common.paths import Pathlike
from lyzflow._common.progress import progress_bar
from lyzflow._common.types import Array
from lyzflow._reading.kinds import TOY

_TURN = 2 * math.pi
_BLOCK_TRACKS = 2**19
_MAX_MULTIPLICITY = 10**6
_JET_WIDTH = 0.1  # in φ and in η
_HOLE_START = 1.0  # radians
COMPRESSIONS = {"zlib": uproot.ZLIB, "zstd": uproot.ZSTD, "lz4": uproot.LZ4}

Flow = Mapping[int, float | Callable[[Array], Array]]


def simulate(
    path: Pathlike | None = None,
    *,
    events: int = 10_000,
    multiplicity: int | tuple[int, int] = 500,
    flow: Flow | None = None,
    saturation: float = 2.0,
    temperature: float = 0.35,
    eta_max: float = 0.8,
    flow_fluctuation: float = 0.0,
    split: float = 0.0,
    jets: float = 0.0,
    jet_size: int = 10,
    jet_pt: float = 3.0,
    dead_sector: float = 0.0,
    seed: int | None = None,
    compression: str = "zlib",
    progress: bool = False,
    force: bool = False,
) -> Any:
    """Return toy events as an awkward array or, given a path, write them as the TTree `events`.

    `flow` maps each harmonic to its mean v_n, or to a function of pT; by default v2 is 0.0625.
    The other arguments are described in docs/simulation.md.
    """
    low, high = multiplicity if isinstance(multiplicity, tuple | list) else (multiplicity,) * 2
    _check("events", events, 0, 10**12, whole=True)
    _check("multiplicity", low, 0, _MAX_MULTIPLICITY, whole=True)
    _check("the upper multiplicity", high, low, _MAX_MULTIPLICITY, whole=True)
    _check("jet-size", jet_size, 1, 1000, whole=True)
    _check("seed", seed or 0, 0, 2**128, whole=True)
    for name, value, least, most in [
        ("saturation", saturation, 0, 1e4),
        ("temperature", temperature, 1e-3, 1e4),
        ("eta-max", eta_max, 0, 20),
        ("flow-fluctuation", flow_fluctuation, 0, 2),
        ("split", split, 0, 1),
        ("jets", jets, 0, 1000),
        ("jet-pt", jet_pt, 1e-3, 1e4),
        ("dead-sector", dead_sector, 0, 360),
    ]:
        _check(name, value, least, most)
    if not isinstance(flow, Mapping | None):
        raise InputError(f"flow must map harmonics to values, as in {{2: 0.08}}, not {flow!r}.")
    if compression not in COMPRESSIONS:
        raise InputError(f"compression must be one of {', '.join(COMPRESSIONS)}.")
    curves = _curves({2: 0.0625} if flow is None else flow, saturation, temperature)
    toy = _Toy(
        low,
        high,
        curves,
        temperature,
        eta_max,
        flow_fluctuation,
        split,
        jets,
        jet_size,
        jet_pt,
        dead_sector,
    )
    blocks = toy.blocks(events, np.random.default_rng(seed))
    if path is None:
        return ak.concatenate([ak.Array(block) for block in blocks])
    with (
        Destination(path, TOY, force).opened() as stream,
        uproot.recreate(stream, compression=COMPRESSIONS[compression](1)) as file,
        progress_bar(progress, "simulating", events, "events") as bar,
    ):
        tree = None
        for block in blocks:
            if tree is None:
                types = {name: column.type.content for name, column in block.items()}
                tree = file.mktree("events", types, counter_name=lambda _: "ntracks")
            if events:
                tree.extend(block)
            bar.update(len(block["psi"]))
    return None


def _check(name: str, value: Any, least: float, most: float, whole: bool = False) -> None:
    if not (
        isinstance(value, numbers.Integral if whole else numbers.Real)
        and least <= float(value) <= most
    ):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {least:g} to {most:g}, not {value!r}.")


def _curves(
    flow: Flow, saturation: float, temperature: float
) -> dict[int, Callable[[Array], Array]]:
    """Make each mean v_n a function that rises linearly with pT, and is flat from `saturation`."""
    x = saturation / temperature
    mean = temperature * (2 - (2 + x) * math.exp(-x))  # of min(pT, saturation), over the spectrum

    def rising(value: float) -> Callable[[Array], Array]:
        if not saturation:
            return lambda pt: np.full(len(pt), value)
        return lambda pt: value / mean * np.minimum(pt, saturation)

    curves = {}
    for n, value in flow.items():
        _check("a harmonic", n, 1, 100, whole=True)
        if not callable(value):
            _check(f"v{n}", value, -0.5, 0.5)
        curves[n] = value if callable(value) else rising(value)
    pt, phi = np.linspace(0, 20 * temperature, 100), np.linspace(0, _TURN, 720)[:, None]
    density = 1 + sum(2 * curve(pt) * np.cos(n * phi) for n, curve in curves.items())
    if not np.min(density) >= 0:
        raise InputError(
            "with this flow, the yield at high pT would be negative at some φ. Lower it, or make "
            "it flat in pT with saturation 0."
        )
    return curves


@dataclass(frozen=True)
class _Toy:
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
    dead_sector: float

    def blocks(self, events: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
        size = max(int(_BLOCK_TRACKS / (self.high + self.jets * self.jet_size + 1)), 1)
        for done in range(0, max(events, 1), size):
            yield self._block(min(size, events - done), rng)

    def _block(self, size: int, rng: np.random.Generator) -> dict[str, Any]:
        rank, psi = rng.random(size), rng.uniform(0, _TURN, size)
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
        if self.jets:
            jets = self._jet_tracks(size, rng)
            order = np.argsort(np.concatenate([event, jets["event"]]), kind="stable")
            tracks = {k: np.concatenate([values, jets[k]])[order] for k, values in tracks.items()}
        total = len(tracks["event"])
        tracks["charge"] = (2 * rng.integers(0, 2, total) - 1).astype(np.int8)
        tracks["phi"] %= _TURN
        if self.split or self.dead_sector:
            seen = (tracks["phi"] - _HOLE_START) % _TURN >= math.radians(self.dead_sector)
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
            phi[left] = trial = rng.uniform(0, _TURN, len(left))
            # Single precision is several times as fast, and its error is far below any v_n.
            density = 1 + sum(
                v[left] * np.cos(n * trial.astype(np.float32)) for n, v in flows.items()
            )
            left = left[rng.random(len(left)) * ceiling[left] > density]
        return phi

    def _jet_tracks(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Clusters in random directions, which know nothing of the plane."""
        event = np.repeat(np.arange(size), rng.poisson(self.jets, size))
        axes = rng.uniform([0, -self.eta_max], [_TURN, self.eta_max], (len(event), 2))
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
