"""The second pass from files."""

import copy
from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.paths import Pathlike
from lyzflow._reading import kinds
from lyzflow._reading.files import Files, expand_files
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
    """Set objects or pairs in ROOT files against the planes that the zeros of a result give.

    Parameters
    ----------
    files
        Those of the result, or others with like events, such as a triggered sample.
    result
        Gives the zeros, the calibration, and the settings that select events and build Q.
    bins
        Measurements, as in `Config`.
    method
        "lyz-bessel" gives the simplified weight. The other parameters are those of `analyze`.

    Examples
    --------
    >>> jets = {"jets": {"collection": "Jet", "axes": {"pt": [20, 40, 80]}}}
    >>> print(lyzflow.profile("data/*.root", state.result(), jets).result())
    """
    empty, files = Profile(result, bins=bins or {}, method=method), expand_files(files)
    assert empty._wanted is not None
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from. Give its path.")
    saver = Checkpoint(checkpoint, kinds.PROFILE, force, files)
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
