"""Objects against their events' planes."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import kernel

# u is an object's weight times its event's, and |u| has the magnitude of the first only.
MOMENTS: tuple[str, ...] = ("uzW*", "count", "|u|", "u", "uu", "uzW", "uW", "|u|z", "|u|zz")
MOMENTS += ("|u|WQ*", "uzQ*", "uza*", "ua", "uzzb*", "ub")


@kernel
def add_moments(
    out: Array,
    group: Array,
    g: Array,
    vectors: Array,
    event: Array,
    index: Array,
    z: Array,
    weights: Array,
) -> None:
    """Add the `MOMENTS` of each object to out[group, bin].

    vectors[event] holds W, Q, a and b, and weights[object] its count, weight, magnitude and square.
    """
    for i in range(len(event)):
        e, unit = event[i], complex(z[0, i], z[1, i])
        w, q, a, b = vectors[e, 0], vectors[e, 1], vectors[e, 2], vectors[e, 3]
        u, size = complex(g[e] * weights[i, 1]), complex(g[e] * weights[i, 2])
        count, square = complex(weights[i, 0]), complex(g[e] ** 2 * weights[i, 3])
        uz, sums = u * unit, out[group[e], index[i]]
        first = (
            uz * np.conj(w),
            count,
            size,
            u,
            square,
            uz * w,
            u * w,
            size * unit,
            size * unit * unit,
        )
        second = size * w * np.conj(q), uz * np.conj(q), uz * np.conj(a), u * a
        for k, value in enumerate((*first, *second, uz * unit * np.conj(b), u * b)):
            sums[k] += value
