"""The cuts that a file asks for, since it marks decayed parents, spectators and the like."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._expression.tree import QUOTED, Node
from lyzflow._reading.events import Events
from lyzflow._reading.formats import Need, general_needs
from lyzflow._reading.names import Scope
from lyzflow._reading.prefixes import stored
from lyzflow._settings.config import Config


@dataclass(frozen=True)
class Cut:
    column: str
    text: str
    why: str


def needed_cuts(events: Events) -> list[Cut]:
    """Return one of each kind that these events' tracks need."""
    cuts: dict[str, Cut] = {}
    for need, column in marks(events.scope):
        name = Node(QUOTED, value=column).canonical
        if need.kind not in cuts and _fits(need, name, events):
            cuts[need.kind] = Cut(column, need.cut.format(column=name), need.why)
    return list(cuts.values())


def _fits(need: Need, name: str, events: Events) -> bool:
    if not all(_some_track_meets(events, text.format(column=name)) for text in need.when):
        return False
    if any(_some_track_meets(events, text.format(column=name)) for text in need.unless):
        return False
    # Rows of tracks may repeat a value of their event under such a name, as Glauber's ncoll.
    return not (need.when and _tracks_that_meet(events, f"{name} == {name}[0]").all())


def marks(scope: Scope) -> Iterator[tuple[Need, str]]:
    """Yield each need whose column the tracks have, with that column."""
    table, of_the_preset = scope.table, set[str]()
    for need in scope.preset.needs if scope.preset and scope.has_own_tracks else ():
        for column in filter(None, map(table.find, need.columns)):
            of_the_preset.add(column)
            yield need, column
    shapes = [table.dimensions(column) for column in scope.columns("phi")]
    for need in general_needs():
        for name in need.columns:
            mark = stored(table, scope.prefix, name)
            if mark and mark not in of_the_preset and table.dimensions(mark) in shapes:
                yield need, mark


def unheeded(events: Events, settings: Config) -> Iterator[str]:
    """Warn where marked particles enter Q, and no setting looks at their mark."""
    cuts = list(filter(None, (settings.track_cut, settings.reference)))
    texts = filter(None, (*cuts, settings.weight, settings.track_weight))
    used = {column for text in texts for column in events.scope.columns(text)}
    if all(column in used for _, column in marks(events.scope)):
        return
    for cut in needed_cuts(events):
        entering = _tracks_that_meet(events, f"not ({cut.text})")
        for text in cuts:
            entering = entering & _tracks_that_meet(events, text)
        if cut.column not in used and entering.any():
            how = "Add to the track-cut" if settings.track_cut else "Add --track-cut"
            yield f'{cut.why}. {how} "{cut.text}".'


def joined(cuts: Sequence[str]) -> str | None:
    """Return the cut that makes all of these."""
    several = len(cuts) > 1
    terms = [f"({text})" if several and parse(text).op == "or" else text for text in cuts]
    return " and ".join(terms) or None


def _some_track_meets(events: Events, text: str) -> bool:
    return bool(_tracks_that_meet(events, text).any())


def _tracks_that_meet(events: Events, text: str) -> Array:
    with suppress(InputError):  # nobody asked for these columns, so they must not stop the run
        return events.condition(f"({text}) and isfinite(phi)").values
    return np.zeros(1, np.bool_)
