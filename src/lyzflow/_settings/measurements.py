"""The differential measurements that the setting `bins` asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from lyzflow._settings.axes import Axis, parse_axis

DPHI, DETA = ("dphi", "abs(dphi)"), ("deta", "abs(deta)")  # the axes that only pairs have
# These end the names of a measurement's companions.
SINE, TRIGGERS, SECONDS = ".sine", ".triggers", ".seconds"
ONE_BIN = Axis("0", (-1.0, 1.0))


@dataclass(frozen=True)
class Fit:
    """A peak over a background, along one axis."""

    axis: str
    peak: float
    signal: str = "gauss"
    background: str = "pol2"
    flow: str = "pol1"  # of the background
    range: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True)
class Pairs:
    first: str | None = None
    second: str | None = None
    second_from: str = "same"  # collection as the first, or "tracks"
    eta: tuple[float, ...] | None = field(default=None, repr=False)  # the ends of the mixing's maps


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
    daughters: tuple[str, ...] | None = None  # None where they are not known
    pairs: Pairs | None = None
    has_sine: bool = field(default=False, compare=False, repr=False)
    sine_of: str | None = None  # the measurement whose sine term this is
    fit: Fit | None = field(default=None, compare=False)  # no sum depends on it
    # If events are mixed: within which bins. Those outside give no objects.
    mix_by: tuple[Axis, ...] | None = field(default=None, repr=False)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def own_axes(self) -> tuple[Axis, ...]:
        """Those of single objects; for pairs, of the first."""
        own = tuple(a for a in self.axes if not (self.pairs and a.name in (*DPHI, *DETA)))
        return own or (ONE_BIN,)

    @property
    def own_shape(self) -> tuple[int, ...]:
        """The shape in which the bins of `own_axes` broadcast to all."""
        return tuple(axis.size if axis in self.own_axes else 1 for axis in self.axes)

    @property
    def has_means(self) -> bool:
        """Whether the mean of each axis is summed in each of its bins."""
        return not (self.pairs or self.sine_of)

    @property
    def second_are_others(self) -> bool:
        """Whether objects of another collection are paired with tracks."""
        return bool(self.separate and self.pairs and self.pairs.second_from == "tracks")

    @property
    def needs_eta(self) -> bool:
        has_deta = any(axis.name in DETA for axis in self.axes)
        return self.pairs is not None and (has_deta or self.pairs.eta is not None)


def in_full(name: str, given: Any) -> Mapping[str, Any]:
    """Write out a measurement that was given by its edges alone."""
    return given if isinstance(given, Mapping) else {"axes": {name: given}}


def measurement(name: str, given: Any, harmonic: int, tracks: str | None) -> Measurement:
    """`tracks` is the collection of the analysis itself."""
    spec = in_full(name, given)
    collection, define = spec.get("collection"), spec.get("define", {})
    axes, pairs = axes_of(spec["axes"]), dict(spec.get("pairs", {}))
    mix_by = pairs.pop("mix_by", None)
    deta = next((axis for axis in axes if axis.name in DETA), None)
    pairs["eta"] = eta_range(pairs, deta) if deta and mix_by is not None else None
    return Measurement(
        name=name,
        axes=axes,
        harmonic=spec.get("harmonic", harmonic),
        select=spec.get("select"),
        collection=collection,
        define=define,
        track_weight=spec.get("track_weight"),
        separate=collection not in (None, tracks) or "phi" in define,
        daughters=spec.get("daughters"),
        pairs=Pairs(**pairs) if "pairs" in spec else None,
        has_sine="pairs" in spec or spec.get("sine", False),
        fit=Fit(**spec["fit"]) if "fit" in spec else None,
        mix_by=None if mix_by is None else axes_of(mix_by),
    )


def axes_of(edges: Mapping[str, Any]) -> tuple[Axis, ...]:
    return tuple(parse_axis(*item) for item in edges.items())


def eta_range(spec: Mapping[str, Any], deta: Axis) -> tuple[float, ...]:
    """By default it is twice what a detector around η = 0 needs to fill the axis."""
    reach = max(map(abs, deta.edges))
    return tuple(spec.get("eta", (-reach, reach)))


def all_of(*cuts: str | None) -> str | None:
    return " and ".join(f"({text})" for text in cuts if text) or None


def with_companions(whole: Measurement) -> list[Measurement]:
    """A sine term is a measurement of its own. Pairs have one, and their first objects too.

    With mixed events their second objects are measured as well, for the part that flow makes.
    """
    sine = replace(whole, name=whole.name + SINE, has_sine=False, sine_of=whole.name)
    if whole.pairs is None:
        return [whole, sine] if whole.has_sine else [whole]
    single = replace(whole, pairs=None, has_sine=False)
    cut = all_of(whole.select, whole.pairs.first)
    first = replace(single, name=whole.name + TRIGGERS, axes=whole.own_axes, select=cut)
    if whole.mix_by is None:
        return [whole, sine, first]
    if whole.second_are_others:
        tracks = measurement("", ONE_BIN.edges, whole.harmonic, None)
        single = replace(tracks, mix_by=whole.mix_by)
    cut = all_of(single.select, whole.pairs.second)
    second = replace(single, name=whole.name + SECONDS, axes=(ONE_BIN,), select=cut)
    return [whole, sine, first, second]
