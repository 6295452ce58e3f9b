"""Try an observable on made-up events, to learn what it needs and what it sums."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from traceback import extract_tb
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._plugins.events import Events, Slot, Slots
from lyzflow._plugins.in_bins import InBins

_EVENTS = 251  # no array of another length is likely to have so many entries
_FEW_EVENTS = 7
_TRACKS = 50.0
_DECADES = 6.0  # that the numbers of the second trial span, so that any cut divides them
_PACKAGE = __file__.rpartition("_plugins")[0]


@dataclass(frozen=True)
class Needs:
    """All that is known of an observable without its code."""

    singles: tuple[tuple[Slot, int], ...] = ()  # of `q`, with their powers
    tuples: tuple[Slots, ...] = ()
    columns: tuple[str, ...] = ()
    in_bins: tuple[str, ...] = ()  # those of the sums that are
    counts_events: bool = False  # whether one of the sums is 1, or 0, for every event
    # By name, what each sum gives for the made-up events. Other code gives other numbers.
    sums: Mapping[str, float] = field(default_factory=dict, compare=False)

    @property
    def slots(self) -> set[Slot]:
        return {slot for slot, _ in self.singles} | {s for slots in self.tuples for s in slots}

    @property
    def pairs_in_a_bin(self) -> bool:
        """Whether a tuple has two particles of interest."""
        return any(sum(slot.of_interest for slot in slots) > 1 for slots in self.tuples)

    def __str__(self) -> str:
        asked = [(slot,) for slot, _ in self.singles] + list(self.tuples)
        texts = [" ".join(map(str, slots)) for slots in asked]
        sums = ", ".join(f"{name} {total:.7g}" for name, total in self.sums.items())
        questions = ", ".join([*texts, *self.columns]) or "nothing"
        return f"asks for {questions}, with the trial sums {sums}"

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
            data["counts_events"],
            dict(data["sums"]),
        )


class _MadeUp(Events):
    """Each answer follows from its question alone, and fewer events get the start of it."""

    def __init__(self, size: int, decades: float = 0) -> None:
        self._size, self._decades = size, decades
        self.singles, self.tuples = set[tuple[Slot, int]](), set[Slots]()
        self.columns = set[str]()

    def __len__(self) -> int:
        return self._size

    def _single(self, slot: Slot, power: int) -> Any:
        self.singles.add((slot, power))
        return self._answer((slot,), power)

    def _tuples(self, slots: Slots) -> tuple[Any, Any]:
        self.tuples.add(slots)
        for_counting = tuple(Slot(slot.subevent, 0) for slot in slots)
        return self._answer(slots, 1), self._answer(for_counting, 1)

    def _column(self, expression: str) -> Array:
        self.columns.add(expression)
        return self._sizes(expression)

    def _sizes(self, question: Any) -> Array:
        numbers = _numbers(question)[: self._size]
        return np.asarray(numbers * 10 ** (self._decades * (numbers - 0.9)))

    def _answer(self, slots: Slots, power: int) -> Any:
        question = list(map(tuple, slots)), power
        answer = self._sizes(question) * _TRACKS ** sum(0.5 if s.harmonic else 1 for s in slots)
        is_real = not any(slot.harmonic for slot in slots)
        if not is_real:
            answer = answer * np.exp(1j * (_numbers([question])[: self._size] - 1))
        is_binned = any(slot.of_interest for slot in slots)
        return InBins([("", answer)], is_real) if is_binned else answer


def _numbers(question: Any) -> Array:
    """Return numbers from 0.5 to 1.5. NumPy's generators may change between its versions."""
    bits = hashlib.shake_128(repr(question).encode()).digest(4 * _EVENTS)
    return np.asarray(0.5 + np.frombuffer(bits, "<u4") / 2**32)


@np.errstate(all="ignore")
def needs_of(observable: Any) -> Needs:
    events = _MadeUp(_EVENTS)
    sums = dict(sorted(checked_sums(observable.sums(events), _EVENTS).items()))
    rows = {name: _row(values) for name, values in sums.items()}
    for name, values in checked_sums(observable.sums(_MadeUp(_FEW_EVENTS)), _FEW_EVENTS).items():
        if name in rows and not np.allclose(_row(values), rows[name][:_FEW_EVENTS], atol=1e-6):
            raise InputError(
                f'the sum "{name}" of an event depends on the other events, or on chance. They '
                "come in batches of any size, so take means over events only in estimate."
            )
    spread_out = _spread_out(observable)
    totals = {
        name: _total(row) + _total(spread_out.get(name, 0 * row)) for name, row in rows.items()
    }
    in_bins = tuple(name for name in sums if isinstance(sums[name], InBins))
    every_row = ([row, spread_out.get(name, row)] for name, row in rows.items())
    counts_events = any(np.isin(both, (0, 1)).all() and np.any(both) for both in every_row)
    singles, tuples = tuple(sorted(events.singles)), tuple(sorted(events.tuples))
    return Needs(singles, tuples, tuple(sorted(events.columns)), in_bins, counts_events, totals)


def _spread_out(observable: Any) -> dict[str, Array]:
    """Try it on numbers of all sizes. Those may well be beyond a table of its own."""
    try:
        sums = checked_sums(observable.sums(_MadeUp(_EVENTS, _DECADES)), _EVENTS)
    except Exception:
        return {}
    return {name: _row(values) for name, values in sums.items()}


def _row(values: Array | InBins) -> Array:
    rows = [factor.real for _, factor in values.parts] if isinstance(values, InBins) else [values]
    return np.asarray(np.nan_to_num(np.sum(rows, axis=0), posinf=0, neginf=0))


def _total(row: Array) -> float:
    """Small numbers must not be lost beside large ones."""
    return float(np.arcsinh(row) @ _numbers("weights"))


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
def blaming(title: str, step: str) -> Iterator[None]:
    """Turn whatever a user's code raises into an error that names the observable and the line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{title}: {error}") from error
    except MemoryError:
        raise
    except Exception as error:
        own = [
            f for f in extract_tb(error.__traceback__)[1:] if not f.filename.startswith(_PACKAGE)
        ]
        where = f" in {own[0].filename}, line {own[0].lineno}" if own else ""
        raise InputError(
            f"{title}: its {step} raised {type(error).__name__}{where}: {error}"
        ) from error
