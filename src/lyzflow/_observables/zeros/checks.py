"""What a wide class, an uneven acceptance and a track's own square do to a zero."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lyzflow._checks import azimuths, nonflow, remedies, wide
from lyzflow._checks.acceptance import SeenOffsets, stretch, with_reference
from lyzflow._checks.distortions import TOLERANCE, Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._checks.wide import mean_of_slices
from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.zeros import lattice
from lyzflow._paper import equations
from lyzflow._paper.equations import J01

# Offsets that differ by run multiply G by a factor. Below this, its own zero is too near.
_RUN_FACTOR = 0.4


def in_a_wide_class(subject: Subject, slices: Slices, flows: Array, self_terms: bool) -> wide.Model:
    analysis, estimate = subject.analysis, subject.estimate
    assert isinstance(estimate, ZeroEstimate)
    assert estimate.V is not None
    scale = subject.sample.flow_unit[0] + 0 * slices.total if analysis.normalized else slices.total
    weights = slices.events if analysis.events_count_alike else slices.tracks
    r = equations.J01 / estimate.V * scale
    square = slices.correlation + self_terms / slices.multiplicity

    def damping(flow: Array) -> Array:
        return np.asarray(np.exp(np.minimum(r**2 * (flow**2 - square) / 4, 0)))

    flow = wide.solved(flows, mean_of_slices(damping(flows) * special.j0(r * flows), weights))
    slope = flow * damping(flow) * special.j1(r * flow)
    response = estimate.V * slope / mean_of_slices(scale * slope, weights)
    return subject.flow, flow, lambda counts: mean_of_slices(response, counts)


def shift_by_offsets(subject: Subject, seen: SeenOffsets) -> Array:
    """A hole weakens the flow in Q by 1 − |a|², and gives G an imaginary part that tilts the bins.

    The tilt is of order |a|²/χ². Its factors are fitted to toys with a dead sector.
    """
    flow = subject.flow
    value = subject.value
    square = seen.square
    if not (square or subject.sample.elongation):
        return 0 * value
    x, y = lattice.directions(subject.analysis.angles)
    along = np.outer(x, seen.deviations[0].real) + np.outer(y, seen.deviations[0].imag)
    r = np.linspace(0, 1.2 * J01 / flow, 13)[:, None, None]
    factor = abs(np.exp(1j * r * along) @ seen.shares).min()
    tilt = 1 + 2.5 / (flow**2 * subject.sample.multiplicity)
    if not subject.analysis.normalized:  # the offset of Q then varies as Σ|w| does
        tilt = (J01 * subject.sample.width / flow) ** 2
        factor *= np.exp(-tilt * square / 2)
    if factor < _RUN_FACTOR:
        return value
    size = value * (stretch(subject) ** 2 / 4 - square)
    if subject.measurement_number is None:
        return np.asarray(size)
    size = abs(size) + tilt / factor * abs(flow * with_reference(subject, seen) - value * square)
    return np.asarray(size)


def off_centre(subject: Subject) -> Doubt | None:
    """The Bessel weight takes Q to be centred. An offset a biases its bins by about (r a)²/4."""
    size = (J01 * subject.sample.offset / subject.flow) ** 2 / 4
    if size < TOLERANCE or subject.evidence.once(azimuths.fixed_plane):
        return None
    text = f"the Bessel weight needs an even acceptance, and may be off by {min(size, 1):.0%}"
    return Doubt("uneven_acceptance", f"{text}. {remedies.recentring(subject.analysis)}")


def double_harmonic(subject: Subject) -> Iterator[Distortion]:
    """In e^{irQ}, each track's own square has a v_2n. That moves the zero by −v_2n/(2χ²)."""
    sample, n = subject.sample, subject.analysis.harmonic
    along_the_plane = subject.evidence.once(nonflow.correlations).triplets / subject.flow**2
    size = -subject.value * along_the_plane / (2 * subject.flow**2 * sample.multiplicity)
    cause = f"the tracks have v{2 * n} = {along_the_plane:.2g} about the same plane"
    free = "a method that pairs no track with itself"
    remedy = remedies.use_method(subject.analysis, ("lyz-product", "qc4", "qc6"), free)
    yield Distortion("double_harmonic", size, cause, remedy)
