"""Try an observable on made-up events, to learn what it needs and what it sums."""

import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from traceback import extract_tb
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._plugins.events import POI, Events, Slot, Slots
from lyzflow._plugins.in_bins import InBins

_EVENTS, _TRACKS = 7, 50.0  # no array of another length is likely to have seven entries
_PACKAGE = __file__.rpartition("_plugins")[0]


@dataclass(frozen=True)
class Needs:
    """All that is known of an observable without its code."""

    singles: tuple[tuple[Slot, int], ...] = ()  # of `q`, with their powers
    tuples: tuple[Slots, ...] = ()
    columns: tuple[str, ...] = ()
    in_bins: tuple[str, ...] = ()  # those of the sums that are
    # By name, what each sum gives for the made-up events. Other code gives other numbers.
    sums: Mapping[str, float] = field(default_factory=dict, compare=False)

    @property
    def slots(self) -> set[Slot]:
        return {slot for slot, _ in self.singles} | {s for slots in self.tuples for s in slots}

    def is_like(self, other: "Needs") -> bool:
        """Whether they agree but for the last digits, which differ between processors."""
        if self != other or self.sums.keys() != other.sums.keys():
            return False
        return all(math.isclose(x, other.sums[k], rel_tol=1e-7) for k, x in self.sums.items())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Needs":
        return cls(
            tuple((Slot(*slot), power) for slot, power in data["singles"]),
            tuple(tuple(Slot(*slot) for slot in slots) for slots in data["tuples"]),
            tuple(data["columns"]),
            tuple(data["in_bins"]),
            dict(data["sums"]),
        )


class _MadeUp(Events):
    """Each answer follows from its question alone."""

    def __init__(self) -> None:
        self.singles, self.tuples = set[tuple[Slot, int]](), set[Slots]()
        self.columns = set[str]()

    def __len__(self) -> int:
        return _EVENTS

    def _single(self, slot: Slot, power: int) -> Any:
        self.singles.add((slot, power))
        return _answer((slot,), power)

    def _tuples(self, slots: Slots) -> tuple[Any, Any]:
        self.tuples.add(slots)
        return _answer(slots, 1), _answer(tuple(Slot(slot.subevent, 0) for slot in slots), 1)

    def _column(self, expression: str) -> Array:
        self.columns.add(expression)
        return _numbers(expression)


def _numbers(question: Any) -> Array:
    """Return numbers from 0.5 to 1.5. NumPy's generators may change between its versions."""
    hashes = [zlib.crc32(f"{k} {question!r}".encode()) for k in range(_EVENTS)]
    return np.array([0.5 + each / 2**32 for each in hashes])


def _answer(slots: Slots, power: int) -> Any:
    question = list(map(tuple, slots)), power
    found = _numbers(question) * _TRACKS ** sum(0.5 if slot.harmonic else 1 for slot in slots)
    is_real = not any(slot.harmonic for slot in slots)
    found = found if is_real else found * np.exp(1j * (_numbers([question]) - 1))
    is_binned = any(slot.subevent == POI for slot in slots)
    return InBins([("", found)], is_real) if is_binned else found


def needs_of(observable: Any) -> Needs:
    with np.errstate(all="ignore"):
        sums = checked_sums(observable.sums(events := _MadeUp()), _EVENTS)
        totals = {name: _total(values) for name, values in sorted(sums.items())}
    in_bins = tuple(name for name in totals if isinstance(sums[name], InBins))
    singles, tuples = tuple(sorted(events.singles)), tuple(sorted(events.tuples))
    return Needs(singles, tuples, tuple(sorted(events.columns)), in_bins, totals)


def _total(values: Array | InBins) -> float:
    rows = [factor.real for _, factor in values.parts] if isinstance(values, InBins) else [values]
    return float(np.nan_to_num(np.sum(rows, axis=0), posinf=0, neginf=0) @ _numbers("weights"))


def checked_sums(given: Any, events: int) -> dict[str, Array | InBins]:
    """Refuse what `sums` returned, unless it is one real number for each event, by name."""
    if not (isinstance(given, Mapping) and given and all(isinstance(k, str) and k for k in given)):
        raise InputError(
            f'sums must return a dict such as {{"pairs": pairs.real}}, not {type(given).__name__}.'
        )
    found: dict[str, Array | InBins] = {}
    for name, values in given.items():
        rows = (
            [row for _, row in values.parts] if isinstance(values, InBins) else [np.asarray(values)]
        )
        for row in rows:
            if row.shape != (events,) or row.dtype.kind not in "biufc":
                raise InputError(
                    f'the sum "{name}" must have one number for each of the {events:,} events, but '
                    f"has the shape {row.shape} and the type {row.dtype}."
                )
        if not values.is_real if isinstance(values, InBins) else np.iscomplexobj(rows[0]):
            raise InputError(f'the sum "{name}" is complex. Take its .real or its .imag.')
        found[name] = values if isinstance(values, InBins) else rows[0].astype(np.float64)
    return found


@contextmanager
def blaming(name: str, step: str) -> Iterator[None]:
    """Turn whatever a user's code raises into an error that names the observable and the line."""
    try:
        yield
    except InputError as error:
        raise InputError(f'observable "{name}": {error}') from error
    except MemoryError:
        raise
    except Exception as error:
        own = [
            f for f in extract_tb(error.__traceback__)[1:] if not f.filename.startswith(_PACKAGE)
        ]
        where = f" in {own[0].filename}, line {own[0].lineno}" if own else ""
        raise InputError(
            f'observable "{name}": its {step} raised {type(error).__name__}{where}: {error}'
        ) from error
