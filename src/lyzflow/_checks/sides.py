"""The assumption of two subevents: that both sides of η = 0 have the same flow."""

from collections.abc import Iterator

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._common.types import Array
from lyzflow._plan.terms import BACKWARD, FORWARD, SIDES

# Leaving out the gap would let the nonflow in, which matters most where the sides differ.
REMEDY = "Keep the gap, and name one side as the plane, with two more subevents as its resolution"


def unequal_sides(subject: Subject) -> Iterator[Distortion]:
    """Every object gets the geometric mean of the two sides' flows, in place of its own side's."""
    evidence = subject.evidence
    if not subject.gapped or (flows := evidence.once(unequal_flows)) is None:
        return
    shares = np.sqrt(evidence.fields("check_sides")["gP"][:2, None])
    if subject.measurement_number is not None:
        shares = np.array(
            [evidence.bin_means(subject.measurement_number, side)["u"] for side in SIDES]
        )
    ideal = flows @ shares / shares.sum(axis=0) / np.sqrt(flows.prod())
    yield Distortion("unequal_sides", subject.value * (1 - ideal), in_words(flows), REMEDY)


def in_words(flows: Array) -> str:
    low, high = flows
    return f"two subevents assume equal flow, but it is {low:.3f} at η < 0 and {high:.3f} at η > 0"


def unequal_flows(evidence: Evidence) -> Array | None:
    """Return the flows of the two sides, if they differ.

    Within a side, pairs give v² + δ/M, where δ is the nonflow. Across the gap they give the product
    of the two flows. These three numbers fix both flows and δ.
    """
    if not evidence.analysis.uses_sides:
        return None
    offsets = evidence.offsets
    sums = evidence.sums.fields("check_sides")
    first, second, across = (sums["gC"] / sums["gP"]).T
    m_first, m_second = (sums["gP"] / sums["gww"]).T[:2]
    a, b = (offsets.pooled[side] + offsets.deviations[side] for side in SIDES)
    across = across - offsets.shares @ (a * b.conj()).real
    excess = m_first * (first - offsets.square(BACKWARD)) - m_second * (
        second - offsets.square(FORWARD)
    )
    excess = excess / across
    ratio = (excess + np.sqrt(excess**2 + 4 * m_first * m_second)) / (2 * m_first)
    spread = evidence.sums.jackknife.error(np.log(ratio))
    if not (across[0] > 0 and abs(np.log(ratio[0])) > evidence.sigmas(resampled=True) * spread):
        return None
    return np.asarray(np.sqrt(across[0] * np.array([ratio[0], 1 / ratio[0]])))
