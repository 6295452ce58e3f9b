"""Fit a yield with a peak over a background, by Poisson likelihood.

The axis is mapped onto −1 to 1, and yields are in units of the mean of the bins.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from lyzflow._common.types import Array
from lyzflow._settings.measurements import Fit

_NODES, _SHARES = legendre.leggauss(5)  # each shape is integrated over its bins
_NARROWEST = 0.25  # of a bin. Below that, the bins cannot tell the width
_WIDEST, _FARTHEST = 0.8, 0.4  # the width, and how far the peak may lie from where it is expected
_TAIL = 0.1  # of the peak's height, below which a bin is a sideband
_STEP = 2.0**-26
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

    @cached_property
    def share(self) -> Array:
        """The signal's part of each bin."""
        return np.asarray(np.nan_to_num(self.signal / (self.signal + self.background)).clip(0, 1))


def mapped(edges: Array, values: Array | float) -> Array:
    return np.asarray(2 * (values - edges[0]) / (edges[-1] - edges[0]) - 1)


class _Model:
    """Its parameters are the yield, position and log width of the peak, its shape, and the rest."""

    def __init__(self, fit: Fit, edges: Array) -> None:
        ends = mapped(edges, edges)
        self.sizes = np.diff(ends)
        self._exponential = fit.background == "exp"
        self._x = ends[:-1, None] + self.sizes[:, None] * (1 + _NODES) / 2
        self._weights = self.sizes[:, None] * _SHARES / (2 * self.sizes.mean())
        self._shape, of_shape = _SHAPES[fit.signal]
        self._terms = 2 if self._exponential else int(fit.background[3:]) + 1
        self._basis = legendre.legvander(self._x, self._terms - 1)
        self._peak = peak = float(mapped(edges, fit.peak))
        narrowest = _NARROWEST * self.sizes[np.searchsorted(ends[1:-1], peak)]
        position = peak, max(peak - _FARTHEST, -1), min(peak + _FARTHEST, 1)
        width = 0, np.log(narrowest), np.log(max(_WIDEST, 2 * narrowest))
        rest = [(0, -np.inf, np.inf)] * self._terms
        self.of_tails = np.repeat([False, True, False], [3, len(of_shape), self._terms])
        self._guess, self.least, self.most = np.array(
            [(1, 0, np.inf), position, width, *of_shape, *rest]
        ).T

    def __call__(self, p: Array) -> Array:
        """Return the signal and the background as [..., 2, bin], for parameters [..., k]."""
        size, position, width, *of_shape = np.moveaxis(p[..., None, None, : -self._terms], -1, 0)
        peak = self._integrated(self._shape((self._x - position) / np.exp(width), *of_shape))
        rest = (self._basis @ p[..., None, -self._terms :, None])[..., 0]
        rest = np.exp(np.minimum(rest, 50)) if self._exponential else np.maximum(rest, 0)
        signal = size[..., 0] * peak / peak.sum(axis=-1, keepdims=True)
        return np.stack([signal, self._integrated(rest)], axis=-2)

    def _integrated(self, values: Array) -> Array:
        return np.asarray((values * self._weights).sum(axis=-1))

    def start(self, y: Array) -> Array:
        """Try some widths and positions, for each of which the yields follow by least squares."""
        widths = np.linspace(self.least[2], self.most[2], 8)[1:-2]
        scale = 1 / np.sqrt(y + 0.1)
        positions = (self._peak + np.exp(widths)[:, None] * [0, -1, 1]).ravel()
        p = np.tile(self._guess, (len(positions), 1))
        p[:, 1], p[:, 2] = np.clip(positions, self.least[1], self.most[1]), widths.repeat(3)
        design = np.empty((len(p), len(y), 1 + self._terms))
        design[..., 0] = self(p)[:, 0]
        design[..., 1:] = (self._basis * self._weights[..., None]).sum(axis=1)
        linear = np.linalg.pinv(design * scale[:, None]) @ (y * scale)
        p[:, 0], level = np.maximum(linear[:, :2], 1e-3).T
        if self._exponential:
            p[:, -2], p[:, -1] = np.log(level), np.clip(linear[:, 2] / level, -3, 3)
        else:
            p[:, -self._terms :] = linear[:, 1:]
            lowest = (self._basis @ linear[:, 1:].T).min((0, 1))
            p[:, -self._terms] += np.maximum(1e-3 - lowest, 0)
        costs = (_deviances(y, self(p).sum(axis=1)) ** 2).sum(axis=1)
        return np.asarray(p[np.argmin(np.nan_to_num(costs, nan=np.inf))])


def _deviances(y: Array, expected: Array) -> Array:
    expected = np.maximum(expected, 1e-12)
    return np.asarray(np.sign(y - expected) * np.sqrt(2 * abs(special.kl_div(y, expected))))


def fitted(fit: Fit, edges: Array, counts: Array) -> Peak | str:
    """Fit effective counts, given as [replica, bin], or say why that cannot be done."""
    as_bytes = (np.asarray(each, np.float64).tobytes() for each in (edges, counts))
    return _remembered(fit, *as_bytes, counts.shape)


@lru_cache(maxsize=512)  # the yields are the same for every harmonic
def _remembered(fit: Fit, edges: bytes, counts: bytes, shape: tuple[int, ...]) -> Peak | str:
    return _fitted(fit, np.frombuffer(edges), np.frombuffer(counts).reshape(shape))


def _fitted(fit: Fit, edges: Array, counts: Array) -> Peak | str:
    if len(edges) < 2 or not edges[0] < fit.peak < edges[-1]:
        return "the range of the fit has no bins around the peak"
    model = _Model(fit, edges)
    counts = np.maximum(counts, 0)
    needed = len(model.least) + _SPARE
    if len(model.sizes) < needed:
        return f"these shapes need {needed} bins or more, and the fit has {len(model.sizes)}"
    if not counts[0].sum() >= _FEWEST:
        return "there are too few objects to fit"
    from scipy import optimize  # slow to import, and few runs need it

    unit = counts[0].mean()
    y = counts[0] / unit

    def residuals(p: Array) -> Array:
        return np.asarray(np.sqrt(unit) * _deviances(y, model(p).sum(axis=-2)))

    def jacobian(p: Array) -> Array:
        """SciPy's own differences, but all in one call of the model."""
        steps = _STEP * np.where(p < 0, -1, 1) * np.maximum(abs(p), 1)
        steps[(p + steps > model.most) | (p + steps < model.least)] *= -1
        rows = residuals(np.vstack([p, p + np.diag(steps)]))
        return np.asarray((rows[1:] - rows[0]).T / (p + steps - p))

    solution = optimize.least_squares(
        residuals,
        model.start(y),
        jacobian,
        bounds=(model.least, model.most),
        x_scale="jac",
        ftol=1e-7,
        max_nfev=200,
    )
    p, components = solution.x, model(solution.x)
    bounded = (p - model.least < 1e-3) | (model.most - p < 1e-3)
    # A replica differs so little that one linear step from this fit is its own.
    free = ~bounded | (np.arange(len(p)) == 0)
    steps = 1e-6 * np.eye(len(p))[free]
    slopes = (model(p + steps) - components) / 1e-6
    scale = 1 / np.sqrt(np.maximum(components.sum(axis=0), 0.1 / unit))
    response = np.linalg.pinv((slopes.sum(axis=1) * scale).T, 1e-7)
    shares = counts.sum(axis=1, keepdims=True) / counts[0].sum()
    changes = (counts / unit / shares - y) * scale @ response.T
    signal, background = (
        unit * shares * (components + np.tensordot(changes, slopes, 1)).swapaxes(0, 1)
    )
    # Free tails make the yield vague, but not the peak's presence.
    core = np.linalg.pinv((slopes.sum(axis=1) * scale)[~model.of_tails[free]].T, 1e-7)[0]
    half = (edges[-1] - edges[0]) / 2
    return Peak(
        signal,
        background,
        position=edges[0] + half * (p[1] + 1),
        width=half * np.exp(p[2]),
        significance=p[0] * np.sqrt(unit) / np.linalg.norm(core),
        p_value=special.chdtrc(len(y) - len(p), 2 * solution.cost),
        trouble=_trouble(solution.success, bounded, components[0] / model.sizes),
    )


def _trouble(converged: bool, bounded: Array, density: Array) -> str | None:
    if not converged:
        return "the fit of the yield did not converge. Choose simpler shapes"
    if max(density[:_SIDEBAND].max(), density[-_SIDEBAND:].max()) > _TAIL * density.max():
        return "the peak leaves no sideband on one side. Widen the range"
    if bounded[1]:
        return "the peak is far from where it is expected. Check peak"
    return "the bins cannot tell the width of the peak. Use narrower ones" if bounded[2] else None
