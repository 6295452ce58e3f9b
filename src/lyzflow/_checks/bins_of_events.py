"""The assumption that a bin's events are like the rest of their class."""

import numpy as np

from lyzflow._checks.distortions import TOLERANCE
from lyzflow._checks.evidence import Subject
from lyzflow._estimates.status import Doubt


def doubt(subject: Subject) -> Doubt | None:
    """Each bin is divided by the flow of its whole class, so its events must have that flow."""
    evidence, k = subject.evidence, subject.measurement_number
    if k is None or not evidence.selects_events(k):
        return None
    of_bins = evidence.sums.fields(("check_events", k))
    of_all = evidence.sums.fields("check_clusters")
    whole = (of_all["pairs"] / of_all["weight"])[:, None]
    change = of_bins["pairs"] / of_bins["weight"] - whole
    noise = evidence.sums.jackknife.error(change)
    needed = evidence.sigmas(resampled=True, tests=change.shape[1]) * noise
    # The correlation goes as the square of the flow.
    if not np.any(abs(change[0]) > np.maximum(needed, 2 * TOLERANCE * abs(whole[0]))):
        return None
    return Doubt(
        "bins_of_events",
        "these bins select events whose flow is not that of their whole class, but are divided by "
        "that. Give the event's column as classes, or cut on it with event-cut",
    )
