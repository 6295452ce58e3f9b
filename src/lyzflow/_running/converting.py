"""Write text or Parquet files as one ROOT file."""

import warnings
from collections.abc import Collection, Iterator
from numbers import Integral
from typing import Any

import awkward as ak
import numpy as np
import uproot

from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination
from lyzflow._common.paths import Pathlike
from lyzflow._common.progress import progress_bar
from lyzflow._reading import kinds
from lyzflow._reading.files import Files, files_and_lists, open_root
from lyzflow._reading.pieces import EVENT_NUMBER, all_of, tables_of
from lyzflow._reading.provenance import Piece
from lyzflow._reading.sources import source_of
from lyzflow._reading.statuses import FINAL, bulk_left_out, why_the_bulk
from lyzflow._reading.tables import Table
from lyzflow._reading.text.table import MARK, TREE
from lyzflow._running.tasks import refuse_repeats


def convert(
    files: Files,
    output: Pathlike,
    *,
    statuses: Collection[int] = (FINAL,),
    progress: bool = False,
    force: bool = False,
) -> int:
    """Write a generator's text, a table or Parquet as the TTree ``events``, to read it faster.

    Parameters
    ----------
    files
        A path, a pattern or an ``@list`` file, or a list of those. All must have the same
        columns.
    output
        The ROOT file to write.
    statuses
        Those of HepMC's particles that are written.
    progress
        Whether to show a progress bar.
    force
        Whether to replace a file that is not lyzflow's own earlier output. An input is never
        replaced.

    Returns
    -------
    int
        The number of entries.

    Examples
    --------
    >>> lyzflow.convert("particle_lists.oscar", "smash.root")
    """
    if not isinstance(statuses, Collection) or not all(isinstance(k, Integral) for k in statuses):
        raise InputError(f"statuses must be whole numbers, such as [1, 27], not {statuses!r}.")
    paths, lists = files_and_lists(files)
    destination = Destination(output, kinds.CONVERTED, force, [*paths, *lists]).check()
    plans = []
    for path in paths:
        if source_of(path) == "root":
            with open_root(path):
                raise InputError(f"{path}: this is a ROOT file already.")
        plans.append(all_of(path))
    refuse_repeats(plans)
    total, types = sum(pieces[-1].stop for pieces in plans), None
    with (
        destination.opened() as stream,
        uproot.recreate(stream, compression=uproot.ZSTD(1)) as file,
        progress_bar(progress, "converting", total, "entries") as advance,
    ):
        for piece, columns in _columns(plans, statuses):
            own = {name: column.type.content for name, column in columns.items()}
            if types is None:
                counter = (lambda _: "ntracks") if MARK in columns else "n{}".format
                types, tree = (
                    own,
                    file.mktree(TREE, own, kinds.CONVERTED_TITLE, counter_name=counter),
                )
            if own != types:
                raise InputError(
                    f"{piece.path} has other columns than {paths[0]}. Convert it apart."
                )
            if piece.stop > piece.start:
                tree.extend(columns)
            advance(piece.stop - piece.start)
    return total


def _columns(
    plans: list[list[Piece]], statuses: Collection[int]
) -> Iterator[tuple[Piece, dict[str, Any]]]:
    before, cautions, last_numbers = 0, set[str](), dict[str, Any]()
    for pieces in plans:
        for whole, own in tables_of(pieces):
            table = whole.with_statuses(statuses)
            cautions.update(_cautions(table))
            for piece in own:
                first, found = piece.block.entry if piece.block else 0, {}
                for name in table.columns:
                    if table.dimensions(name) not in ((), (None,)):
                        raise InputError(
                            f'{piece.path}: "{name}" is no number or list of numbers, and '
                            "cannot be converted. Analyse this file as it is."
                        )
                    column = table.load(name, piece.start - first, piece.stop - first)
                    found[name.replace(".", "_")] = _plain(piece, name, column)
                if piece is pieces[0]:
                    _check_apart(piece, last_numbers, _event_numbers(found, 0))
                last_numbers = _event_numbers(found, -1) or last_numbers
                yield piece, found | ({MARK: found[MARK] + before} if MARK in found else {})
        before += pieces[-1].stop
    for text in sorted(cautions):
        warnings.warn(text, stacklevel=3)


def _event_numbers(columns: dict[str, Any], row: int) -> dict[str, Any]:
    """Return those of one row, if the rows are tracks."""
    if any(column.ndim > 1 or not len(column) for column in columns.values()):
        return {}
    return {name: column[row] for name, column in columns.items() if EVENT_NUMBER.search(name)}


def _check_apart(first: Piece, before: dict[str, Any], numbers: dict[str, Any]) -> None:
    if numbers and numbers == before:
        raise InputError(
            f"{first.path}: its first event has the number of the last one before it, so the two "
            "would become one. Convert each file by itself."
        )


def _cautions(table: Table) -> Iterator[str]:
    """Yield what a run on the text would warn of, and one on the ROOT file cannot know."""
    yield from table.cautions
    if bulk := bulk_left_out(table):
        listed = ",".join(map(str, [FINAL, *bulk]))
        yield f"{why_the_bulk(table)} To keep them, add --statuses {listed}."


def _plain(piece: Piece, name: str, column: Any) -> Any:
    """Parquet allows any value to be missing, and a TTree none."""
    if piece.block:
        return ak.to_packed(column)
    if any(ak.any(ak.is_none(column, axis=axis)) for axis in range(column.ndim)):
        raise InputError(f'{piece.path}: "{name}" has missing values. Analyse this file as it is.')
    values = ak.to_numpy(ak.flatten(column, axis=None), allow_missing=False)
    return (
        ak.unflatten(values, np.asarray(ak.num(column), np.int64))
        if column.ndim > 1
        else ak.Array(values)
    )
