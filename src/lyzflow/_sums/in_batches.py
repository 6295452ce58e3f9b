"""The tables of a state that lie elsewhere, and are fetched a few analyses at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

from lyzflow._plan.analysis import Key
from lyzflow._sums.histograms import Histograms

Fetch = Callable[[Sequence[Key]], dict[Key, Histograms]]


class InBatches(Mapping[Key, Histograms]):
    """Asking for an analysis lets go of those in memory, unless it is among them."""

    def __init__(self, empty: Mapping[Key, Histograms], fetch: Fetch, most: int) -> None:
        """A batch has at `most` so many bytes, or one variation, whose harmonics share tables."""
        self._empty, self.fetch = empty, fetch
        self._batches = _batches(empty, most)
        self.on_first_use: Callable[[int], object] = lambda _: None  # of each analysis
        self._in_memory: dict[Key, Histograms] = {}
        self._used: set[Key] = set()

    def __getitem__(self, key: Key) -> Histograms:
        if key not in self._in_memory:
            self._in_memory = {}
            self._in_memory = self.fetch(next(keys for keys in self._batches if key in keys))
        self.on_first_use(int(key not in self._used))
        self._used.add(key)
        return self._in_memory[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._empty)

    def __len__(self) -> int:
        return len(self._empty)


def _batches(sums: Mapping[Key, Histograms], most: int) -> list[list[Key]]:
    found: list[list[Key]] = []
    size = 0
    for _, of_a_variation in groupby(sums, itemgetter(0)):
        keys = list(of_a_variation)
        more = sum(sums[key].bytes for key in keys)
        if not found or size + more > most:
            found.append([])
            size = 0
        found[-1] += keys
        size += more
    return found
