"""Passes over the pieces of some files, on any engine."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from lyzflow._calibration import Calibration, CalibrationPass
from lyzflow._common.errors import InputError
from lyzflow._common.memory import release_memory
from lyzflow._common.paths import public
from lyzflow._common.progress import progress_bar
from lyzflow._plan import Plan
from lyzflow._reading.files import Files, expand_files
from lyzflow._reading.provenance import Piece
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.cluster import Cluster
from lyzflow._running.engines import Processes, Serial
from lyzflow._running.tasks import Job, Planner, absolute, divide, refuse_repeats
from lyzflow._state.base import State
from lyzflow._state.profile import Profile
from lyzflow._state.step import CalibrationStep

_LARGE = 2**28  # bytes of sums


def engine_of(workers: int, client: Any) -> Serial:
    _check_count("the number of workers", workers)
    if client is not None and workers > 1:
        raise InputError("give workers or a Dask scheduler, not both.")
    return (
        Cluster(client) if client is not None else Processes(workers) if workers > 1 else Serial()
    )


def _check_count(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")


class Run:
    """The pieces of some files, all checked, and passes over them."""

    def __init__(
        self,
        files: Files,
        plan: Plan,
        engine: Serial,
        chunk_size: int | None,
        skip_bad_files: bool,
        progress: bool,
    ) -> None:
        self._plan, self._engine = plan, engine
        self._skip, self._progress = skip_bad_files, progress
        if chunk_size is not None:
            _check_count("the chunk size", chunk_size)
        paths = [absolute(path) for path in expand_files(files)]
        self.skipped: dict[str, str] = {}
        plans: list[Sequence[Piece]] = []
        with progress_bar(progress, "checking", len(paths), "files") as advance:
            planned = engine.map(Planner(plan, chunk_size, skip_bad_files), paths)
            for path, outcome in zip(paths, planned, strict=True):
                if isinstance(outcome, str):
                    self.skipped[path] = outcome
                else:
                    plans.append(outcome)
                advance(1)
        refuse_repeats(plans)
        self.pieces = [piece for pieces in plans for piece in pieces]
        self._readable = {pieces[0].path for pieces in plans}
        self._drop({})

    def calibrate(self, known: Calibration) -> Calibration:
        """A file that fails in one stage must be in none, so the stages then start again."""
        while True:
            result, files = known, len(self._readable)
            for stage in known.lacking(self._plan):
                sums = CalibrationPass(self._plan, result, stage)
                self._sum(sums, Job(self._plan, result, stage, self._skip), lambda _: None)
                result = sums.finish()
            if len(self._readable) == files:
                return result

    def step(self, state: CalibrationStep) -> None:
        """Add these files to one pass of a calibration."""
        job = Job(self._plan, state._calibration, state._stage, self._skip)
        self._sum(state._pass, job, lambda _: None)
        state._provenance.skipped = {public(path): why for path, why in self.skipped.items()}

    def complete(self, state: State, saver: Checkpoint, empty: Profile | None = None) -> None:
        """Add the pieces that a state lacks. For a profile, give an `empty` one too."""
        self.pieces = [part for piece in self.pieces for part in state._provenance.missing(piece)]
        job = Job(self._plan, state._calibration, None, self._skip, empty)
        try:
            # A second state keeps the total whole for a checkpoint at Ctrl-C, but might not fit.
            self._sum(state, job, saver.offer, direct=not saver.wanted or state._size > _LARGE)
        except KeyboardInterrupt:
            saver.save(state)
            raise
        if state._size > _LARGE:
            release_memory()
        state._provenance.skipped = {public(path): why for path, why in self.skipped.items()}
        for path in state._provenance.skipped.keys() & state._provenance.paths.values():
            why = state._provenance.skipped[path]
            raise InputError(f"{why} The checkpoint holds part of it, so delete that.")
        saver.finish(state)

    def _sum(
        self, total: Any, job: Job, added: Callable[[Any], None], direct: bool = False
    ) -> None:
        """With `direct`, the tasks may add to the total itself."""
        tasks = divide(self.pieces, self._engine.workers, whole_files=self._skip)
        entries = sum(piece.stop - piece.start for piece in self.pieces)
        with progress_bar(self._progress, job.stage or "summing", entries, "entries") as advance:
            here = type(self._engine) is Serial
            job = replace(job, advance=advance) if here else job
            direct = direct and here and not self._skip
            function = partial(job.into, total) if direct else job
            size = total._size if isinstance(total, State) else 0
            for part, done in self._engine.sums(function, tasks, size):
                if part is not total:
                    total += part
                del part
                added(total)
                if not here:
                    advance(sum(piece.stop - piece.start for task in done for piece in task))
        self._drop(total._provenance.skipped)

    def _drop(self, skipped: dict[str, str]) -> None:
        self.skipped |= skipped
        self._readable -= self.skipped.keys()
        self.pieces = [piece for piece in self.pieces if piece.path in self._readable]
        if not self._readable:
            raise InputError(f"no file could be read. {next(iter(self.skipped.values()))}")
