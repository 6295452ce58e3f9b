"""From files to a state: the calibration passes that the settings need, and then the one pass."""

import os
import warnings
from typing import Any

from lyzflow._calibration import Calibration, CalibrationPass, reuse, stages
from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._common.text import in_a_row
from lyzflow._plan import Plan
from lyzflow._reading import events_from_arrays, kinds
from lyzflow._reading.files import Files, expand_files, files_and_lists
from lyzflow._reading.pieces import with_own_collection
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.forecast import forecast
from lyzflow._running.passes import Run, engine_of
from lyzflow._settings.config import Config, checked
from lyzflow._state.accumulator import Accumulator, resolve, unfinished
from lyzflow._state.advice import refuse_too_large
from lyzflow._state.layouts import expected_layouts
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
        that measure one. If the settings have changed, what still holds is taken, and the rest
        is made from these files, with a warning.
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
    plan, known = _for_a_run(config and with_own_collection(checked(config), files), calibration)
    refuse_too_large(plan, expected_layouts(plan))
    for analysis in plan.analyses:  # before the passes of a calibration are spent
        for plugin in analysis.summed_plugins:
            plugin.code()
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    saver = Checkpoint(checkpoint, kinds.STATE, force, [*files, *lists, *files_of(plan.config)])
    run = Run(files, plan, engine_of(workers, client), chunk_size, skip_bad_files, progress)
    if not resume:
        saver.start_again(run.pieces)
    restored = saver.restore(Accumulator, plan.config, known, run.pieces) if resume else None
    is_given = calibration and not known.lacking(plan)
    if restored and is_given:
        restored._check_same(plan.config, known, {})
    if restored and restored.config.to_dict() != plan.config.to_dict():  # as by another fit
        restored._plan = plan
    if calibration and not (restored or is_given):
        warnings.warn(_reused(plan, known), stacklevel=2)
    state = restored or Accumulator._described(plan, run.calibrate(known), {})
    if stages(plan) and not (restored or is_given):
        saver.keep_calibration(state)
    run.complete(state, saver)
    return state


def dry_run(
    files: Files, config: Config, calibration: Accumulator | None, **options: Any
) -> list[tuple[str, str]]:
    """Check the files as `analyze` would with these `options`, and say what it would then do."""
    files = expand_files(files)
    plan, known = _for_a_run(with_own_collection(checked(config), files), calibration)
    engine = engine_of(options.get("workers", 1), options.get("client"))
    chunk_size, skip = options.get("chunk_size"), options.get("skip_bad_files", False)
    run = Run(files, plan, engine, chunk_size, skip, options["progress"])
    reused = [("warning", _reused(plan, known))] if calibration and known.lacking(plan) else []
    return [*forecast(run, plan, known), *reused]


def _for_a_run(config: Config | None, calibration: Accumulator | None) -> tuple[Plan, Calibration]:
    """A run makes what other settings need besides. It does not finish a calibration in steps."""
    found = resolve(config, calibration, may_lack=True)
    if calibration and (left := calibration._calibration_for_use().lacking(calibration._plan)):
        raise unfinished(left)
    return found


def _reused(plan: Plan, known: Calibration) -> str:
    held, lacking = reuse.held_and_lacking(known, plan)
    return (
        f"the calibration still holds for {in_a_row(held) or 'the maps'}. It lacks "
        f"{in_a_row(lacking)}, which this run makes from its own files. So its state will not "
        "merge with those of other jobs. For those, complete the calibration once on all files, "
        "by lyzflow calibrate --calibration."
    )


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
        A calibration to go on from. Only what it lacks for these settings is made.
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
