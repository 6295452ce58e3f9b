"""Notice when a function given to `derive` reads a value that did not come from its arguments.

Such a value is not resampled, so its error would be lost. Each call of the function has a number,
which the records made for that call carry as `_call`.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

NO_CALL = 0  # the number of every record that was not made for a call
_NUMBERS = itertools.count(NO_CALL + 1)

Kind = TypeVar("Kind", bound=type)


@dataclass
class Call:
    """One call of the user's function."""

    number: int = field(default_factory=_NUMBERS.__next__)
    read_outside: bool = False


_RUNNING: ContextVar[Call | None] = ContextVar("call of a derived function", default=None)


@contextmanager
def watching(call: Call | None) -> Iterator[None]:
    """Note this thread's reads in a call. With None they are lyzflow's own, and do not count."""
    token = _RUNNING.set(call)
    try:
        yield
    finally:
        _RUNNING.reset(token)


def note_read(number: int) -> None:
    """Note that a value was read from a record that carries this number."""
    call = _RUNNING.get()
    if call is not None and call.number != number:
        call.read_outside = True


def watched(*names: str) -> Callable[[Kind], Kind]:
    """Decorate a dataclass, so that reads of these fields are noted."""

    def decorate(kind: Kind) -> Kind:
        for name in names:
            setattr(kind, name, _WatchedField(name))
        return kind

    return decorate


class _WatchedField:
    """The value stays in the record's own dictionary, so it is copied and pickled as any other."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, kind: type | None = None) -> Any:
        if record is None:
            return None
        note_read(record._call)
        return record.__dict__[self._name]

    def __set__(self, record: Any, value: Any) -> None:
        record.__dict__[self._name] = value
