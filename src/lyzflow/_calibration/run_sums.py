"""The sums of a pass, by name and run. Which runs there are is known only in the end."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.memory import release_memory
from lyzflow._common.types import Array

_LARGE = 2**27  # bytes that are worth handing back to the system
_RUNS = "runs of "  # how the names of the arrays that list them begin
POOLED = (0,)  # stands for the runs of a sum over all of them


class RunSums:
    def __init__(self) -> None:
        self._sums: dict[str, dict[int, Array]] = {}
        self._stacks: dict[str, tuple[list[int], Array]] = {}  # which those may be the rows of

    def __contains__(self, name: str) -> bool:
        return name in self._sums

    def runs(self, name: str) -> set[int]:
        return set(self._sums.get(name, ()))

    def shape(self, name: str) -> tuple[int, ...]:
        return next(iter(self._sums[name].values())).shape

    def add(self, name: str, runs: Sequence[int], sums: Array) -> None:
        """The first dimension of the sums is the run."""
        if name in self._sums and self.shape(name) != sums.shape[1:]:
            raise InputError(
                f'the subevent "{name.partition("/")[2]}" has more channels in some events than '
                "in others."
            )
        by_run = self._sums.setdefault(name, {})
        self._stacks.pop(name, None)
        for run, of_run in zip(runs, sums, strict=True):
            by_run[run] = by_run[run] + of_run if run in by_run else of_run.copy()

    def entries(self) -> Iterator[tuple[str, list[int], Array]]:
        """Yield what can be given to `add`."""
        for name, by_run in self._sums.items():
            runs = sorted(by_run)
            yield name, runs, self.stacked(name, runs, self.shape(name))

    def __getstate__(self) -> dict[str, object]:
        return {"_sums": self._sums, "_stacks": {}}

    def stacked(self, name: str, runs: Sequence[int], shape: tuple[int, ...]) -> Array:
        """Return some sums as [run, ...], with zeros for no events. They must not be changed."""
        if name in self._stacks and self._stacks[name][0] == list(runs):
            return self._stacks[name][1]
        stacked, by_run = np.zeros((len(runs), *shape)), self._sums.get(name, {})
        for place, run in enumerate(runs):
            if run in by_run:
                stacked[place] = by_run[run]
                by_run[run] = stacked[place]  # which frees the first copy
        self._stacks[name] = list(runs), stacked
        if stacked.nbytes > _LARGE:
            release_memory()
        return stacked

    def to_arrays(self) -> dict[str, Array]:
        arrays = dict[str, Array]()
        for name, runs, sums in self.entries():
            arrays |= {name: sums, _RUNS + name: np.array(runs, np.float64)}
        return arrays


def entries_in(arrays: Mapping[str, Array]) -> Iterator[tuple[str, list[int], Array]]:
    """Undo `RunSums.to_arrays`."""
    for name, sums in arrays.items():
        if not name.startswith(_RUNS):
            yield name, [int(run) for run in arrays[_RUNS + name]], sums
