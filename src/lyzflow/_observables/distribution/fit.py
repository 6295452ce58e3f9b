"""Fit a model of p(v) to G(r)/N(r), which is its Hankel transform ⟨J0(r v)⟩.

G is ⟨J0(r|Q|)⟩, and N is the same mean for the noise alone. Both follow from histograms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.records import TransformCurves
from lyzflow._observables.distribution.models import Model, Tracks

_POINTS = 12  # of r
_REACH = 3.2  # r times the rms of v: somewhat beyond the first zero
# N must stay above this, and so many times above its own error, to be divided by.
_LEAST_NOISE_FACTOR, _CLEAR = 0.05, 10.0
# The points are so correlated that few combinations of them are independent. Those with a smaller
# variance than this share of the largest would test only the approximations of the method.
_SMALLEST_MODE = 1e-7
# The fifth and the sixth rest on rare events. With fewer than so many in all, a sample that lacks
# those would claim too small an error for them, and the width would be low by over 0.1σ.
_FIRST_MODES, _EVENTS_FOR_MORE = 4, (30_000, 100_000)
# Where the fitted numbers start and end. See `Model.of`.
_START, _LEAST, _MOST = np.array([[1, 0.5, 0.05], [0.2, 0, 0], [1.6, 1, 0.6]])
_STEP = 1e-4


@dataclass(frozen=True)
class Fit:
    """Each replica is one linear step from the fit to all events."""

    model: Model
    unit: float  # ⟨v²⟩
    numbers: Array  # [replica, number]
    p_value: float
    has_converged: bool
    curves: TransformCurves

    def replicas(self, of_a_model: Callable[[Model], Array]) -> Array:
        """Return some quantities as [replica, quantity]."""

        def function(numbers: Array) -> Array:
            return of_a_model(Model.of(numbers, self.unit))

        best = self.numbers[0]
        return np.asarray(function(best) + (self.numbers - best) @ _slopes(function, best).T)


def fitted(lengths: Array, shares: Array, events: float, tracks: Tracks, free: int) -> Fit:
    """`shares` are the histograms of |Q| and of its noise, as [replica, 2, length], each of sum 1.

    `events` is their effective number, and `free` that of the model's parameters.
    """
    from scipy import optimize  # slow to import, and few runs need it

    of_q, of_noise = shares[0] @ lengths**2
    unit = of_q - of_noise
    least = min(max(_LEAST_NOISE_FACTOR, _CLEAR / np.sqrt(events)), 0.5)
    reach = min(_REACH / np.sqrt(unit), np.sqrt(-4 * np.log(least) / of_noise))
    r = reach * np.arange(1, _POINTS + 1) / _POINTS
    bessel = special.j0(np.multiply.outer(lengths, r))
    g, noise_factor = np.moveaxis(shares @ bessel, 1, 0)
    ratio = g / noise_factor
    covariance = _covariance(bessel, shares[0], ratio[0], noise_factor[0]) / events
    whitening = _whitening(covariance, _FIRST_MODES + sum(events > n for n in _EVENTS_FOR_MORE))

    def expected(numbers: Array) -> Array:
        return np.asarray(whitening @ Model.of(numbers, unit).expected_ratio(r, tracks))

    solution = optimize.least_squares(
        lambda numbers: expected(numbers) - whitening @ ratio[0],
        _START[:free],
        lambda numbers: _slopes(expected, numbers),
        bounds=(_LEAST[:free], _MOST[:free]),
        method="dogbox",
        ftol=1e-12,
        xtol=1e-12,
    )
    response = np.linalg.pinv(_slopes(expected, solution.x), 1e-7) @ whitening
    model, spare = Model.of(solution.x, unit), len(whitening) - free
    fine_r, v = np.linspace(0, reach, 100), np.linspace(0, 3 * np.sqrt(unit), 300)
    curves = (
        r,
        ratio[0],
        np.sqrt(np.diag(covariance)),
        fine_r,
        model.expected_ratio(fine_r, tracks),
        v,
    )
    return Fit(
        model,
        unit,
        solution.x + (ratio - ratio[0]) @ response.T,
        special.chdtrc(spare, 2 * solution.cost) if spare > 0 else np.nan,
        solution.success,
        TransformCurves(*curves, model.density(v)),
    )


def _covariance(bessel: Array, shares: Array, ratio: Array, noise_factor: Array) -> Array:
    """Return that of G/N for one event. The noise in Q is independent of that in the difference."""
    of_g, of_n = (np.cov(bessel.T, aweights=abs(each), ddof=0) for each in shares)
    return np.asarray((of_g + np.outer(ratio, ratio) * of_n) / np.outer(noise_factor, noise_factor))


def _whitening(covariance: Array, most: int) -> Array:
    """Return combinations of the points, as [mode, point], that are independent with an error 1."""
    errors = np.sqrt(np.diag(covariance))
    variances, modes = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = np.flatnonzero(variances > _SMALLEST_MODE * variances[-1])[-most:]
    return np.asarray((modes[:, kept] / np.sqrt(variances[kept])).T / errors)


def _slopes(function: Callable[[Array], Array], numbers: Array) -> Array:
    """Return the derivatives as [output, number], by differences within the bounds."""
    columns = []
    for k in range(len(numbers)):
        below, above = numbers.copy(), numbers.copy()
        below[k] = max(numbers[k] - _STEP, _LEAST[k])
        above[k] = min(numbers[k] + _STEP, _MOST[k])
        columns.append((function(above) - function(below)) / (above[k] - below[k]))
    return np.array(columns).T
