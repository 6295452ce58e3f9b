"""Sums in boost-histogram objects, with their settings and provenance. Merging is addition."""

import copy
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import boost_histogram as bh

from lyzflow._calibration import Calibration, phi_weights
from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination, Kind
from lyzflow._common.paths import Pathlike
from lyzflow._common.types import Array, check_memory
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config
from lyzflow._state import file

_Shapes = Mapping[str, tuple[int, ...]]


class State(ABC):
    _KIND: ClassVar[str]
    _FILE: ClassVar[Kind]

    def __init__(
        self, config: Config, calibration: Calibration, shapes: _Shapes, class_shapes: _Shapes
    ) -> None:
        """`shapes` are of tables for each class and subsample, `class_shapes` for each class."""
        rows = dict.fromkeys(shapes, config._class_count * config.subsamples)
        rows |= dict.fromkeys(class_shapes, config._class_count)
        self._config, self._calibration = config, calibration
        self._shapes = {**shapes, **class_shapes}
        numbers = sum(rows[name] * math.prod(shape) for name, shape in self._shapes.items())
        check_memory(numbers)
        self._size = 8 * numbers  # bytes
        self._provenance, self._torn = Provenance(), False
        self._lock, self._changes = threading.RLock(), 0
        self._histograms = {
            name: bh.Histogram(_axis(math.prod(shape)), _axis(rows[name]))
            for name, shape in self._shapes.items()
        }

    @property
    def config(self) -> Config:
        return self._config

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
            theirs = other._tables()
            with self._adding(other._provenance) as tables:
                for name, table in tables.items():
                    table += theirs[name]
        return self

    def __copy__(self) -> Self:
        """Return a state with sums of its own."""
        with self._lock:
            return copy.deepcopy(self)

    def __getstate__(self) -> tuple[dict[str, Any], "_Unchanged"]:
        with self._lock:
            return {k: v for k, v in vars(self).items() if k != "_lock"}, _Unchanged(self)

    def __setstate__(self, state: tuple[dict[str, Any], object]) -> None:
        vars(self).update(state[0], _lock=threading.RLock())

    def save(self, path: Pathlike, *, force: bool = False) -> None:
        """Write, whole or not at all, a ROOT file that `load` reads and `hadd` can merge.

        It replaces only an earlier file of its kind or, with `force`, anything but an input.
        """
        self._write(path, force, {}, self._kind_of_file())

    def _write(self, path: Pathlike, force: bool, notes: Mapping[str, Any], kind: Kind) -> None:
        with self._lock:
            tables = self._tables()
            header = {"kind": self._KIND, "config": self._config.to_dict(), **self._description()}
            header |= {**self._notes(), **notes, "provenance": self._provenance.to_dict()}
            inputs = [*self._provenance.paths.values(), phi_weights.file_of(self._config)]
            destination = Destination(path, kind, force, inputs)
            file.write(destination, header, self._calibration, tables)

    @classmethod
    @abstractmethod
    def _described(cls, config: Config, calibration: Calibration, header: dict[str, Any]) -> Self:
        """Return the empty state that a header describes."""

    def _kind_of_file(self) -> Kind:
        return self._FILE

    def _description(self) -> dict[str, Any]:
        """Return what defines this kind of state besides its settings and calibration."""
        return {}

    def _notes(self) -> dict[str, Any]:
        """Return what is saved with it, but need not agree between states that merge."""
        return {}

    def _tables(self) -> dict[str, Array]:
        """Return the histograms' own memory, as [class × subsample, ...] or [class, ...]."""
        if self._torn:
            raise InputError(
                "this state was interrupted while adding, and is incomplete. Start anew."
            )
        return {
            name: self._histograms[name].view().T.reshape(-1, *shape)
            for name, shape in self._shapes.items()
        }

    def _class_tables(self, index: int) -> dict[str, Array]:
        classes = self._config._class_count
        return {k: t.reshape(classes, -1, *t.shape[1:])[index] for k, t in self._tables().items()}

    @contextmanager
    def _adding(self, provenance: Provenance) -> Iterator[dict[str, Array]]:
        """Yield the tables to add to. Whatever can be refused is refused before that."""
        with self._lock:
            tables = State._tables(self)  # a subclass's may add to them first
            self._provenance.check_disjoint(provenance)
            self._torn, self._changes = True, self._changes + 1
            yield tables
            self._provenance.update(provenance)
            self._torn = False

    def _check_mergeable(self, other: "State") -> None:
        self._check_same(other._config, other._calibration.digest, other._description())

    def _check_same(self, config: Config, digest: str, description: Mapping[str, Any]) -> None:
        differences = [] if config is self._config else self._config._differences(config)
        differences += [
            k for k, value in self._description().items() if not _alike(description[k], value)
        ]
        if differences:
            raise InputError(
                f"states with different settings cannot merge. They differ in "
                f"{'; '.join(differences)}. Make them again with the same settings."
            )
        if digest != self._calibration.digest:
            raise InputError(
                "states with different calibrations cannot merge. Make one with lyzflow calibrate, "
                "and give it to every job with --calibration."
            )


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


def _axis(size: int) -> bh.axis.Integer:
    return bh.axis.Integer(0, size, underflow=False, overflow=False)
