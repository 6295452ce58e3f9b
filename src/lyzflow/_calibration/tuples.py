"""The further maps that correlators and observables need: at any harmonic, for any particles."""

from typing import NamedTuple

from lyzflow._calibration import cells
from lyzflow._plan import Analysis
from lyzflow._plugins.events import POI, REFERENCE
from lyzflow._settings.measurements import Measurement

# A calibration has this array if it has those maps. One of format 1 or 2 has neither.
OF_TUPLES = "tuples"


class Wanted(NamedTuple):
    name: str  # of a subevent, or of the measurement
    harmonic: int
    are_tracks: bool
    measurement: Measurement | None = None

    @property
    def array(self) -> str:
        """Its name in the calibration, where a | would name an owner."""
        kind = "bins" if self.measurement else "subevent"
        return f"{OF_TUPLES}/{kind} {self.name.replace('|', '!')}/{self.harmonic}"

    def shape(self, analysis: Analysis) -> tuple[int, int]:
        """Return [region, kind], as `cells.shape` does."""
        kinds = self.measurement.size + 1 if self.measurement else 2
        return cells.regions(analysis, self.are_tracks), kinds


def sharing_the_reference(analysis: Analysis) -> list[str]:
    """Return the subevents for which the reference's maps serve, at the analysis' harmonic."""
    return [REFERENCE, *(subevent.name for subevent in cells.of_tracks(analysis))]


def wanted(analysis: Analysis) -> list[Wanted]:
    if analysis.acceptance == "none":
        return []
    needed = []
    measurements = {each.name: each for each in analysis.measurements}
    for name, h in analysis.singles:
        kind = analysis.subevents[name].kind
        if kind != "vector" and not (
            h == analysis.harmonic and name in sharing_the_reference(analysis)
        ):
            needed.append(Wanted(name, h, kind == "tracks"))
    for plugin in analysis.observables.values():
        harmonics = {abs(slot.harmonic) for slot in plugin.needs.slots if slot.subevent == POI}
        for h in sorted(harmonics - {0, analysis.harmonic}):
            bins = measurements[str(plugin.bins)]
            needed.append(Wanted(bins.name, h, not bins.separate, bins))
    return list({each.array: each for each in needed}.values())
