"""The maps in η and φ of all first and all second particles, from which events are mixed.

Maps add, so no pool of events is kept, and nothing depends on the order of the events.
"""

import math
from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels import pair_grid
from lyzflow._kernels.phase import TURN
from lyzflow._plan.layout import BinAxes, Numbered, Table, fields
from lyzflow._selection.selected import Objects
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import Measurement
from lyzflow._sums import BlockSums, Tables

_SINCE = 3
_NO_BINS = np.empty(0, np.int32)


@dataclass(frozen=True)
class Grid:
    """Equal cells, whose rows are in η, and whose columns make a full turn in φ."""

    eta_start: float
    eta_width: float
    rows: int
    phi_start: float
    columns: int

    @classmethod
    def of(cls, table: Table) -> "Grid":
        """Read it from a map, since joined bins no longer tell how it was chosen."""
        eta, phi = table.dimensions[-2:]
        assert isinstance(eta, Axis)
        assert isinstance(phi, Axis)
        return cls(eta.edges[0], eta.edges[1] - eta.edges[0], eta.size, phi.edges[0], phi.size)

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def axes(self) -> tuple[Axis, Axis]:
        eta = self.eta_start + self.eta_width * np.arange(self.rows + 1)
        phi = self.phi_start + TURN / self.columns * np.arange(self.columns + 1)
        return Axis("eta cell", tuple(eta.tolist())), Axis("phi cell", tuple(phi.tolist()))

    def cells(self, chosen: Array, eta: Array, objects: Objects) -> Array:
        place = float(self.eta_start), float(self.eta_width), float(self.phi_start)
        return pair_grid.cells_of(chosen, eta, objects.phi, *place, self.rows, self.columns)


@dataclass(frozen=True)
class Placed:
    """Some particles of a block: each one's η, its cell or −1, its bin, and its weight u."""

    objects: Objects
    eta: Array
    cells: Array
    bins: Array
    weight: Array


class Maps:
    """The tables for one kind of pairs. Each has the bins in which events are mixed."""

    def __init__(self, name: str, pairing: Measurement, of_first: int | None) -> None:
        """`of_first` is the number of the measurement that has the bins of the first particles."""
        self.name, self.pairing, self.number = name, pairing, of_first
        self._names = [f"{name}_{part}" for part in ("first", "second", "totals")]
        self.first, self.second, self.totals = (self.key(each) for each in self._names)

    def key(self, name: str) -> str | tuple[str, int]:
        return name if self.number is None else (name, self.number)

    def table(self, name: str, *dimensions: Axis | Numbered | BinAxes) -> Table:
        return Table(name, dimensions, measurement=self.number, since=_SINCE)

    @property
    def bins(self) -> BinAxes:
        return BinAxes(self.pairing.own_axes)

    @property
    def mixing_bins(self) -> Numbered:
        return Numbered("mixing bin", math.prod(axis.size for axis in self.pairing.mix_by or ()))

    def mixing_bin(self, sums: BlockSums) -> Array:
        """Return each event's, or −1."""
        return np.asarray(sums.block.binned[self.pairing.name].mixing_bin)

    def tables(self, first: Grid, second: Grid) -> list[Table]:
        mixing = self.mixing_bins
        # With g the event weight: the events, Σ g u of the first, and Σ g u u′ and Σ 1 of pairs.
        totals = mixing, fields("events", "triggers", "pairs", "count"), self.bins
        return [
            self.table(self._names[0], mixing, self.bins, *first.axes),
            self.table(self._names[1], mixing, *second.axes),
            Table(self._names[2], totals, measurement=self.number, since=_SINCE),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> tuple[Placed, Placed]:
        """Return the first and the second particles."""
        first, second = self._placed(sums, tables)
        g, totals = sums.event_weight, tables[self.totals]
        mixing_bin = self.mixing_bin(sums)
        is_mixed = mixing_bin >= 0
        group = tables.placed(self.totals, sums.group) * totals.shape[1] + mixing_bin
        group = np.where(is_mixed, group, -1)
        shape = len(totals) * totals.shape[1], -1, Grid.of(tables.layout[self.first]).size

        def added(key: str | tuple[str, int], placed: Placed) -> Array:
            objects = placed.objects
            spans, particles = (objects.starts, objects.stops), (placed.cells, placed.bins)
            maps = tables[key].reshape(shape)
            return pair_grid.add_to_maps(maps, group, g, *spans, *particles, placed.weight)

        of_first = added(self.first, first)
        pairs = of_first * added(self.second, second)
        if first.objects is second.objects:
            pairs -= _with_themselves(first, second, totals.shape[-1])
        rows = np.ones_like(of_first[0]), g[:, None] * of_first[0], g[:, None] * pairs[0], pairs[1]
        by_group = totals.reshape(-1, *totals.shape[2:])
        np.add.at(by_group, group[is_mixed], np.stack(rows, axis=1)[is_mixed])
        return first, second

    def _placed(self, sums: BlockSums, tables: Tables) -> tuple[Placed, Placed]:
        block, binned = sums.block, sums.block.binned[self.pairing.name]
        partners = binned.partners
        assert partners is not None
        firsts = binned.separate_objects or block.tracks
        seconds = block.tracks if partners.are_tracks else firsts
        first_grid, second_grid = (Grid.of(tables.layout[k]) for k in (self.first, self.second))
        first_cells = first_grid.cells(binned.index < binned.size, partners.first_eta, firsts)
        second_cells = second_grid.cells(partners.second, partners.second_eta, seconds)
        bins = self._own_bins()[binned.index]
        return (
            Placed(firsts, partners.first_eta, first_cells, bins, _weight(firsts)),
            Placed(seconds, partners.second_eta, second_cells, _NO_BINS, _weight(seconds)),
        )

    def _own_bins(self) -> Array:
        """Return the first particle's bin for each bin of the pairs, and 0 for one past those."""
        numbers = np.arange(self.bins.size, dtype=np.int32).reshape(self.pairing.own_shape)
        return np.append(np.broadcast_to(numbers, self.pairing.shape), np.int32(0))


def _weight(objects: Objects) -> Array:
    if objects.track_weight is None:
        return np.ones(len(objects.phi))
    return objects.track_weight.astype(np.float64, copy=False)


def _with_themselves(first: Placed, second: Placed, bins: int) -> Array:
    """Return Σu² and the count of the particles that are of both kinds, as [2, event, bin]."""
    objects = first.objects
    events = len(objects.starts)
    both = np.flatnonzero((first.cells >= 0) & (second.cells >= 0) & objects.in_kept_events())
    place = objects.per_object(np.arange(events))[both] * bins + first.bins[both]
    sums = [np.bincount(place, u, events * bins) for u in (first.weight[both] ** 2, None)]
    return np.reshape(sums, (2, events, bins))
