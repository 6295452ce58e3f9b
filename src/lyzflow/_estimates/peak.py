"""Fit a yield with a peak over a background, by Poisson likelihood.

The axis is mapped onto −1 to 1, and yields are in units of the mean of the bins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from lyzflow._common.types import Array
from lyzflow._settings.measurements import Fit

_NODES, _SHARES = legendre.leggauss(5)  # each shape is integrated over its bins
_NARROWEST = 0.25  # of a bin. Below that, the bins cannot tell the width
_WIDEST, _FARTHEST = 0.8, 0.4  # the width, and how far the peak may lie from where it is expected
_TAIL = 0.1  # of the peak's height, below which a bin is a sideband
_SIDEBAND = 2  # bins on each side
_FEWEST, _SPARE = 10, 2  # objects; and bins beyond the number of parameters


def _crystal_ball(t: Array, alpha: float, power: float) -> Array:
    tail = np.exp(-(alpha**2) / 2) * (1 + alpha / power * np.maximum(-t - alpha, 0)) ** -power
    return np.asarray(np.where(t > -alpha, np.exp(-(t**2) / 2), tail))


def _double_gauss(t: Array, share: float, ratio: float) -> Array:
    wide = np.exp(-((t / ratio) ** 2) / 2) / ratio
    return np.asarray(share * np.exp(-(t**2) / 2) + (1 - share) * wide)


# Each is a function of (x − peak)/width, and of parameters given as (first guess, least, most).
_SHAPES: dict[str, tuple[Callable[..., Array], tuple[tuple[float, float, float], ...]]] = {
    "gauss": (lambda t: np.exp(-(t**2) / 2), ()),
    "double-gauss": (_double_gauss, ((0.7, 0.1, 1), (2, 1.3, 6))),
    "crystal-ball": (_crystal_ball, ((1.5, 0.3, 5), (4, 1.5, 30))),
    "breit-wigner": (lambda t: 1 / (1 + 4 * t**2), ()),
    "voigt": (lambda t, ratio: special.voigt_profile(t, 1, ratio), ((0.5, 0, 20),)),
}


@dataclass(frozen=True)
class Peak:
    signal: Array  # [replica, bin], as is the next
    background: Array
    position: float
    width: float
    significance: float
    p_value: float
    trouble: str | None  # why it cannot be relied on, whatever its p-value


def mapped(edges: Array, values: Array | float) -> Array:
    return np.asarray(2 * (values - edges[0]) / (edges[-1] - edges[0]) - 1)


class _Model:
    """Its parameters are the yield, position and log width of the peak, its shape, and the rest."""

    def __init__(self, fit: Fit, edges: Array) -> None:
        ends = mapped(edges, edges)
        self.sizes, self._exponential = np.diff(ends), fit.background == "exp"
        self._x = ends[:-1, None] + self.sizes[:, None] * (1 + _NODES) / 2
        self._weights = self.sizes[:, None] * _SHARES / (2 * self.sizes.mean())
        self._shape, own = _SHAPES[fit.signal]
        self._terms = 2 if self._exponential else int(fit.background[3:]) + 1
        self._basis = legendre.legvander(self._x, self._terms - 1)
        self._peak = peak = float(mapped(edges, fit.peak))
        narrowest = _NARROWEST * self.sizes[np.searchsorted(ends[1:-1], peak)]
        position = peak, max(peak - _FARTHEST, -1), min(peak + _FARTHEST, 1)
        width = 0, np.log(narrowest), np.log(max(_WIDEST, 2 * narrowest))
        rest = [(0, -np.inf, np.inf)] * self._terms
        self.of_tails = np.repeat([False, True, False], [3, len(own), self._terms])
        self._guess, self.least, self.most = np.array(
            [(1, 0, np.inf), position, width, *own, *rest]
        ).T

    def __call__(self, p: Array) -> Array:
        """Return the signal and the background, as two rows."""
        peak = self._integrated(self._shape((self._x - p[1]) / np.exp(p[2]), *p[3 : -self._terms]))
        rest = self._basis @ p[-self._terms :]
        rest = np.exp(np.minimum(rest, 50)) if self._exponential else np.maximum(rest, 0)
        return np.array([p[0] * peak / peak.sum(), self._integrated(rest)])

    def _integrated(self, values: Array) -> Array:
        return np.asarray((values * self._weights).sum(axis=1))

    def start(self, y: Array) -> Array:
        """Try some widths and positions, for each of which the yields follow by least squares."""
        best, scale = (np.inf, self._guess), 1 / np.sqrt(y + 0.1)
        columns = (self._basis * self._weights[..., None]).sum(axis=1)
        for width in np.linspace(self.least[2], self.most[2], 8)[1:-2]:
            for shift in (0, -1, 1):
                p = self._guess.copy()
                p[1:3] = (
                    np.clip(self._peak + shift * np.exp(width), self.least[1], self.most[1]),
                    width,
                )
                design = np.column_stack([self(p)[0], columns]) * scale[:, None]
                linear = np.linalg.lstsq(design, y * scale, rcond=None)[0]
                p[0], level = max(linear[0], 1e-3), max(linear[1], 1e-3)
                if self._exponential:
                    p[-2:] = np.log(level), np.clip(linear[2] / level, -3, 3)
                else:
                    p[-self._terms :] = linear[1:]
                    p[-self._terms] += max(1e-3 - (self._basis @ linear[1:]).min(), 0)
                if (cost := (_deviances(y, self(p).sum(axis=0)) ** 2).sum()) < best[0]:
                    best = cost, p
        return np.asarray(best[1])


def _deviances(y: Array, expected: Array) -> Array:
    expected = np.maximum(expected, 1e-12)
    return np.asarray(np.sign(y - expected) * np.sqrt(2 * abs(special.kl_div(y, expected))))


def fitted(fit: Fit, edges: Array, counts: Array) -> Peak | str:
    """Fit effective counts, given as [replica, bin], or say why that cannot be done."""
    if len(edges) < 2 or not edges[0] < fit.peak < edges[-1]:
        return "the range of the fit has no bins around the peak"
    model, counts = _Model(fit, edges), np.maximum(counts, 0)
    if len(model.sizes) < (needed := len(model.least) + _SPARE):
        return f"these shapes need {needed} bins or more, and the fit has {len(model.sizes)}"
    if not counts[0].sum() >= _FEWEST:
        return "there are too few objects to fit"
    from scipy import optimize  # slow to import, and few runs need it

    unit = counts[0].mean()
    y = counts[0] / unit
    found = optimize.least_squares(
        lambda p: np.sqrt(unit) * _deviances(y, model(p).sum(axis=0)),
        model.start(y),
        bounds=(model.least, model.most),
        x_scale="jac",
        ftol=1e-7,
        max_nfev=200,
    )
    p, parts = found.x, model(found.x)
    bounded = (p - model.least < 1e-3) | (model.most - p < 1e-3)
    # A replica differs so little that one linear step from this fit is its own.
    free = ~bounded | (np.arange(len(p)) == 0)
    steps = 1e-6 * np.eye(len(p))[free]
    slopes = np.array([model(p + step) - parts for step in steps]) / 1e-6
    scale = 1 / np.sqrt(np.maximum(parts.sum(axis=0), 0.1 / unit))
    response = np.linalg.pinv((slopes.sum(axis=1) * scale).T, 1e-7)
    shares = counts.sum(axis=1, keepdims=True) / counts[0].sum()
    changes = (counts / unit / shares - y) * scale @ response.T
    signal, background = unit * shares * (parts + np.tensordot(changes, slopes, 1)).swapaxes(0, 1)
    # Free tails make the yield vague, but not the peak's presence.
    core = np.linalg.pinv((slopes.sum(axis=1) * scale)[~model.of_tails[free]].T, 1e-7)[0]
    half = (edges[-1] - edges[0]) / 2
    return Peak(
        signal,
        background,
        position=edges[0] + half * (p[1] + 1),
        width=half * np.exp(p[2]),
        significance=p[0] * np.sqrt(unit) / np.linalg.norm(core),
        p_value=special.chdtrc(len(y) - len(p), 2 * found.cost),
        trouble=_trouble(found.success, bounded, parts[0] / model.sizes),
    )


def _trouble(converged: bool, bounded: Array, density: Array) -> str | None:
    if not converged:
        return "the fit of the yield did not converge. Choose simpler shapes"
    if max(density[:_SIDEBAND].max(), density[-_SIDEBAND:].max()) > _TAIL * density.max():
        return "the peak leaves no sideband on one side. Widen the range"
    if bounded[1]:
        return "the peak is far from where it is expected. Check peak"
    return "the bins cannot tell the width of the peak. Use narrower ones" if bounded[2] else None
