"""The columns of one collection, and which of its objects are fit for use."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels.bins import bin_index
from lyzflow._kernels.counting import any_beyond, count_odd, count_true
from lyzflow._kernels.phase import MAX_ANGLE, TURN
from lyzflow._plan.terms import SIDES
from lyzflow._reading import Column, Events
from lyzflow._reading.padding import check_count
from lyzflow._selection.selected import CutFlow, Objects, both
from lyzflow._settings.axes import Axis

NO_AZIMUTH = "no valid azimuth"
BAD_WEIGHT = "weight not finite"
NO_PHI_WEIGHT = "no φ weight for its run or η"
NO_POSITIVE_TOTAL = "track weights sum to zero or less"

_ASKED = ("", "track cut", "select")
_FULL_TURN = TURN + 0.02  # 2π itself, stored with few bits, can round to above 2π
MAX_WEIGHT = 1e30  # its eighth power, which qc8 needs, still fits a float64
_MIN_WEIGHT = 1e-300
_DEGREE_VALUES = 5  # so many different angles up to 360 are not a few sentinels

Found = TypeVar("Found")


class Collection:
    """Evaluates expressions for the objects that `phi` belongs to, and drops unfit ones."""

    def __init__(
        self, events: Events, cut: str | None, are_tracks: bool = False, phi: Column | None = None
    ) -> None:
        """Azimuths that are given as `phi` are taken to be valid."""
        self.events, phi_is_valid = events, phi is not None
        phi = phi or events.evaluate("phi")
        if phi.offsets is None and are_tracks:
            raise InputError(
                f"{events.origin}: phi has one value for each entry, not a list. For a table with "
                "one row per track, name its event number with group-by."
            )
        # Other objects may be one to an event, as a leading jet is.
        self.offsets = np.arange(events.size + 1) if phi.offsets is None else phi.offsets
        self.phi = _real(phi.values)
        self.used: Array | None = None
        self._survivors = [("", np.diff(self.offsets))]
        self.drop("track cut" if are_tracks else "select", self.condition(cut))
        self.valid = None if phi_is_valid else events.once("valid", self._valid_azimuths, "phi")
        if self.valid is not None:
            self._refuse_degrees()
        self.drop(NO_AZIMUTH, self.valid)
        if not phi_is_valid:
            check_count(events, phi, self.used)

    def seen_from(self, events: Events) -> "Collection":
        """Return the same objects, with the names of another scope."""
        other = copy.copy(self)
        other.events, other._survivors = events, list(self._survivors)
        return other

    def values(self, text: str) -> Array:
        return self._aligned(text, self.events.evaluate(text))

    def condition(self, text: str | None) -> Array | None:
        return None if text is None else self._aligned(text, self.events.condition(text))

    def weight(self, text: str | None) -> Array | None:
        """Single precision is kept, so all arithmetic on weights must ask for double."""
        return None if text is None else self.rounded(_real(self.values(text)))

    def rounded(self, weight: Array | None) -> Array | None:
        """Return weights with zero for those that are too small to divide by."""
        if weight is None or not self._odd(weight)[2]:
            return weight
        return np.where(np.abs(weight) < _MIN_WEIGHT, 0.0, weight)

    def place(self, axes: Sequence[Axis]) -> Array:
        """Return each object's bin."""

        def find_bins() -> Array:
            columns = [self.values(axis.name) for axis in axes]
            return bin_index(columns, [np.array(axis.edges) for axis in axes], None)

        key = "bins", *(axis.edges for axis in axes)
        return self.events.once(key, find_bins, "phi", *(axis.name for axis in axes))

    def drop(self, reason: str, keep: Array | None) -> None:
        if keep is not None:
            self.used = self.once(both, self.used, keep)
            self._survivors.append((reason, self.count(self.used)))

    def drop_bad_weights(self, weight: Array | None, among: Array | None = None) -> None:
        if weight is not None and self._odd(weight)[0]:
            finite = np.abs(weight, dtype=np.float64) <= MAX_WEIGHT
            self.drop(BAD_WEIGHT, finite if among is None else finite | ~among)

    def has_negative(self, weight: Array | None) -> bool:
        return weight is not None and self._odd(weight)[1] > 0

    def _odd(self, weight: Array) -> tuple[int, int, int]:
        """Count the weights that are unfit, negative, and too small to divide by."""
        return self.once(_count_odd, weight)

    def once(self, function: Callable[..., Found], *arrays: Array | None) -> Found:
        """Call a function once for all variations that have the very same arrays."""
        key = function, *map(id, arrays)  # they are kept, so that no other array gets their ids
        return self.events.once(key, lambda: (arrays, function(*arrays)))[1]

    def count(self, *masks: Array | None) -> Array:
        """Count, for each event, the objects under one mask, or under both of two."""
        present = [np.ascontiguousarray(mask) for mask in masks if mask is not None]
        if not present:
            return self._survivors[0][1]
        return self.once(count_true, present[0], present[-1], self.offsets)

    def unfit(self) -> Array:
        """Count, for each event, the objects that passed the cut and were dropped all the same."""
        asked = [counts for reason, counts in self._survivors if reason in _ASKED]
        return np.asarray(asked[-1] - self._survivors[-1][1])

    def cut_flow(self, section: str, kept: Array) -> CutFlow:
        """Account for every object, each under the first reason for which it was dropped."""
        everything = self._survivors[0][1]
        read = int(everything.sum())
        left = int(everything[kept].sum())
        flow: CutFlow = Counter(
            {(section, "read"): read, (section, "dropped", "event dropped"): read - left}
        )
        for reason, counts in self._survivors[1:]:
            before, left = left, int(counts[kept].sum())
            flow[section, "dropped", reason] += before - left
        flow[section, "used"] = left
        return flow

    def objects(
        self,
        kept: Array,
        weight: Array | None,
        columns: Iterable[str],
        subevents: Mapping[str, str],
    ) -> Objects:
        starts = self.offsets[kept]
        stops = self.offsets[kept + 1]
        values = {text: self.shared_values(text) for text in columns}
        members = {k: self._aligned(v, self.events.condition(v)) for k, v in subevents.items()}
        negative = self.has_negative(weight)
        side = self.once(_side, *(members[name] for name in SIDES)) if members else None
        return Objects(starts, stops, self.phi, self.used, weight, values, members, negative, side)

    def shared_values(self, text: str) -> Array:
        """An event's column is spread over its objects once for all variations."""
        key = "spread", id(self.offsets)  # which is kept, so that no other array gets its id
        return self.events.once(key, lambda: (self.offsets, self.values(text)), text)[1]

    def _aligned(self, text: str, column: Column) -> Array:
        if column.offsets is None:
            return np.repeat(column.values, np.diff(self.offsets))
        if not np.array_equal(column.offsets, self.offsets):
            raise InputError(
                f'{self.events.origin}: "{text}" and phi have different lengths in some events. '
                "Take both from the same collection. If they are, the data are damaged."
            )
        return column.values

    def _valid_azimuths(self) -> Array | None:
        if not any_beyond(self.phi, self.phi.dtype.type(_FULL_TURN)):
            return None
        valid: Array = np.abs(self.phi) <= _FULL_TURN
        # A sum of two angles may pass 2π. A round number there, such as -9 or 9.99, is a sentinel.
        odd = np.flatnonzero(~valid & (np.abs(self.phi) <= MAX_ANGLE))
        size = np.abs(self.phi[odd], dtype=np.float64)
        sentinel = (size == np.rint(size)) | np.isin(size.round(5), [9.9, 9.99, 9.999, 9.9999])
        valid[odd[~sentinel]] = True
        return valid

    def _refuse_degrees(self) -> None:
        size = np.abs(self.phi if self.used is None else self.phi[self.used])
        degrees = size[(size > MAX_ANGLE) & (size <= 360)]
        measured = np.count_nonzero(size <= 360)
        if 2 * len(degrees) > measured and len(np.unique(degrees)) >= _DEGREE_VALUES:
            raise InputError(
                f"{self.events.origin}: phi reaches {degrees.max():.0f}, so it seems to be in "
                'degrees. Give it in radians, as in --define "phi=BRANCH*pi/180".'
            )


def _count_odd(weight: Array) -> tuple[int, int, int]:
    return count_odd(weight, MAX_WEIGHT, _MIN_WEIGHT)


def _side(backward: Array, forward: Array) -> Array:
    return np.asarray(backward.view(np.int8) + forward.view(np.int8) + forward.view(np.int8))


def _real(values: Array) -> Array:
    return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
