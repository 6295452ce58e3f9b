"""One pass of a calibration, which makes one stage for all analyses that need it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from lyzflow._calibration.acceptance import AcceptanceSums, bytes_by_particles
from lyzflow._calibration.calibration import Calibration, owner, stages_of
from lyzflow._calibration.centrality import Ranking
from lyzflow._calibration.corrections import Corrections
from lyzflow._calibration.map_sets import CENTRES
from lyzflow._calibration.percentiles import PERCENTILES, Rankings
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression.tree import NAME
from lyzflow._plan import Analysis, Plan, Variation
from lyzflow._plan.analysis import Key
from lyzflow._reading import Events
from lyzflow._reading.early import before_centrality, estimator
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._selection.reference import Reference
from lyzflow._selection.subevents import check_channels
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY
from lyzflow._settings.variations import in_variation

MAX_BYTES = 700 * 2**20  # making it, or loading it, takes up to seven times as much
WHOLE_BYTES = 2**27  # beyond these, a calibration of several runs keeps only its margins
# A block has sums for each of its runs. It takes no more runs than make this much of a calibration,
# but never so few that interleaved runs would make the blocks tiny.
_BLOCK_BYTES, _FEW_RUNS = 2**25, 100


def bytes_of(analyses: Iterable[Analysis], runs: int, in_margins: bool = False) -> Counter[str]:
    """Return the size of a calibration, by the particles that it corrects."""
    recentred = (each for each in analyses if CENTRES in stages_of(each))
    return sum((bytes_by_particles(each, runs, in_margins) for each in recentred), Counter[str]())


def keeps_margins(plan: Plan, runs: int) -> bool:
    return runs > 1 and bytes_of(plan.analyses, runs).total() > WHOLE_BYTES


class CalibrationPass:
    """Its sums add, as an accumulator's do."""

    def __init__(self, plan: Plan, calibration: Calibration, stage: str) -> None:
        self._plan, self._calibration, self._stage = plan, calibration, stage
        self._provenance = Provenance()
        # Of the analyses that share the arrays of this stage, the first makes them.
        needing = [each for each in plan.analyses if stage in stages_of(each)]
        makers = {owner(plan, each, stage): each for each in reversed(needing)}
        known = (calibration.of(plan, each) for each in makers.values())
        self._corrections = {each.analysis.key: each for each in known if each.lacks(stage)}
        self._runs: set[int] = set()  # those that there is room for
        self._rankings: dict[Key, Any] = {}  # each a `Ranking`, or `Rankings`
        self._sums: dict[Key, AcceptanceSums] = {}
        if stage == CENTRALITY:
            self._rankings = {key: Ranking() for key in self._corrections}
        elif stage == PERCENTILES:
            self._rankings = {
                key: Rankings(each.analysis) for key, each in self._corrections.items()
            }
        else:
            self._sums = {
                key: AcceptanceSums(corrections, stage, plan.variations[key[0]].analyses)
                for key, corrections in self._corrections.items()
            }

    def __iadd__(self, other: Self) -> Self:
        self._make_room(other._runs)
        self._provenance.update(other._provenance)
        for key in self._rankings:
            self._rankings[key] += other._rankings[key]
        for key in self._sums:
            self._sums[key] += other._sums[key]
        return self

    def to_arrays(self) -> dict[str, Array]:
        """Return its sums, each by the name OWNER|NAME."""
        return {
            f"{whose}|{name}": array
            for whose, sums in self._by_owner().items()
            for name, array in sums.to_arrays().items()
        }

    def add_arrays(self, arrays: Mapping[str, Array]) -> None:
        named = [(*key.partition("|")[::2], array) for key, array in arrays.items()]
        by_owner = {
            whose: {name: array for other, name, array in named if other == whose}
            for whose in self._by_owner()
        }
        if self._sums:
            self._make_room(set().union(*map(AcceptanceSums.runs_in, by_owner.values())))
        for whose, sums in self._by_owner().items():
            sums.add_arrays(by_owner[whose])

    def _by_owner(self) -> dict[str, Ranking | AcceptanceSums]:
        """The names do not depend on the order in which the settings give the variations."""
        every: dict[Key, Ranking | AcceptanceSums] = {**self._rankings, **self._sums}
        analyses = {key: corrections.analysis for key, corrections in self._corrections.items()}
        return {owner(self._plan, analyses[key], self._stage): every[key] for key in every}

    def lacking_runs(self) -> list[int]:
        return sorted({run for sums in self._sums.values() for run in sums.lacking_runs()})

    def _take(self, events: Events, piece: Piece | None) -> None:
        self._provenance.update(Provenance.of(piece))
        for variation in self._plan.variations.values():
            if keys := [each.key for each in variation.analyses if each.key in self._corrections]:
                with in_variation(variation.name):
                    if self._stage == CENTRALITY:
                        _rank(events, self._corrections[keys[0]], self._rankings[keys[0]])
                    elif self._stage == PERCENTILES:
                        corrections = self._corrections[keys[0]]
                        view = corrections.view(events)
                        self._rankings[keys[0]].add(view, corrections.provide_reduced_qs(view))
                    else:
                        self._measure(events, variation, keys)

    def _measure(self, events: Events, variation: Variation, keys: list[Key]) -> None:
        corrections = self._corrections[keys[0]]
        measurements = variation.measurements if self._stage == CENTRES else None
        view = corrections.view(events)
        check_channels(view, variation)
        selection, _ = corrections.select(view, measurements, early=True)
        self._make_room(set(np.unique(selection.run).tolist()))
        runs = max(_BLOCK_BYTES // bytes_of(variation.analyses, 1).total(), _FEW_RUNS)
        for block in selection.blocks(corrections.analysis, runs):
            block = corrections.reweighted(block)
            for key in keys:
                self._sums[key].add(block)

    def _make_room(self, more: set[int]) -> None:
        """Keep only the margins, or refuse the calibration, before further runs take the memory.

        That goes by the number of all runs, and so not by the order in which they come.
        """
        if more <= self._runs:
            return
        runs = more.union(self._runs, *(sums.runs for sums in self._sums.values()))
        in_margins = keeps_margins(self._plan, len(runs))
        if (size := bytes_of(self._plan.analyses, len(runs), in_margins).total()) > MAX_BYTES:
            raise InputError(
                f"with {len(runs):,} runs the calibration needs {size / 2**20:,.0f} MB, and the "
                f"limit is {MAX_BYTES // 2**20} MB. Use fewer analyses, classes, bins or bins of "
                "acceptance-by, or analyse the runs in several sets. Under [restrict], acceptance "
                "can have wider classes than the run."
            )
        self._runs = runs
        for sums in self._sums.values() if in_margins else ():
            sums.keep_only_margins()

    def finish(self) -> Calibration:
        """Return the calibration with this stage added."""
        calibration = self._calibration
        for analysis in self._plan.analyses:
            if sums := self._rankings.get(analysis.key) or self._sums.get(analysis.key):
                calibration = calibration.with_arrays(self._plan, analysis, sums.finish())
        return calibration


def _rank(events: Events, corrections: Corrections, ranking: Ranking) -> None:
    """Add the estimator of the events that pass. The tracks are read only if it needs them."""
    settings = corrections.analysis.settings
    view = corrections.view(events, ranked=False)
    texts = filter(None, (CENTRALITY, settings.event_cut, settings.event_weight))
    if any(node.op == NAME for text in texts for node in view.scope.expand(text).walk()):
        view.provide(
            MULTIPLICITY,
            Reference(view, corrections.analysis, corrections.given_weights).multiplicity,
        )
    passed = view.last_steps(settings) * before_centrality(view, settings.event_cut, cut=True)
    weights = before_centrality(view, settings.event_weight, cut=False)
    ranking.add(estimator(view), np.where(passed, weights, 0))
