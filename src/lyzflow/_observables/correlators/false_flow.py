"""What an uneven acceptance adds to the mean over any tuple, at most.

In an event, a particle's mean e^{ihφ} is its flow V_h, plus an offset that does not turn with the
event, plus any other V_m times the acceptance's a_{h−m}. A product of such parts survives the
average over events if the harmonics of its flows cancel.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration.cells import regions
from lyzflow._calibration.centres import NOT_RESTORED
from lyzflow._checks import azimuths, remedies
from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.status import Flag
from lyzflow._settings.correlators import Moment

# With two v2, even so small a v4 leaks into a correlator of mixed harmonics.
_LEAKING = azimuths.TYPICAL_FLOW | {4: 0.015}

Single = tuple[str, int]  # a subevent, and a positive harmonic


@dataclass(frozen=True)
class Cause:
    flag: Flag
    text: str
    remedy: str
    flows: Mapping[Single, float]
    false_parts: Mapping[Single, Mapping[int, float]]  # by the harmonic that each turns with

    def without(self, moment: Moment) -> np.float64:
        """Return about how large a moment is from the flows alone, without this cause."""
        return np.prod([self.flows[name, abs(h)] for name, h in moment], dtype=np.float64)

    def added(self, moment: Moment) -> float:
        # By the sum of the harmonics that turn, and by whether a false part is used.
        sizes = defaultdict(float, {(0, False): 1.0})
        for name, harmonic in moment:
            single = (name, abs(harmonic))
            earlier = sizes
            sizes = defaultdict(float)
            for (total, used), size in earlier.items():
                sizes[total + harmonic, used] += size * self.flows[single]
                for other, false_part in self.false_parts[single].items():
                    sizes[total + (other if harmonic > 0 else -other), True] += size * false_part
        return float(sizes[0, True])


def causes(evidence: Evidence) -> list[Cause]:
    return evidence.once(_causes)


def _causes(evidence: Evidence) -> list[Cause]:
    analysis = evidence.analysis
    pairs = evidence.fields("check_correlators_pairs")
    kinds = [analysis.subevents[name].kind for name, _ in analysis.singles]
    shares, pooled, deviations = evidence.offsets_of("check_correlators_runs")
    by_run = [abs(a) ** 2 + shares @ abs(d) ** 2 for a, d in zip(pooled, deviations, strict=True)]
    squares = np.fmax(by_run, np.isin(kinds, "tracks") * _by_vertex(evidence))
    runs = evidence.fields("check_correlators_runs")
    whole = runs["ggQQ"].sum(axis=0) / runs["ggWW"].sum(axis=0)  # where no pairs tell the flow
    seen = np.where(np.isin(kinds, ("tracks", "objects")), pairs["real"] / pairs["tuples"], whole)
    flows = dict(zip(analysis.singles, np.sqrt(np.fmax(seen - squares, 0)), strict=True))
    offsets = {
        each: {0: size} for each, size in zip(analysis.singles, np.sqrt(squares), strict=True)
    }
    all_causes = [Cause("uneven_acceptance", *_in_words(evidence), flows, offsets)]
    if evidence.recentring.removed is not None:
        text = "the uneven acceptance turns other harmonics into these"
        leaks = {single: _leaks(evidence, single, flows) for single in flows}
        all_causes.append(
            Cause("harmonic_leak", text, remedies.phi_weights(analysis), flows, leaks)
        )
    return all_causes


def _in_words(evidence: Evidence) -> tuple[str, str]:
    analysis = evidence.analysis
    if analysis.acceptance != "none" and evidence.recentring.removed is None:
        text = "the acceptance is uneven, and under a calibration of format 2 this is not recentred"
        return text, "Make the calibration and the state again"
    remedy = remedies.recentring(analysis)
    if evidence.variance_by_vertex:
        remedy = remedies.recentring_by_vertex(analysis)
    elif evidence.offsets.variance():
        remedy = remedies.recentring_by_run(analysis)
    uncorrected = ", and this is not recentred" if analysis.acceptance == "none" else ""
    return f"the acceptance is uneven{uncorrected}", remedy


def uneven_power(evidence: Evidence, single: Single) -> Array:
    """Return |a_k|² by k, before recentring. A hole has about the same for all low k."""
    of_the_tracks = evidence.once(azimuths.uneven_power)
    are_tracks = evidence.analysis.subevents[single[0]].kind == "tracks"
    removed = (evidence.recentring.removed or {}).get(single, 0)
    return np.asarray(np.fmax(of_the_tracks * are_tracks, removed**2))


def _leaks(evidence: Evidence, single: Single, flows: Mapping[Single, float]) -> dict[int, float]:
    name, h = single
    power = uneven_power(evidence, single)
    return {
        other: flows.get((name, m), typical) * power[(h - other) % len(power)] ** 0.5
        for m, typical in _LEAKING.items()
        for other in (m, -m)
        if m != h
    }


def _by_vertex(evidence: Evidence) -> float:
    """Return the variance of the tracks' offset with the vertex, as the tuples have it.

    It is known at one harmonic, which stands for the others.
    """
    analysis, cells = evidence.analysis, evidence.recentring.cells
    if evidence.recentring.removed is not None:
        return evidence.variance_by_vertex
    # Cells that are small enough to be restored were only told apart because they differ.
    noise = cells["own share"] * evidence.sample.q_variance * regions(analysis)
    noise = 0 if cells["restored"] > NOT_RESTORED else noise / evidence.sample.flow_unit[0] ** 2
    removed = cells["variance"] if analysis.acceptance_axes and cells["variance"] > noise else 0
    return removed + evidence.variance_by_vertex
