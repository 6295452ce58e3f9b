"""The standard event plane: flattening, random subevents, and tracks against the plane."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel
from lyzflow._kernels.counting import scramble
from lyzflow._kernels.phase import TURN, cos_sin_near

# Shorter than this, relative to Σ|w|, a Q-vector is rounding error and points nowhere.
_NO_DIRECTION = 1e-10


@inlined
def _flattened(x: float, y: float, shifts: Array, event: int) -> tuple[float, float]:
    """Return the unit vector along (x, y), turned by Σ_k a_k cos knΨ + b_k sin knΨ."""
    length = np.sqrt(x * x + y * y)
    inverse = 1 / length if length > _NO_DIRECTION else 0.0
    x, y = x * inverse, y * inverse
    c, s, shift = x, y, 0.0
    for k in range(shifts.shape[2]):
        shift += shifts[event, 0, k] * c + shifts[event, 1, k] * s
        c, s = c * x - s * y, c * y + s * x
    c, s = cos_sin_near(shift / TURN - np.rint(shift / TURN))
    return x * c - y * s, y * c + x * s


@kernel
def directions(q: Array, shifts: Array) -> Array:
    """Return the flattened direction of each event's Q, or zero where it has none."""
    out = np.empty_like(q)
    for event in range(q.shape[1]):
        out[0, event], out[1, event] = _flattened(q[0, event], q[1, event], shifts, event)
    return out


@kernel
def random_half(starts: Array, stops: Array, phi: Array, terms: Array) -> Array:
    """Return Q of a half of each event, drawn by a hash of each track's azimuth and place."""
    out = np.zeros((2, len(starts)))
    for event in range(len(starts)):
        for i in range(starts[event], stops[event]):
            if scramble(np.float64(phi[i]) + 0.618 * (i - starts[event])) & 0x10000:
                out[0, event] += terms[0, i]
                out[1, event] += terms[1, i]
    return out


@kernel
def add_against_plane(
    out: Array,
    group: Array,
    event_weight: Array,
    q: Array,
    shifts: Array,
    starts: Array,
    stops: Array,
    terms: Array,
    vectors: Array,
    index: Array,
) -> None:
    """Add cos n(φ − Ψ) to out[group, bin], with each track's own term taken out of Q."""
    for event in range(len(starts)):
        for i in range(starts[event], stops[event]):
            if index[i] < out.shape[1]:
                x, y = q[0, event] - terms[0, i], q[1, event] - terms[1, i]
                x, y = _flattened(x, y, shifts, event)
                cosine = vectors[0, i] * x + vectors[1, i] * y
                out[group[event], index[i]] += event_weight[event] * cosine
