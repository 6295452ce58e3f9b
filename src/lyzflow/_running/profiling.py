"""The second pass from files."""

import copy
from collections.abc import Mapping
from typing import Any

from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._reading import kinds
from lyzflow._reading.files import Files, files_and_lists
from lyzflow._results.result import Result
from lyzflow._running.checkpoint import Checkpoint
from lyzflow._running.passes import Run, engine_of
from lyzflow._state.profile import Profile


def profile(
    files: Files,
    result: Result,
    bins: Mapping[str, Any],
    *,
    method: str = "lyz",
    workers: int = 1,
    client: Any = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    checkpoint: Pathlike | None = None,
    resume: bool = False,
    progress: bool = False,
    force: bool = False,
) -> Profile:
    """Set objects or pairs in files against the planes that the zeros of a result give.

    Parameters
    ----------
    files
        Those of the result, or others with like events, such as a triggered sample.
    result
        Gives the zeros, the calibration, and the settings that select events and build Q.
    bins
        Measurements, as in `Config`.
    method
        "lyz", or "lyz-bessel" for the simplified weight J1(r_θ Q)/C.
    workers
        The number of processes.
    client
        A Dask client to run on, in place of `workers`.
    chunk_size
        The entries to read at a time. By default their size decides.
    skip_bad_files
        Whether to go on past unreadable files. The result lists them.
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
    Profile
        The sums.

    Examples
    --------
    >>> kaons = {"kaons": {"axes": {"pt": [0.2, 1, 3]}, "select": "pid == 321"}}
    >>> print(lyzflow.profile("collisions.root", result, kaons).result())
    """
    empty = Profile(result, bins=bins or {}, method=method)
    files, lists = files_and_lists(files)
    assert empty._wanted is not None
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    saver = Checkpoint(checkpoint, kinds.PROFILE, force, [*files, *lists, *files_of(result.config)])
    run = Run(
        files, empty._wanted, engine_of(workers, client), chunk_size, skip_bad_files, progress
    )
    state = copy.copy(empty)
    if not resume:
        saver.start_again(run.pieces)
    elif restored := saver.restore(Profile, empty.config, empty._calibration, run.pieces):
        try:
            state += restored
        except InputError as error:
            raise InputError(
                f"{checkpoint}: {error} Delete this checkpoint to start again."
            ) from None
    run.complete(state, saver, empty)
    return state
