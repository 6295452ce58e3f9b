"""Counts of tracks, and what identifies an event."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import force_inline, inlined, kernel
from lyzflow._kernels.phase import TURN
from lyzflow._kernels.simd import address, longs, ones, prefetch

# The φ histogram need not be precise, so it takes one in so many events, and of their tracks.
_EVENT_SHARE, _TRACK_SHARE = 8, 4  # the first is a power of two
_AHEAD, _FETCHED = 4, 1024  # events, and bytes of each


@kernel
def any_beyond(values: Array, limit: float) -> bool:
    """Whether a value is NaN or larger in size than the limit, which is of their type."""
    beyond = False
    for i in range(len(values)):
        beyond |= not abs(values[i]) <= limit
    return beyond


@kernel
def count_odd(weight: Array, limit: float, least: float) -> tuple[int, int, int]:
    """Count the values that are NaN or beyond the limit, negative, and between 0 and the least."""
    inside = negative = tiny = 0
    for i in range(len(weight)):
        inside += abs(weight[i]) <= limit
        negative += weight[i] < 0
        tiny += (abs(weight[i]) < least) & (weight[i] != 0)
    return len(weight) - inside, negative, tiny


def count_true(first: Array, second: Array, offsets: Array) -> Array:
    """Count, in each event, the entries that are true in both. Their bytes must be 0 or 1."""
    _count_true(out := np.empty(len(offsets) - 1, np.int64), first, second, offsets)
    return out


@kernel
def _count_true(out: Array, first: Array, second: Array, offsets: Array) -> None:
    for event in range(len(out)):
        start, stop, total = offsets[event], offsets[event + 1], 0
        a, b = longs(address(first) + start), longs(address(second) + start)
        words = (stop - start) // 8
        for k in range(words):
            total += ones(a[k] & b[k])
        for i in range(np.uint64(start + 8 * words), np.uint64(stop)):
            total += first[i] & second[i]
        out[event] = total


@inlined
def scramble(value: float) -> np.uint32:
    """Hash a number at single precision, so that its type and its last bits do not matter."""
    bits = np.uint32(np.float32(value).view(np.uint32) * np.uint32(0x9E3779B1))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA77))
    return np.uint32(bits ^ (bits >> np.uint32(13)))


def fingerprint(values: Array, mask: Array, offsets: Array) -> Array:
    """Hash each event's values. The hashes are added, so the order of the tracks is immaterial."""
    _fingerprint(out := np.empty(len(offsets) - 1, np.uint32), values, mask, offsets)
    return out


@kernel
def _fingerprint(out: Array, values: Array, mask: Array, offsets: Array) -> None:
    for event in range(len(out)):
        start, stop = np.uint64(offsets[event]), np.uint64(offsets[event + 1])
        total = np.uint32(0)
        if len(mask):
            for i in range(start, stop):
                total = np.uint32(total + scramble(values[i]) * np.uint32(mask[i]))
        else:
            for i in range(start, stop):
                total = np.uint32(total + scramble(values[i]))
        out[event] = total


def heaviest(weight: Array, mask: Array, offsets: Array) -> Array:
    """Return each event's largest |w|."""
    # The bits of positive floats sort as the floats do, and a maximum of integers vectorises.
    bits = weight.view(f"i{weight.itemsize}")
    out = np.empty(len(offsets) - 1, bits.dtype)
    _largest(out, bits, bits.dtype.type(np.iinfo(bits.dtype).max), mask, offsets)
    return out.view(weight.dtype).astype(np.float64)


@kernel
def _largest(out: Array, bits: Array, unsigned: int, mask: Array, offsets: Array) -> None:
    whole = out.dtype.type
    for event in range(len(out)):
        most = whole(0)
        for i in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            size = whole(bits[i] & unsigned)
            most = max(most, size if len(mask) == 0 or mask[i] else whole(0))
        out[event] = most


def coins(event_hash: Array, starts: Array, stops: Array, tracks: int) -> Array:
    """Return 1 or −1 for each track. It follows from its event's hash and its place there."""
    _toss(out := np.zeros(tracks, np.int8), event_hash, starts, stops)
    return out


@kernel
def _toss(out: Array, event_hash: Array, starts: Array, stops: Array) -> None:
    for event in range(len(starts)):
        own = out[starts[event] : stops[event]]
        for i in range(len(own)):
            bits = np.uint32(np.uint32(event_hash[event] + i * 0x9E3779B1) * np.uint32(0x85EBCA6B))
            bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0xC2B2AE35))
            bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x27D4EB2F))
            own[i] = 1 if bits >> np.uint32(31) else -1


def sampled_events(event_hash: Array) -> Array:
    return np.flatnonzero(((event_hash >> 12) & (_EVENT_SHARE - 1)) == 0)


@kernel
def sample_azimuths(
    out: Array,
    weighted: Array,
    events: Array,
    group: Array,
    starts: Array,
    stops: Array,
    event_hash: Array,
    phi: Array,
    mask: Array,
    weight: Array,
) -> None:
    """Histogram φ over [0, 2π) for a run of tracks in some events, chosen by their hash.

    Where there are weights, weighted[group, 0] also gets |w|, and weighted[group, 1] its square.
    """
    bins = out.shape[1]
    for k in range(len(events)):
        event, later = events[k], events[min(k + _AHEAD, len(events) - 1)]
        first = address(phi) + phi.strides[0] * _first(
            event_hash[later], starts[later], stops[later]
        )
        length = phi.strides[0] * (stops[later] - starts[later]) // _TRACK_SHARE
        for line in range(0, min(length, _FETCHED) + 64, 64):
            prefetch(first + line)
        start, stop, own = starts[event], stops[event], np.uint64(group[event])
        begin = _first(event_hash[event], start, stop)
        end = begin + (stop - start + (event_hash[event] >> 8) % _TRACK_SHARE) // _TRACK_SHARE
        for low, high in ((begin, min(end, stop)), (start, max(start + end - stop, 0))):
            for i in range(np.uint64(low), np.uint64(high)):
                if len(mask) == 0 or mask[i]:
                    turns = phi[i] * (1 / TURN)
                    place = np.uint64(min(int((turns - np.floor(turns)) * bins), bins - 1))
                    out[own, place] += 1
                    if len(weight):
                        weighted[own, 0, place] += abs(weight[i])
                        weighted[own, 1, place] += np.float64(weight[i]) ** 2


@force_inline
def _first(event_hash: int, start: int, stop: int) -> int:
    return start + (event_hash * (stop - start) >> 31)
