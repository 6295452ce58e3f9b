"""Sums of e^{irQ_θ} on a lattice of r that doubles every few points."""

import numpy as np

from lyzflow._kernels.compile import kernel
from lyzflow._kernels.phase import TURN, cos_sin
from lyzflow._types import Array

_BATCH = 64  # events for each matrix product
_ROWS = 32  # and bins: a product this small stays in the cache and on one BLAS thread


@kernel
def add_lattice(
    out: Array,
    group: Array,
    order: Array,
    q: Array,
    vectors: Array,
    weight: Array,
    event_weight: Array,
    directions: Array,
    octave: Array,
) -> None:
    """Add to out[group, angle, row, (real, imaginary) × r], taking events in `order` of group.

    Row 0 sums weight e^{irQ_θ}. Row 1 + b sums event_weight e^{irQ_θ} times the projection of
    vectors[event, :, b] on the angle's direction. `octave` holds the lowest values of r; the
    phase at 2r is the square of the phase at r.
    """
    rows, width = out.shape[2], out.shape[3]
    points, steps = width // 2, len(octave)
    phase_memory = np.zeros(width * _BATCH)
    factor_memory = np.zeros(_ROWS * _BATCH)
    product_memory = np.zeros(_ROWS * width)
    turns = np.zeros(_BATCH)
    begin = 0
    while begin < len(order):
        place, n = group[order[begin]], 1
        while n < _BATCH and begin + n < len(order) and group[order[begin + n]] == place:
            n += 1
        padded = (n + 7) // 8 * 8
        phases = phase_memory[: width * padded].reshape(width, padded)
        for angle in range(directions.shape[1]):
            x, y = directions[0, angle], directions[1, angle]
            for i in range(n):
                turns[i] = (q[0, order[begin + i]] * x + q[1, order[begin + i]] * y) / TURN
            for j in range(steps):
                r = octave[j]
                for i in range(padded):
                    phases[j, i], phases[points + j, i] = cos_sin(r * turns[i])
            # One flat loop for each octave, which is long even where the group is small.
            span = steps * padded
            for low in range(0, (points - steps) * padded, span):
                real = phase_memory[low : low + 2 * span]
                imag = phase_memory[points * padded + low : points * padded + low + 2 * span]
                for k in range(np.uint64(span)):
                    c, s = real[k], imag[k]
                    real[k + np.uint64(span)], imag[k + np.uint64(span)] = c * c - s * s, 2 * c * s

            for top in range(0, rows, _ROWS):
                height = min(_ROWS, rows - top)
                factors = factor_memory[: padded * height].reshape(padded, height)
                lead = 1 if top == 0 else 0
                for i in range(n):
                    event = order[begin + i]
                    a, b = x * event_weight[event], y * event_weight[event]
                    factors[i, 0] = weight[event]
                    for k in range(np.uint64(height - lead)):
                        column = k + np.uint64(top + lead - 1)
                        value = a * vectors[event, 0, column] + b * vectors[event, 1, column]
                        factors[i, k + np.uint64(lead)] = value
                factor_memory[n * height : padded * height] = 0.0
                product = product_memory[: height * width].reshape(height, width)
                np.dot(factors.T, phases.T, product)
                target = out[place, angle, top : top + height].reshape(-1)
                for j in range(len(target)):
                    target[j] += product_memory[j]
        begin += n
