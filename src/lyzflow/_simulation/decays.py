"""K0s that decay into two pions, and the candidates that a search for them finds."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._simulation.toy import TURN

PION, K0 = 0.13957, 0.49761  # GeV
_RESOLUTION, _WINDOW = 0.004, 0.06  # of the mass; and how far from the peak candidates are kept
_TRIES = 0.25  # random pairs for each track

Rows = dict[str, Array]  # columns of one length, among them each row's event


def joined(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_event(rows: Rows, chosen: Array, rng: np.random.Generator) -> Rows:
    """Return some rows, in the order of their events and at random within those."""
    order = chosen[np.argsort(rows["event"][chosen] + rng.random(len(chosen)) / 2)]
    return {name: column[order] for name, column in rows.items()}


def _momenta(rows: Rows) -> Array:
    pt, phi = rows["pt"], rows["phi"]
    return np.column_stack([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(rows["eta"])])


def _energy(momenta: Array, mass: float) -> Array:
    return np.asarray(np.sqrt((momenta**2).sum(axis=1) + mass**2))


def _directions(momenta: Array) -> Rows:
    x, y, z = momenta.T
    pt = np.hypot(x, y)
    return {"pt": pt, "eta": np.arcsinh(z / pt), "phi": np.arctan2(y, x) % TURN}


def pions(kaons: Rows, rng: np.random.Generator) -> list[Rows]:
    """Decay them evenly in their own frame, and boost the positive pion. The other has the rest."""
    whole, size = _momenta(kaons), len(kaons["pt"])
    at_rest = rng.standard_normal((size, 3))
    at_rest *= np.sqrt((K0**2 / 4 - PION**2) / (at_rest**2).sum(axis=1))[:, None]
    along = (at_rest * whole).sum(axis=1) / (_energy(whole, K0) + K0)
    positive, found = at_rest + whole * ((along + K0 / 2) / K0)[:, None], []
    for charge, momenta in ((1, positive), (-1, whole - positive)):
        own = _directions(momenta)
        shape = kaons["mcShape"] * np.cos(2 * (own["phi"] - kaons["phi"]))  # right for v2 alone
        labels = {
            "charge": np.full(size, charge),
            "pid": np.full(size, 211),
            "mother": np.arange(size),
        }
        found.append({"event": kaons["event"], **own, "mcShape": shape, **labels})
    return found


def candidates(kaons: Rows, tracks: Rows, events: int, rng: np.random.Generator) -> Rows:
    """Return the K0s whose pions were both seen, and chance pairs with a mass near theirs."""
    rows = np.full((2, len(kaons["pt"])), -1)
    daughters = np.flatnonzero(tracks["mother"] >= 0)
    rows[(tracks["charge"][daughters] < 0).astype(int), tracks["mother"][daughters]] = daughters
    real = np.flatnonzero((rows >= 0).all(axis=0))

    offsets = np.searchsorted(tracks["event"], np.arange(events + 1))
    first = np.flatnonzero((rng.random(len(tracks["pt"])) < 2 * _TRIES) & (tracks["charge"] > 0))
    event = tracks["event"][first]
    second = rng.integers(offsets[event], offsets[event + 1])
    mother = tracks["mother"]
    by_chance = (tracks["charge"][second] < 0) & (
        (mother[first] < 0) | (mother[first] != mother[second])
    )
    pairs = np.concatenate([rows[:, real], np.array([first, second])[:, by_chance]], axis=1)

    a, b = (_momenta({k: tracks[k][row] for k in ("pt", "eta", "phi")}) for row in pairs)
    mass = np.sqrt((_energy(a, PION) + _energy(b, PION)) ** 2 - ((a + b) ** 2).sum(axis=1))
    event, background = tracks["event"][pairs[0]], np.zeros(np.count_nonzero(by_chance))
    found = {"event": event, **_directions(a + b), "mass": rng.normal(mass, _RESOLUTION)}
    found |= {"posIdx": pairs[0] - offsets[event], "negIdx": pairs[1] - offsets[event]}
    found["mcShape"] = np.append(kaons["mcShape"][real], background)
    found["mcSignal"] = np.arange(len(event)) < len(real)
    return by_event(found, np.flatnonzero(abs(found["mass"] - K0) < _WINDOW), rng)
