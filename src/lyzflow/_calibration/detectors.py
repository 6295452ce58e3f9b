"""The calibration of named subevents that are not tracks: gains, and the centre and shape of Q."""

from collections.abc import Iterator

import numpy as np

from lyzflow._calibration.cells import CLASS, RUN
from lyzflow._calibration.centres import FEW_EVENTS, SHORT_RUN
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.terms import norm
from lyzflow._selection import Selection
from lyzflow._settings.subevents import Subevent
from lyzflow._sums import Corrected, EventSums

_DEAD = 0.02  # of the median channel's amplitude
_FLAT = 1e-6  # det C over the square of its trace: Q has only one component
# What is pooled, from the widest cell to the narrowest, and the events that each needs.
_LEVELS = (((RUN, CLASS), SHORT_RUN), ((RUN,), FEW_EVENTS), ((CLASS,), SHORT_RUN), ((), FEW_EVENTS))


def with_channels(analysis: Analysis) -> list[Subevent]:
    """Gains would flatten the flow about a fixed plane, before random-plane could turn it."""
    wanted = analysis.acceptance != "none" and not analysis.settings.random_plane
    own = analysis.subevents.values() if wanted else ()
    return [part for part in own if part.kind == "channels"]


def recentred(analysis: Analysis) -> list[Subevent]:
    """Tracks are recentred one by one instead."""
    return [
        part for part in analysis.planes if part.kind != "tracks" and analysis.acceptance != "none"
    ]


def by_cell(block: Selection, analysis: Analysis, run: Array, rows: Array) -> Array:
    out = np.zeros((run.max() + 1, analysis.class_count, *rows.shape[1:]))
    np.add.at(out, (run, block.class_index), rows)
    return out


def amplitudes(block: Selection, analysis: Analysis, run: Array, name: str) -> Array:
    """Return, as [run, class, 2, channel], the sums of the amplitudes and of the times chosen."""
    part = block.parts[name]
    places, used = part.by_channel(), part.own.used if part.own else None
    chosen = np.ones(places.shape) if used is None else used[places]
    return by_cell(block, analysis, run, np.stack([part.weight[places], chosen], axis=1))


def gains(sums: Array, events: Array) -> Array:
    """Return what gives every live channel the same mean amplitude, as [run, class, channel].

    A dead channel gets 0, and one that the subevent leaves out 1.
    """
    found = np.ones(sums[:, :, 0].shape)
    for axes, least in _LEVELS:
        total, chosen = np.moveaxis(sums.sum(axis=axes, keepdims=True), 2, 0)
        wanted = (chosen != 0) | ~chosen.any(axis=-1, keepdims=True)
        level = np.nanmedian(np.where(wanted, total, np.nan), axis=-1, keepdims=True)
        live = total > _DEAD * np.maximum(level, 0)
        mean = (total * live).sum(axis=-1, keepdims=True) / live.sum(axis=-1, keepdims=True)
        own = np.where(live, mean / total, chosen == 0)
        found = np.where(events.sum(axis=axes, keepdims=True)[..., None] >= least, own, found)
    return found


def dead_channels(name: str, factors: Array, runs: Array | None) -> Iterator[str]:
    """A channel is dead in a run if it is so in most classes."""
    dead = (factors == 0).mean(axis=1) > 0.5
    for channel in np.flatnonzero(dead.any(axis=0)):
        where = ""
        if runs is not None and not dead[:, channel].all():
            own = [f"{run:.0f}" for run in runs[dead[:, channel]]]
            where = f" in run {', '.join(own[:5])}" + f" and {len(own) - 5} more" * (len(own) > 5)
        yield f'channel {channel} of the subevent "{name}" is dead{where}, and is left out.'


def moments(block: Selection, analysis: Analysis, run: Array) -> dict[str, Array]:
    """Return the sums of 1, x, y, xx, xy and yy of each Q, weighted as the methods weight it."""
    sums, found = EventSums(block, analysis, [], [], Corrected(), binned=False), {}
    for part in recentred(analysis):
        q = sums.q_of(part)
        x, y, weight = q.real, q.imag, block.event_weight * sums.total(norm(1)) * (q != 0)
        rows = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y]) * weight[:, None]
        found[part.name] = by_cell(block, analysis, run, rows)
    return found


def maps(sums: Array, events: Array) -> Array:
    """Return ⟨Q⟩ and the symmetric matrix that twists and rescales Q, as [run, class, 5].

    It makes the spread the same in every direction, and in a cell of its own, in every run too.
    """
    found = np.broadcast_to([0.0, 0, 1, 0, 1], (*events.shape, 5))
    for axes, least in _LEVELS:
        total, *rest = np.moveaxis(sums.sum(axis=axes, keepdims=True), -1, 0)
        x, y, xx, xy, yy = (moment / total for moment in rest)
        a, b, c = xx - x * x, xy - x * y, yy - y * y
        root, enough = np.sqrt(a * c - b * b), events.sum(axis=axes, keepdims=True) >= least
        usable, size = enough & (root**2 > _FLAT * (a + c) ** 2), root
        if not axes:
            used = np.where(usable, total, 0)
            size = (used * np.nan_to_num(root)).sum(axis=RUN) / used.sum(axis=RUN)
        # The inverse square root of a 2 × 2 matrix, times that of the variance wanted.
        scale = np.sqrt(size) / (root * np.sqrt(a + c + 2 * root))
        own = np.stack(
            np.broadcast_arrays(x, y, scale * (c + root), -scale * b, scale * (a + root)), -1
        )
        found = np.where(usable[..., None], own, found)
    return np.array(found)
