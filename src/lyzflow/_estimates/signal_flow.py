"""The flow of a peak, from v_n against mass (Borghini and Ollitrault, Phys. Rev. C 70, 064905).

With f the signal's share of a bin, v = f v_signal + (1 − f) v_background(mass).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.peak import Peak, mapped

# In units of objects: the background's flow is of order 1 at most. It matters only without any.
_PRIOR = 0.5


@dataclass(frozen=True)
class SignalFlow:
    value: Array  # by replica
    response: Array  # of the value to each bin's v_n
    total: Array  # the fitted v_n of each bin
    background: Array
    p_value: float


def signal_flows(
    peaks: Sequence[Peak],
    degree: int,
    edges: Array,
    counts: Array,
    flow: Array,
    jackknife: Jackknife,
) -> list[SignalFlow]:
    """`counts` and `flow` are [replica, peak, bin].

    Bins count by their objects, and not by their errors, which are noisy.
    """
    if not peaks:
        return []
    weight = np.where(np.isfinite(flow), np.maximum(counts, 0), 0)
    flow = np.where(np.isfinite(flow), flow, 0)
    share = np.stack([peak.share for peak in peaks], axis=1)[..., None]
    basis = legendre.legvander(mapped(edges, (edges[1:] + edges[:-1]) / 2), degree)
    design = np.concatenate([share, (1 - share) * basis], axis=-1)
    weighted = (design * weight[..., None]).swapaxes(-1, -2)
    curvature = weighted @ design + np.diag([1e-9, *[_PRIOR] * (degree + 1)])
    parameters = np.linalg.solve(curvature, weighted @ flow[..., None])
    response = np.linalg.solve(curvature[0], weighted[0])[:, 0]
    model = (design @ parameters)[..., 0]
    residuals = (flow - model) * (weight > 0)
    free = np.count_nonzero(weight[0], axis=1) - degree - 2
    # The variance that one object brings is known from all bins together.
    variance = (weight[0] * jackknife.error(residuals) ** 2).sum(axis=1) / free
    p_value = special.chdtrc(free, (weight[0] * residuals[0] ** 2).sum(axis=1) / variance)
    value = np.where(free > 0, parameters[:, :, 0, 0], np.nan)
    background = parameters[0, :, 1:, 0] @ basis.T
    return list(map(SignalFlow, value.T, response, model[0], background, p_value))
