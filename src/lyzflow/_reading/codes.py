"""Count the tracks whose particle code is not known, and which so have no charge and no mass."""

from contextlib import suppress

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._expression.operations import truth
from lyzflow._expression.tree import Node
from lyzflow._plan import Analysis
from lyzflow._reading.events import Events

UNKNOWN_CODE = "unknown code"
_LOOK_UPS = ("pdg_charge", "pdg_mass")


def _look_ups(events: Events, analysis: Analysis) -> list[Node]:
    """Return what the settings take from the tracks' codes, each of which is NaN if unknown."""
    scope = events.scope
    texts = [text for text, bins in analysis.expressions() if scope.of(bins) is scope]
    nodes = {node for text in texts for node in scope.expand(text).walk()}
    wanted = {node for node in nodes if node.op in _LOOK_UPS}
    # A code that could not be translated fails a cut on the code too.
    translated = scope.preset and scope.preset.translates_codes and scope.knows("pdg")
    if translated and scope.expand("pdg") in nodes:
        wanted.add(scope.expand("pdg_charge(pdg)"))
    return list(wanted)


def count_unknown(events: Events, analysis: Analysis) -> int:
    with suppress(InputError):  # the selection then finds the same fault, in the user's own words
        return _count(events, analysis)
    return 0


def _count(events: Events, analysis: Analysis) -> int:
    """Leave out the tracks that fail a part of the cut for which the code does not matter."""
    if not (wanted := _look_ups(events, analysis)):
        return 0
    if (offsets := events.evaluate("phi").offsets) is None:
        return 0
    missing = [
        np.isnan(column.values)
        for column in map(events.of_node, wanted)
        if column.offsets is not None and np.array_equal(column.offsets, offsets)
    ]
    if not np.any(missing):
        return 0
    unknown, codes = np.any(missing, axis=0), {node.args[0] for node in wanted}
    cut = analysis.settings.track_cut
    for term in events.scope.expand(cut).terms() if cut else ():
        if codes.isdisjoint(term.walk()):
            passed = events.of_node(term)
            if passed.offsets is not None:
                unknown &= truth(passed.values)
    return int(unknown.sum())
