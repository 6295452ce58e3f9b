"""Toy events with decays or quenched jets, for the studies and the tests."""

import awkward as ak
import numpy as np
import toys

PEAK, WIDTH, FLOW, SIGNAL = 0.5, 0.006, 0.1, 0.18


def collection(rows, events):
    return ak.zip(toys.lists(rows, events))


def decays(seed, events=3000, tracks=150, signal=2.0, background=6.0, shape=None):
    """Return events whose candidates each have two daughters among the tracks.

    The peak has the flow `SIGNAL`, and the background's falls with its mass.
    """
    rng = np.random.default_rng(seed)
    flows = {2: FLOW * toys.planes(rng, events)}
    peak = toys.emit(rng, rng.poisson(signal, events), flows, lambda t: SIGNAL / FLOW + 0 * t["pt"])
    peak["mass"] = PEAK + WIDTH * (shape or (lambda r, n: r.normal(size=n)))(rng, len(peak["pt"]))

    def falling(rows):
        rows["mass"] = rng.triangular(0.3, 0.3, 0.9, len(rows["pt"]))
        return 0.6 - 3 * (np.clip(rows["mass"], 0.4, 0.6) - PEAK)

    rest = toys.emit(rng, rng.poisson(3 * background, events), flows, falling)
    mothers = toys.joined(peak, toys.kept(rest, abs(rest["mass"] - PEAK) < 0.07))
    daughters = toys.scattered(rng, mothers, 2, 0.25)
    del daughters["mass"]
    soft = toys.emit(rng, rng.integers(0.9 * tracks, 1.1 * tracks, events), flows)
    first = 2 * (
        np.arange(len(mothers["event"])) - np.searchsorted(mothers["event"], mothers["event"])
    )
    mothers |= {"a": first, "b": first + 1}
    return ak.Array(
        {
            "Track": collection(toys.joined(daughters, soft), events),
            "K": collection(mothers, events),
        }
    )


def quenched(seed, events=12000, tracks=500, quenching=0.3):
    """Return events with one jet: a trigger above 4 GeV, and partners between 2 and 4 GeV.

    There are 3 (1 + quenching cos 2(φ − Ψ)) partners within about 0.1 of it. The triggers have no
    flow, and the other tracks are below 2 GeV. `forward` follows the number of those.
    """
    rng = np.random.default_rng(seed)
    plane, counts = toys.planes(rng, events), rng.integers(0.9 * tracks, 1.1 * tracks, events)
    soft, trigger = (
        toys.emit(rng, counts, {2: 0.12 * plane}),
        toys.emit(rng, np.ones(events, int), {}),
    )
    mean = 3 * (1 + quenching * (np.exp(2j * trigger["phi"]) * plane.conj()).real)
    partners = toys.scattered(rng, trigger, rng.poisson(mean), 0.1)
    parts = [
        rows | {"pt": low + rows["pt"] % 2}
        for rows, low in ((soft, 0), (partners, 2), (trigger, 4))
    ]
    forward = 40.0 * counts * rng.normal(1, 0.03, events)
    return ak.Array(toys.lists(toys.joined(*parts), events) | {"forward": forward})
