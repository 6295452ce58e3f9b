"""A class cut into narrow slices, and how the correlation of two tracks changes across them."""

import numpy as np

from lyzflow._checks.offsets import Offsets
from lyzflow._common.types import Array
from lyzflow._plan.terms import ALL

_DEGREE = 3  # of the trend; flow rises and falls again over all centralities


class Slices:
    """The slices that hold pairs of tracks. The arrays have one entry for each."""

    def __init__(
        self, table: dict[str, Array], span: slice, offsets: Offsets, sigmas: float
    ) -> None:
        """A term of the trend needs so many `sigmas`."""
        in_span = {name: values[span] for name, values in table.items()}
        usable = (in_span["g"] > 0) & (in_span["gW"] > 0) & (in_span["gP"] > 1e-9 * in_span["gww"])
        self.index = span.start + np.flatnonzero(usable)
        sums = {name: values[self.index] for name, values in table.items()}
        self.events, self.tracks, self.pairs = sums["g"], sums["gW"], sums["gP"]
        self.total = self.tracks / self.events  # the mean Σ|w|
        self.multiplicity = 1 + self.pairs / sums["gww"]  # the effective one

        raw, a = sums["gC"] / self.pairs, offsets.pooled[ALL]
        along = (a.real * sums["gWQx"] + a.imag * sums["gWQy"]) / (self.pairs + sums["gww"])
        centred = raw - 2 * along + offsets.square() - 2 * offsets.variance()
        level = sums["gC"].sum() / self.pairs.sum()
        noise = sums["ggCC"] - 2 * level * sums["ggCP"] + level**2 * sums["ggPP"]
        trend, self.varies = _trend(self.index, centred, noise / self.pairs**2, self.tracks, sigmas)
        self.correlation = np.maximum(trend, 1e-12)  # v{2}², smoothed


def _trend(
    x: Array, values: Array, variances: Array, weights: Array, sigmas: float
) -> tuple[Array, bool]:
    """Fit a polynomial, up to its highest significant term. Return it, and whether it varies."""
    if not len(x):
        return values, False
    root = np.sqrt(weights / weights.sum())
    powers = np.vander(x - root**2 @ x, min(_DEGREE + 1, len(x)), increasing=True)
    basis = np.linalg.qr(root[:, None] * powers).Q
    projection = basis.T * root
    terms = projection @ values
    errors = np.sqrt(projection**2 @ np.maximum(variances, 0))
    degree = np.flatnonzero(abs(terms) > sigmas * errors).max(initial=0)
    return basis[:, : degree + 1] @ terms[: degree + 1] / root, bool(degree)
