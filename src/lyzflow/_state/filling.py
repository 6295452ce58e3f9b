"""From events to additions, in the same way for every kind of state.

All that can refuse the events is done here, before any of them is added.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from lyzflow._calibration import Corrections
from lyzflow._observables.registry import estimators_of, summed_in
from lyzflow._plan import Plan, Variation
from lyzflow._plan.analysis import Key
from lyzflow._quality.filling import QualityFiller
from lyzflow._reading import Events
from lyzflow._reading.account import Account
from lyzflow._reading.hints import hints
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._selection import Selection
from lyzflow._selection.subevents import check_channels
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.variations import NOMINAL, in_variation
from lyzflow._sums import BlockSums, Tables

Addition = Callable[[Mapping[Key, Tables]], None]  # it adds a block to the tables of the analyses


class Filler(ABC):
    """What one kind of state makes of the selected events."""

    columns: Sequence[str] = ()  # of the tracks, besides those that the settings name

    def __init__(self, corrections: Mapping[Key, Corrections]) -> None:
        self.corrections = corrections

    @abstractmethod
    def measurements(self, variation: Variation) -> Sequence[Measurement] | None:
        """Return those to select objects for. None leaves out what only the checks need too."""

    @abstractmethod
    def additions(
        self, variation: Variation, events: Events, selection: Selection, account: Account
    ) -> Iterator[Addition]: ...

    def prepare(
        self, plan: Plan, events: Events, piece: Piece | None
    ) -> tuple[deque[Addition], Provenance]:
        """Return what the events add, and the record of what was read and dropped."""
        additions, record = deque[Addition](), Provenance.of(piece)
        events.file_id = piece.file_id if piece else ""
        for name, variation in plan.variations.items():
            corrections = self.corrections[variation.analyses[0].key]
            with in_variation(name):
                view = corrections.view(events)
                check_channels(view, variation)
                measurements = self.measurements(variation)
                selection, cut_flow = corrections.select(view, measurements, self.columns)
                noticed = {*hints(view, corrections.analysis), *view.notes}
                account = Account(cut_flow, hints=noticed)
                additions += self.additions(variation, view, selection, account)
            account.definitions.update(view.definitions.items())
            record.accounts[name] = account
        events.forget()  # the additions hold what they need
        return additions, record


class ObservableFiller(Filler):
    def measurements(self, variation: Variation) -> Sequence[Measurement]:
        return [*variation.measurements, *variation.analyses[0].pairings]

    def additions(
        self, variation: Variation, events: Events, selection: Selection, account: Account
    ) -> Iterator[Addition]:
        harmonics = [self.corrections[analysis.key] for analysis in variation.analyses]
        first = harmonics[0].analysis
        is_nominal = variation.name == NOMINAL
        quality = QualityFiller(account.tallies, events, first, selection) if is_nominal else None
        for block in selection.blocks(first):
            reweighted: dict[str, Selection] = {}  # `restrict` may leave a harmonic uncorrected
            prepared = []
            for corrections in harmonics:
                if (acceptance := corrections.analysis.acceptance) not in reweighted:
                    reweighted[acceptance] = corrections.reweighted(block)
                prepared.append(_prepared(reweighted[acceptance], corrections))
            if quality:
                quality.add(block, prepared)
            yield from (partial(_add, sums) for sums in prepared)
        if quality:
            quality.finish()


def _prepared(block: Selection, corrections: Corrections) -> BlockSums:
    analysis = corrections.analysis
    expected = [term for each in summed_in(analysis) for term in each.terms(analysis)]
    estimators = estimators_of(analysis)
    for_decays = [term for each in estimators for term in each.terms(analysis)]
    sums = BlockSums(block, analysis, corrections.corrected(block), expected, for_decays)
    for estimator in estimators:
        estimator.prepare(sums)
    return sums


def _add(sums: BlockSums, tables: Mapping[Key, Tables]) -> None:
    for each in summed_in(sums.analysis):
        each.fill(sums, tables[sums.analysis.key])
    sums.finish()
