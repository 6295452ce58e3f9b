"""The product generating function, Π (1 + i r w cos n(φ − θ)), on a lattice of r."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

# Far beyond the zero the product can overflow. It is then held at this size, which keeps the sums
# finite and still swamps any signal at that r.
_CEILING = 1e100


@kernel
def products(starts: Array, stops: Array, terms: Array, directions: Array, r: Array) -> Array:
    """Return g[event, angle, (real, imaginary), r]. `terms` holds each track's part of Q."""
    out = np.empty((len(starts), directions.shape[1], 2, len(r)))
    real, imag = np.empty(len(r)), np.empty(len(r))
    for event in range(len(starts)):
        for angle in range(directions.shape[1]):
            x, y = directions[0, angle], directions[1, angle]
            real[:], imag[:] = 1.0, 0.0
            for i in range(starts[event], stops[event], 2):
                a = terms[0, i] * x + terms[1, i] * y
                b = terms[0, i + 1] * x + terms[1, i + 1] * y if i + 1 < stops[event] else 0.0
                for j in range(len(r)):  # two tracks at a time
                    u, v = 1 - r[j] * r[j] * (a * b), r[j] * (a + b)
                    real[j], imag[j] = real[j] * u - imag[j] * v, real[j] * v + imag[j] * u
            for j in range(len(r)):
                fits = abs(real[j]) + abs(imag[j]) < _CEILING
                out[event, angle, 0, j] = real[j] if fits else _CEILING
                out[event, angle, 1, j] = imag[j] if fits else 0.0
    return out


@kernel
def add_numerators(
    out: Array,
    group: Array,
    g: Array,
    starts: Array,
    stops: Array,
    terms: Array,
    vectors: Array,
    index: Array,
    directions: Array,
    bin_directions: Array,
    r: Array,
) -> None:
    """Add g cos mn(ψ − θ) / (1 + i r c_ψ) to out[group, angle, bin, (real, imaginary), r].

    `vectors` holds the weighted e^{imnψ} of the objects of interest, and `terms` their part of Q.
    """
    bins, points = out.shape[2], len(r)
    real, imag = np.zeros((bins, points)), np.zeros((bins, points))
    occupied = np.zeros(bins, np.bool_)
    for event in range(len(starts)):
        for angle in range(directions.shape[1]):
            for i in range(starts[event], stops[event]):
                b = index[i]
                if b < bins:
                    occupied[b] = True
                    c = terms[0, i] * directions[0, angle] + terms[1, i] * directions[1, angle]
                    projection = vectors[0, i] * bin_directions[0, angle]
                    projection += vectors[1, i] * bin_directions[1, angle]
                    for j in range(points):
                        x = r[j] * c
                        ratio = projection / (1 + x * x)
                        real[b, j] += ratio
                        imag[b, j] -= ratio * x
            for b in range(bins):
                if occupied[b]:
                    occupied[b] = False
                    for j in range(points):
                        u, v = g[event, angle, 0, j], g[event, angle, 1, j]
                        out[group[event], angle, b, 0, j] += real[b, j] * u - imag[b, j] * v
                        out[group[event], angle, b, 1, j] += real[b, j] * v + imag[b, j] * u
                        real[b, j] = imag[b, j] = 0.0
