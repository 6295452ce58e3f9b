"""The assumption of an event-shape selection: that it uses none of the particles that are measured.

A large |Q| of some particles is in part their own chance alignment, which would pass for flow.
"""

from collections.abc import Iterable

from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.status import Doubt
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Table, fields
from lyzflow._plan.terms import ALL, SIDES, Term, norm, term
from lyzflow._sums import BlockSums, Tables

_TABLE = "check_event_shape"


def _overlaps(analysis: Analysis) -> dict[str, tuple[str, str]]:
    """Return each subevent that selects with each that may be measured, by their field."""
    measured = [ALL, *(SIDES if analysis.uses_sides else ()), *analysis.subevents]
    return {f"{a} and {b}": (a, b) for a in analysis.selecting for b in measured}


def terms(analysis: Analysis) -> list[Term]:
    return [term(*norm(1, a), *norm(1, b)) for a, b in _overlaps(analysis).values()]


def tables(analysis: Analysis) -> list[Table]:
    names = _overlaps(analysis)
    return [Table(_TABLE, (fields(*names),), resampled=False, since=3)] if names else []


def fill(sums: BlockSums, tables: Tables) -> None:
    """Count the events in which the two have a particle in common."""
    if overlaps := _overlaps(sums.analysis):
        shared = {name: sums.shared_weight(*pair) != 0 for name, pair in overlaps.items()}
        tables.add(_TABLE, sums.block.class_index, shared)


def doubt(evidence: Evidence, measured: Iterable[str]) -> Doubt | None:
    """`measured` are the subevents that a value is made from."""
    names = set(measured)
    for field, (selecting, other) in _overlaps(evidence.analysis).items():
        if other in names and evidence.fields(_TABLE)[field]:
            return Doubt(
                "self_selection",
                f'the events are selected by the azimuths of "{selecting}", and this is measured '
                "with some of the same particles, so their noise passes for flow. Select with a "
                "subevent that is apart from those",
            )
    return None
