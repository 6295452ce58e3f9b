"""From files to a state: the calibration passes that the settings need, and then the one pass."""

import os
from typing import Any

from lyzflow._calibration import CalibrationPass, stages
from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._methods import kept_points
from lyzflow._reading import events_from_arrays, kinds
from lyzflow._reading.files import Files, expand_files
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.passes import Run, engine_of
from lyzflow._settings.config import Config, checked
from lyzflow._state.accumulator import Accumulator, layouts, resolve
from lyzflow._state.base import checked_size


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
    """Sum the events of files: names, patterns, URLs or `@lists` of them.

    The work runs on `workers` processes, or on a Dask `client`. `chunk_size` counts entries. The
    state is saved to the file `checkpoint` now and then, and `resume` goes on from there. Only
    with `force` does it replace another file, or the checkpoint of a run that did not end.
    """
    plan, known = resolve(config, calibration)
    checked_size(layouts(plan, kept_points.apply_to).values(), plan.config.subsamples)
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    files = expand_files(files)
    saver = Checkpoint(checkpoint, kinds.STATE, force, [*files, *files_of(plan.config)])
    run = Run(files, plan, engine_of(workers, client), chunk_size, skip_bad_files, progress)
    if not resume:
        saver.start_again(run.pieces)
    restored = saver.restore(Accumulator, plan.config, known, run.pieces) if resume else None
    if restored and calibration:
        restored._check_same(plan.config, known, {})
    if restored and restored.config.to_dict() != plan.config.to_dict():  # as by another fit
        restored._plan = plan
    state = restored or Accumulator._described(plan, run.calibrate(known), {})
    if stages(plan) and not (restored or calibration):
        saver.keep_calibration(state)
    run.complete(state, saver)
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
        run = Run(source, plan, engine_of(workers, client), chunk_size, skip_bad_files, progress)
        return Accumulator._described(plan, run.calibrate(known), {})
    events = events_from_arrays(source, plan.config)
    for stage in stages(plan):
        sums = CalibrationPass(plan, known, stage)
        sums._take(events, None)
        known = sums.finish()
    return Accumulator._described(plan, known, {})
