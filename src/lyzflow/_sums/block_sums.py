"""All that an observable can ask of a block of events: its Q-vectors, and its bins."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from lyzflow._plan import Analysis
from lyzflow._plan.terms import Term
from lyzflow._selection import Selection
from lyzflow._sums.bin_sums import Bins, BinSums, Singles, bins_of
from lyzflow._sums.corrected import Corrected
from lyzflow._sums.daughters import Mothers, WithoutDaughters
from lyzflow._sums.q_vectors import QVectors


class BlockSums(QVectors):
    """What is added from the sums in bins reaches the tables only with `finish`."""

    def __init__(
        self,
        block: Selection,
        analysis: Analysis,
        corrected: Corrected,
        expected: Sequence[Term] = (),
        expected_for_decays: Sequence[Term] = (),
    ) -> None:
        super().__init__(block, analysis, corrected, expected)
        self._expected_for_decays = expected_for_decays
        self.prepared: dict[str, Any] = {}  # what the users' observables returned, by their names
        self._alone: dict[int, BinSums] = {}

    @cached_property
    def bins(self) -> list[Bins]:
        return bins_of(self.factors)

    @cached_property
    def joint(self) -> list[BinSums]:
        return list(dict.fromkeys(bins.sums for bins in self.bins))

    def views(self) -> Iterator[tuple[QVectors, list[BinSums] | list[Mothers]]]:
        """Yield the measurements, with the Q-vectors that they are to be correlated with.

        For decays, those have an entry for each mother, which lacks its daughters.
        """
        of_decays = [bins.sums for bins in self.bins if bins.measurement.daughters]
        if plain := [each for each in self.joint if each not in of_decays]:
            yield self, plain
        yield from ((rest, [rest.mothers]) for rest in self._decays if len(rest.group))

    def alone(self, number: int) -> tuple[QVectors, BinSums | Mothers]:
        """Return what `views` yields for one measurement, which then has a pass to itself."""
        for rest in self._decays:
            if rest.mothers.bins.number == number:
                return rest, rest.mothers
        if number not in self._alone:
            self._alone[number] = Singles(self.factors, {number: self.bins[number].measurement})
        return self, self._alone[number]

    @cached_property
    def _decays(self) -> list[WithoutDaughters]:
        of_decays = (bins for bins in self.bins if bins.measurement.daughters)
        return [WithoutDaughters(self, bins, self._expected_for_decays) for bins in of_decays]

    def finish(self) -> None:
        for sums in (*self.joint, *self._alone.values()):
            sums.finish()
        vars(self).pop("_decays", None)  # they point back here, and would wait for the collector
