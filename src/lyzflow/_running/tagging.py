"""The friend tree: W_R and Φ_EP for each event of a file."""

import os
from collections.abc import Iterator

import numpy as np
import uproot

from lyzflow._calibration.calibration import files_of
from lyzflow._common.output import Destination
from lyzflow._common.paths import Pathlike
from lyzflow._common.progress import progress_bar
from lyzflow._common.types import Array
from lyzflow._observables.event_planes import EventPlanes
from lyzflow._plan import Plan
from lyzflow._reading.kinds import FRIEND
from lyzflow._reading.pieces import pieces_of, read
from lyzflow._reading.provenance import Piece
from lyzflow._results.planes import planes_of
from lyzflow._results.result import Result, corrections_of
from lyzflow._selection import Selection

_BASKET = 2**14  # events written at once, however small the input's trees are


def tag(
    file: Pathlike,
    result: Result,
    output: Pathlike,
    *,
    sign: str = "positive",
    method: str | None = None,
    progress: bool = False,
    force: bool = False,
) -> tuple[int, int]:
    """Write each event's weight W_R and plane Φ_EP as the friend tree ``lyz``.

    Parameters
    ----------
    file
        The events.
    result
        Gives the zeros or the resolution, and the settings that select events and build Q.
    output
        The ROOT file to write. Its branches are the fields of `Result.event_planes`.
    sign
        "positive" keeps W_R positive. "nearest" gives it the sign that puts Φ_EP nearest to
        the standard plane.
    method
        As for `Result.event_planes`.
    progress
        Whether to show a progress bar.
    force
        Whether to replace a file that is not lyzflow's own earlier output. An input is never
        replaced.

    Returns
    -------
    tuple of int
        The number of events that have a plane, and that of all events.

    Examples
    --------
    >>> valid, total = lyzflow.tag("collisions.root", result, "friend.root")
    """
    valid = total = 0
    planes = planes_of(result, corrections_of(result), method)
    destination = Destination(output, FRIEND, force, [file, *files_of(result.config)]).check()
    pieces = pieces_of(os.fspath(file), Plan(planes.corrections.analysis.settings))
    with destination.opened() as stream, uproot.recreate(stream) as friend:
        tree, waiting, size = None, list[dict[str, Array]](), 0
        for branches in _entries(planes, pieces, sign, progress):
            waiting.append(branches)
            size += len(branches["lyz_valid"])
            valid, total = (
                valid + int(branches["lyz_valid"].sum()),
                total + len(branches["lyz_valid"]),
            )
            if tree is None:
                tree = friend.mktree("lyz", {name: _type(v) for name, v in branches.items()})
            if size >= _BASKET:
                tree.extend(_joined(waiting))
                waiting, size = [], 0
        if tree is None:
            empty = planes.compute(Selection.nothing(), 0, sign)
            friend.mktree("lyz", {f"lyz_{name}": values.dtype for name, values in empty.items()})
        elif size:
            tree.extend(_joined(waiting))
    return valid, total


def _entries(
    planes: EventPlanes, pieces: list[Piece], sign: str, progress: bool
) -> Iterator[dict[str, Array]]:
    known = planes.corrections
    many_trees = len({piece.tree for piece in pieces}) > 1 or "*" in pieces[0].pattern
    with progress_bar(progress, "tagging", len(pieces), "chunks") as advance:
        for piece, events in read(pieces, known.analysis.settings):
            advance(1)
            if events is None:
                continue
            selection, _ = known.select(known.view(events))
            columns = planes.compute(selection, events.size, sign)
            if events.grouping:
                columns["event"] = events.grouping.numbers
                columns["entry"] = piece.start + events.grouping.first_rows
            elif many_trees:
                columns["entry"] = np.arange(piece.start, piece.stop)
            if many_trees:
                columns["tree"] = np.full(events.size, piece.tree)
            yield {f"lyz_{name}": values for name, values in columns.items()}


def _type(values: Array) -> object:
    return "string" if values.dtype.kind == "U" else values.dtype


def _joined(parts: list[dict[str, Array]]) -> dict[str, object]:
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: v.tolist() if v.dtype.kind == "U" else v for name, v in joined.items()}
