"""Numbers that must agree, whatever the cause if they do not."""

from collections.abc import Iterator, Mapping

import numpy as np

from lyzflow._checks import event_shape, nonflow
from lyzflow._checks.distortions import TOLERANCE
from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.records import OK, Estimate, ZeroEstimate
from lyzflow._estimates.status import INHERITED, Doubt, doubted_throughout
from lyzflow._observables.registry import METHODS
from lyzflow._plan.terms import ALL

_OF_MANY = ("removes", "suppresses")  # how the methods of many tracks stand to nonflow
_TOO_LOW = 0.2  # fluctuations part rp from the methods of many tracks by less


def compared(evidence: Evidence, methods: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Doubt the values that the other methods, or the pairs of tracks, rule out."""
    checked = dict(methods)
    of_many_tracks = {
        name: each for name, each in methods.items() if METHODS[name].label.nonflow in _OF_MANY
    }
    for name, estimate in of_many_tracks.items():
        if estimate.status == OK:
            doubt = _too_high(evidence, estimate, methods)
            checked[name] = doubted_throughout(estimate, [doubt], lead=INHERITED)
    for name, estimate in methods.items():
        if METHODS[name].label.nonflow == "none":
            others = {other: checked[other] for other in METHODS if other in of_many_tracks}
            checked[name] = doubted_throughout(estimate, [_of_a_true_plane(estimate, others)])
    return checked


def _too_high(
    evidence: Evidence, estimate: Estimate, methods: Mapping[str, Estimate]
) -> Doubt | None:
    """Fluctuations and nonflow raise the flow of pairs above that of many tracks, never below."""
    # A zero's known bias is no news.
    flow = abs(estimate._replicas["value"]) - (getattr(estimate, "bias", None) or 0)
    against_a_plane = isinstance(estimate, ZeroEstimate) and evidence.analysis.plane is not None
    for source, limit in _limits(evidence, methods if against_a_plane else {}):
        excess = flow[0] - limit[0]
        noise = evidence.sums.jackknife.error(flow - limit)
        if excess > max(evidence.sigmas(resampled=True) * noise, TOLERANCE * limit[0]):
            cause = "The events are not all of one kind"
            if against_a_plane:
                cause = "The signal in the plane's Q seems to vary for other reasons than the flow"
            text = f"this is {excess / limit[0]:.0%} above the {limit[0]:.3g} of {source}"
            return Doubt("methods_disagree", f"{text}, which flow cannot be. {cause}")
    return None


def _limits(evidence: Evidence, methods: Mapping[str, Estimate]) -> Iterator[tuple[str, Array]]:
    """Yield upper limits on the flow of many tracks, by replica."""
    # For v1, the conservation of momentum is a nonflow that lowers the pairs.
    # So does the selection of events with a small Q.
    if evidence.analysis.harmonic > 1 and not event_shape.doubt(evidence, [ALL]):
        lost = evidence.recentring.cells["own share"] / evidence.sample.multiplicity
        yield "pairs of tracks", np.sqrt(evidence.once(nonflow.correlations).pairs + lost)
    for name in ("sp", "qc4"):
        if name in methods and methods[name].status == OK:
            yield name, abs(methods[name]._replicas["value"])


def _of_a_true_plane(true_flow: Estimate, of_many_tracks: Mapping[str, Estimate]) -> Doubt | None:
    """Along the right plane, the mean flow is near what the zeros and the higher cumulants give."""
    for name, other in of_many_tracks.items():
        if other.status == OK and true_flow.value is not None:
            gap = abs(other.value or 0) - abs(true_flow.value)
            error = np.hypot(other.error or 0, true_flow.error or 0)
            if gap > max(5 * error, _TOO_LOW * abs(other.value or 0)):
                return Doubt(
                    "misaligned",
                    f"this is far below {name}, so true-plane is not this harmonic's plane in "
                    "every event. The file may hold a placeholder there, such as 0",
                )
    return None
