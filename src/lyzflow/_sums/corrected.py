"""What a calibration gives for one block of events."""

from dataclasses import dataclass, field

from lyzflow._common.types import Array
from lyzflow._kernels.recentre import transformed
from lyzflow._selection import Objects


@dataclass(frozen=True)
class Maps:
    """The acceptance maps of some objects. The kind is their bin, or the sign of their w in Q."""

    first: Array  # each event's first region
    region: Array | None  # each object's, counted from there
    table: Array  # [region, kind, 5], as `transformed` takes them

    def applied(self, z: Array, objects: Objects, kind: Array | None) -> Array:
        region = objects.per_object(self.first) + (0 if self.region is None else self.region)
        cell = region * self.table.shape[1] + (0 if kind is None else kind)
        return transformed(z, cell, self.table.reshape(-1, 5))

    def of(self, events: Array, objects: Array) -> "Maps":
        region = None if self.region is None else self.region[objects]
        return Maps(self.first[events], region, self.table)


@dataclass(frozen=True)
class Corrected:
    """The maps that recentre and rescale e^{inφ}, and the flattening."""

    reference: Maps | None = None
    binned: dict[str, Maps] = field(default_factory=dict)
    parts: dict[str, Array] = field(default_factory=dict)  # [event, 5]
    shifts: Array | None = None  # [event, (cos, sin), k]: the Fourier series that flattens nΨ
    kept: Array | None = None  # by class: the first point of the lattice that its bins keep
