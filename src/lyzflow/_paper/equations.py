"""The equations of Bilandzic et al., in their order there, and two of their sources.

The kernels sum the first few in faster ways, and are tested against these. Q is complex, with an
entry for each event; `weights` are those of the events in an average; and `angles` are nθ.
"""

import numpy as np
from scipy import special

from lyzflow._common.types import Array

J01 = 2.404825557695773  # the first zero of J0
MAX_FLOW = 0.5  # beyond, the yield 1 + 2 v cos nφ would be negative
# Bilandzic et al., Sec. IV: use the zeros above the first; below the second they are ruled out.
GOOD_CHI, HOPELESS_CHI = 0.8, 0.6


def flow_vector(phi: Array, weight: Array, harmonic: int) -> Array:
    """Return Q_x + i Q_y = Σ w e^{inφ}, over the last dimension (Eq. 4)."""
    return np.asarray((weight * np.exp(1j * harmonic * phi)).sum(axis=-1))


def q_density(q: Array, flow: float, chi: float) -> Array:
    """Return dN/dQ, the expected distribution of |Q| (Eq. 6)."""
    x = q / flow
    return np.asarray(
        2 * chi**2 * x / flow * np.exp(-((chi * (x - 1)) ** 2)) * special.i0e(2 * chi**2 * x)
    )


def resolution(chi: Array | float) -> Array:
    """Return R(χ) = ⟨cos n(Φ_EP − Φ_RP)⟩, which the standard event plane divides by (Eq. 2)."""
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


def angles_of(count: int) -> Array:
    """Return nθ = 0, π/p, … (p − 1)π/p (Appendix A.1)."""
    return np.asarray(np.pi * np.arange(count) / count)


def projection(q: Array, angles: Array) -> Array:
    """Return Q_θ = Q_x cos nθ + Q_y sin nθ, as [event, angle] (Eq. 7)."""
    return np.asarray(q.real[:, None] * np.cos(angles) + q.imag[:, None] * np.sin(angles))


def generating_function(q_theta: Array, r: Array, weights: Array) -> Array:
    """Return G_θ(r) = ⟨e^{irQ_θ}⟩ (Eq. 8)."""
    return np.asarray(np.average(np.exp(1j * r * q_theta), axis=0, weights=weights))


def integrated_flow(r_theta: Array) -> Array:
    """Return V_n = j01 / r_θ (Eq. 10), averaged over the angles in the last dimension."""
    return np.asarray((J01 / r_theta).mean(axis=-1))


def simplified_weight(q: Array, flow: float, norm: float) -> Array:
    """Return W_R = J1(r_θ Q) / C (Eq. 15)."""
    return np.asarray(special.j1(J01 / flow * abs(q)) / norm)


def normalization(q: Array, flow: float, weights: Array) -> float:
    """Return C = ⟨Q J1(r_θ Q)⟩ / V_n (Eq. 16)."""
    return float(np.average(abs(q) * simplified_weight(q, flow, 1), weights=weights) / flow)


def denominator(q_theta: Array, r_theta: Array, weights: Array) -> Array:
    """Return D_θ = ⟨r_θ Q_θ e^{i r_θ Q_θ}⟩ / j01 (Appendix A.2)."""
    x = r_theta * q_theta
    return np.asarray(np.average(x * np.exp(1j * x), axis=0, weights=weights) / J01)


def higher_harmonic(multiple: int) -> complex:
    """Return i^(m−1) J_m(j01) / J1(j01), which v_mn has beside D_θ (Borghini et al.)."""
    return complex(1j ** (multiple - 1) * special.jv(multiple, J01) / special.jv(1, J01))


def weight_and_plane(q: Array, r_theta: Array, d_theta: Array, multiple: int = 1) -> Array:
    """Return W_R e^{inΦ_EP} = ⟨Re(e^{i r_θ Q_θ} / D_θ) e^{inθ}⟩_θ (Appendix A.2).

    For a `multiple` of Q's harmonic, D_θ is replaced by `higher_harmonic` times it.
    """
    angles = angles_of(len(r_theta))
    each = (
        np.exp(1j * r_theta * projection(q, angles)) / (higher_harmonic(multiple) * d_theta)
    ).real
    return np.asarray((each * np.exp(1j * multiple * angles)).mean(axis=1))


def differential_flow(phi: Array, plane: Array, harmonic: int) -> float:
    """Return v_n{LYZ} = ⟨W_R cos n(φ − Φ_EP)⟩ (Eq. 3), given each object's `weight_and_plane`."""
    return float(np.mean(abs(plane) * np.cos(harmonic * phi - np.angle(plane))))


def resolution_parameter(flow: Array | float, q_variance: Array | float) -> Array:
    """Return χ: the flow over the statistical spread of Q (Appendix A.3)."""
    with np.errstate(divide="ignore"):
        return np.asarray(flow / np.sqrt(np.maximum(q_variance - np.square(flow), 0)))


def _correlations(chi: float, angles: int, x: float) -> tuple[Array, Array, Array]:
    """Return α_k, and the covariances A_k and B_k of G between angles, at r V = x."""
    alpha = angles_of(angles)
    growth = np.exp(x**2 / (2 * chi**2) * np.cos(alpha))
    along, against = special.j0(2 * x * np.sin(alpha / 2)), special.j0(2 * x * np.cos(alpha / 2))
    return alpha, growth * along, against / growth


def integrated_error(chi: float, angles: int, events: float) -> float:
    """Return δV/V (Bhalerao, Borghini and Ollitrault)."""
    _, a, b = _correlations(chi, angles, J01)
    return float(np.sqrt(np.sum(a + b) / (2 * events * angles)) / (J01 * special.j1(J01)))


def differential_error(chi: float, angles: int, objects: Array, multiple: int = 1) -> Array:
    """Return δv′ at harmonic m n. For m = 1 this is the last equation of Appendix A.3."""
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


def share_in_the_plane(flow: Array) -> Array:
    """Return the share of the objects within ±π/(2n) of the plane, from their v_n.

    The even multiples of n add nothing to it, and v_3n is neglected.
    """
    return np.asarray(0.5 + 2 * flow / np.pi)
