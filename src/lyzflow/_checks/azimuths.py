"""What the distribution of φ in the laboratory reveals: a leak of harmonics, or a fixed plane."""

import numpy as np

from lyzflow._checks import vertex
from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.sample import FEW_EVENTS
from lyzflow._estimates.status import Doubt
from lyzflow._plan.terms import ALL, SIDES

TYPICAL_FLOW = {2: 0.12, 3: 0.03}  # about the most that heavy-ion collisions give
_TESTS = 100  # in each class: the harmonics of the histogram, with a margin for their variance
_HARMONICS = 12  # a hole has as much power in the others up to here as in the second
_SMOOTH = 0.25  # that power, over the power in the flow harmonics, without a hole
_NOTHING_LEFT = 0.1  # the correlation of pairs, over |a_n|², that leaves no room for other flow
_ALONG_AXIS = 0.2  # |sin| of the offset's direction


def _needed(evidence: Evidence) -> float:
    """Return the |a_k|², over its variance, that is no noise."""
    return chance.over_noise(_TESTS * evidence.analysis.class_count)


def _harmonics(counts: Array) -> Array:
    """Return a_k = ⟨e^{ikφ}⟩ from a histogram of φ."""
    centres = np.exp(1j * np.pi * np.arange(len(counts)) / len(counts))
    return np.asarray(np.nan_to_num(np.fft.fft(counts).conj() * centres / counts.sum()))


def leak(evidence: Evidence) -> float:
    """Return how much v_n an uneven acceptance makes of the other harmonics.

    It turns v_m into v_n with the factors a_{n−m} and a_{n+m}, and recentring leaves that.
    """
    n = evidence.analysis.harmonic
    power = evidence.once(uneven_power)
    pairs = evidence.fields("check_slices")
    own_part = pairs["gww"].sum() / (pairs["gP"] + pairs["gww"]).sum()
    elliptic = vertex.elliptic_flow(evidence.fields("check_vertex"), own_part)
    flows = TYPICAL_FLOW | ({} if elliptic is None else {2: elliptic})
    squares = [
        flow**2 * power[k % len(power)]
        for m, flow in flows.items()
        for k in (n - m, n + m)
        if m != n
    ]
    return float(np.sqrt(sum(squares)))


def uneven_power(evidence: Evidence) -> Array:
    """Return |a_k|² for each k, before recentring, and zero where it is noise."""
    analysis, offsets = evidence.analysis, evidence.offsets
    counts, squares = (evidence.fields("check_azimuth")[name] for name in ("weight", "weight²"))
    tracks = counts.sum() ** 2 / squares.sum()
    if not counts.any():  # the tracks have no weights, or a state of format 1 lacks them
        counts = evidence.table("azimuth")
        tracks = counts.sum()
        if analysis.acceptance == "weights" or analysis.settings.phi_weights:
            counts = np.minimum(counts, counts.mean() / 3)  # weights flatten all but the holes
    power = abs(_harmonics(counts)) ** 2
    power[power * tracks < _needed(evidence)] = 0
    # Holes that differ by run or side average out of the histogram. A hole has about the same a_k
    # for all low k, so a_n stands in for the others.
    on_sides = np.mean([offsets.square(side) for side in SIDES]) - abs(offsets.pooled[ALL]) ** 2
    hidden = evidence.recentring.cells["variance"]
    if not (analysis.acceptance == "none" and hidden):
        hidden += max(offsets.variance(), on_sides) + evidence.variance_by_vertex
    return np.asarray(power + hidden)


def fixed_plane(evidence: Evidence) -> Doubt | None:
    """Tell a plane that is the same in every event, as some generators write it, from a hole."""
    analysis = evidence.analysis
    sample = evidence.sample
    counts = evidence.table("azimuth")
    a = _harmonics(counts)
    n = analysis.harmonic
    tracks = counts.sum()
    if n > _HARMONICS or not tracks or analysis.settings.random_plane or sample.events < FEW_EVENTS:
        return None
    left = sample.correlation / sample.flow_unit[0] ** 2
    # The histogram takes several tracks from an event, which flow and jets correlate.
    variance = (1 + max(left, 0) * sample.multiplicity) / tracks
    power = abs(a[: _HARMONICS + 1]) ** 2 - 1 / tracks
    flowing = list({2, n})
    others = power[1:].sum() - power[flowing].sum()
    if power[n] < _needed(evidence) * variance or others > _SMOOTH * power[flowing].sum():
        return None
    seen = f"the tracks have v{n} = {abs(a[n]):.3f} about a direction fixed in the laboratory"
    turn = "turn each event by a random angle, with --random-plane"
    cure = ", which --acceptance recenter corrects" if analysis.acceptance == "none" else ""
    if left < _NOTHING_LEFT * power[n]:
        return Doubt(
            "fixed_plane",
            f"the plane is fixed, as some generators write it: {seen}, and no other flow. "
            "An acceptance correction would remove that flow. The methods need a random plane: "
            f"{turn}",
        )
    along_axis = abs(a[n].imag) < _ALONG_AXIS * abs(a[n]) + 3 * np.sqrt(variance)
    if left < power[n] and along_axis and not (analysis.acceptance != "none" and _ring(evidence)):
        return Doubt(
            "fixed_plane",
            f"the plane may be fixed: {seen}. If these events are a generator's, {turn}. If they "
            f"are a detector's, it is an uneven acceptance{cure}",
        )
    return None


def _ring(evidence: Evidence) -> bool:
    """Whether a centred Q varies less in length than a Gaussian, as with a random plane."""
    lengths = evidence.sample.distribution("q_length")
    squares = lengths.edges[1:] * lengths.edges[:-1]
    shares = lengths.counts / lengths.counts.sum()
    kurtosis = shares @ squares**2 / (shares @ squares) ** 2
    error = 2 / evidence.sample.effective_events**0.5
    return bool(kurtosis < 2 - 3 * error)
