"""The events of lyzflow demo: flow that depends on the centrality, and jets that know no plane."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lyzflow._common.output import Destination
from lyzflow._simulation import writing
from lyzflow._simulation.toy import Toy, curves_of

# For each class of 10%, from 0 on: the tracks that flow, their mean v2, and the events.
_CLASSES = (
    (1700, 0.052, 2500),
    (1200, 0.076, 2000),
    (820, 0.095, 2500),
    (560, 0.108, 8000),
    (380, 0.116, 6000),
    (260, 0.118, 10000),
)
EVENTS, SHOWN_CLASS = sum(events for *_, events in _CLASSES), 3
_WIDTH = 0.05  # of the multiplicity within a class, on each side of its mean
_TEMPERATURE, _SATURATION = 0.35, 2.0
_DIJETS = {"dijets": 0.25, "jet_size": 4, "jet_pt": 0.7}
_NOTHING_ELSE = {"flow_fluctuation": 0, "split": 0, "jets": 0, "dead_sector": 0}


def write(destination: Destination, progress: bool) -> None:
    writing.write(destination, _blocks(np.random.default_rng(1)), EVENTS, "lz4", progress)


def _blocks(rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    options: dict[str, Any] = {
        "temperature": _TEMPERATURE,
        "eta_max": 1,
        **_DIJETS,
        **_NOTHING_ELSE,
    }
    for k, (tracks, flow, events) in enumerate(_CLASSES):
        low, high = round(tracks * (1 - _WIDTH)), round(tracks * (1 + _WIDTH))
        toy = Toy(low, high, curves_of({2: flow}, _SATURATION, _TEMPERATURE), **options)
        for block in toy.blocks(events, rng):
            yield block | {"cent": 10 * k + block["cent"] / 10}
