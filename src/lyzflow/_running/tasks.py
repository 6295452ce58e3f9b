"""Divide the files into tasks, and carry one out."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from lyzflow._calibration import Calibration, CalibrationPass
from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._plan import Plan
from lyzflow._reading.files import is_url
from lyzflow._reading.pieces import pieces_of, read
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.profile import Profile

# Enough that sending and adding a state is a small cost, and few enough to lose little in a crash.
_PIECES_PER_TASK = 24


Task = Sequence[Piece]


@dataclass(frozen=True)
class Planner:
    plan: Plan
    chunk_size: int | None
    skip_bad_files: bool

    def __call__(self, path: str) -> list[Piece] | str:
        """Return a file's pieces, or why it is skipped."""
        try:
            return pieces_of(path, self.plan, self.chunk_size)
        except UnreadableFileError as error:
            if self.skip_bad_files:
                return str(error)
            raise UnreadableFileError(
                f"{error} To go on without it, use --skip-bad-files."
            ) from None


def absolute(path: str) -> str:
    """A worker need not be in the caller's directory."""
    return path if is_url(path) else str(Path(path).absolute())


def refuse_repeats(plans: Sequence[Sequence[Piece]]) -> None:
    seen: dict[str, str] = {}
    for first, *_ in plans:
        if first.file_id in seen:
            other = seen[first.file_id]
            again = "is given twice" if other == first.path else f"is the same file as {other}"
            raise InputError(f"{first.path} {again}. Give each file once.")
        seen[first.file_id] = first.path


def divide(pieces: Sequence[Piece], workers: int, whole_files: bool) -> list[Task]:
    """Make tasks that get shorter towards the end, so that all workers finish together."""
    tasks, current, left = list[Task](), list[Piece](), len(pieces)
    for _, unit in groupby(pieces, lambda piece: piece.path if whole_files else piece):
        current += unit
        if len(current) >= min(_PIECES_PER_TASK, left / (2 * workers - 1)):
            tasks.append(current)
            left, current = left - len(current), []
    return [*tasks, current] if current else tasks


@dataclass(frozen=True)
class Job:
    """One pass over the data: a stage of the calibration, or else the analysis or a profile."""

    plan: Plan
    calibration: Calibration
    stage: str | None
    skip_bad_files: bool
    profile: Profile | None = None  # an empty one
    advance: Callable[[int], None] | None = None  # is told the entries of each piece that is done

    def empty(self) -> Accumulator | CalibrationPass | Profile:
        if self.profile:
            return copy.copy(self.profile)
        if self.stage:
            return CalibrationPass(self.plan, self.calibration, self.stage)
        return Accumulator._described(self.plan, self.calibration, {})

    def __call__(self, task: Task) -> Any:
        if not self.skip_bad_files:
            return self.into(self.empty(), task)
        total: Any = self.empty()
        for path, pieces in groupby(task, lambda piece: piece.path):
            try:
                total += self.into(self.empty(), list(pieces))
            except UnreadableFileError as error:
                total._provenance.skipped[path] = str(error)
        return total

    def into(self, sums: Any, pieces: Sequence[Piece]) -> Any:
        for piece, events in read(pieces, self.plan.config):
            if events is None:
                sums._provenance.update(Provenance.of(piece))
            else:
                sums._take(events, piece)
            if self.advance:
                self.advance(piece.stop - piece.start)
        return sums
