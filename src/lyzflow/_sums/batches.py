"""The objects of a measurement as flat rows. Pairs come in batches of a bounded size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.pairs import pair_sums
from lyzflow._selection import Binned, Objects
from lyzflow._settings.measurements import DETA, DPHI, Measurement

_BATCH = 2**17  # rows


@dataclass(frozen=True)
class Batch:
    """Each row is an object, or all pairs that one first object has in one bin."""

    objects: Objects
    which: Array  # of the objects
    event: Array
    index: Array
    weights: Array  # [row, (count, Σu, Σ|u|, Σu²)]

    def sorted_by(self, of_events: Array) -> "Batch":
        order = of_events[self.event].argsort(kind="stable")
        columns = self.which, self.event, self.index, self.weights
        return Batch(self.objects, *(each.take(order, axis=0) for each in columns))


def singles(objects: Objects, index: Array, size: int) -> Batch:
    """Return the objects that lie in a bin, of a block's events."""
    which = np.flatnonzero(objects.in_kept_events() & (index < size))
    u = _weights(objects, which)
    event = objects.per_object(np.arange(len(objects.starts)))[which]
    return Batch(objects, which, event, index[which], np.column_stack([u**0, u, abs(u), u * u]))


def batches(tracks: Objects, binned: Binned, measurement: Measurement) -> Iterator[Batch]:
    first = singles(binned.separate_objects or tracks, binned.index, binned.size)
    if not (partners := binned.partners):
        yield first
        return
    others = tracks if partners.are_tracks else first.objects
    second = np.flatnonzero(partners.second)
    before = np.append(0, np.cumsum(partners.second))
    itself = np.full(len(first.which), -1)
    if others is first.objects:
        itself = np.where(partners.second[first.which], before[first.which], -1)
    spans = before[others.starts[first.event]], before[others.stops[first.event]]
    firsts = np.column_stack([first.index, *spans, itself])
    angles = np.zeros((len(itself), 2))
    angles[:, 0] = first.objects.phi[first.which]
    eta = np.empty(0)
    if measurement.needs_eta:
        angles[:, 1], eta = partners.first_eta[first.which], partners.second_eta[second]
    weight = _weights(others, second)
    fixed = others.phi[second].astype(np.float64), eta, weight, *_axes(measurement), binned.size
    room, done = max(_BATCH, binned.size), 0
    places = np.empty((room, 2), np.int64)
    sums = np.empty((room, 4))
    while done < len(firsts):
        taken, filled = pair_sums(firsts[done:], angles[done:], *fixed, places, sums)
        row, done = places[:filled, 0] + done, done + taken
        weights = first.weights[row] * sums[:filled]
        yield Batch(first.objects, first.which[row], first.event[row], places[:filled, 1], weights)


def _weights(objects: Objects, which: Array) -> Array:
    if objects.track_weight is None:
        return np.ones(len(which))
    return np.asarray(objects.track_weight[which], np.float64)


def _axes(measurement: Measurement) -> tuple[Array, Array, Array]:
    """Return the edges of Δφ and of Δη, and their strides and kinds, as the kernel takes them."""
    edges = [np.empty(0), np.empty(0)]
    axes = np.zeros((2, 2), np.int64)
    for place, axis in enumerate(measurement.axes):
        for k, names in enumerate((DPHI, DETA)):
            if axis.name in names:
                edges[k] = np.array(axis.edges)
                axes[k] = math.prod(measurement.shape[place + 1 :]), names.index(axis.name)
    return edges[0], edges[1], axes
