"""Save a run's state now and then, so that it can go on after an interruption."""

import time
from collections.abc import Sequence
from pathlib import Path

from lyzflow._config import Config
from lyzflow._errors import InputError
from lyzflow._output import Pathlike, check_writable
from lyzflow._provenance import Piece
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.loading import load

_SHORTEST_WAIT = 2.0  # seconds
_SHARE = 0.02  # of the run's time that saving may take


class Checkpoint:
    def __init__(self, path: Pathlike | None) -> None:
        self._path = None if path is None else Path(path)
        if path is not None:
            check_writable(path)
        self._due = time.monotonic() + _SHORTEST_WAIT

    def restore(self, config: Config, pieces: Sequence[Piece]) -> Accumulator | None:
        if self._path is None or not self._path.exists():
            return None
        state, remedy = load(self._path), "Delete it to start again."
        if differences := state.config._differences(config):
            raise InputError(
                f"{self._path}: this checkpoint has other settings: {'; '.join(differences)}. "
                + remedy
            )
        given = {piece.file_id for piece in pieces}
        for file_id, path in state._provenance.paths.items():
            if file_id not in given:
                raise InputError(
                    f"{self._path}: this checkpoint holds events of {path}, which is not among "
                    f"the files, or has changed. {remedy}"
                )
        state._provenance.skipped.clear()  # they get another try
        return state

    def offer(self, state: Accumulator) -> None:
        if time.monotonic() >= self._due:
            self.save(state)

    def save(self, state: Accumulator) -> None:
        if self._path is not None and not state._torn:
            begun = time.monotonic()
            state.save(self._path)
            now = time.monotonic()
            self._due = now + max(_SHORTEST_WAIT, (now - begun) / _SHARE)
