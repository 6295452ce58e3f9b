"""Sums in boost-histogram objects, with their settings and provenance. Merging is addition."""

import copy
import math
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from lyzflow._calibration import Calibration
from lyzflow._calibration.calibration import files_of
from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination, Kind
from lyzflow._common.paths import Pathlike
from lyzflow._plan import Plan
from lyzflow._plan.analysis import Key
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import Table, TableKey
from lyzflow._reading import Events
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._reading.windows import window, window_ends
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import Config
from lyzflow._state import file
from lyzflow._state.filling import Filler
from lyzflow._state.sizes import checked_size
from lyzflow._sums.histograms import Histograms

if TYPE_CHECKING:
    import hist


class State(ABC):
    _KIND: ClassVar[str]
    _FILE: ClassVar[Kind]
    _filler: Filler

    def __init__(
        self,
        plan: Plan,
        calibration: Calibration,
        layouts: Mapping[Key, tuple[list[Table], Classes]],
    ) -> None:
        """`layouts` holds the tables of each analysis, and its classes."""
        self._plan, self._calibration, subsamples = plan, calibration, plan.config.subsamples
        self._size = checked_size(layouts.values(), subsamples)
        self._provenance, self._torn = Provenance(), False
        self._lock, self._changes = threading.RLock(), 0
        self._sums: Mapping[Key, Histograms] = {
            key: Histograms(*layout, subsamples) for key, layout in layouts.items()
        }
        self._all_axes = {key: histograms.axes for key, histograms in self._sums.items()}

    @property
    def config(self) -> Config:
        """The settings that these sums were made with."""
        return self._plan.config

    @property
    def histograms(self) -> Mapping[str, "hist.Hist[Any]"]:
        """The raw sums, by "vN/VARIATION/TABLE" or, for bins, "vN/VARIATION/TABLE/MEASUREMENT".

        Each is a copy, with named axes. The manual's page on the state format lists them.

        Examples
        --------
        >>> g = state.histograms["v2/nominal/lyz"]
        >>> g[{"class": 0, "subsample": sum, "angle": 0, "part": "real"}].values()
        """
        return _Copies(self)

    def __add__(self, other: Self | int) -> Self:
        """Return the sum of two states. Neither is changed."""
        if isinstance(other, int) and other == 0:  # where sum() starts
            return copy.copy(self)
        if not isinstance(other, type(self)):
            return NotImplemented
        self._check_mergeable(other)
        return copy.copy(self).__iadd__(other)

    __radd__ = __add__

    def __iadd__(self, other: Self) -> Self:  # type: ignore[misc]
        if not isinstance(other, type(self)):
            return NotImplemented
        self._check_mergeable(other)
        first, second = sorted((self, other), key=id)  # one order, so that no two threads wait
        with first._lock, second._lock:
            self._check_edges(other)
            self._add(other)
        return self

    def _add(self, other: Self) -> None:
        theirs = other._whole()
        for histograms in () if other._is_empty() else self._sums.values():
            histograms.allocated()  # which may fail, or be interrupted, without any harm
        with self._adding(other._provenance) as sums:
            for key, histograms in sums.items():
                histograms.add(theirs[key])

    def _check_edges(self, other: "State") -> None:
        if self._all_axes != other._all_axes:
            raise InputError(
                "states with different edges cannot merge, even if those differ only in "
                "their last digits. Make them again with the very same edges."
            )

    def __copy__(self) -> Self:
        """Return a state with sums of its own."""
        with self._lock:
            return copy.deepcopy(self)

    def __sizeof__(self) -> int:
        """Dask moves a task to its data, unless it takes that to be small."""
        held = isinstance(self._sums, dict) and any(h.is_allocated for h in self._sums.values())
        return super().__sizeof__() + self._size * held

    def _without_tables(self) -> Self:
        """Return a copy that has all but the sums."""
        with self._lock:
            empty = {key: histograms.empty_copy() for key, histograms in self._whole().items()}
            shell = type(self).__new__(type(self))
            shell.__setstate__((vars(self) | {"_sums": empty}, None))
            shell._provenance = copy.deepcopy(self._provenance)
            return shell

    def __getstate__(self) -> tuple[dict[str, Any], "_Unchanged"]:
        with self._lock:
            return {k: v for k, v in vars(self).items() if k != "_lock"}, _Unchanged(self)

    def __setstate__(self, state: tuple[dict[str, Any], object]) -> None:
        vars(self).update(state[0], _lock=threading.RLock())

    def save(self, path: Pathlike, *, force: bool = False) -> None:
        """Write the sums as a ROOT file, whole or not at all. Such files merge, also with hadd.

        Parameters
        ----------
        path
            The file. An earlier one of the same kind is replaced.
        force
            Whether to replace a file that is not lyzflow's own earlier output. An input is never
            replaced.

        Examples
        --------
        >>> state.save("state.root")
        """
        self._write(path, force, {}, self._kind_of_file())

    def _write(
        self,
        path: Pathlike,
        force: bool,
        notes: Mapping[str, Any],
        kind: Kind,
        permissions_of: Path | None = None,
    ) -> None:
        with self._lock:
            sums = self._whole()
            header = {"kind": self._KIND, "config": self.config.to_dict(), **self._description()}
            header |= {**self._notes(), **notes, "provenance": self._provenance.to_dict()}
            inputs = [*self._provenance.paths.values(), *files_of(self.config)]
            destination = Destination(path, kind, force, inputs, permissions_of)
            tables = (
                file.stored(self._plan, each, sums[each.key].tables())
                for each in self._plan.analyses
            )
            stored = None if self._is_empty() else tables
            file.write(destination, header, self._named_arrays(), stored)

    def _is_empty(self) -> bool:
        """Whether it is saved without any tables."""
        return False

    def _named_arrays(self) -> dict[str, Calibration]:
        """Return what is saved beside the tables, by its key in the header."""
        return {"calibration": self._calibration}

    def _restore(self, source: file.StateFile, header: Mapping[str, Any]) -> None:
        """Add what one header of a file tells, but for the tables."""
        self._provenance.update(Provenance.from_dict(header["provenance"]))

    @classmethod
    @abstractmethod
    def _described(cls, plan: Plan, calibration: Calibration, header: dict[str, Any]) -> Self:
        """Return the empty state that a header describes."""

    def _kind_of_file(self) -> Kind:
        return self._FILE

    def _description(self) -> dict[str, Any]:
        """Return what defines this kind of state besides its settings and calibration."""
        return {}

    def _notes(self) -> dict[str, Any]:
        """Return what is saved with it, but need not agree between states that merge."""
        return {}

    def _whole(self) -> Mapping[Key, Histograms]:
        """Return the sums of all that was given."""
        if self._torn:
            raise InputError(
                "this state was interrupted while adding, and is incomplete. Start anew."
            )
        return self._sums

    def _fill(self, events: Events) -> Self:
        """Add events that are in memory. Many are taken a window at a time."""
        if len(ends := window_ends(events, self._size)) == 1:
            self._take(events, None)
            return self
        # The last window could still be refused, so they get sums of their own.
        extra = self._described(self._plan, self._calibration, self._description() | self._notes())
        for start, stop in ends:
            extra._take(window(events, start, stop), None)
        return self.__iadd__(extra)

    def _take(
        self,
        events: Events,
        piece: Piece | None,
        filler: Filler | None = None,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """Add events, or refuse them all. `then` is done in the same step."""
        additions, record = (filler or self._filler).prepare(self._plan, events, piece)
        with self._lock:  # allocating may fail, or be interrupted, without any harm
            tables = {key: each.tables() for key, each in State._whole(self).items()}
        with self._adding(record):
            while additions:  # each is let go once it is added
                additions.popleft()(tables)
            then()

    @contextmanager
    def _adding(self, provenance: Provenance) -> Iterator[Mapping[Key, Histograms]]:
        """Yield the sums to add to. Whatever can be refused is refused before that.

        NumPy's warnings wait until the sums are whole, since a program may make errors of them.
        """
        faults: set[str] = set()
        deferred = np.errstate(
            all="call", over="ignore", under="ignore", call=lambda fault, _: faults.add(fault)
        )
        with self._lock:
            tables = State._whole(self)  # a subclass's may add to them first
            self._provenance.check_disjoint(provenance)
            self._torn, self._changes = True, self._changes + 1
            with deferred:
                yield tables
            self._provenance.update(provenance)
            self._torn = False
        if faults:
            text = (
                f"the events were added, but some sums may not be finite ({min(faults)}). Look "
                "for weights that are extremely large or small, and cut or rescale them."
            )
            warnings.warn(text, RuntimeWarning, stacklevel=1)

    def _check_mergeable(self, other: "State") -> None:
        if other._KIND != self._KIND:
            raise InputError("the parts of a calibration add only to each other.")
        self._check_same(other.config, other._calibration, other._description())

    def _check_same(
        self, config: Config, calibration: Calibration, description: Mapping[str, Any]
    ) -> None:
        found = [] if config is self.config else differences(self.config, config)
        found += [
            k for k, value in self._description().items() if not _alike(description[k], value)
        ]
        if found:
            raise InputError(
                f"states with different settings cannot merge. They differ in "
                f"{'; '.join(found)}. Make them again with the same settings."
            )
        if calibration.digest != self._calibration.digest:
            given = calibration.differs_in_what_was_given(self._calibration)
            raise InputError(
                "states with different calibrations cannot merge. "
                + (f"They differ in the content of {given}. " if given else "")
                + "Make one with lyzflow calibrate, and give it to every job with --calibration."
            )


class _Copies(Mapping[str, "hist.Hist[Any]"]):
    """A state's histograms, each copied only when it is asked for."""

    def __init__(self, state: State) -> None:
        self._state, self._places = state, dict[str, tuple[Key, TableKey]]()
        for analysis in state._plan.analyses:
            for key, table in state._sums[analysis.key].whole_layout.items():
                k, name = (
                    table.measurement,
                    f"v{analysis.harmonic}/{analysis.variation}/{table.name}",
                )
                name += "" if k is None else f"/{analysis.measurements[k].name}"
                self._places[name] = analysis.key, key

    def __getitem__(self, name: str) -> "hist.Hist[Any]":
        import hist

        analysis, key = self._places[name]
        with self._state._lock:
            sums = self._state._whole()
            return hist.Hist(sums[analysis].completed(sums).allocated()[key].copy())

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<histograms {', '.join(self._places)}>"


def _alike(first: Any, second: Any) -> bool:
    """Compare plain data, but for the last digits, which differ between processors."""
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return all(_alike(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return all(map(_alike, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-9, abs_tol=1e-12)
    return bool(first == second)


class _Unchanged:
    """Pickled after a state's sums, it tells whether another thread added to them meanwhile."""

    def __init__(self, state: State) -> None:
        self._state, self._changes = state, state._changes

    def __reduce__(self) -> tuple[Any, ...]:
        if self._state._changes != self._changes:
            raise RuntimeError("another thread filled this state while it was copied. Try again.")
        return tuple, ()
