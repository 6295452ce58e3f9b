"""Whether a function stays finite while its inputs move within their errors.

Replicas lie only σ/√(subsamples − 1) apart, so they do not show a nearby pole or the end of a
root's domain. Each replica therefore gives a line through the measured inputs, which keeps their
correlations, and the function is followed along that line to some σ on both sides.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.status import Doubt

REACH = 3.6  # σ; a cumulant must be as far from zero for its own root to be "ok"

_NEAR_THE_END = Doubt(
    "unstable", f"it takes the root or the logarithm of a number that is within {REACH}σ of zero"
)
_NEAR_A_POLE = Doubt("unstable", f"it divides by a number that is within {REACH}σ of zero")

_NO_LIMIT = 1e6  # σ
_RUNGS = 4  # stretches are rounded up to so many for each doubling, so that outputs share calls
_STRAIGHT = 0.1  # of an output's range: a ratio bends so much if its denominator is 18σ from zero
_ROUGH = 0.25  # third differences over the range: a ratio's, if its denominator is 6σ from zero
_LINES_SEARCHED = 8  # the roughest; one that ends just before a pole is as rough as one across it
_DIVERGED = 5.0  # times its first height; a smooth maximum between two points is hardly higher
_SMOOTH = 0.3  # second differences over the height, which are about 1 around any pole
_HALVINGS = 20  # enough for a height to diverge, unless a point fell within 10^-5 of the pole
_POINTS = (-1.0, -0.5, 0.0, 0.5, 1.0)

# The outputs as [line, output], given some lines and how far to stretch them.
Along = Callable[[Sequence[int], float], Array]
# The same, given first by how many σ an input may move at most.
Within = Callable[[float, Sequence[int], float], Array]


class Troubles(NamedTuple):
    """For each output, whether it ceases to be a real number, and whether it passes a pole."""

    leaves_domain: Array
    passes_pole: Array


def troubles(within: Within, moves: Array, error: Array) -> Troubles:
    """`moves` is [line, output]: what a stretch of 1 would add to an output that is linear.

    An input that stops at the reach while another goes on is no longer correlated with it. Where
    the two cancel, as in a cumulant, that makes a spike. So the straight line must show it too.
    """
    found = _troubles(partial(within, REACH), moves, error)
    if not np.any(found):
        return found
    is_real = np.any(_troubles(partial(within, _NO_LIMIT), moves, error), axis=0)
    return Troubles(found.leaves_domain & is_real, found.passes_pole & is_real)


def _troubles(along: Along, moves: Array, error: Array) -> Troubles:
    result = Troubles(np.zeros(error.shape, np.bool_), np.zeros(error.shape, np.bool_))
    stretch = _stretch(moves, error)
    suspect = np.isfinite(stretch)
    if not suspect.any():
        return result
    along, lines = cache(along), range(len(moves))

    def table(points: tuple[float, ...], longest: float) -> Array:
        """Return the outputs as [point, line, output]."""
        rows = (along(lines if t else lines[:1], t * longest) for t in points)
        return np.array([np.broadcast_to(each, moves.shape) for each in rows])

    suspect &= ~_is_straight(table(_POINTS[::2], stretch[suspect].max()))
    for longest in np.unique(stretch[suspect]):
        values = table(_POINTS, longest)
        for output in np.flatnonzero(suspect & (stretch == longest)).tolist():
            if not np.isfinite(values[..., output]).all():
                result.leaves_domain[output] = True
                continue
            result.passes_pole[output] = any(
                _has_pole(partial(along, (line,)), output, longest, error[output])
                for line in _rough_lines(values[..., output])
            )
    return result


def doubts(
    function: Callable[[Mapping[str, Array]], Array],
    inputs: Mapping[str, Array],
    jackknife: Jackknife,
) -> list[tuple[int, Doubt]]:
    """Return the outputs of a function that cannot be trusted, by their flat places.

    The `inputs` are by replica. The function takes any number of such rows, and returns as many.
    """
    values = function(inputs)
    error = np.ravel(jackknife.error(values))
    if not np.isfinite(error).any():
        return []
    scale = np.sqrt(jackknife.size - 1)  # a stretch of 1 is then a typical fluctuation

    def steps(replicas: Array) -> Array:
        rest = replicas[jackknife.rows]
        return np.asarray(scale * (rest - rest.mean(axis=0)))

    of_inputs = {name: (x[0], steps(x), jackknife.error(x)) for name, x in inputs.items()}

    def within(reach: float, lines: Sequence[int], stretch: float) -> Array:
        moved = {
            name: start + np.clip(stretch * step[list(lines)], -reach * sigma, reach * sigma)
            for name, (start, step, sigma) in of_inputs.items()
        }
        return function(moved).reshape(len(lines), -1)

    found = troubles(within, steps(values).reshape(jackknife.size, -1), error)
    causes = (found.leaves_domain, _NEAR_THE_END), (found.passes_pole, _NEAR_A_POLE)
    return [(at, doubt) for where, doubt in causes for at in np.flatnonzero(where).tolist()]


def _stretch(moves: Array, error: Array) -> Array:
    """Return, for each output, the stretch by which some line moves it over the whole reach.

    It is never less than a typical input needs, since the output may hardly depend on the input
    that matters: a ratio near zero does not depend on its denominator.
    """
    typical = special.ndtri((1 + 0.5 ** (1 / len(moves))) / 2)  # the median of the largest pull
    largest = abs(moves).max(axis=0) / error
    rungs = np.ceil(_RUNGS * np.log2(np.maximum(typical / largest, 1)))
    return np.asarray(REACH / typical * 2 ** (rungs / _RUNGS))


def _is_straight(values: Array) -> Array:
    """Given both ends and the middle of every line, tell the outputs that need no closer look."""
    bend = abs(np.diff(values, 2, axis=0)).max(axis=(0, 1))
    span = np.ptp(values, axis=(0, 1))
    return np.asarray(np.isfinite(span) & (bend <= _STRAIGHT * span))


def _rough_lines(values: Array) -> list[int]:
    """Given one output as [point, line], return the lines on which it is least like a parabola."""
    roughness = abs(np.diff(values, 3, axis=0)).max(axis=0) / np.ptp(values, axis=0)
    roughest = np.argsort(-roughness)[:_LINES_SEARCHED]
    return [int(line) for line in roughest if roughness[line] > _ROUGH]


def _has_pole(on_line: Callable[[float], Array], output: int, longest: float, error: float) -> bool:
    """Close in on the point that stands out most, until the output is smooth or diverges."""
    points = np.array(_POINTS)
    values = np.array([on_line(t * longest)[0, output] for t in points])
    level = np.median(values)
    first_height = max(abs(values - level).max(), error)  # which rounding alone cannot exceed
    for _ in range(_HALVINGS):
        top = np.clip(abs(values - level).argmax(), 1, len(points) - 2)
        points = np.linspace(points[top - 1], points[top + 1], len(points))
        values = np.array([on_line(t * longest)[0, output] for t in points])
        height = abs(values - level).max()
        if not height <= _DIVERGED * first_height:  # or is not finite
            return True
        if abs(np.diff(values, 2)).max() < _SMOOTH * height:
            return False
    return False
