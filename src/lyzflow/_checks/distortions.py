"""How far a failed assumption moves a value, and when that lowers its status."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.status import Doubt, Flag

# What they may come to together, as a share of the value. A dead sector of 60° lowers the
# integrated flow of the zeros by just less, and brings a warning.
TOLERANCE = 0.025
# Or as a multiple of its error. An integrated value is quoted by itself, and is held the tighter.
IN_BINS, INTEGRATED = 1.5, 1.0
_WORTH_NAMING = 0.2  # of the total


@dataclass(frozen=True)
class Distortion:
    """The value less what it would be if one assumption held."""

    flag: Flag
    size: Array
    cause: str
    remedy: str
    bound: bool = False  # only the magnitude is known


def together(distortions: Sequence[Distortion], value: Array) -> Array:
    """Return how far they may move each value."""
    return _sizes(distortions, value)[1] if distortions else 0 * value


def sizes_of(distortions: Sequence[Distortion], values: int) -> Array:
    """Return them as [distortion, value]."""
    sizes = np.empty((len(distortions), values))
    for row, distortion in zip(sizes, distortions, strict=True):
        row[:] = distortion.size
    return sizes


def _sizes(distortions: Sequence[Distortion], value: Array) -> tuple[Array, Array]:
    """Return those that are known, and their total."""
    sizes = sizes_of(distortions, len(value))
    sizes = np.where(np.isnan(sizes), 0, sizes) + 0 * value
    bounds = np.array([distortion.bound for distortion in distortions])
    # The sizes are rough, so a cancellation between them is not relied on.
    total = np.hypot(sizes[~bounds].sum(axis=0), abs(sizes[bounds]).sum(axis=0))
    return sizes, np.fmax(total, abs(sizes).max(axis=0))


def doubts(
    distortions: Sequence[Distortion],
    value: Array,
    error: Array,
    order: float = 1,
    errors: float = IN_BINS,
) -> Iterator[tuple[int, Doubt]]:
    """Yield, with its place, a doubt for each cause of a value that is moved too far.

    The value goes as this `order` of the flow, and so may be off by as many times more.
    """
    if not distortions:
        return
    sizes, total = _sizes(distortions, value)
    for k in np.flatnonzero(total > np.fmax(order * TOLERANCE * abs(value), errors * error)):
        named = abs(sizes[:, k]) >= min(_WORTH_NAMING * total[k], abs(sizes[:, k]).max())
        for j in sorted(np.flatnonzero(named).tolist(), key=lambda j: -abs(sizes[j, k])):
            yield int(k), _in_words(distortions[j], sizes[j, k], value[k])


def _in_words(distortion: Distortion, size: float, value: float) -> Doubt:
    effect = "may shift" if distortion.bound else "raises" if size > 0 else "lowers"
    if abs(size) < 0.995 * abs(value):
        amount = f"about {abs(size):.2g} ({abs(size / value):.0%})"
    else:
        amount = "as much as the value itself"
    return Doubt(
        distortion.flag, f"{distortion.cause}, which {effect} this by {amount}. {distortion.remedy}"
    )
