"""Dask as an engine. The sums are added on the cluster, and a large state travels in pieces."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from lyzflow._plan.analysis import Key
from lyzflow._running.engines import Serial
from lyzflow._state.base import State
from lyzflow._sums.histograms import Histograms
from lyzflow._sums.in_batches import InBatches

_FAN_IN = 4  # sums added in one task
AT_ONCE = 2**26  # bytes of a state that are sent together

Piece = dict[Key, Histograms]


class Cluster(Serial):
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def workers(self) -> int:  # type: ignore[override]
        return max(sum(self._client.nthreads().values()), 2)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        yield from self._client.gather([self._submit(function, item) for item in items])

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], size: int = 0
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        if size > AT_ONCE:
            return self._in_pieces(function, tasks)
        return self._whole(function, tasks)

    def _whole(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        """Add each wave of tasks in a tree, while the next wave keeps the cluster busy."""
        waiting, waves = iter(tasks), deque[tuple[Any, Sequence[Any]]]()
        try:
            while True:
                while len(waves) < 2 and (wave := list(islice(waiting, 2 * self.workers))):
                    futures = [self._submit(function, task) for task in wave]
                    waves.append((self._tree(_total, futures), wave))
                if not waves:
                    return
                yield waves[0][0].result(), waves[0][1]
                waves.popleft()
        finally:
            self._client.cancel([future for future, _ in waves])

    def _in_pieces(
        self, function: Callable[[Any], State], tasks: Sequence[Any]
    ) -> Iterator[tuple[State, Sequence[Any]]]:
        """Each thread makes one state at a time, which stays with it until it has been added."""
        waiting, states = iter(tasks), list[Any]()

        def fetch(keys: Sequence[Key]) -> Piece:
            pieces = [self._submit(_Taking(keys), state) for state in states]
            return dict(self._tree(_total_of_pieces, pieces).result())

        while wave := list(islice(waiting, self.workers)):
            states[:] = [self._submit(function, task) for task in wave]
            try:
                shells = [self._submit(_without_tables, state) for state in states]
                total = self._tree(_total, shells).result()
                total._sums = InBatches(total._sums, fetch, AT_ONCE)
                yield total, wave
            finally:
                self._client.cancel(states)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def _tree(self, add: Callable[..., Any], futures: list[Any]) -> Any:
        while len(futures) > 1:
            starts = range(0, len(futures), _FAN_IN)
            futures = [self._submit(add, *futures[k : k + _FAN_IN]) for k in starts]
        return futures[0]


def _total(first: Any, *others: Any) -> Any:
    total = copy.deepcopy(first)  # Dask may run this again with the same inputs
    for other in others:
        total += other
    return total


def _without_tables(state: State) -> State:
    return state._without_tables()


class _Taking:
    """As an argument, Dask would take a list of tuples for the keys of its own tasks."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self._keys = keys

    def __call__(self, state: State) -> Piece:
        return {key: state._sums[key] for key in self._keys}


def _total_of_pieces(*pieces: Piece) -> Piece:
    total = {key: histograms.empty_copy() for key, histograms in pieces[0].items()}
    for piece in pieces:
        for key, histograms in piece.items():
            total[key].add(histograms)
    return total
