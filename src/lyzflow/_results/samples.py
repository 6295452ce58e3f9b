"""Which results hold the same events, and so must be resampled together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array

if TYPE_CHECKING:
    from lyzflow._results.result import Result

# Two samples of 1000 events have the same counts in so many subsamples once in 10^5 times.
_TELLING_SUBSAMPLES = 4


@dataclass(frozen=True)
class Sample:
    """Events that are independent of those of every other sample."""

    places: frozenset[int]  # of the results that hold them, among the function's arguments
    rows: tuple[int, ...]  # of the replicas that leave out any of them


def samples_of(results: Sequence["Result"]) -> list[Sample]:
    """Join the results that have events in common, also by way of a third."""
    groups = [frozenset([place]) for place in range(len(results))]
    for (i, first), (j, second) in combinations(enumerate(results), 2):
        if _share_events(first, second):
            _check_same_subsamples(first, second, f"results {i + 1} and {j + 1}")
            joined = groups[i] | groups[j]
            groups = [joined if group <= joined else group for group in groups]
    samples = []
    for places in dict.fromkeys(groups):
        rows = {int(row) for place in places for row in results[place]._family.jackknife.rows}
        samples.append(Sample(places, tuple(sorted(rows))))
    return samples


def _share_events(first: "Result", second: "Result") -> bool:
    return (
        _of_one_state(first, second)
        or first._provenance.overlaps(second._provenance)
        or _same_counts(first, second)
        or _same_arrays(first, second)
    )


def _of_one_state(first: "Result", second: "Result") -> bool:
    """A state makes its corrections once, and hands them to every result."""
    members = second._family.members.values()
    return any(first._corrections is member._corrections for member in members)


def _same_counts(first: "Result", second: "Result") -> bool:
    """Whether some analysis of each has as many events in every subsample.

    The subsample is the remainder of a hash, so 10 and 20 subsamples can be compared as 10.
    """
    sizes = first.config.subsamples, second.config.subsamples
    common = math.gcd(*sizes)
    if common < _TELLING_SUBSAMPLES and sizes[0] != sizes[1]:
        return False
    ours, theirs = (
        {tuple(counts.reshape(-1, common).sum(axis=0)) for counts in _counts(result)}
        for result in (first, second)
    )
    return any(map(any, ours & theirs))


def _counts(result: "Result") -> Iterator[Array]:
    """Yield, for each analysis, the number of events in each subsample."""
    for member in result._family.members.values():
        events = np.sum([entry._replicas["events"] for entry in member.classes], axis=0)
        yield events[0] - events[1:]


def _same_arrays(first: "Result", second: "Result") -> bool:
    """Arrays have no name, but the numbers of events and tracks before any cut tell them apart."""
    if first._provenance.entries and second._provenance.entries:
        return False
    ours, theirs = first._provenance.nominal.cut_flow, second._provenance.nominal.cut_flow
    events, tracks = ours["events", "read"], ours["tracks", "read"]
    if (events, tracks) != (theirs["events", "read"], theirs["tracks", "read"]):
        return False
    return events > 0 and tracks % events != 0  # toys of one fixed multiplicity always agree


def _check_same_subsamples(first: "Result", second: "Result", names: str) -> None:
    sizes = first.config.subsamples, second.config.subsamples
    if sizes[0] != sizes[1]:
        raise InputError(
            f"derive: {names} hold the same events, but in {sizes[0]} and {sizes[1]} subsamples, "
            "so they cannot be resampled together. Run both with the same number of subsamples."
        )
    meanings = (result._provenance.nominal.meanings() for result in (first, second))
    ours, theirs = (each.get("phi", ["phi"]) for each in meanings)
    other_azimuths = set(ours).isdisjoint(theirs)
    same_file = first._provenance.overlaps(second._provenance)
    if same_file and other_azimuths and not _same_counts(first, second):
        raise InputError(
            f"derive: {names} hold the same events, but divide them into subsamples by other "
            f"azimuths, {ours[0]} and {theirs[0]}, so they cannot be resampled together. Make "
            "one a variation of the other, in one run."
        )
