"""Events from a table that has one row for each track."""

import re
from dataclasses import dataclass

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.columns import Column, regrouped
from lyzflow._settings.config import Config

NO_EVENT = "in no event"
_NONE = np.iinfo(np.int64).min  # the number of a row that is in no event
_INDEX = re.compile("index|idx", re.I)


class ReturningNumberError(InputError):
    """An event number comes back, and only the user knows whether it is the same event."""


def is_index(key: str) -> bool:
    """Whether a group-by column, by its name, numbers the rows of another table."""
    return bool(_INDEX.search(key))


def whole_numbers(column: Column, origin: str, key: str, index: bool) -> Array:
    """Return the rows' event numbers. NaN is none, and so is a negative `index`."""
    if column.offsets is not None:
        raise InputError(
            f'{origin}: group-by "{key}" is a list in each entry. It is only for tables with one '
            "row per track, so leave it out."
        )
    keys, present = column.values, np.isfinite(column.values)
    if keys.dtype.kind == "f":
        keys = np.where(present, keys, 0)
        if np.any((keys != np.rint(keys)) | (abs(keys) > 2.0 ** (np.finfo(keys.dtype).nmant + 1))):
            raise InputError(
                f'{origin}: group-by "{key}" must give exact whole numbers. Use integer branches '
                "and constants, as in run * 10000000000 + event."
            )
    if keys.dtype == np.uint64:
        return keys
    return np.where(present & (keys >= 0) if index else present, keys.astype(np.int64), _NONE)


def _assigned(keys: Array) -> Array:
    return np.arange(len(keys)) if keys.dtype == np.uint64 else np.flatnonzero(keys != _NONE)


def runs(keys: Array) -> tuple[Array, Array]:
    """Return the first row and the number of each run of rows with one event number."""
    rows = _assigned(keys)
    keys = keys[rows]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)])
    return rows[first], keys[first]


def safe_cuts(numbers: Array, origin: str, key: str, config: Config) -> Array:
    """Given the event number of each run, return the runs before which no event is left open."""
    if config.blocks:
        return np.arange(len(numbers))
    kinds, kind, repeats = np.unique(numbers, return_inverse=True, return_counts=True)
    if len(kinds) < len(numbers) and not (config.scattered or is_index(key)):
        raise ReturningNumberError(
            f"{origin}: the rows with {key} = {kinds[repeats.argmax()]} are scattered. If they "
            "are one event, add --scattered. If each block of rows is another event, as when "
            "jobs were joined, add --blocks, or group by more, as in "
            '--group-by "run * 10000000000 + event".'
        )
    last = np.zeros(len(kinds), np.int64)
    np.maximum.at(last, kind, np.arange(len(numbers)))
    closed = np.maximum.accumulate(last[kind]) == np.arange(len(numbers))
    return np.flatnonzero(np.concatenate([[True], closed])[: len(numbers)])


@dataclass(frozen=True)
class Grouping:
    """The rows of each event, with the events in the order of their first rows."""

    numbers: Array
    first_rows: Array
    order: Array | slice
    offsets: Array
    unassigned: int
    rejoined: bool = False  # whether rows that lie apart were put into one event

    @classmethod
    def of(cls, keys: Array, origin: str, key: str, config: Config) -> "Grouping":
        starts, numbers = runs(keys)
        rows = _assigned(keys)
        unassigned = len(keys) - len(rows)
        if len(safe_cuts(numbers, origin, key, config)) == len(numbers):
            offsets = np.append(np.searchsorted(rows, starts), len(rows))
            return cls(numbers, starts, rows if unassigned else slice(None), offsets, unassigned)
        _, first, kind = np.unique(keys[rows], return_index=True, return_inverse=True)
        order = np.argsort(first[kind], kind="stable")
        offsets = np.append(0, np.cumsum(np.bincount(kind)[first.argsort()]))
        first = np.sort(first)
        return cls(keys[rows[first]], rows[first], rows[order], offsets, unassigned, rejoined=True)

    @classmethod
    def single(cls, rows: int) -> "Grouping":
        """All rows, even none, are one event."""
        zero = np.zeros(1, np.int64)
        return cls(zero, zero, slice(None), np.array([0, rows]), 0)

    def lists(self, rows: Column) -> Column:
        return regrouped(rows, self.order, self.offsets)
