"""The differential measurements that the setting `bins` asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lyzflow._settings.axes import Axis, parse_axis


@dataclass(frozen=True)
class Measurement:
    """One differential measurement: which objects, in which bins, at which harmonic."""

    name: str
    axes: tuple[Axis, ...]
    harmonic: int
    select: str | None
    collection: str | None
    define: Mapping[str, str]
    track_weight: str | None
    separate: bool  # its objects are not the tracks
    independent: bool  # nor are they made of them, by the user's word

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def in_full(name: str, given: Any) -> Mapping[str, Any]:
    """Write out a measurement that was given by its edges alone."""
    return given if isinstance(given, Mapping) else {"axes": {name: given}}


def measurement(name: str, given: Any, harmonic: int, tracks: str | None) -> Measurement:
    """`tracks` is the collection of the analysis itself."""
    spec = in_full(name, given)
    collection, define = spec.get("collection"), spec.get("define", {})
    return Measurement(
        name=name,
        axes=tuple(parse_axis(*item) for item in spec["axes"].items()),
        harmonic=spec.get("harmonic", harmonic),
        select=spec.get("select"),
        collection=collection,
        define=define,
        track_weight=spec.get("track_weight"),
        separate=collection not in (None, tracks) or "phi" in define,
        independent="daughters" in spec,
    )
