"""Which particles of HepMC's text are read: the final ones, and the statuses that the cut names."""

from collections.abc import Iterable, Iterator

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._expression.tree import AMONG, NOT_AMONG, NUMBER, QUOTED, Node
from lyzflow._plan import Analysis
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import Table
from lyzflow._settings.config import Config

FINAL = 1
_FIRST_OF_A_GENERATOR = 5  # HepMC fixes the meaning of those below
_SAMPLED, _AFTER_SMASH = 11, 27  # JETSCAPE's bulk. If it has both, the second came from the first
_PION, _GLUON, _HEAVIEST_QUARK = 211, 21, 8
# Charged pions do not decay in a generator. A few copies of them may have a status of its own.
_BULK = 0.1


def as_chosen(table: Table, config: Config) -> Table:
    if not table.lists_every_status:
        return table
    named = _named(Scope(table, config), config.track_cut) if config.track_cut else set()
    return table.with_statuses({FINAL, *named})


def _named(scope: Scope, text: str) -> set[float]:
    """Return the statuses that an expression asks for, by == or in."""
    status, named = Node(QUOTED, value="status"), set[float]()
    pending = [(scope.expand(text), True)]
    for node, is_wanted in pending:
        asking = ("==", AMONG) if is_wanted else ("!=", NOT_AMONG)
        if node.op in asking and status in node.args:
            named.update(node.numbers, _constants(node.args))
        pending += [(arg, is_wanted != (node.op in ("!", "~"))) for arg in node.args]
    return named


def _constants(nodes: Iterable[Node]) -> Iterator[float]:
    for node in nodes:
        if node.op == NUMBER:
            yield float(str(node.value))
        elif node.op == "-" and len(node.args) == 1:
            yield from (-number for number in _constants(node.args))


def check_named(scope: Scope, analysis: Analysis) -> None:
    """Refuse a setting that asks for a status which is not read, and would find nothing."""
    if (read := scope.table.statuses) is None:
        return
    for text, measurement in analysis.expressions():
        if others := _named(scope.of(measurement), text) - set(read):
            raise InputError(
                f'{scope.table.origin}: "{text}" asks for status {min(others):g}, but only 1 and '
                "those that the nominal track-cut names are read. Name it there, as in "
                f'--track-cut "status in [1, {min(others):g}]".'
            )


def bulk_left_out(table: Table) -> list[int]:
    """Return the statuses that were not read, although they seem to hold final particles."""
    if table.every_status is None or table.statuses is None:
        return []
    status, codes = (table.every_status.columns[name] for name in ("status", "pdg"))
    of_pions = status[abs(codes) == _PION]
    kinds, counts = np.unique(of_pions[of_pions >= _FIRST_OF_A_GENERATOR], return_counts=True)
    bulk = {int(k) for k in kinds[counts > _BULK * np.count_nonzero(of_pions == FINAL)]}
    if bulk & set(table.statuses):  # the user has chosen among them
        return []
    return sorted(bulk - {_SAMPLED} if _AFTER_SMASH in bulk else bulk)


def cut_with_the_bulk(table: Table) -> str | None:
    if not (bulk := bulk_left_out(table)) or table.every_status is None:
        return None
    status, codes = (table.every_status.columns[name] for name in ("status", "pdg"))
    theirs = abs(codes[np.isin(status, bulk)])
    has_partons = np.any((theirs <= _HEAVIEST_QUARK) | (theirs == _GLUON))
    no_partons = f" and abs(pdg) > {_HEAVIEST_QUARK} and pdg != {_GLUON}"
    return f"status in {[FINAL, *bulk]}" + (no_partons if has_partons else "")


def why_the_bulk(table: Table) -> str:
    return (
        f"many pions have the status {' or '.join(map(str, bulk_left_out(table)))}, and were left "
        f"out as not final. JETSCAPE gives {_SAMPLED} to the sampled bulk, and {_AFTER_SMASH} to "
        "that after SMASH."
    )
