"""Save a run's state now and then, so that it can go on after an interruption."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from lyzflow._calibration import Calibration
from lyzflow._common.damage import DamagedOutputError, without_remedy
from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination, Kind
from lyzflow._common.paths import Pathlike, local, public
from lyzflow._reading.provenance import Piece, origin
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import Config
from lyzflow._state.base import State
from lyzflow._state.loading import load_any, provenance_of

_UNFINISHED = "this is the checkpoint of a run that did not end, and lacks some of its events."
_SHORTEST_WAIT = 2.0  # seconds
_SHARE = 0.02  # of the run's time that saving may take
_BYTES_A_SECOND = 2e8  # about what saving reaches, until it has been timed

Kept = TypeVar("Kept", bound=State)


class Checkpoint:
    def __init__(
        self, path: Pathlike | None, kind: Kind, force: bool, inputs: Sequence[str | None]
    ) -> None:
        self._kind = kind
        self._path, self._force = None if path is None else local(path), force
        if path is not None:
            with _naming_damage():
                Destination(path, kind, force, inputs).check()
        self._since = time.monotonic()
        self._cost: float | None = None  # the seconds that the last save took

    @property
    def wanted(self) -> bool:
        return self._path is not None

    def start_again(self, pieces: Sequence[Piece]) -> None:
        """Refuse to overwrite the work of a run that did not end."""
        if self._force or not (self._path and self._path.is_file() and self._path.stat().st_size):
            return
        with _naming_damage():
            held = provenance_of(str(self._path))
        if any(next(held.missing(p), None) for p in pieces if public(p.path) not in held.skipped):
            raise InputError(
                f"{self._path}: this lacks some of the events, as the checkpoint of a run that did "
                "not end does. Go on from it with --resume, or start again with --force (in "
                "Python, resume or force=True)."
            )

    def restore(
        self, kind: type[Kept], config: Config, weights: Calibration, pieces: Sequence[Piece]
    ) -> Kept | None:
        if self._path is None or not (self._path.exists() and self._path.stat().st_size):
            return None
        with _naming_damage():
            state = load_any(self._path)
        remedy = "Delete it to start again."
        if not isinstance(state, kind):
            raise InputError(f"{self._path}: this is the checkpoint of another command. {remedy}")
        if found := differences(state.config, config):
            raise InputError(
                f"{self._path}: this checkpoint has other settings: {'; '.join(found)}. " + remedy
            )
        if what := weights.differs_in_what_was_given(state._calibration):
            verb = "have" if what.endswith("weights") else "has"
            raise InputError(f"{self._path}: {what} {verb} changed since this checkpoint. {remedy}")
        given = {name for piece in pieces for name in (piece.file_id, origin(piece.file_id))}
        for file_id, path in state._provenance.paths.items():
            if file_id not in given:
                raise InputError(
                    f"{self._path}: this checkpoint holds events of {path}, which is not among "
                    f"the files, or has changed. {remedy}"
                )
        state._provenance.nominal.hints.discard(_UNFINISHED)
        state._provenance.skipped.clear()  # they get another try
        return state

    def offer(self, state: State) -> None:
        cost = state._size / _BYTES_A_SECOND if self._cost is None else self._cost
        if time.monotonic() - self._since >= max(_SHORTEST_WAIT, cost / _SHARE):
            self.save(state)

    def keep_calibration(self, state: State) -> None:
        """Save a state that is still empty, unless that takes nearly as long as calibrating."""
        if state._size / _BYTES_A_SECOND < max(_SHORTEST_WAIT, time.monotonic() - self._since) / 4:
            self.save(state)

    def finish(self, state: State) -> None:
        """Bring a checkpoint up to date, which also tells a later run that this one has ended."""
        if self._path is not None and self._path.exists():
            self.save(state, finished=True)

    def save(self, state: State, finished: bool = False) -> None:
        if self._path is not None and not state._torn:
            begun = time.monotonic()
            state._provenance.nominal.hints.update([] if finished else [_UNFINISHED])
            try:
                state._write(self._path, self._force, {}, self._kind, _output_of(self._path))
            except InputError as error:  # the run itself can still end well
                warnings.warn(f"no more checkpoints: {error}", stacklevel=1)
                self._path = None
            finally:
                state._provenance.nominal.hints.discard(_UNFINISHED)
            self._since = time.monotonic()
            self._cost = self._since - begun


def _output_of(checkpoint: Path) -> Path | None:
    """Return the output that a checkpoint lies beside. It holds the same sums, so is as private."""
    output = checkpoint.with_suffix("")
    return output if checkpoint.suffix == ".checkpoint" and output.is_file() else None


@contextmanager
def _naming_damage() -> Iterator[None]:
    """Give the remedy for a checkpoint, of which there is no other copy."""
    try:
        yield
    except DamagedOutputError as error:
        raise DamagedOutputError(
            f"{without_remedy(error)} No run can go on from a damaged checkpoint. Delete it to "
            "start again, or use --force without --resume (in Python, force=True)."
        ) from None
