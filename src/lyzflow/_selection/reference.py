"""The tracks that pass, and those among them that build Q."""

from collections.abc import Callable

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._reading import Events
from lyzflow._selection.selected import both, times
from lyzflow._selection.tracks import NO_PHI_WEIGHT, Collection

PhiWeights = Callable[[Collection, Array], Array]  # of the tracks, given each event's run


class Reference:
    """The tracks that pass, those among them that build Q, and their weights."""

    def __init__(self, events: Events, analysis: Analysis, phi_weights: PhiWeights | None) -> None:
        settings = analysis.settings
        self.tracks = tracks = Collection(events, settings.track_cut, are_tracks=True)
        wanted = tracks.condition(settings.reference)
        self.track_weight = tracks.weight(settings.track_weight)
        self.run = event_values(events, settings.acceptance_run, 0.0)
        if phi_weights:
            from_the_user = phi_weights(tracks, self.run)
            tracks.drop(NO_PHI_WEIGHT, np.isfinite(from_the_user))
            self.track_weight = tracks.rounded(times(self.track_weight, from_the_user))
        self.weight = tracks.rounded(times(tracks.weight(settings.weight), self.track_weight))
        tracks.drop_bad_weights(self.track_weight)
        if settings.weight:
            tracks.drop_bad_weights(self.weight, among=wanted)
        self.mask = tracks.once(both, tracks.used, wanted)
        self.multiplicity = tracks.count(self.mask)


def event_values(events: Events, text: str | None, default: float) -> Array:
    if text is None:
        return np.full(events.size, default)
    return events.per_event(text).astype(np.float64)
