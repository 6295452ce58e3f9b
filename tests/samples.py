"""Samples with a trap in them, and how to look at what is said of one."""

import re

import numpy as np
import toys
from traps import analysed

import lyzflow


def flowing(seed, events=10_000, counts=300, flow=0.1, shape=None):
    """Return tracks with this v2, about a random plane."""
    rng = np.random.default_rng(seed)
    flows = {2: flow * toys.planes(rng, events)}
    return toys.emit(rng, np.broadcast_to(counts, events), flows, shape)


def with_holes_by_run(tracks, runs, degrees, seed=0):
    """Give each of so many equal runs its own dead sector."""
    rng, size = np.random.default_rng(seed), tracks["event"][-1] + 1
    run = np.arange(size) * runs // size
    start = rng.uniform(0, toys.TURN, runs)[run][tracks["event"]]
    seen = toys.kept(tracks, toys.outside(tracks, start, degrees))
    return toys.lists(seen, size) | {"run": run, "cent": rng.uniform(0, 100, size)}


def events_of(tracks):
    return toys.lists(tracks, tracks["event"][-1] + 1)


def result_of(events, **settings):
    return analysed(events, lyzflow.Config(**settings))


def stated_shift(reason):
    """Return the size that a reason gives."""
    return float(re.search(r"this by about ([\d.e-]+) ", reason)[1])


def statuses(entry):
    """Return every status of a class, integrated and in bins."""
    found = {estimate.status for estimate in entry.methods.values()}
    for estimate in entry.methods.values():
        found.update(s for bins in estimate.differential.values() for s in bins.status.ravel())
    return found
