"""A ready coffea processor. It needs the extra `coffea`."""

from contextlib import ExitStack
from typing import Any

from lyzflow._common.errors import InputError, import_extra
from lyzflow._reading.arrays import events_of
from lyzflow._reading.chunks import ChunkTable
from lyzflow._reading.files import identity_at
from lyzflow._reading.provenance import Piece
from lyzflow._reading.tables import ArrayTable
from lyzflow._settings.config import Config
from lyzflow._state.accumulator import Accumulator, resolve
from lyzflow._state.step import CalibrationStep

__all__ = ["FlowProcessor"]


class FlowProcessor(import_extra("coffea.processor", "coffea").ProcessorABC):  # type: ignore[misc]
    """A coffea processor that gives ``{dataset: Accumulator}``, under any executor.

    Each state records the entries that it holds, so none can be counted twice.

    Parameters
    ----------
    config
        The settings.
    calibration
        What `lyzflow.calibrate` returned, if the settings need one.
    step
        Whether to make the next pass that `calibration` lacks, as for `lyzflow.calibrate`.

    Examples
    --------
    >>> from coffea import nanoevents, processor
    >>> from lyzflow.coffea import FlowProcessor
    >>> runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    >>> flow = FlowProcessor(config, calibration=state)
    >>> runner({"PbPb": ["collisions.root"]}, flow, treename="events")["PbPb"].result()
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        calibration: Accumulator | None = None,
        step: bool = False,
    ) -> None:
        if step:
            plan, so_far = resolve(config, calibration, may_lack=True)
            empty: Accumulator = CalibrationStep._described(plan, so_far, {})
        else:
            empty = Accumulator(config, calibration=calibration)
        self._kind, self._plan, self._calibration = type(empty), empty._plan, empty._calibration

    def process(self, events: Any) -> dict[str, Accumulator]:
        """Return the state of one chunk, by its dataset. coffea calls this."""
        about = events.metadata
        piece = None
        if about.get("fileuuid"):
            entries = int(about["entrystart"]), int(about["entrystop"])
            tree = about["treename"].strip("/").partition(";")[0]
            file_id = identity_at(about["filename"], str(about["fileuuid"]))
            piece = Piece(file_id, tree, *entries, about["filename"])
        if self._plan.config.group_by:
            raise InputError(
                "coffea cuts its chunks at any row, which would split events under group-by. Use "
                "lyzflow.analyze, which runs on Dask too."
            )
        state = self._kind._described(self._plan, self._calibration, {})
        with ExitStack() as closing:
            table = ChunkTable(events, piece, closing) if piece else ArrayTable(events)
            state._take(events_of(table, self._plan.config), piece)
        return {about.get("dataset", ""): state}

    def postprocess(self, accumulator: Any) -> Any:
        """Return the sum of the chunks as it is. coffea calls this."""
        return accumulator
