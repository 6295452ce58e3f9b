"""Points with their errors, and the range of the ordinate that shows them best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import MARGINAL
from lyzflow._paper.equations import MAX_FLOW
from lyzflow._reporting.series import Series

_SIGNIFICANT = 4  # errors from the origin
_PRECISE = 0.25  # the largest error that still tells something, as a share of the range
_RATIO = 0.4  # how far from 1 the points of a ratio may reach
_SPANS = 10  # of the points. If 1 lies further off, they are no ratio, but a mean pT, say
_NEAR = 0.3  # how far a marginal point may widen the range, as a share of it


@dataclass(frozen=True)
class Points:
    """Only those that have a value. The errors are [(below, above), point], and NaN if unknown."""

    x: Array
    ends: Array  # of each bin, likewise
    value: Array
    error: Array
    systematic: Array
    marginal: Array
    span: tuple[float, float]  # of the abscissa

    @classmethod
    def of(cls, series: Series) -> "Points":
        shown, edges = series.known & np.isfinite(series.value), series.edges
        return cls(
            series.positions[shown],
            np.array([edges[:-1], edges[1:]])[:, shown],
            series.value[shown],
            np.tile(series.error[shown], (2, 1)),
            np.tile(series.error_systematic[shown], (2, 1)),
            (series.status == MARGINAL)[shown],
            (edges[0], edges[-1]),
        )

    @property
    def widths(self) -> Array:
        """The room of each point. One without a bin, or with a huge one, gets a fair share."""
        own, whole = self.ends[1] - self.ends[0], self.span[1] - self.span[0]
        return np.where(own > 0, np.minimum(own, whole / 5), whole / max(len(own), 10))

    @property
    def reach(self) -> Array:
        """The larger of the two errors, below and above."""
        return np.asarray(np.nan_to_num(np.fmax(self.error, self.systematic)))


def limits(curves: Sequence[Points], origin: float, bound: float = MAX_FLOW) -> tuple[float, float]:
    """Return a range that holds the origin and the reliable points, with their errors.

    Those are the `ok` points, but for any whose error is unusual, and a good part of what the
    precise ones span. A curve that has none counts with its significant points, up to `bound`.
    What has no bound is no flow, and if it stays near 1, the range need not hold 0.
    """
    value = np.concatenate([[], *(curve.value - origin for curve in curves)])
    reach = np.concatenate([np.empty((2, 0)), *(curve.reach for curve in curves)], axis=1)
    error = np.concatenate([[], *(np.nan_to_num(curve.error).max(axis=0) for curve in curves)])
    ok = np.concatenate([np.empty(0, bool), *(~curve.marginal for curve in curves)])
    alone = np.repeat([c.marginal.all() for c in curves], [len(c.x) for c in curves]).astype(bool)
    unknown = np.concatenate([np.empty(0, bool), *(np.isnan(c.error).all(axis=0) for c in curves)])
    if not (is_vague := unknown & ~ok).all():  # a marginal point without an error may be anywhere
        error[is_vague] = np.inf
    clear = abs(value) > _SIGNIFICANT * error
    trusted = ok | (alone & clear & (abs(value) <= bound))
    trusted = trusted if trusted.any() else abs(value) + error < bound
    if not trusted.any():
        return (origin - bound, origin + bound) if len(value) and bound < np.inf else (origin,) * 2

    usual = np.median(error[trusted])
    size = (abs(value) + error)[trusted & (error <= usual)].max()
    counted = trusted & (clear | (error <= max(_PRECISE * size, 2 * usual)))
    reach = np.minimum(reach, max(_PRECISE * size, 2 * np.median(reach[:, trusted])))
    low, high = value - reach[0], value + reach[1]
    least, most = min(low[counted].min(), 0), max(high[counted].max(), 0)
    room = _NEAR * (most - least)
    counted |= ~ok & (low >= least - room) & (high <= most + room) & (error <= room / 3)
    least, most = low[counted].min(), high[counted].max()
    held = 0.0
    if bound == np.inf and not origin and 1 - _RATIO < least <= most < 1 + _RATIO:
        held = 1 if abs(1 - least) < _SPANS * (most - least) else least
    return origin + min(least, held), origin + max(most, held)
