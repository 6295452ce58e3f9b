"""Closed formulas of Bilandzic et al. and of Bhalerao, Borghini and Ollitrault."""

import numpy as np
from scipy import special

from lyzflow._common.types import Array

J01 = 2.404825557695773  # the first zero of J0
MAX_FLOW = 0.5  # beyond, the yield 1 + 2 v cos nφ would be negative
# Bilandzic et al., Sec. IV: use the zeros above the first; below the second they are ruled out.
GOOD_CHI, HOPELESS_CHI = 0.8, 0.6


def resolution_parameter(flow: float, q_variance: float) -> float:
    """Return χ: the flow over the statistical spread of Q (Bilandzic et al., Appendix A.3)."""
    return float(flow / np.sqrt(q_variance - flow**2)) if q_variance > flow**2 else np.inf


def resolution(chi: Array | float) -> Array:
    """Return R(χ) = ⟨cos n(Φ_EP − Φ_RP)⟩ of the standard event plane."""
    half = np.square(chi) / 2
    result: Array = np.sqrt(np.pi) / 2 * chi * (special.i0e(half) + special.i1e(half))
    return result


def chi_of(wanted: Array) -> Array:
    """Invert R(χ), which rises from 0 to 1, by bisection to full precision."""
    low, high = np.zeros_like(wanted), np.full_like(wanted, 1e3)
    for _ in range(80):
        middle = (low + high) / 2
        below = resolution(middle) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(np.isnan(wanted), np.nan, high)


def q_density(q: Array, flow: float, chi: float) -> Array:
    """Return the expected distribution of |Q| (Bilandzic et al., Sec. II A)."""
    x = q / flow
    return np.asarray(
        2 * chi**2 * x / flow * np.exp(-((chi * (x - 1)) ** 2)) * special.i0e(2 * chi**2 * x)
    )


def _correlations(chi: float, angles: int, x: float) -> tuple[Array, Array, Array]:
    """Return α_k, and the covariances A_k and B_k of G between angles, at r V = x."""
    alpha = np.pi * np.arange(angles) / angles
    growth = np.exp(x**2 / (2 * chi**2) * np.cos(alpha))
    along, against = special.j0(2 * x * np.sin(alpha / 2)), special.j0(2 * x * np.cos(alpha / 2))
    return alpha, growth * along, against / growth


def integrated_error(chi: float, angles: int, events: float) -> float:
    """Return δV/V."""
    _, a, b = _correlations(chi, angles, J01)
    return float(np.sqrt(np.sum(a + b) / (2 * events * angles)) / (J01 * special.j1(J01)))


def differential_error(chi: float, angles: int, objects: Array, multiple: int = 1) -> Array:
    """Return δv′ at harmonic m n. For m = 1 this is the last equation of Bilandzic et al."""
    alpha, a, b = _correlations(chi, angles, J01)
    total = np.sum(np.cos(multiple * alpha) * (a + (-1) ** multiple * b))
    error: Array = np.sqrt(total / (4 * objects * angles)) / abs(special.jv(multiple, J01))
    return error


def noise(chi: float, angles: int, events: float, x: float) -> float:
    """Return the statistical spread of Re G, averaged over the angles, at r V = x."""
    _, a, b = _correlations(chi, angles, x)
    return float(np.sqrt(np.exp(-(x**2) / (2 * chi**2)) * np.sum(a + b) / (2 * events * angles)))


def expected_significance(chi: float, angles: int, events: float) -> float:
    """Return how far, in σ, the first negative lobe of G is expected to reach."""
    x = np.linspace(J01, 4, 64)
    lobe = -special.j0(x) * np.exp(-(x**2) / (4 * chi**2))
    return float(lobe.max() / noise(chi, angles, events, x[lobe.argmax()]))


def relative_bias(flow: float, chi: float) -> float:
    """Return by what fraction V is too high for M = χ²/v² tracks, to first order in 1/M."""
    return (flow / chi) ** 2 * (0.5 + J01**2 / (8 * chi**2))
