"""One pass of a calibration as a state, so that batch jobs can make it in parts."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Self

from lyzflow._calibration import Calibration, CalibrationPass
from lyzflow._common.errors import InputError
from lyzflow._common.output import Kind
from lyzflow._common.text import counted
from lyzflow._plan import Plan
from lyzflow._reading import Events, kinds
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import Config
from lyzflow._state import file
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.filling import Filler


class CalibrationStep(Accumulator):
    """It holds the calibration so far, and the sums of the next pass. Events are added to those."""

    _KIND, _FILE = "step", kinds.CALIBRATION

    def _start(self, plan: Plan, calibration: Calibration) -> None:
        if not (lacking := calibration.lacking(plan)):
            raise InputError(
                "the calibration is complete, so there is no further step. Give it to each job of "
                "lyzflow run."
            )
        super()._start(plan, calibration)
        self._stage, *self._later_stages = lacking
        self._pass = CalibrationPass(plan, calibration, self._stage)
        self._provenance = self._pass._provenance
        self._finished: Calibration | None = None

    def _take(
        self,
        events: Events,
        piece: Piece | None,
        filler: Filler | None = None,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        sums = CalibrationPass(self._plan, self._calibration, self._stage)
        sums._take(events, piece)
        self._add_pass(sums, then)

    def _add(self, other: Self) -> None:
        other._whole()
        self._add_pass(other._pass)

    def _add_pass(self, sums: CalibrationPass, then: Callable[[], None] = lambda: None) -> None:
        with self._lock:
            self._provenance.check_disjoint(sums._provenance)
            with self._adding(Provenance()):
                self._pass += sums
                self._finished = None
                then()

    def _check_same(
        self, config: Config, calibration: Calibration, description: Mapping[str, Any]
    ) -> None:
        if calibration.digest != self._calibration.digest and not differences(self.config, config):
            stages = " and the ".join(
                dict.fromkeys([self._stage, *calibration.lacking(self._plan)[:1]])
            )
            raise InputError(
                f"these parts, for the {stages}, do not go on from the same calibration, or their "
                "maps differ. Give every job of one step the same --calibration."
            )
        super()._check_same(config, calibration, description)

    def _calibration_for_use(self) -> Calibration:
        with self._lock:
            self._whole()
            if lacking := self._pass.lacking_runs():
                raise InputError(
                    f"the pass for the {self._stage} lacks the run {lacking[0]}, which an earlier "
                    "one had. Merge the parts of all files."
                )
            self._finished = self._finished or self._pass.finish()
            return self._finished

    def _calibration_so_far(self) -> Calibration:
        return self._calibration if self._pass.lacking_runs() else self._calibration_for_use()

    def _is_empty(self) -> bool:
        return True

    def _kind_of_file(self) -> Kind:
        return kinds.PART

    def _named_arrays(self) -> dict[str, Calibration]:
        """What the sums give is saved too, since its last digits would differ between the jobs."""
        arrays = super()._named_arrays() | {"sums": Calibration(self._pass.to_arrays())}
        if self._pass.lacking_runs():
            return arrays
        finished, earlier = self._calibration_for_use().arrays, self._calibration.arrays
        added = {name: array for name, array in finished.items() if array is not earlier.get(name)}
        return arrays | {"added": Calibration(added)}

    def _restore(self, source: file.StateFile, header: Mapping[str, Any]) -> None:
        is_first = not self._changes
        super()._restore(source, header)
        self._pass.add_arrays(source.calibration(header["sums"]).arrays)
        self._changes += 1
        self._finished = _finished(source, header, self._calibration) if is_first else None

    def result(self, **_: Any) -> NoReturn:
        """Refuse, and say what it holds."""
        raise InputError(f"this is {self._contents()}, and has no result. {self._what_follows()}")

    def _contents(self) -> str:
        files = counted(len(self._provenance.paths), "file")
        entries = sum(b - a for spans in self._provenance.entries.values() for a, b in spans)
        return f"a calibration's pass for the {self._stage}, over {files} with {entries:,} entries"

    def _what_follows(self) -> str:
        if lacking := self._pass.lacking_runs():
            return f"It still lacks the part with the run {lacking[0]}."
        if self._later_stages:
            left = counted(len(self._later_stages), "step")
            return f"Give the sum of all parts to calibrate --step as --calibration: {left} to go."
        return "That is the last step, so the sum of all parts is the --calibration of each job."

    def __repr__(self) -> str:
        return f"<{self._contents()}, {self.config!r}>"


def finished_in(source: file.StateFile) -> Accumulator | None:
    """Return the calibration that a saved step gives, if it can be had without its sums."""
    header, *others = source.headers()
    if others or "added" not in header:
        return None
    calibration = _finished(source, header, source.calibration(header["calibration"]))
    assert calibration is not None
    return Accumulator._described(Plan(Config(**header["config"])), calibration, header)


def _finished(
    source: file.StateFile, header: Mapping[str, Any], earlier: Calibration
) -> Calibration | None:
    if "added" not in header:
        return None
    return Calibration({**earlier.arrays, **source.calibration(header["added"]).arrays})
