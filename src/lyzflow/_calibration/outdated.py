"""A calibration of format 1 or 2 counted a cell's events by its run and class alone.

Where a column of the event divided the cells further, as the vertex does, each event was a larger
part of its own mean than was allowed for, and lost that share of its flow.
"""

from collections.abc import Iterable

from lyzflow._expression import parse
from lyzflow._plan import Analysis
from lyzflow._reading.formats import quantities
from lyzflow._settings.axes import Axis

NEGLIGIBLE = 0.002  # the own share that lowers v2{2} by under 1%, even at χ = 0.35
_OF_TRACKS = {"pid", "y"}  # usual names, beside those of the quantities


def event_axes(analysis: Analysis, axes: Iterable[Axis]) -> list[Axis]:
    """Return the axes that may be columns of the event, as far as their names tell."""
    define = analysis.settings.define
    of_tracks = _OF_TRACKS | quantities().keys()

    def is_of_tracks(text: str, seen: frozenset[str]) -> bool:
        return all(
            name.lower().rpartition("_")[2] in of_tracks
            or (name in define.keys() - seen and is_of_tracks(define[name], seen | {name}))
            for name in parse(text).names
        )

    return [axis for axis in axes if not is_of_tracks(axis.name, frozenset())]


def warning(axes: Iterable[Axis], share: float) -> str:
    names = " or ".join(dict.fromkeys(axis.name for axis in axes))
    return (
        "this calibration is from an earlier version, which did not count the events in each bin "
        f"of {names}. If that is a column of the event, as the vertex is, recentring takes up to "
        f"{min(share, 1):.1%} of each event's flow, and more from that of pairs. Make the "
        "calibration again, and the states that rest on it."
    )
