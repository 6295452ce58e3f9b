"""The calibration of named subevents that are not tracks: gains, and the centre and shape of Q."""

from collections.abc import Iterator

import numpy as np

from lyzflow._calibration import cells
from lyzflow._calibration.pooling import CLASS, RUN, UNDIVIDED, CellSums, cell_means
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._selection import Selection
from lyzflow._settings.subevents import Subevent
from lyzflow._sums import Corrected
from lyzflow._sums.q_vectors import QVectors

_DEAD = 0.02  # of the median channel's amplitude
_FLAT = 1e-6  # det C over the square of its trace: Q has only one component
# The fewest events in a cell: for the gains and the centre of Q; and for its spread, whose noise
# passes for flow.
_FEW_FOR_A_MEAN, _FEW_FOR_A_SPREAD = 20, 50
# What `by_half` sums before the values: 1, the weight and its square.
_COUNT, _WEIGHT, _SQUARE, LEADING = range(4)


def with_channels(analysis: Analysis) -> list[Subevent]:
    """Gains would flatten the flow about a fixed plane, before random-plane could turn it."""
    wanted = analysis.acceptance != "none" and not analysis.settings.random_plane
    subevents = analysis.subevents.values() if wanted else ()
    return [subevent for subevent in subevents if subevent.kind == "channels"]


def recentred(analysis: Analysis) -> list[Subevent]:
    """Tracks are recentred one by one instead."""
    in_tuples = (analysis.subevents[name] for name, _ in analysis.singles)
    subevents = [subevent for subevent in analysis.planes if subevent.kind != "tracks"]
    subevents += [subevent for subevent in in_tuples if subevent.kind == "vector"]
    return list(dict.fromkeys(subevents)) if analysis.acceptance != "none" else []


def by_half(block: Selection, analysis: Analysis, weight: Array, values: Array) -> Array:
    """Sum some values of each event, after its weight, as [run, class, half, number]."""
    rows = np.column_stack([weight != 0, weight, weight**2, values])
    out = np.zeros((len(block.runs[0]), analysis.calibrated.size, cells.HALVES, rows.shape[1]))
    np.add.at(out, (block.runs[1], cells.class_of(analysis, block), cells.half_of(block)), rows)
    return out


def _cell_sums(sums: Array, values: Array) -> CellSums:
    """A detector has one cell in each run and class."""
    count, squares = (sums[..., k].sum(axis=-1, keepdims=True) for k in (_COUNT, _SQUARE))
    weight = sums[:, :, None, :, _WEIGHT]
    return CellSums(weight, values[:, :, None], count, squares, [UNDIVIDED], count.sum())


def amplitudes(block: Selection, analysis: Analysis, name: str) -> Array:
    """Sum `by_half` each channel's amplitude, and then the times that it was chosen."""
    members = block.subevents[name]
    places = members.by_channel()
    used = members.separate_objects.used if members.separate_objects else None
    amplitude = members.weight[places]
    chosen = np.ones(places.shape) if used is None else used[places]
    return by_half(block, analysis, abs(amplitude).sum(axis=1), np.hstack([amplitude, chosen]))


def gains(sums: Array) -> tuple[Array, Array]:
    """Return what gives every live channel the same mean amplitude, and the events' own share.

    The first is [run, class, channel]. A dead channel gets 0, and one that the subevent leaves
    out 1.
    """
    amplitude, chosen = np.split(sums[..., LEADING:], 2, axis=-1)
    means = cell_means(_cell_sums(sums, amplitude), _FEW_FOR_A_MEAN, 1, are_yields=True)
    yields = means.values[:, :, 0]
    chosen = chosen.sum(axis=(CLASS, 2))[:, None]
    wanted = (chosen != 0) | ~chosen.any(axis=-1, keepdims=True)
    level = np.nanmedian(np.where(wanted, yields, np.nan), axis=-1, keepdims=True)
    live = yields > _DEAD * np.maximum(level, 0)
    mean = (yields * live).sum(axis=-1, keepdims=True) / live.sum(axis=-1, keepdims=True)
    return np.where(live, mean / yields, chosen == 0), _by_class(sums, means.own_share)


def _by_class(sums: Array, values: Array) -> Array:
    weight = sums[..., _WEIGHT].sum(axis=-1)
    mean = (weight * values[..., 0]).sum(axis=RUN) / weight.sum(axis=RUN)
    return np.asarray(np.nan_to_num(mean))


def dead_channels(name: str, factors: Array, runs: Array | None) -> Iterator[str]:
    """A channel is dead in a run if it is so in most classes."""
    dead = (factors == 0).mean(axis=1) > 0.5
    for channel in np.flatnonzero(dead.any(axis=0)):
        where = ""
        if runs is not None and not dead[:, channel].all():
            dead_runs = [f"{run:.0f}" for run in runs[dead[:, channel]]]
            where = f" in run {', '.join(dead_runs[:5])}"
            if len(dead_runs) > 5:
                where += f" and {len(dead_runs) - 5} more"
        yield f'channel {channel} of the subevent "{name}" is dead{where}, and is left out.'


def moments(block: Selection, analysis: Analysis) -> dict[str, Array]:
    """Sum `by_half` x, y, xx, xy and yy of each Q, weighted as the methods weight it."""
    sums = QVectors(block, analysis, Corrected())
    by_name = {}
    for subevent in recentred(analysis):
        q = sums.q_of(subevent)
        x = q.real
        y = q.imag
        weight = block.event_weight * sums.weight_of() * (q != 0)
        rows = np.column_stack([x, y, x * x, x * y, y * y]) * weight[:, None]
        by_name[subevent.name] = by_half(block, analysis, weight, rows)
    return by_name


def maps(sums: Array) -> tuple[Array, Array, Array]:
    """Return the centre of Q and what twists and rescales it, as [run, class, 5].

    That makes the spread the same in every direction and in every run. Return also, by class, the
    events' own shares in the centre and in the spread.
    """
    weight = sums[..., _WEIGHT]
    x, y, xx, xy, yy = np.moveaxis(sums[..., LEADING:], -1, 0)
    centre = cell_means(_cell_sums(sums, np.stack([x, y], axis=-1)), _FEW_FOR_A_MEAN, 1)
    x0, y0 = np.moveaxis(centre.values, -1, 0)
    about_the_centre = [
        xx - 2 * x0 * x + x0 * x0 * weight,
        xy - x0 * y - y0 * x + x0 * y0 * weight,
        yy - 2 * y0 * y + y0 * y0 * weight,
    ]
    # The spread changes with the class, so the runs are compared in units of their class's.
    trace = about_the_centre[0] + about_the_centre[2]
    unit = trace.sum(axis=(RUN, 2), keepdims=True) / weight.sum(axis=(RUN, 2), keepdims=True)
    relative = np.stack([np.where(unit > 0, each / unit, 0) for each in about_the_centre], axis=-1)
    spread = cell_means(_cell_sums(sums, relative), _FEW_FOR_A_SPREAD, 1)

    a, b, c = np.moveaxis(spread.values, -1, 0)
    root = np.sqrt(a * c - b * b)
    usable = (root**2 > _FLAT * (a + c) ** 2) & (a > 0)
    used = np.where(usable, weight.sum(axis=-1, keepdims=True), 0)
    size = (used * np.nan_to_num(root)).sum(axis=RUN) / used.sum(axis=RUN)
    # The inverse square root of a 2 × 2 matrix, times that of the variance wanted.
    scale = np.sqrt(np.where(size > 0, size, root)) / (root * np.sqrt(a + c + 2 * root))
    stretch = np.concatenate([scale * (c + root), -scale * b, scale * (a + root)], axis=-1)
    table = np.concatenate([x0, y0, np.where(usable, stretch, [1, 0, 1])], axis=-1)
    return table, _by_class(sums, centre.own_share), _by_class(sums, spread.own_share)
