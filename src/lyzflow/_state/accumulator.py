"""The sums of an analysis, filled in one pass."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from lyzflow._calibration import Calibration, stages
from lyzflow._calibration.calibration import CENTRES
from lyzflow._checks import sums as checks
from lyzflow._checks.summary import class_result
from lyzflow._common.errors import InputError
from lyzflow._common.output import Kind
from lyzflow._common.types import Array
from lyzflow._methods import sample, summed_methods
from lyzflow._methods.base import Summing
from lyzflow._reading import Events, events_from_arrays, kinds
from lyzflow._reading.flat import REFUSED, EventBuffer, jagged
from lyzflow._reading.hints import hints
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._results.result import Result
from lyzflow._selection import Selection
from lyzflow._settings.config import Config, checked
from lyzflow._state.base import State
from lyzflow._sums import Corrected, EventSums

# The settings on which a calibration does not depend.
_FREE = ("methods", "angles", "subsamples", "equal-events", "normalize", "scale")


class Accumulator(State):
    """Sums from which all results follow. They add with `+`, pickle, and save to a ROOT file.

    `calibration` is what `calibrate` returned, or any state that was made with it.
    """

    _KIND, _FILE = "flow", kinds.STATE

    def __init__(
        self, config: Config | None = None, *, calibration: "Accumulator | None" = None
    ) -> None:
        config, known = resolve(config, calibration)
        if config.acceptance != "none" and not known.has(CENTRES):
            raise InputError(
                f"acceptance {config.acceptance} needs a calibration. Use analyze, which makes "
                "one, or pass calibration=lyzflow.calibrate(events, config)."
            )
        self._start(config, known)

    def _start(self, config: Config, calibration: Calibration) -> None:
        calibration.check_shapes(config)
        shapes = sample.tables(config) | checks.tables(config)
        for method in summed_methods(config):
            shapes |= method.tables(config)
        super().__init__(config, calibration, shapes, checks.class_tables(config))
        self._buffer = EventBuffer()

    @classmethod
    def _described(cls, config: Config, calibration: Calibration, header: dict[str, Any]) -> Self:
        state = cls.__new__(cls)
        state._start(config, calibration)
        return state

    def fill(self, events: Any) -> Self:
        """Add events: an awkward array of records, a collection of tracks, or a dict of arrays."""
        self._take(events_from_arrays(events, self._config), None)
        return self

    def fill_flat(
        self, counts: Any, tracks: Mapping[str, Any], events: Mapping[str, Any] | None = None
    ) -> Self:
        """Add flat arrays: each event's number of tracks, the tracks' columns and the events'."""
        return self.fill(jagged(counts, tracks, events or {}))

    def fill_event(self, **columns: Any) -> Self:
        """Add one event: a sequence for each column of its tracks, and a number for its own.

        The values are copied, and summed in batches.
        """
        with self._lock:
            self._changes += 1
            if self._buffer.append(columns):
                self._flush()
        return self

    def result(self) -> Result:
        """Find the zeros, and return every method's result for every class."""
        config = self._config
        with self._lock:
            classes = [
                class_result(config, k, self._class_tables(k), self._calibration)
                for k in range(config._class_count)
            ]
            return Result._of(config, classes, self._provenance, self._calibration)

    def __repr__(self) -> str:
        events = round(self._tables()["sample"][:, 0].sum())
        return f"<Accumulator of {events:,} events, {self._config!r}>"

    def _repr_html_(self) -> str:
        from lyzflow._reporting import html

        self._flush()
        return html.state(self._config, self._provenance, self._size)

    def _kind_of_file(self) -> Kind:
        events = self._provenance.cut_flow or self._buffer
        return kinds.STATE if events or not self._calibration.arrays else kinds.CALIBRATION

    def _tables(self) -> dict[str, Array]:
        self._flush()
        return super()._tables()

    def _flush(self) -> None:
        """Add the events that wait. A batch that is refused is halved, to find the bad ones."""
        with self._lock:
            buffer, errors, size = self._buffer, list[InputError](), len(self._buffer)
            if size:
                State._tables(self)  # a torn state is not the events' fault
            while size := min(size, len(buffer)):
                try:
                    self._take(events_from_arrays(buffer.first(size), self._config), None, size)
                    size *= 2
                except InputError as error:
                    if size > 1:
                        size //= 2
                        continue
                    if not buffer.proven:  # the very first event, whose columns may yet change
                        self._buffer = EventBuffer()
                        raise
                    errors.append(error)
                    self._refuse_first()
            if errors:
                raise InputError(
                    f"{errors[0]} {len(errors):,} of the last events were refused, and are counted "
                    "in the cut flow. The others were added."
                )

    def _refuse_first(self) -> None:
        record = Provenance()
        record.cut_flow.update([("events", "read"), ("events", "dropped", REFUSED)])
        with self._adding(record):
            self._buffer.drop(1)

    def _take(self, events: Events, piece: Piece | None, buffered: int = 0) -> None:
        """Add events. So many of the buffer's first are these, and leave it in the same step."""
        config, calibration = self._config, self._calibration
        record, events.file_id = Provenance.of(piece), piece.file_id if piece else ""
        selection, record.cut_flow = calibration.select(events, config)
        record.definitions, record.hints = (
            set(events.definitions.items()),
            {*hints(events, config), *events.notes},
        )
        with self._adding(record) as tables, np.errstate(over="ignore", under="ignore"):
            for block in selection.blocks(config):
                self._add_block(calibration.reweighted(block, config), tables)
            self._buffer.drop(buffered)

    def _add_block(self, block: Selection, tables: dict[str, Array]) -> None:
        config, methods = self._config, summed_methods(self._config)
        corrected = self._calibration.corrected(block, config)
        if config.acceptance == "none" and corrected.reference is not None:
            self._sum(block, corrected, [method for method in methods if method.recentred], tables)
            corrected, methods = Corrected(), [method for method in methods if not method.recentred]
        self._sum(block, corrected, [sample, checks, *methods], tables)

    def _sum(
        self,
        block: Selection,
        corrected: Corrected,
        methods: list[Summing],
        tables: dict[str, Array],
    ) -> None:
        wanted = [method.terms(self._config) for method in methods]
        whole, binned = ([term for pair in wanted for term in pair[k]] for k in (0, 1))
        sums = EventSums(block, self._config, whole, binned, corrected)
        for method in methods:
            method.fill(sums, tables)


def resolve(config: Config | None, state: Accumulator | None) -> tuple[Config, Calibration]:
    """Return the settings and the calibration to use, having checked that they fit each other."""
    if state is None:
        config = checked(config)
        return config, Calibration.initial(config)
    if not isinstance(state, Accumulator):
        raise InputError("calibration must be what lyzflow.calibrate or lyzflow.load returned.")
    config = state.config if config is None else checked(config)
    differences = [d for d in config._differences(state.config) if d.split(" ")[0] not in _FREE]
    if differences:
        raise InputError(
            f"the calibration was made with other settings: {'; '.join(differences)}. Make it "
            "again with these."
        )
    if not all(map(state._calibration.has, stages(config))):
        raise InputError(
            "that state lacks the calibration for these methods. Use lyzflow calibrate."
        )
    return config, state._calibration
