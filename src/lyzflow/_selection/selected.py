"""Selected events and tracks. Track arrays stay as they were read, with masks beside them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import counting
from lyzflow._kernels.bins import masked
from lyzflow._kernels.phase import unit_vectors
from lyzflow._plan import Analysis

# A small block stays in the cache, but each block also passes once over every group's tables.
_BLOCK_EVENTS, _EVENTS_PER_GROUP = 12000, 160
_SMALL_EVENTS, _THEIR_TRACKS = 40000, 2**21  # a block takes more of them, until it has these
_BLOCK_TRACKS, _BLOCK_BINS = 2**23, 3 * 2**19  # these bound its memory

# Runs are compared in this many groups, by the remainder of their number. It is a prime.
RUN_GROUPS = 1021

# Counts under paths such as ("tracks", "dropped", "track cut").
CutFlow = Counter[tuple[str, ...]]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Objects:
    """A collection: the tracks, or jets and the like. None stands for all true, or all one."""

    starts: Array  # of each kept event
    stops: Array
    phi: Array
    used: Array | None
    track_weight: Array | None  # this and φ may be in single precision
    columns: Mapping[str, Array]  # by expression: what the acceptance depends on
    members: Mapping[str, Array]  # by subevent: which objects lie in it
    has_negative_weights: bool = False  # or may have
    side: Array | None = None  # of the gap: 1 or 2, or 0 for neither

    def per_object(self, values: Array) -> Array:
        """Spread one value for each kept event over its objects and any dropped ones after it."""
        return np.repeat(values, np.diff(self.starts, append=len(self.phi)), axis=-1)

    def in_kept_events(self) -> Array:
        return np.arange(len(self.phi)) < self.per_object(self.stops)

    def span(self, events: slice) -> slice:
        return slice(self.starts[events][0], self.stops[events][-1])

    def window(self, events: slice) -> "Objects":
        span = self.span(events)
        return Objects(
            self.starts[events] - span.start,
            self.stops[events] - span.start,
            self.phi[span],
            _sliced(self.used, span),
            _sliced(self.track_weight, span),
            {name: values[span] for name, values in self.columns.items()},
            {name: mask[span] for name, mask in self.members.items()},
            self.has_negative_weights,
            _sliced(self.side, span),
        )


@dataclass(frozen=True)
class Partners:
    """What pairs need beyond their first objects. η is empty if no axis needs it."""

    are_tracks: bool  # or else the second objects are of the first's collection
    second: Array
    first_eta: Array
    second_eta: Array


@dataclass(frozen=True)
class Binned:
    """The objects of one differential measurement."""

    separate_objects: Objects | None  # None where they are the tracks
    used: Array | None  # by the cuts
    chosen: Array | None  # among those, which several variations can have in common
    place: Array  # each object's bin, whether it is chosen or not; for pairs, the first of its bins
    size: int
    daughters: Array | None = None  # [object, daughter]: its place in the event's tracks, or −1
    partners: Partners | None = None
    uses_the_event: bool = False  # whether a column of the event chooses the objects or their bin
    columns: Mapping[str, Array] = field(default_factory=dict)  # the values that they carry
    among: Mapping[str, Array | None] = field(default_factory=dict)  # which lie in a subevent
    mixing_bin: Array | None = None  # of each kept event, or −1
    # Its part of `chosen` and `place`, which a window leaves whole.
    span: slice = field(default_factory=lambda: slice(None))

    @cached_property
    def index(self) -> Array:
        """Each object's bin, or one past the last."""
        mask = both(self.used, _sliced(self.chosen, self.span))
        return masked(self.place[self.span], mask, self.size)

    def window(self, events: slice, tracks: Objects) -> "Binned":
        span = (self.separate_objects or tracks).span(events)
        separate = self.separate_objects.window(events) if self.separate_objects else None
        if partners := self.partners:
            theirs = tracks.span(events) if partners.are_tracks else span
            etas = partners.first_eta[span], partners.second_eta[theirs]
            partners = Partners(partners.are_tracks, partners.second[theirs], *etas)
        used, daughters = _sliced(self.used, span), _sliced(self.daughters, span)
        columns = {name: values[span] for name, values in self.columns.items()}
        return replace(
            self,
            separate_objects=separate,
            used=used,
            daughters=daughters,
            partners=partners,
            mixing_bin=_sliced(self.mixing_bin, events),
            columns=columns,
            among={name: _sliced(mask, span) for name, mask in self.among.items()},
            span=span,
        )


@dataclass(frozen=True)
class Members:
    """A named subevent. A stored Q-vector is one object, whose weight is its length."""

    separate_objects: Objects | None  # None where they are the tracks
    given: Array | None  # the weight, which may be in single precision, or None for 1
    mask: Array | None  # outside it, that may be anything
    size: int  # the number of objects
    may_be_negative: bool

    def window(self, events: slice, tracks: Objects) -> "Members":
        span = (self.separate_objects or tracks).span(events)
        return Members(
            self.separate_objects.window(events) if self.separate_objects else None,
            _sliced(self.given, span),
            _sliced(self.mask, span),
            span.stop - span.start,
            self.may_be_negative,
        )

    def with_weight(self, weight: Array) -> "Members":
        return replace(self, given=weight, may_be_negative=True)

    @cached_property
    def weight(self) -> Array:
        """Zero for what is no part of it."""
        weight = np.ones(self.size) if self.given is None else np.asarray(self.given, np.float64)
        return weight if self.mask is None else np.where(self.mask, weight, 0.0)

    @cached_property
    def sign_of_weight(self) -> Array | None:
        """1 where the weight is negative, and otherwise 0; or None if it nowhere is."""
        return _negative_or_none(self.weight) if self.may_be_negative else None

    @cached_property
    def members(self) -> Array:
        """Which objects have a weight in it."""
        members = both(self.mask, None if self.given is None else self.given != 0)
        return np.ones(self.size, np.bool_) if members is None else members

    @property
    def channels(self) -> int:
        assert self.separate_objects is not None
        return int(self.separate_objects.stops[0] - self.separate_objects.starts[0])

    def by_channel(self) -> Array:
        """Return where each channel lies, as [event, channel]."""
        assert self.separate_objects is not None
        return np.asarray(self.separate_objects.starts[:, None] + np.arange(self.channels))


@dataclass(frozen=True)
class AsRead:
    """All events of a chunk and their tracks, before any cut, and not turned."""

    offsets: Array
    phi: Array
    fingerprint: Array


@dataclass(frozen=True)
class Selection:
    """The events that enter the analysis. The arrays before `tracks` have one entry for each."""

    entry: Array
    class_index: Array
    event_weight: Array
    fingerprint: Array
    multiplicity: Array
    heaviest: Array  # the largest |w|
    run: Array  # for the calibration
    run_group: Array  # for the comparison of runs
    class_place: Array  # on the sliced axis, from 0 at the class's lower edge to 1 at its upper
    tracks: Objects
    reference: Array | None
    weight: Array | None  # w in Q: the weight times the track weight. One alone may be float32
    binned: Mapping[str, Binned]  # by measurement
    subevents: Mapping[str, Members]  # by name
    divisor: Array | None = None  # of each event's Q, if that is an expression
    turn: Array | None = None  # the angle that each event was turned by
    true_plane: Array | None = None  # after that
    vertex: Array | None = None  # along the beam, for the checks
    columns: Mapping[str, Array] = field(default_factory=dict)  # of the events, for observables
    class_values: Mapping[str, Array] = field(default_factory=dict)  # on each axis of the classes
    shared: dict[Hashable, Any] = field(default_factory=dict)  # by all variations of a chunk
    as_read: AsRead | None = None  # for the quality plots. A window leaves it whole
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def nothing(cls) -> "Selection":
        none = np.empty(0, np.int64)
        tracks = Objects(none, none, none, None, None, {}, {})
        return cls(none, none, none, none, none, none, none, none, none, tracks, None, None, {}, {})

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Compute something once for all harmonics and measurements."""
        if key not in self._memory:
            self._memory[key] = compute()
        return cast(Value, self._memory[key])

    @property
    def has_one_weight(self) -> bool:
        """Whether w is the track weight alone."""
        return self.weight is not None and self.weight is self.tracks.track_weight

    @cached_property
    def sign_of_weight(self) -> Array | None:
        """1 where w is negative, and otherwise 0; or None if it nowhere is."""
        if self.weight is None or (self.has_one_weight and not self.tracks.has_negative_weights):
            return None
        return _negative_or_none(self.weight)

    @cached_property
    def coins(self) -> Array:
        """A random sign for each track, which is the same in every variation and chunk."""
        tracks = self.tracks
        return counting.coins(self.fingerprint, tracks.starts, tracks.stops, len(tracks.phi))

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """The runs that occur here, and each event's place among them."""
        return np.unique(self.run, return_inverse=True)

    def unit_vectors(self, objects: Objects, harmonic: int) -> Array:
        """Return cos nφ and sin nφ of the tracks, or of a measurement's objects, as two rows."""
        return self.once((id(objects), harmonic), lambda: unit_vectors(objects.phi, harmonic))

    def subsample(self, analysis: Analysis) -> Array:
        whole = self.fingerprint // analysis.subsamples  # NumPy is much slower at the remainder
        return np.asarray(self.fingerprint - whole * analysis.subsamples)

    def group(self, analysis: Analysis) -> Array:
        """Return each event's class and subsample as one number."""

        def numbered() -> Array:
            return np.asarray(self.class_index * analysis.subsamples + self.subsample(analysis))

        return self.once("group", numbered)

    def order(self, analysis: Analysis) -> Array:
        """Return the events by subsample and then by class, so that joined classes stay whole."""

        def by_group() -> Array:
            # NumPy sorts 16-bit integers in linear time.
            kind = np.int16 if analysis.class_count * analysis.subsamples < 2**15 else np.int64
            rank = self.subsample(analysis) * analysis.class_count + self.class_index
            return np.asarray(rank.astype(kind).argsort(kind="stable"))

        return self.once("order", by_group)

    def rank(self, analysis: Analysis) -> Array:
        """Return each event's place in that order."""

        def ranked() -> Array:
            rank = np.empty(len(self.entry), np.int64)
            rank[self.order(analysis)] = np.arange(len(rank))
            return rank

        return self.once("rank", ranked)

    def blocks(self, analysis: Analysis, most_runs: int | None = None) -> Iterator["Selection"]:
        """Yield stretches of events that are small enough to work on at once."""
        starts = self.tracks.starts
        groups = analysis.class_count * analysis.subsamples
        small = min(_SMALL_EVENTS, _THEIR_TRACKS * len(starts) // max(len(self.tracks.phi), 1))
        wanted = max(_BLOCK_EVENTS, _EVENTS_PER_GROUP * groups, small)
        bins = sum(item.size for item in self.binned.values())
        even = len(starts) // max(round(len(starts) / wanted), 1) + 1
        begin = 0
        max_events = min(even, _BLOCK_BINS // (bins + 1) + 1)
        while begin < len(starts):
            end = min(
                begin + max_events, int(np.searchsorted(starts, starts[begin] + _BLOCK_TRACKS))
            )
            if most_runs:
                firsts = np.sort(np.unique(self.run[begin:end], return_index=True)[1])
                end = begin + int(firsts[most_runs]) if len(firsts) > most_runs else end
            yield self._window(slice(begin, end))
            begin = end

    def _window(self, events: slice) -> "Selection":
        span = self.tracks.span(events)
        tracks = self.tracks.window(events)
        return replace(
            self,
            entry=self.entry[events],
            class_index=self.class_index[events],
            event_weight=self.event_weight[events],
            fingerprint=self.fingerprint[events],
            multiplicity=self.multiplicity[events],
            heaviest=self.heaviest[events],
            run=self.run[events],
            run_group=self.run_group[events],
            class_place=self.class_place[events],
            divisor=_sliced(self.divisor, events),
            turn=_sliced(self.turn, events),
            true_plane=_sliced(self.true_plane, events),
            vertex=_sliced(self.vertex, events),
            columns={text: values[events] for text, values in self.columns.items()},
            class_values={name: values[events] for name, values in self.class_values.items()},
            tracks=tracks,
            reference=_sliced(self.reference, span),
            weight=tracks.track_weight if self.has_one_weight else _sliced(self.weight, span),
            binned={name: item.window(events, self.tracks) for name, item in self.binned.items()},
            subevents={
                name: item.window(events, self.tracks) for name, item in self.subevents.items()
            },
        )


def _negative_or_none(weight: Array) -> Array | None:
    negative = weight < 0
    return negative.view(np.int8) if negative.any() else None


def _sliced(values: Array | None, span: slice) -> Array | None:
    return None if values is None else values[span]


def both(first: Array | None, second: Array | None) -> Array | None:
    """Combine two masks."""
    return second if first is None else first if second is None else first & second


def times(first: Array | None, second: Array | None) -> Array | None:
    """Combine two weights. What is not finite stays so, to be dropped and counted."""
    if first is None or second is None:
        return second if first is None else first
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.multiply(first, second, dtype=np.float64))


def mask_or_empty(mask: Array | None) -> Array:
    """Return a mask as the kernels take it."""
    return np.empty(0, np.bool_) if mask is None else mask
