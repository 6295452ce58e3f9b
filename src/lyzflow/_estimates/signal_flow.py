"""The flow of a peak, from v_n against mass (Borghini and Ollitrault, Phys. Rev. C 70, 064905).

With f the signal's share of a bin, v = f v_signal + (1 − f) v_background(mass).
"""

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


def signal_flow(
    peak: Peak, degree: int, edges: Array, counts: Array, flow: Array, jackknife: Jackknife
) -> SignalFlow:
    """`counts` and `flow` are [replica, bin]. Bins count by their objects, not by noisy errors."""
    weight = np.where(np.isfinite(flow), np.maximum(counts, 0), 0)
    flow = np.where(np.isfinite(flow), flow, 0)
    share = np.nan_to_num(peak.signal / (peak.signal + peak.background)).clip(0, 1)[..., None]
    basis = legendre.legvander(mapped(edges, (edges[1:] + edges[:-1]) / 2), degree)
    design = np.concatenate([share, (1 - share) * basis], axis=-1)
    weighted = (design * weight[..., None]).swapaxes(1, 2)
    prior = np.diag([1e-9, *[_PRIOR] * (degree + 1)])
    response = np.linalg.solve(weighted @ design + prior, weighted)
    parameters = response @ flow[..., None]
    model = (design @ parameters)[..., 0]
    residuals = (flow - model) * (weight > 0)
    free = np.count_nonzero(weight[0]) - degree - 2
    # The variance that one object brings is known from all bins together.
    variance = weight[0] @ jackknife.error(residuals) ** 2 / free
    p_value = special.chdtrc(free, weight[0] @ residuals[0] ** 2 / variance)
    value = parameters[:, 0, 0] if free > 0 else np.full(len(flow), np.nan)
    return SignalFlow(value, response[0, 0], model[0], basis @ parameters[0, 1:, 0], p_value)
