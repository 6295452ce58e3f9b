"""The sum of some state files, whose tables are read a few analyses at a time."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from lyzflow._common.errors import InputError
from lyzflow._plan.analysis import Analysis, Key
from lyzflow._state import file
from lyzflow._state.base import State
from lyzflow._sums.histograms import Histograms, batches

AT_ONCE = 2**28  # bytes. With less, each file would be opened more often


@dataclass(frozen=True)
class Source:
    """A file whose headers have been read."""

    path: str
    identity: str
    formats: Mapping[int, int]


class SumsOnDisk(Mapping[Key, Histograms]):
    """Asking for an analysis lets go of those in memory, unless it is among them."""

    def __init__(
        self, state: State, sources: Sequence[Source], advance: Callable[[int], object]
    ) -> None:
        """`state` has no sums of its own. `advance` is told of each file's worth that is read."""
        self._plan, self._empty = state._plan, state._sums
        self._sources, self._advance = sources, advance
        self._batches = batches(self._empty, AT_ONCE)
        self._in_memory: dict[Key, Histograms] = {}
        self._reads = 0

    def __getitem__(self, key: Key) -> Histograms:
        if key not in self._in_memory:
            self._in_memory = {}
            self._in_memory = self.read(next(keys for keys in self._batches if key in keys))
        return self._in_memory[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._empty)

    def __len__(self) -> int:
        return len(self._empty)

    def read(self, keys: Sequence[Key]) -> dict[Key, Histograms]:
        sums = {key: self._empty[key].empty_copy() for key in keys}
        for source in self._sources:
            if source.formats:
                self._add(source, sums)
                gc.collect(1)  # uproot's objects form cycles, which hold on to what it read
            self._reads += 1
            self._advance(int(self._reads % len(self._batches) == 0))
        return sums

    def _add(self, source: Source, sums: Mapping[Key, Histograms]) -> None:
        with file.opened(source.path) as opened:
            if opened.identity != source.identity:
                raise InputError("it was replaced while it was being read. Try again.")
            for analysis in (each for each in self._plan.analyses if each.key in sums):
                tables = file.stored(self._plan, analysis, sums[analysis.key].tables())
                opened.add_to(tables, source.formats)
                if unshared := {k: n for k, n in source.formats.items() if k < 3}:
                    self._add_unshared(opened, analysis, sums[analysis.key], unshared)

    def _add_unshared(
        self, opened: file.StateFile, analysis: Analysis, sums: Histograms, formats: dict[int, int]
    ) -> None:
        """Before format 3, each harmonic had the fields that they have in common."""
        partly_lent = (sums.whole_layout[key] for key, own in sums.layout.items() if own.lender)
        tables = (replace(table, lender=None) for table in partly_lent)
        whole = Histograms(tables, sums.classes, sums.subsamples)
        opened.add_to(file.stored(self._plan, analysis, whole.tables()), formats)
        sums.add_own_fields(whole)
