"""Sums by a whole number, such as a run, where it is not known beforehand which ones occur."""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lyzflow._common.types import Array

# A tally keeps its lowest keys, up to so many numbers. That does not depend on the events' order.
_MOST_NUMBERS = 2**19
_DENSE = 32  # keys that span up to so many times their number are counted without sorting

Name = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Tally:
    keys: Array  # rising
    sums: Array  # [key, field]

    @classmethod
    def of(cls, keys: Array, *fields: Array | None) -> "Tally":
        """Sum each field by its key. None counts the keys."""
        low, high = (int(keys.min()), int(keys.max())) if len(keys) else (0, -1)
        if high - low < _DENSE * len(keys):
            place = keys - low
            counts = np.bincount(place)
            present = np.flatnonzero(counts > 0)
            sums = [(counts if x is None else np.bincount(place, x))[present] for x in fields]
            return cls._kept(present + low, np.array(sums, np.float64).T)
        present, place = np.unique(keys, return_inverse=True)
        return cls._kept(present, np.array([np.bincount(place, x) for x in fields], np.float64).T)

    @classmethod
    def of_rows(cls, keys: Array, sums: Array) -> "Tally":
        """Take sums that are by rising keys already, and leave out the empty rows."""
        present = sums.any(axis=1)
        return cls._kept(keys[present], sums[present])

    @classmethod
    def _kept(cls, keys: Array, sums: Array) -> "Tally":
        most = _MOST_NUMBERS // sums.shape[1]
        return cls(keys[:most].astype(np.int64), sums[:most])

    def __add__(self, other: "Tally") -> "Tally":
        keys = np.concatenate([self.keys, other.keys])
        if not len(keys):
            return self
        order = np.argsort(keys, kind="stable")  # which finds the two runs, and merges them
        keys = keys[order]
        firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        sums = np.concatenate([self.sums, other.sums]).take(order, axis=0)
        with np.errstate(all="ignore"):
            return self._kept(keys[firsts], np.add.reduceat(sums, firsts))

    def at(self, keys: Array) -> Array:
        """Return the sums of some keys, with zeros for those that it lacks."""
        place = np.where(np.isin(keys, self.keys), np.searchsorted(self.keys, keys), -1)
        return np.asarray(np.vstack([self.sums, np.zeros(self.sums.shape[1])])[place])

    def __deepcopy__(self, memo: Any) -> "Tally":
        return self


@dataclass
class Tallies:
    """Tallies by name. They add."""

    by_name: dict[Name, Tally] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # such as the name of the run's column

    def add(self, name: Name, tally: Tally) -> None:
        self.by_name[name] = self.by_name[name] + tally if name in self.by_name else tally

    def update(self, other: "Tallies") -> None:
        for name, tally in other.by_name.items():
            self.add(name, tally)
        self.labels |= {k: min(text, self.labels.get(k, text)) for k, text in other.labels.items()}

    def following(self, *start: str) -> list[str]:
        """Return the words that come next in the names that begin so."""
        size = len(start)
        return sorted({name[size] for name in self.by_name if name[:size] == start and name[size:]})

    def to_dict(self) -> dict[str, Any]:
        def packed(tally: Tally) -> list[Any]:
            steps = np.diff(tally.keys, prepend=0)  # which compress better than the keys
            data = steps.astype("<i8").tobytes() + tally.sums.T.astype("<f8").tobytes()
            return [*tally.sums.shape, base64.b64encode(zlib.compress(data, 1)).decode()]

        tallies = [[list(name), *packed(tally)] for name, tally in self.by_name.items()]
        return {"tallies": tallies, "labels": self.labels}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Tallies":
        def unpacked(name: Iterable[str], rows: int, fields: int, text: str) -> tuple[Name, Tally]:
            try:
                raw = zlib.decompress(base64.b64decode(text))
            except zlib.error as error:
                raise ValueError(error) from None
            keys = np.frombuffer(raw, "<i8", rows).cumsum()
            sums = np.frombuffer(raw, "<f8", offset=8 * rows).reshape(fields, rows).T
            return tuple(name), Tally(keys, sums)

        by_name = dict(unpacked(*item) for item in data.get("tallies", ()))
        return cls(by_name, dict(data.get("labels", {})))
