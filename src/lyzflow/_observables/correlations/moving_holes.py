"""The assumption of mixing: that the events which are mixed all see one acceptance.

Coarse maps are kept in slices of the vertex, and in groups of runs. If mixing within each slice
gives other pairs than mixing across them, the difference is a false correlation. Each map is kept
for two halves of the events, and only different halves are paired.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from lyzflow._checks import distortions, offsets
from lyzflow._checks.distortions import Distortion
from lyzflow._common.types import Array
from lyzflow._estimates.records import UNDETERMINED, Differential
from lyzflow._estimates.status import Flag, doubted_bins
from lyzflow._kernels import pair_grid
from lyzflow._kernels.phase import TURN
from lyzflow._observables.correlations.maps import Grid, Maps, Placed
from lyzflow._plan.layout import Labels, Numbered, Table, TableKey
from lyzflow._sums import BlockSums, Tables

BY_RUN, HARMONICS_BY_RUN = "check_correlations_runs", (1, 2, 3, 4)

_ROWS, _COLUMNS = 16, 12
_VERTEX_SLICES, _RUN_GROUPS = 19, 13
# The slices are 1 wide near zero, and grow further out, as they must for a vertex in millimetres.
_SCALE, _PER_UNIT = 10.0, 10.8
_SIGMAS, _MANY_CLASSES = 4.5, 20  # the test of the runs allows for so many
# Two events' pairs scatter by about this much: Poisson's noise, raised by jets; and the flow.
_CLUSTERING, _FLOW = 3.0, 0.08
# The signal is a few percent of a yield, so this may be off by only a fifth as much as a flow.
_OF_A_YIELD = 0.2
_BY_VERTEX: tuple[Flag, str, str] = (
    "acceptance_by_vertex",
    "the acceptance changes with the vertex among the events that are mixed",
    "Give narrow bins of the vertex as mix-by",
)
_BY_RUN: tuple[Flag, str, str] = (
    "acceptance_by_run",
    "the acceptance differs between the runs whose events are mixed",
    "Give each run a bin in mix-by",
)


def _key(maps: Maps) -> TableKey:
    return maps.key(f"check_{maps.name}")


def table(maps: Maps, grid: Grid) -> Table:
    """`grid` is that of the first particles."""
    assert maps.pairing.pairs
    rows, (low, high) = min(grid.rows, _ROWS), maps.pairing.pairs.eta or (0, 1)
    coarse = Grid(low, (high - low) / rows, rows, 0, _COLUMNS)
    slices = Numbered("slice", _VERTEX_SLICES + _RUN_GROUPS), Numbered("half", 2)
    dimensions = Labels("particle", ("first", "second")), maps.mixing_bins, *slices, *coarse.axes
    return Table(f"check_{maps.name}", dimensions, False, maps.number, since=3)


def fill(maps: Maps, sums: BlockSums, tables: Tables, particles: tuple[Placed, Placed]) -> None:
    block, key = sums.block, _key(maps)
    grid, mixing_bin = Grid.of(tables.layout[key]), maps.mixing_bin(sums)
    vertex = 0 * block.run_group if block.vertex is None else np.nan_to_num(block.vertex)
    by_vertex = np.floor(_PER_UNIT * np.arcsinh(vertex / _SCALE)).astype(np.int64) % _VERTEX_SLICES
    by_run = _VERTEX_SLICES + block.run_group % _RUN_GROUPS
    own_class, half = tables.placed(key, block.class_index), block.subsample(sums.analysis) % 2
    out = tables[key].reshape(-1, 1, grid.size)
    for kind, placed in enumerate(particles):
        cells, objects = grid.cells(placed.cells >= 0, placed.eta, placed.objects), placed.objects
        for place in (by_vertex, by_run):
            at = own_class, kind, mixing_bin.clip(0), place, half
            group = np.where(mixing_bin < 0, -1, np.ravel_multi_index(at, tables[key].shape[:5]))
            events = group, sums.event_weight, objects.starts, objects.stops
            pair_grid.add_to_maps(out, *events, cells, placed.bins[:0], placed.weight)


@dataclass(frozen=True)
class MovingHoles:
    """The mixed pairs as [Δη, Δφ], from within the slices and from across them. Both sum to 1."""

    words: tuple[Flag, str, str]
    deta: Array
    within: Array
    across: Array
    chance: float  # what the noise of two events' pairs is multiplied by in `within`
    pairs_in_an_event: float
    by_harmonic: dict[int, float]  # the false c_n at least, from a test that keeps all runs apart

    def distortion(self, size: Array) -> Distortion:
        flag, cause, remedy = self.words
        return Distortion(flag, size, cause, remedy, bound=True)

    def _if_clear(self, shift: Array, share_of_the_pairs: Array) -> Array:
        noise = _CLUSTERING / np.sqrt(self.pairs_in_an_event * share_of_the_pairs) + _FLOW
        return np.where(abs(shift) > _SIGMAS * self.chance * noise, shift, 0)

    def false_harmonic(self, n: int, gap: float) -> float:
        """Return what it adds to c_n beyond a gap."""
        beyond = abs(self.deta) >= gap
        within, across = (pairs[beyond].sum(axis=0) for pairs in (self.within, self.across))
        ratio = np.where(across > 0, within / across, 1)
        cosine = np.cos(n * TURN / _COLUMNS * np.arange(_COLUMNS)) / np.sinc(n / _COLUMNS) ** 2
        shift = self._if_clear(np.mean(ratio * cosine) / ratio.mean(), across.sum())
        return max(float(shift), self.by_harmonic.get(n, 0), key=abs)

    def false_share(self, deta: Array, dphi: Array) -> Array:
        """Return what it adds to the yield at some Δη and Δφ, as a share of that."""
        shift = self._if_clear(self.within / self.across - 1, self.across)
        row = np.interp(deta, self.deta, range(len(self.deta)))
        places = np.broadcast_arrays(row, dphi / TURN * _COLUMNS)
        found = ndimage.map_coordinates(shift, places, order=1, mode="grid-wrap")
        by_run = sum(2 * false * np.cos(n * dphi) for n, false in self.by_harmonic.items())
        return np.asarray(np.where(abs(found) > abs(by_run), found, by_run))


def found(maps: Maps, narrow_classes: Sequence[Tables], run: str | None) -> list[MovingHoles]:
    """`run` is the column that the settings name as the run."""
    key = _key(maps)
    grid = Grid.of(narrow_classes[0].layout[key])
    totals = [each.total(maps.totals) for each in narrow_classes]
    events = sum(each["events"][:, 0].sum() for each in totals)
    pairs = sum(each["count"].sum() for each in totals) / events
    deta = grid.eta_width * np.arange(1 - grid.rows, grid.rows)
    holes = []
    for words, slices in (
        (_BY_VERTEX, slice(_VERTEX_SLICES)),
        (_BY_RUN, slice(_VERTEX_SLICES, None)),
    ):
        by_class = [_mixed_both_ways(each[key][0, :, :, slices]) for each in narrow_classes]
        within, across, cells = (np.sum(each, axis=0) for each in zip(*by_class, strict=True))
        shape = len(deta), _COLUMNS
        within, across = (fft.fftshift(fft.irfft2(x / x[0, 0], shape), 0) for x in (within, across))
        across[across < 1e-9] = 0
        by_run = _of_all_runs(maps, narrow_classes, run) if words is _BY_RUN else {}
        chance = np.sqrt(2 * cells) / events
        holes.append(MovingHoles(words, deta, within, across, chance, pairs, by_run))
    return holes


def _mixed_both_ways(maps: Array) -> tuple[Array, Array, int]:
    """From [particle, mixing bin, slice, half, η, φ], give two transforms and the slices used."""
    is_used = (maps.sum(axis=(4, 5)) > 0).all(axis=(0, 3))
    shape = 2 * maps.shape[-2] - 1, _COLUMNS
    within, across = np.zeros((2, shape[0], _COLUMNS // 2 + 1), complex)

    def mixed(first: Array, second: Array) -> Array:
        """Scale the pairs of different halves to the first particles."""
        pairs = (first.conj() * second[..., ::-1, :, :]).sum(axis=-3)
        return np.asarray(pairs / pairs[..., :1, :1] * first[..., :1, :1].sum(axis=-3))

    for k in np.flatnonzero(is_used.any(axis=1)):
        first, second = fft.rfft2(maps[:, k, is_used[k]], shape)
        within += mixed(first, second).sum(axis=0)
        across += mixed(first.sum(axis=0), second.sum(axis=0))
    return within, across, int(is_used.sum())


def _of_all_runs(maps: Maps, narrow_classes: Sequence[Tables], run: str | None) -> dict[int, float]:
    """So few groups would average over periods of many runs. The offsets of each run show those."""
    columns = {axis.name for axis in maps.pairing.mix_by or ()}
    if BY_RUN not in narrow_classes[0] or any(x == run or "run" in x.lower() for x in columns):
        return {}
    sums = narrow_classes[0].named(BY_RUN, np.sum([each[BY_RUN][0] for each in narrow_classes], 0))
    shares, _, deviations = offsets.of_vectors(sums, _MANY_CLASSES)
    return dict(zip(HARMONICS_BY_RUN, abs(np.array(deviations)) ** 2 @ shares, strict=True))


def doubted_yield(
    bins: Differential, holes: Sequence[MovingHoles], shares: Iterable[Array]
) -> Differential:
    """Doubt the bins of a yield, given the share of it that each cause makes."""
    value, pairs = bins.value.ravel(), zip(holes, shares, strict=True)
    shifts = [each.distortion(np.ravel(share * bins.value)) for each, share in pairs]
    doubts = distortions.doubts(shifts, value, bins.error.ravel(), _OF_A_YIELD)
    return doubted_bins(bins, (x for x in doubts if bins.status.flat[x[0]] != UNDETERMINED))
