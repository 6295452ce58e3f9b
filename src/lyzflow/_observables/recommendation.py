"""Say how the methods that are `ok` in a class stand to nonflow, and which suits it best."""

from collections.abc import Mapping, Sequence

import numpy as np

from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.labels import on_nonflow
from lyzflow._estimates.records import OK, UNDETERMINED, Estimate, ZeroEstimate
from lyzflow._estimates.sample import Sample
from lyzflow._observables.registry import METHODS
from lyzflow._paper.equations import GOOD_CHI, HOPELESS_CHI

_MOMENTUM = " For v1 that includes the conservation of momentum, which no gap in η removes."


def recommend(evidence: Evidence, methods: Mapping[str, Estimate]) -> tuple[str | None, str]:
    """Return the best of the methods that were run, and the advice in words."""
    reliable = [name for name, estimate in methods.items() if estimate.status == OK]
    zeros, cumulants, pairs, truths = (
        _ranked(reliable, nonflow) for nonflow in ("removes", "suppresses", "includes", "none")
    )
    chi, source = _chi(evidence.sample, methods, [*cumulants, *pairs, *zeros])
    if not reliable:
        return None, "No method gives a reliable value here."
    best_first = cumulants
    if chi is not None and chi >= HOPELESS_CHI:
        best_first = zeros + cumulants if chi >= GOOD_CHI else cumulants + zeros
    best = [*best_first, *pairs, *zeros, *truths][0]

    sentences = []
    if chi is not None and any(isinstance(each, ZeroEstimate) for each in methods.values()):
        sentences.append(_on_chi(evidence, methods, chi, source))
    labels = {name: METHODS[name].label for name in reliable}
    sentences += on_nonflow(labels, dict.fromkeys(reliable, ""))
    if pairs and not (zeros or cumulants):
        sentences.append("That may be all of it." + _MOMENTUM * (evidence.analysis.harmonic == 1))
    return best, " ".join(sentences) + "".join(_known_bias(methods[name]) for name in zeros[:1])


def _on_chi(evidence: Evidence, methods: Mapping[str, Estimate], chi: float, source: str) -> str:
    of_zeros = isinstance(methods[source], ZeroEstimate)
    opening = f"χ {'=' if of_zeros else '≈'} {chi:.2f} (from {source})"
    if evidence.analysis.plane:  # only its zeros tell its χ
        return opening + (" in the plane's subevent." if of_zeros else " in the tracks.")
    reliable = any(isinstance(e, ZeroEstimate) and e.status == OK for e in methods.values())
    return f"{opening}: {_on_the_zeros(chi, reliable, 'qc4' in methods)}."


def _ranked(names: Sequence[str], nonflow: str) -> list[str]:
    """Return the methods that stand in one way to nonflow, the best first."""
    alike = [name for name in names if METHODS[name].label.nonflow == nonflow]
    return sorted(alike, key=lambda name: METHODS[name].label.rank)


def _on_the_zeros(chi: float, reliable: bool, with_qc4: bool) -> str:
    four = "qc4" if with_qc4 else "a cumulant of four tracks"
    if chi < HOPELESS_CHI:
        return f"below {HOPELESS_CHI}, the zeros are out of reach, and {four} needs many events"
    if chi < GOOD_CHI:
        return f"below {GOOD_CHI}, {four} has smaller errors than the zeros"
    rest = "" if reliable else ", but there is no reliable result from them here"
    return f"above {GOOD_CHI}, the zeros are precise{rest}"


def _known_bias(estimate: Estimate) -> str:
    if isinstance(estimate, ZeroEstimate) and (estimate.bias or 0) > (estimate.error or 0):
        return (
            f" At this multiplicity the zeros are high by about {estimate.bias:.2g}, which is more "
            "than the statistical error."
        )
    return ""


def _chi(
    sample: Sample, methods: Mapping[str, Estimate], reliable: Sequence[str]
) -> tuple[float | None, str]:
    """Return χ as the zeros measure it, or else from the first reliable flow, and its source."""
    for name, estimate in methods.items():
        if isinstance(estimate, ZeroEstimate) and estimate.status != UNDETERMINED and estimate.chi:
            return estimate.chi, name
    for name in reliable:
        if value := methods[name].value:
            return float(abs(value) * np.sqrt(sample.multiplicity)), name
    return None, ""
