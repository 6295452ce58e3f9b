"""The sum of some state files, whose tables are read a few analyses at a time."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from lyzflow._common.errors import InputError
from lyzflow._plan.analysis import Analysis, Key
from lyzflow._state import file
from lyzflow._state.base import State
from lyzflow._sums.histograms import Histograms
from lyzflow._sums.in_batches import InBatches

AT_ONCE = 2**28  # bytes. With less, each file would be opened more often


@dataclass(frozen=True)
class Source:
    """A file whose headers have been read."""

    path: str
    identity: str
    formats: Mapping[int, int]


def sums_on_disk(
    state: State, sources: Sequence[Source], advance: Callable[[int], object]
) -> InBatches:
    """`state` has no sums of its own. `advance` is told of each file's worth that is read."""
    return InBatches(state._sums, _Reader(state, sources, advance).read, AT_ONCE)


class _Reader:
    def __init__(
        self, state: State, sources: Sequence[Source], advance: Callable[[int], object]
    ) -> None:
        self._plan, self._empty = state._plan, state._sums
        self._sources, self._advance = sources, advance
        self._analyses_read = 0  # since the last file's worth

    def read(self, keys: Sequence[Key]) -> dict[Key, Histograms]:
        sums = {key: self._empty[key].empty_copy() for key in keys}
        for source in self._sources:
            if source.formats:
                self._add(source, sums)
                gc.collect(1)  # uproot's objects form cycles, which hold on to what it read
            files, self._analyses_read = divmod(self._analyses_read + len(keys), len(self._empty))
            self._advance(files)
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
