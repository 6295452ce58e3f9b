"""What a correlation sums: its pairs within each event, and the maps for mixing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lyzflow._checks import offset_sums
from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._kernels import pair_grid
from lyzflow._observables.correlations import moving_holes
from lyzflow._observables.correlations.maps import Grid, Maps
from lyzflow._observables.correlations.mixing import ROUNDING, Mixed, mixed
from lyzflow._observables.correlations.moving_holes import BY_RUN, HARMONICS_BY_RUN, MovingHoles
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table
from lyzflow._plan.terms import ALL, Particle, Term
from lyzflow._settings.correlations import Correlation, template_edges
from lyzflow._settings.measurements import Measurement
from lyzflow._sums import BlockSums, Tables

# The kinds of pairs, which are fields of `Correlation`.
WHOLE, REFERENCE, IN_BINS = "whole", "reference", "in_bins"


@dataclass(frozen=True)
class Surface:
    """The pairs of some classes, as [replica, bin of the first particle, Δη, Δφ]."""

    same: Array
    mixed: Array  # as many as those, but with only the shape that the acceptance gives
    mixing: Mixed
    holes: list[MovingHoles]  # by cause. The pairs in bins have none of their own

    @cached_property
    def counts(self) -> Array:
        """The number of pairs. With weights, it is that of pairs with the mean weight."""
        counts = np.nan_to_num(self.same / self.mixing.unit[..., None, None])
        return np.asarray(np.rint(abs(counts)), np.int64)


class Pairing:
    """One kind of pairs of a correlation.

    The cells are as large as the bins. Those of the second particles are displaced, so that the
    centres of any two cells differ by the centre of a bin.
    """

    def __init__(self, name: str, correlation: Correlation, pairs: Measurement, k: int | None):
        """`k` is the number of the measurement that has the bins of the first particles."""
        self.maps, self._name = Maps(name, pairs, k), f"{name}_pairs"
        self._key, self._deta, dphi = self.maps.key(self._name), correlation.deta, correlation.dphi
        self._is_tested, self._run = k is None, correlation.run
        assert pairs.pairs
        low, high = pairs.pairs.eta or (0, 0)
        width = (self._deta.edges[-1] - self._deta.edges[0]) / self._deta.size
        first_centre = self._deta.edges[0] + width / 2
        # Two cells of the same row differ by the centre of this bin.
        self._shift = math.floor(-first_centre / width + 1e-9)
        self._rows = math.ceil((high - low) / width - 1e-9) + 1
        displaced = low + first_centre + self._shift * width
        self._grids = (
            Grid(low, width, self._rows, 0.0, dphi.size),
            Grid(displaced, width, self._rows, (dphi.edges[0] + dphi.edges[1]) / 2, dphi.size),
        )

    def tables(self) -> list[Table]:
        axes = Numbered("deta", self._deta.size), Numbered("dphi", self._grids[0].columns)
        found = [
            self.maps.table(self._name, self.maps.bins, *axes),
            *self.maps.tables(*self._grids),
        ]
        return found + ([moving_holes.table(self.maps, self._grids[0])] if self._is_tested else [])

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        first, second = self.maps.fill(sums, tables)
        if self._is_tested:
            moving_holes.fill(self.maps, sums, tables, (first, second))
        events = sums.group, sums.event_weight, first.objects.starts, first.objects.stops
        particles = first.cells, first.bins, second.cells, first.weight
        pair_grid.add_pairs(tables[self._key], *events, *particles, self._rows, self._shift)

    def surface(self, narrow_classes: Sequence[Tables], jackknife: Jackknife) -> Surface:
        same = jackknife.replicas(np.sum([each[self._key] for each in narrow_classes], axis=0))
        # Taking out the pair of each particle with itself leaves some rounding.
        same[abs(same) <= ROUNDING * abs(same[:1]).max(axis=(2, 3), keepdims=True)] = 0
        mixing = mixed(self.maps, narrow_classes, jackknife)
        differences = np.arange(self._deta.size) - self._shift + self._rows - 1
        inside = (differences >= 0) & (differences < len(mixing.deta))
        in_the_bins = np.zeros(same.shape)
        in_the_bins[:, :, inside] = mixing.pairs[:, :, differences[inside]]
        holes = moving_holes.found(self.maps, narrow_classes, self._run) if self._is_tested else []
        return Surface(same, in_the_bins, mixing, holes)


def pairings_of(analysis: Analysis, name: str) -> dict[str, Pairing]:
    """Return them by their kind."""
    correlation = analysis.correlations[name]
    start = f"correlation_{sorted(analysis.correlations).index(name)}"
    found = {}
    for kind in (WHOLE, REFERENCE, IN_BINS):
        if pairs := getattr(correlation, kind):
            k = analysis.number_of(str(correlation.bins)) if kind == IN_BINS else None
            found[kind] = Pairing(f"{start}_{kind}", correlation, pairs, k)
    return found


def _every_pairing(analysis: Analysis) -> list[Pairing]:
    names = analysis.correlations if analysis.is_leading else ()
    return [each for name in names for each in pairings_of(analysis, name).values()]


def terms(analysis: Analysis) -> list[Term]:
    """Mixing knows nothing of the runs, so the offsets of each are summed as a check."""
    has_any = analysis.is_leading and analysis.correlations
    return [(Particle(ALL, n),) for n in HARMONICS_BY_RUN] if has_any else []


def tables(analysis: Analysis) -> list[Table]:
    if not (pairings := _every_pairing(analysis)):
        return []
    for correlation in analysis.correlations.values():  # refuse a slip before any event is read
        template_edges(correlation, analysis.classes.edges)
    by_run = offset_sums.table(BY_RUN, [f"harmonic {n}" for n in HARMONICS_BY_RUN], since=3)
    by_run = replace(by_run, of_acceptance=False)
    return [by_run, *(table for pairing in pairings for table in pairing.tables())]


def fill(sums: BlockSums, tables: Tables) -> None:
    for pairing in _every_pairing(sums.analysis):
        pairing.fill(sums, tables)
    if vectors := [(sums.total(each), sums.weight_of()) for each in terms(sums.analysis)]:
        offset_sums.fill_sums(sums, tables, BY_RUN, vectors)
