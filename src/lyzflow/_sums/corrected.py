"""What a calibration gives for one block of events."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from lyzflow._common.types import Array
from lyzflow._kernels.recentre import transformed
from lyzflow._plan.terms import ALL, REGIONS, Particle
from lyzflow._selection import Objects
from lyzflow._sums.rows import Cells, Rows, Wave


@dataclass(frozen=True, eq=False)
class Maps:
    """The maps that recentre and rescale e^{ihφ} of some particles."""

    harmonic: int
    first: Array  # each event's first region
    region: Array | None  # each particle's, counted from there
    tabulate: Callable[[], Array]  # it is called late, since all tables of a chunk would be large
    sign: Array | None = None  # 1 where the weight is negative, if it is anywhere

    @cached_property
    def table(self) -> Array:
        """As [region, kind, 5]. The kind is a particle's bin, or the sign of its weight."""
        return self.tabulate()

    def on(self, rows: Rows, sign: int, kind: Array | None) -> Wave:
        """Return the corrected e^{ihφ} as a row of a loop; with a negative sign, its conjugate."""
        cells = Cells(self.first, self.region, kind, self.table.shape[1])
        return rows.recentred(
            rows.wave(self.harmonic if sign > 0 else -self.harmonic), self.table, cells
        )

    def applied(self, z: Array, objects: Objects, kind: Array | None) -> Array:
        """Correct the e^{ihφ} of each object, which are given as two rows."""
        region = objects.per_object(self.first) + (0 if self.region is None else self.region)
        cell = region * self.table.shape[1] + (0 if kind is None else kind)
        return transformed(z, cell, self.table.reshape(-1, 5))


@dataclass(frozen=True)
class Corrected:
    """The maps are by the name of a subevent or a measurement, and the harmonic that they serve."""

    subevents: dict[tuple[str, int], Maps] = field(default_factory=dict)
    binned: dict[tuple[str, int], Maps] = field(default_factory=dict)
    detectors: dict[str, Array] = field(default_factory=dict)  # the map of a whole Q: [event, 5]
    # By plane, the Fourier series that flattens it: [event, (cos, sin), k].
    shifts: dict[str, Array] = field(default_factory=dict)
    spreads: Array | None = None  # of Q by class, if the zeros' bins keep only some points of r
    of_tuples: bool = False  # whether there are maps for the correlators and the observables

    def maps_of(self, particle: Particle, measurement: str = "") -> Maps | None:
        """Return a particle's maps, or None if it is not recentred."""
        if not particle.recentred:
            return None
        if particle.of_interest:
            return self.binned.get((measurement, abs(particle.harmonic)))
        name = ALL if particle.subevent in REGIONS else particle.subevent
        return self.subevents.get((name, abs(particle.harmonic)))
