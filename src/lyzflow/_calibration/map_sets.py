"""The particles that have recentring maps of their own: the reference, and bins and subevents."""

from typing import NamedTuple

from lyzflow._calibration import cells
from lyzflow._plan import Analysis
from lyzflow._plugins.events import REFERENCE
from lyzflow._settings.measurements import Measurement

CENTRES = "centres"
# A calibration has this array if it recentres the correlators. One of format 1 or 2 does not.
OF_TUPLES = "tuples"


class MapSet(NamedTuple):
    name: str  # of its array. Those that go with it are NAME/…
    harmonic: int
    are_tracks: bool = True
    measurement: Measurement | None = None
    subevent: str | None = None

    @property
    def is_for_tuples(self) -> bool:
        """Whether only correlators or observables need it."""
        return self.name.startswith(OF_TUPLES)

    @property
    def kinds(self) -> int:
        """The kind of a particle is its bin or, outside a measurement, the sign of its weight."""
        return self.measurement.size + 1 if self.measurement else 2

    @property
    def in_words(self) -> str:
        if self.is_for_tuples:
            return "the correlators"
        return f'the bins "{self.measurement.name}"' if self.measurement else "the reference"

    def shape(self, analysis: Analysis, runs: int) -> tuple[int, ...]:
        """Return that of all its cells: [run, class, place, subevent, kind]."""
        return runs, *cells.split(analysis, self.are_tracks), self.kinds


def of_the_reference(analysis: Analysis) -> MapSet:
    return MapSet(CENTRES, analysis.harmonic)


def of_the_bins(analysis: Analysis) -> list[MapSet]:
    return [
        MapSet(f"{CENTRES}_bins{k}", bins.harmonic, not bins.separate, bins)
        for k, bins in enumerate(analysis.measurements)
    ]


def sharing_the_reference(analysis: Analysis) -> list[str]:
    """Return the subevents for which the reference's maps serve, at the analysis' harmonic."""
    return [REFERENCE, *(subevent.name for subevent in cells.of_tracks(analysis))]


def of_tuples(analysis: Analysis) -> list[MapSet]:
    """Return what correlators and observables need besides: at any harmonic, for any particles."""
    if analysis.acceptance == "none":
        return []
    needed = []
    for name, h in analysis.singles:
        kind = analysis.subevents[name].kind
        is_shared = h == analysis.harmonic and name in sharing_the_reference(analysis)
        if kind != "vector" and not is_shared:
            needed.append(MapSet(_name("subevent", name, h), h, kind == "tracks", subevent=name))
    for bins in analysis.measurements:
        harmonics = {abs(slot.harmonic) for slot in analysis.slots_in(bins.name)}
        for h in sorted(harmonics - {0, analysis.harmonic}):
            needed.append(MapSet(_name("bins", bins.name, h), h, not bins.separate, bins))
    return list({each.name: each for each in needed}.values())


def map_sets(analysis: Analysis) -> list[MapSet]:
    return [of_the_reference(analysis), *of_the_bins(analysis), *of_tuples(analysis)]


def _name(kind: str, name: str, harmonic: int) -> str:
    """In the name of an array, a | would follow its owner."""
    return f"{OF_TUPLES}/{kind} {name.replace('|', '!')}/{harmonic}"
