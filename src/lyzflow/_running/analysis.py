"""From files to a state: the calibration passes that the settings need, and then the one pass."""

import os
from typing import Any

from lyzflow._calibration import CalibrationPass, stages
from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._observables.zeros import kept_points
from lyzflow._reading import events_from_arrays, kinds
from lyzflow._reading.files import Files, expand_files, files_and_lists
from lyzflow._reading.pieces import with_own_collection
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.forecast import forecast
from lyzflow._running.passes import Run, engine_of
from lyzflow._settings.config import Config, checked
from lyzflow._state.accumulator import Accumulator, layouts, resolve
from lyzflow._state.sizes import checked_size
from lyzflow._state.step import CalibrationStep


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
    """Sum the events of files. Centrality and acceptance are calibrated first, if needed.

    Parameters
    ----------
    files
        A path, a pattern, a URL or an ``@list`` file, or a list of those.
    config
        The settings. By default those of `calibration`, or else the default ones.
    workers
        The number of processes.
    client
        A Dask client to run on, in place of `workers`.
    chunk_size
        The entries to read at a time. By default their size decides.
    skip_bad_files
        Whether to go on past unreadable files. The result lists them.
    calibration
        What `calibrate` returned, or any state that was made with it. It spares the passes
        that measure one.
    checkpoint
        A file to which the sums are saved now and then. Delete it once you have saved them.
    resume
        Whether to go on from that checkpoint.
    progress
        Whether to show a progress bar.
    force
        Whether the checkpoint may replace another file, or that of a run that did not end.

    Returns
    -------
    Accumulator
        The sums, which can be saved, added to others, and turned into a result.

    Examples
    --------
    >>> state = lyzflow.analyze("collisions*.root", config)
    >>> print(state.result())
    """
    files, lists = files_and_lists(files)
    plan, known = resolve(config and with_own_collection(checked(config), files), calibration)
    checked_size(layouts(plan, kept_points.apply_to).values(), plan.config.subsamples)
    for analysis in plan.analyses:  # before the passes of a calibration are spent
        for plugin in analysis.observables.values():
            plugin.code()
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    saver = Checkpoint(checkpoint, kinds.STATE, force, [*files, *lists, *files_of(plan.config)])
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


def dry_run(
    files: Files, config: Config, calibration: Accumulator | None, **options: Any
) -> list[tuple[str, str]]:
    """Check the files as `analyze` would with these `options`, and say what it would then do."""
    files = expand_files(files)
    plan, known = resolve(with_own_collection(checked(config), files), calibration)
    engine = engine_of(options.get("workers", 1), options.get("client"))
    chunk_size, skip = options.get("chunk_size"), options.get("skip_bad_files", False)
    run = Run(files, plan, engine, chunk_size, skip, options["progress"])
    return list(forecast(run, plan, known))


def calibrate(
    source: Any,
    config: Config,
    *,
    workers: int = 1,
    client: Any = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    progress: bool = False,
    calibration: Accumulator | None = None,
    step: bool = False,
) -> Accumulator:
    """Measure centrality and acceptance once, for many jobs or for `Accumulator.fill`.

    Parameters
    ----------
    source
        Files, as for `analyze`; or events, as for `Accumulator.fill`.
    config
        The settings of the analysis that is to follow.
    workers
        The number of processes.
    client
        A Dask client to run on, in place of `workers`.
    chunk_size
        The entries to read at a time. By default their size decides.
    skip_bad_files
        Whether to go on past unreadable files. The result lists them.
    progress
        Whether to show a progress bar.
    calibration
        A calibration to go on from. Only the passes that it lacks are made.
    step
        Whether to make only the next pass, as one of several parts. Those add with ``+``, and
        their sum is the `calibration` of the next step or, after the last, of the analysis.

    Returns
    -------
    Accumulator
        An empty state that holds the calibration and the settings.

    Examples
    --------
    >>> calibration = lyzflow.calibrate(events, config)
    >>> lyzflow.Accumulator(calibration=calibration).fill(events)
    """
    config, files = checked(config), list[str]()
    if isinstance(source, str | os.PathLike | list | tuple):
        files = expand_files(source)
    plan, known = resolve(with_own_collection(config, files), calibration, may_lack=True)
    if not (stages(plan) or known.arrays or any("ep" in each.methods for each in plan.analyses)):
        raise InputError(
            "these settings need no calibration. Only centrality, acceptance and the method ep do."
        )
    part = CalibrationStep._described(plan, known, {}) if step else None
    if files:
        run = Run(files, plan, engine_of(workers, client), chunk_size, skip_bad_files, progress)
        if part:
            run.step(part)
        return part or Accumulator._described(plan, run.calibrate(known), {})
    events = events_from_arrays(source, plan.config)
    if part:
        part._take(events, None)
        return part
    for stage in known.lacking(plan):
        sums = CalibrationPass(plan, known, stage)
        sums._take(events, None)
        known = sums.finish()
    return Accumulator._described(plan, known, {})
