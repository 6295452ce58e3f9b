"""The assumption that each particle is one track. A copy correlates with it at every harmonic."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._checks import nonflow
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._checks.nonflow_sums import of_copies
from lyzflow._estimates import chance
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._sums import Tables

_FEW = 0.002  # copies of a track, below which nothing is said
_OF_EDGES = 2e-5  # the correlation that the sharp edges of holes give, if they move between runs
_CUT = (
    'Add "not is_copy(phi)" to the track cut for exact copies. Split tracks need a cut on their '
    "quality, such as on shared hits"
)


def per_track(classes: Sequence[Tables]) -> float:
    """Return how many copies a track has in all classes together, if it clearly has any."""
    sums, sample = (
        classes[0].named(key, np.array([tables[key] for tables in classes]))
        for key in ("check_clusters", "sample")
    )
    weight = sums["weight"].sum(axis=1)
    events = sample["events"].sum(axis=1) * (weight > 0)
    partners = sample["weight"].sum(axis=1) / sample["1/M"].sum(axis=1) - 1
    # Each event tells it about equally well, whatever its multiplicity.
    share = np.nan_to_num(events * partners / events.sum())
    by_subsample = np.nan_to_num(share / weight) @ of_copies(sums)
    jackknife = Jackknife(sample["events"].sum(axis=0))
    copies = by_subsample.sum()
    noise = jackknife.error(jackknife.replicas(by_subsample))
    least = max(chance.sigmas(1, jackknife.size) * noise, _FEW, _OF_EDGES * share.sum())
    return float(copies) if copies > least else 0.0


def warning(copies: float) -> Iterator[str]:
    if copies:
        yield (
            f"some tracks are copied or split: a track has {copies:.2g} others at nearly its own "
            f"azimuth, beyond chance. Pairs without a gap in η take that for flow. {_CUT}."
        )


def copied_tracks(subject: Subject, is_rough: bool = False) -> Iterator[Distortion]:
    """A copy lies on the same side of any gap, and is no more to the zeros than a heavy track."""
    evidence = subject.evidence
    partners = subject.sample.multiplicity - 1
    if not evidence.copies:
        return
    # What they add to the correlation of a pair, as this class tells it if it can.
    added = max(evidence.once(nonflow.correlations).copies, 0) or evidence.copies / partners
    flow, copies = abs(subject.flow), added * partners
    if subject.order > 2:  # only a track with three copies, or two pairs of them, fill a tuple
        size = subject.value * min(copies**2 / partners**3 / flow**4, 1)
    elif not (rest := np.sqrt(max(flow**2 - added, 0))):
        size = subject.value
    elif subject.measurement_number is None:
        size = subject.value * (1 - rest / flow)
    else:
        added_in_bins = copies * np.nan_to_num(
            subject.sample.bins[subject.measurement_number].track_share
        )
        size = subject.value - (subject.value * flow - added_in_bins) / rest
    bound = is_rough or subject.order > 2
    yield Distortion("copied_tracks", size, "some tracks are copied or split", _CUT, bound)
