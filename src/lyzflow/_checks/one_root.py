"""Narrow classes that are too weak for a root of their own average their cumulants before it.

The stronger flow then counts for more. How the flow changes among them is taken from v{2}, which
is known far better.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.wide import mean_of_slices, pairs_of, solved
from lyzflow._common.types import Array
from lyzflow._estimates.sample import Sample

_SHARES = np.linspace(0, 1, 201)[:, None]  # of the largest v{2}²
_CAUSE = "the flow changes across narrow classes that are too weak for a root of their own"
_REMEDY = "Join fewer classes, or use more events"


class _Group(NamedTuple):
    """The classes under one root. Each array has an entry for each."""

    tracks: Array
    square: Array  # of v{2}


def under_one_root(
    classes: Sequence[Evidence], sizes: Sequence[int], order: int, flow: float, value: Array
) -> Iterator[Distortion]:
    """`sizes` says how many of the classes lie under each root, and `flow` is what those gave."""
    if max(sizes, default=0) < 2 or not (groups := list(_groups(classes, sizes))):
        return
    # The fluctuations may be the same in every class, and add so much to each v{2}²,
    added = _SHARES * max(group.square.max() for group in groups)
    true, measured = np.sum([_totals(group, added, order) for group in groups], axis=0)
    measured_flow = measured / sum(group.tracks.sum() for group in groups)
    excess = 1 - true / measured
    if_the_same = solved(excess, measured_flow - flow)
    # or they may be in proportion to the flow, which then changes as v{2} does.
    if_in_proportion = excess[0]
    yield Distortion("wide_class", np.fmax(if_the_same, if_in_proportion) * value, _CAUSE, _REMEDY)


def _totals(group: _Group, added: Array, order: int) -> tuple[Array, Array]:
    """Return the flow summed over the tracks: as it is, and as one root would give it."""
    flow = np.sqrt(np.maximum(group.square - added, 0))
    root = mean_of_slices(flow**order, group.tracks) ** (1 / order)
    return flow @ group.tracks, root * group.tracks.sum()


def _groups(classes: Sequence[Evidence], sizes: Sequence[int]) -> Iterator[_Group]:
    samples = [each.sample for each in classes]
    by_class = np.array([(s.track_weight[0], pairs_of(s), _noise_of_pairs(s)) for s in samples])
    for rows in np.split(by_class, np.cumsum(sizes)[:-1]):
        tracks, square, noise = rows[np.isfinite(rows).all(axis=1)].T
        if tracks.sum() > 0:
            yield _Group(tracks, _without_noise(square, noise, tracks))


def _without_noise(values: Array, noise: Array, weights: Array) -> Array:
    """Draw values towards their mean, until they scatter only as much as their noise leaves."""
    mean = mean_of_slices(values, weights)
    scatter = mean_of_slices((values - mean) ** 2, weights)
    real = max(scatter - mean_of_slices(noise**2, weights), 0)
    return np.asarray(mean + (values - mean) * (np.sqrt(real / scatter) if real else 0))


def _noise_of_pairs(sample: Sample) -> float:
    return float(sample.q_variance / sample.flow_unit[0] ** 2 / np.sqrt(sample.effective_events))
