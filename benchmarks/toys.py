"""Building blocks of toy samples with an experiment's traps, for the studies and the tests.

Tracks are a dict of flat arrays, sorted by `event`. Their `shape` times the event's flow is their
own v_n, which is the generated truth.
"""

import awkward as ak
import numpy as np

TURN = 2 * np.pi


def planes(rng, size):
    """Return e^{inΨ} for random planes."""
    return np.exp(1j * rng.uniform(0, TURN, size))


def gaussian(rng, size):
    """Return complex numbers with unit variance in each part."""
    return rng.normal(size=size) + 1j * rng.normal(size=size)


def rising(tracks):
    """A flow that rises with pT up to 2 GeV, and is 1 on average."""
    return np.minimum(tracks["pt"], 2) / 0.691


def emit(rng, counts, flows, shape=None):
    """Draw tracks. `flows` maps each n to every event's v_n e^{inΨ_n}."""
    event = np.repeat(np.arange(len(counts)), counts)
    size = len(event)
    tracks = {"event": event, "pt": rng.gamma(2, 0.35, size), "eta": rng.uniform(-0.8, 0.8, size)}
    tracks["shape"] = np.ones(size) if shape is None else shape(tracks)
    tracks["phi"], left = np.empty(size), np.arange(size)
    waves = [(n, 2 * abs(v), np.angle(v).astype(np.float32)) for n, v in flows.items()]
    while len(left):
        trial, own = rng.random(len(left), np.float32) * np.float32(TURN), event[left]
        strength, density, ceiling = tracks["shape"][left], 1, 1
        for n, height, angle in waves:
            amplitude = height[own] * strength
            density = density + amplitude * np.cos(n * trial - angle[own])
            ceiling = ceiling + abs(amplitude)
        tracks["phi"][left] = trial
        left = left[rng.random(len(left)) * ceiling > density]
    return tracks


def kept(tracks, which):
    return {name: values[which] for name, values in tracks.items()}


def joined(*parts):
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return kept(whole, np.argsort(whole["event"], kind="stable"))


def outside(tracks, start, degrees):
    """Return which tracks miss a dead sector. Its start and width may differ by track."""
    return (tracks["phi"] - start) % TURN >= np.radians(degrees)


def scattered(rng, parents, copies, width, harmonic=2):
    """Turn each parent into so many tracks around it, as a decay or a jet does."""
    tracks = kept(parents, np.repeat(np.arange(len(parents["event"])), copies))
    size = len(tracks["event"])
    tracks["phi"] = (tracks["phi"] + rng.normal(0, width, size)) % TURN
    tracks["eta"] = np.clip(tracks["eta"] + rng.normal(0, width, size), -0.799, 0.799)
    tracks["shape"] = tracks["shape"] * np.exp(-((harmonic * width) ** 2) / 2)
    return tracks


def jets(rng, counts, size):
    """Return so many flowless clusters in each event, all of whose tracks are above 4 GeV."""
    axes = emit(rng, counts, {}, lambda tracks: 0 * tracks["pt"])
    tracks = scattered(rng, axes, size, 0.1)
    return tracks | {"pt": tracks["pt"] + 4}


def with_dijets(rng, tracks, events, size, width):
    """Turn tracks of half of so many events into two jets, back to back, of `size` tracks each.

    They get twice the pT, and then each event's momentum is balanced.
    """
    event, phi = tracks["event"], tracks["phi"]
    place = np.arange(len(event)) - np.searchsorted(event, event)
    in_jet = (rng.random(events) < 0.5)[event] & (place < 2 * size)
    along = rng.uniform(0, TURN, events)[event] + np.pi * place + rng.normal(0, width, len(phi))
    p = tracks["pt"] * (1 + in_jet) * np.exp(1j * np.where(in_jet, along, phi))
    total = np.bincount(event, p.real) + 1j * np.bincount(event, p.imag)
    p -= (total / np.bincount(event))[event]
    return tracks | {"phi": np.angle(p), "pt": abs(p), "shape": tracks["shape"] * ~in_jet}


def piled_up(rng, tracks, events, share):
    """Give a share of so many events the tracks of another one too."""
    hosts = rng.permutation(events)
    guests = kept(tracks, (rng.random(events) < share)[tracks["event"]])
    turn = rng.uniform(0, TURN, events)[guests["event"]]
    guests |= {"event": hosts[guests["event"]], "phi": (guests["phi"] + turn) % TURN}
    return joined(tracks, guests)


def split(rng, tracks, share, width=0.0):
    """Find a share of the tracks twice, so many radians apart."""
    twice = kept(tracks, rng.random(len(tracks["event"])) < share)
    return joined(tracks, scattered(rng, twice, 1, width))


def lists(tracks, events):
    """Return the tracks as a list for each of so many events."""
    counts = np.bincount(tracks["event"], minlength=events)
    columns = {name: values for name, values in tracks.items() if name != "event"}
    return {name: ak.unflatten(values, counts) for name, values in columns.items()}
