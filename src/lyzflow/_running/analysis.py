"""From files to a state: the calibration passes that the settings need, and then the one pass."""

import numbers
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lyzflow._calibration import Calibration, CalibrationPass, stages
from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike, public
from lyzflow._common.progress import progress_bar
from lyzflow._plan import Plan
from lyzflow._reading import events_from_arrays
from lyzflow._reading.files import Files, expand_files
from lyzflow._reading.provenance import Piece
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.engines import Cluster, Processes, Serial
from lyzflow._running.tasks import Job, Planner, absolute, divide, refuse_repeats
from lyzflow._settings.config import Config, checked
from lyzflow._state.accumulator import Accumulator, layouts, resolve
from lyzflow._state.base import checked_size

_LARGE = 2**28  # bytes of sums


def analyze(
    files: Files,
    config: Config | None = None,
    *,
    workers: int = 1,
    client: Any = None,
    calibration: Accumulator | None = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    checkpoint: Pathlike | None = None,
    resume: bool = False,
    progress: bool = False,
    force: bool = False,
) -> Accumulator:
    """Sum the events of ROOT files: names, patterns, URLs or `@lists` of them.

    The work runs on `workers` processes, or on a Dask `client`. `chunk_size` counts entries. The
    state is saved to the file `checkpoint` now and then, and `resume` goes on from there. Only
    with `force` does it replace another file, or the checkpoint of a run that did not end.
    """
    plan, known = resolve(config, calibration)
    checked_size(layouts(plan).values(), plan.config.subsamples)
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    files = expand_files(files)
    saver = Checkpoint(checkpoint, force, [*files, *files_of(plan.config)])
    run = _Run(files, plan, _engine(workers, client), chunk_size, skip_bad_files, progress)
    if not resume:
        saver.start_again(run.pieces)
    restored = saver.restore(plan.config, known, run.pieces) if resume else None
    if restored and calibration:
        restored._check_same(plan.config, known, {})
    state = restored or Accumulator._described(plan, run.calibrate(known), {})
    if stages(plan) and not (restored or calibration):
        saver.save(state)
    run.pieces = [part for piece in run.pieces for part in state._provenance.missing(piece)]
    try:
        run.sum(state, state._calibration, None, saver.offer)
    except KeyboardInterrupt:
        saver.save(state)
        raise
    state._provenance.skipped = {public(path): why for path, why in run.skipped.items()}
    for path in state._provenance.skipped.keys() & state._provenance.paths.values():
        why = state._provenance.skipped[path]
        raise InputError(f"{why} The checkpoint holds part of it, so delete that.")
    saver.finish(state)
    return state


def calibrate(
    source: Any,
    config: Config,
    *,
    workers: int = 1,
    client: Any = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    progress: bool = False,
) -> Accumulator:
    """Measure centrality and acceptance, in files or arrays. Return an empty state with them."""
    plan, known = resolve(checked(config), None)
    if not (stages(plan) or known.arrays or any("ep" in each.methods for each in plan.analyses)):
        raise InputError(
            "these settings need no calibration. Only centrality, acceptance and the method ep do."
        )
    if isinstance(source, str | os.PathLike | list | tuple):
        run = _Run(source, plan, _engine(workers, client), chunk_size, skip_bad_files, progress)
        return Accumulator._described(plan, run.calibrate(known), {})
    events = events_from_arrays(source, plan.config)
    for stage in stages(plan):
        sums = CalibrationPass(plan, known, stage)
        sums._take(events, None)
        known = sums.finish()
    return Accumulator._described(plan, known, {})


def _engine(workers: int, client: Any) -> Serial:
    _check_count("the number of workers", workers)
    if client is not None and workers > 1:
        raise InputError("give workers or a Dask scheduler, not both.")
    return (
        Cluster(client) if client is not None else Processes(workers) if workers > 1 else Serial()
    )


def _check_count(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")


class _Run:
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
        with progress_bar(progress, "checking", len(paths), "files") as bar:
            planned = engine.map(Planner(plan, chunk_size, skip_bad_files), paths)
            for path, outcome in zip(paths, planned, strict=True):
                if isinstance(outcome, str):
                    self.skipped[path] = outcome
                else:
                    plans.append(outcome)
                bar.update()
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
                self.sum(sums, result, stage, lambda _: None)
                result = sums.finish()
            if len(self._readable) == files:
                return result

    def sum(
        self, total: Any, calibration: Calibration, stage: str | None, added: Callable[[Any], None]
    ) -> None:
        job = Job(self._plan, calibration, stage, self._skip)
        tasks = divide(self.pieces, self._engine.workers, whole_files=self._skip)
        entries = sum(piece.stop - piece.start for piece in self.pieces)
        with progress_bar(self._progress, stage or "summing", entries, "entries") as bar:
            # A second large state might not fit. A small one keeps the total whole at Ctrl-C.
            direct = type(self._engine) is Serial and not self._skip and stage is None
            direct = direct and total._size > _LARGE
            for part, done in self._engine.sums(partial(job.into, total) if direct else job, tasks):
                if part is not total:
                    total += part
                del part
                added(total)
                bar.update(sum(piece.stop - piece.start for task in done for piece in task))
        self._drop(total._provenance.skipped)

    def _drop(self, skipped: dict[str, str]) -> None:
        self.skipped |= skipped
        self._readable -= self.skipped.keys()
        self.pieces = [piece for piece in self.pieces if piece.path in self._readable]
        if not self._readable:
            raise InputError(f"no file could be read. {next(iter(self.skipped.values()))}")
