"""The shift correction, which flattens the distribution of a plane (Poskanzer and Voloshin).

With x = nΨ, it adds Σ_k (2/k) (⟨cos kx⟩ sin kx − ⟨sin kx⟩ cos kx) to x.
"""

import numpy as np

from lyzflow._calibration import cells
from lyzflow._calibration.pooling import RUN
from lyzflow._common.types import Array
from lyzflow._plan.terms import ALL, Particle
from lyzflow._sums import QVectors

FLATTENING = "flattening"
FEW_EVENTS = 1000  # their noise turns each plane by 0.05


def array_of(plane: str) -> str:
    return FLATTENING if plane == ALL else f"{FLATTENING}/{plane}"


def sums(vectors: QVectors, plane: str) -> Array:
    """Sum cos kx and sin kx from k = 0, as [run, class, (cos, sin), k]."""
    analysis, block = vectors.analysis, vectors.block
    if plane == ALL:
        q = vectors.total((Particle(ALL, analysis.harmonic, recentred=True),))
    else:
        q = vectors.q_of(analysis.subevents[plane])
    weight = block.event_weight * (q != 0)
    angles = np.angle(q)[:, None] * np.arange(analysis.flattened[plane] + 1)
    terms = np.stack([np.cos(angles), np.sin(angles)], axis=1) * weight[:, None, None]
    runs, run = block.runs
    out = np.zeros((len(runs), analysis.calibrated.size, *terms.shape[1:]))
    np.add.at(out, (run, cells.class_of(analysis, block)), terms)
    return out


def series(summed: Array, events: Array) -> Array:
    """Return the coefficients of cos kx and sin kx from k = 1, as [run, class, (cos, sin), k].

    A run with few events in a class gets those of all runs. A class with few gets none.
    """
    orders = np.arange(1, summed.shape[-1])
    shifts = np.zeros((*summed.shape[:-1], len(orders)))
    for axes in [(RUN,), ()]:
        pooled = summed.sum(axis=axes, keepdims=True)
        means = pooled[..., 1:] / pooled[..., :1, :1] * 2 / orders
        found = np.stack([-means[..., 1, :], means[..., 0, :]], axis=-2)
        enough = events.sum(axis=axes, keepdims=True) >= FEW_EVENTS
        shifts = np.where(enough[..., None, None] & np.isfinite(found), found, shifts)
    return shifts
