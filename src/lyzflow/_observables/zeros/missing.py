"""Why a zero is missing or weak, and what it would take to find it."""

from collections.abc import Mapping

import numpy as np

from lyzflow._checks import remedies
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.warnings import minimum_bias
from lyzflow._checks.wide import NARROWER
from lyzflow._estimates.records import OK, Estimate, ZeroEstimate
from lyzflow._estimates.sample import FEW_EVENTS
from lyzflow._estimates.status import Doubt, doubted_throughout
from lyzflow._observables.zeros.finding import SURE
from lyzflow._paper import equations

_SIGNIFICANT = 3.0  # σ
_AIM = SURE + 1  # σ to expect, so that most samples reach what they need
_OUT_OF_REACH = 1e10  # events
_WEIGHT_CAP = 2.0  # GeV
_USUAL_GAIN = 1.11  # of χ, from the weight min(pt, 2), with the v2(pT) of Pb-Pb at the LHC
_TOO_FEW = Doubt("few_events", "there are too few events even to tell how many a zero would take")
_MOST_TRACKS = 0.8  # that bins in pT must hold to stand for the reference


def explained(evidence: Evidence, methods: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Add the cause to the reason of every zero that is missing or weak."""
    with_causes = dict(methods)
    for name, estimate in methods.items():
        weak = {"no_zero", "weak_zero"} & set(estimate.flags)
        if isinstance(estimate, ZeroEstimate) and weak and "fixed_plane" not in estimate.flags:
            doubt = _of_a_plane(evidence) or _cause(evidence, estimate, methods.get("qc4"))
            with_causes[name] = doubted_throughout(estimate, [doubt], joint=". The cause: ")
    return with_causes


def _of_a_plane(evidence: Evidence) -> Doubt | None:
    """If pairs of tracks show a flow, it is the plane's subevent that sees too little of it."""
    plane = evidence.analysis.plane
    pairs, noise = _pairs(evidence)
    if not plane or minimum_bias(evidence):
        return None
    text = f'"{plane.name}" resolves the plane too poorly for so few events'
    remedy = remedies.use_method(evidence.analysis, ("sp", "ep"), "a method of pairs")
    # v1 cancels over the tracks, so they say nothing of a first-harmonic plane.
    if pairs > _SIGNIFICANT * noise or evidence.analysis.plane_harmonic == 1:
        return Doubt("poor_resolution", f"{text}. {remedy}, which needs far fewer")
    return Doubt("weak_flow", f"the flow is too weak, or {text}. {remedy}, which needs far fewer")


def _pairs(evidence: Evidence) -> tuple[float, float]:
    """Return the part of the variance of Q that pairs of tracks make, and its noise."""
    sample = evidence.sample
    offsets = evidence.offsets.variance() + evidence.variance_by_vertex
    noise = sample.q_variance / np.sqrt(sample.effective_events)
    return sample.correlation - offsets * sample.flow_unit[0] ** 2, noise


def _cause(evidence: Evidence, zero: ZeroEstimate, four: Estimate | None) -> Doubt:
    sample, unit = evidence.sample, evidence.sample.flow_unit[0]
    pairs, noise = _pairs(evidence)
    if sample.effective_events < FEW_EVENTS:
        return _TOO_FEW
    if evidence.analysis.harmonic == 1 and pairs < -_SIGNIFICANT * noise:
        text = (
            "pairs of tracks point away from each other, as the conservation of momentum makes them"
        )
        return Doubt("conserved_momentum", f"{text}, and that hides any flow")
    if not pairs > _SIGNIFICANT * noise:
        limit = np.sqrt(max(pairs, 0) + _SIGNIFICANT * noise) / unit
        if limit * np.sqrt(sample.multiplicity) > equations.HOPELESS_CHI:
            return _TOO_FEW
        text = f"not even pairs of tracks are correlated, so any flow is below {limit:.2g}"
        return Doubt("weak_flow", text)
    if spread := minimum_bias(evidence):
        text = f"the multiplicity varies by {spread:.0%}, and such different events share no zero"
        return Doubt("wide_class", f"{text}. {NARROWER}")

    # The pairs hold nonflow and fluctuations too, so they only bound the flow from above.
    flow, measured = np.sqrt(pairs), zero.V
    if four and four.status == OK and four.value:
        measured = (four.value - (four.error or 0)) * unit  # one that passed tends to be high
    chi = float(equations.resolution_parameter(min(flow, measured or flow), sample.q_variance))
    expected = equations.expected_significance(
        chi, evidence.analysis.angles, sample.effective_events
    )
    if not measured and expected > (zero.significance or 0) + SURE:
        return Doubt(
            "fluctuations",
            f"pairs of tracks are correlated enough for a zero of {expected:.0f}σ, so much of that "
            "is nonflow, or flow that only fluctuates, and the zeros measure neither",
        )
    needed = sample.events * np.maximum(np.divide(_AIM, expected) ** 2, 1.5)
    text = f"χ is {'about' if measured else 'at most'} {chi:.2f}"
    if not needed < _OUT_OF_REACH:
        remedy = remedies.use_method(evidence.analysis, ("qc4",), "a cumulant")
        return Doubt("weak_flow", f"{text}, which no number of events makes up for. {remedy}")
    text += f", and that takes {'about' if measured else 'at least'} {_rounded(needed)} events"
    return Doubt("few_events", text + _with_a_weight(evidence, chi, needed))


def _with_a_weight(evidence: Evidence, chi: float, needed: float) -> str:
    """The best weight is v_n itself (Bilandzic et al., Appendix A.1)."""
    analysis = evidence.analysis
    if analysis.settings.weight or analysis.harmonic == 1:
        return ""
    measured = _measured_gain(evidence)
    gain = measured or _USUAL_GAIN
    before, after = (
        equations.expected_significance(c, analysis.angles, 1) for c in (chi, gain * chi)
    )
    if not after > 1.05 * before:
        return ". A weight that rises with pT would not help here"
    return (
        f'. With --weight "min(pt, 2)", χ would {"" if measured else "typically "}be '
        f"{gain - 1:.0%} higher, and {_rounded(needed * (before / after) ** 2)} would do"
    )


def _measured_gain(evidence: Evidence) -> float | None:
    """Return by what factor that weight raises χ, if there are bins in pT to tell."""
    sample = evidence.sample
    for k, measurement in enumerate(evidence.analysis.measurements):
        axis, *others = measurement.axes
        bins = sample.bins[k]
        if (
            others
            or axis.name != "pt"
            or axis.size < 3
            or measurement.separate
            or measurement.select
            or measurement.pairs
        ):
            continue
        # Each bin's correlation with Q goes as its flow, once its tracks' own part is taken out.
        flow = evidence.correlation_with_q(k) - np.nan_to_num(bins.track_share)
        counts = sample.share_of_q(k)
        if counts.sum() > _MOST_TRACKS and evidence.bin_means(k)["u"].any():
            edges = np.array(axis.edges)
            weight = np.minimum((edges[1:] + edges[:-1]) / 2, _WEIGHT_CAP)
            rms = np.sqrt(np.average(weight**2, weights=counts))
            return float(counts @ (weight * flow) / (counts @ flow) / rms)
    return None


def _rounded(events: float) -> str:
    return f"{float(f'{events:.2g}'):,.0f}"
