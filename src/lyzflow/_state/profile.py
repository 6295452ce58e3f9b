"""Any objects against the event plane: the second pass of Bilandzic et al."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lyzflow._axes import Axis, Edges, named, parse_axis
from lyzflow._calibration import Calibration
from lyzflow._config import Config
from lyzflow._errors import InputError
from lyzflow._jackknife import Jackknife
from lyzflow._kernels.bins import bin_index
from lyzflow._planes import Planes
from lyzflow._provenance import Provenance
from lyzflow._reading import Events, events_from_arrays
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import ArrayTable
from lyzflow._reporting.choices import class_at
from lyzflow._result import Result, planes_of
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import both
from lyzflow._selection.tracks import Collection
from lyzflow._state.base import State
from lyzflow._types import Array

if TYPE_CHECKING:
    import hist

_COUNT, _WEIGHT, _COS, _SIN = range(4)


class Profile(State):
    """⟨W_R cos n(φ − Φ_EP)⟩ and its sine partner in bins, for each event class.

    `axes` maps names to edges. Profiles add with `+`, pickle, and save to a ROOT file.
    """

    _KIND = "profile"

    def __init__(self, result: Result, axes: Mapping[str, Edges], *, method: str = "lyz") -> None:
        parsed = [parse_axis(*item) for item in named("axes", axes, "EDGES").items()]
        if not parsed:
            raise InputError('give at least one axis, as in {"pt": [0, 1, 2]}.')
        self._start(planes_of(result, method), parsed)

    def _start(self, planes: Planes, axes: list[Axis]) -> None:
        self._planes, self._axes = planes, axes
        shape = (4, math.prod(axis.size for axis in axes))
        super().__init__(planes.config, planes.calibration, {"profile": shape})

    @classmethod
    def _described(cls, config: Config, calibration: Calibration, header: dict[str, Any]) -> Self:
        calibration.check_shapes(config)
        profile = cls.__new__(cls)
        planes = Planes.from_dict(config, calibration, header["event planes"])
        profile._start(planes, [parse_axis(*item) for item in header["axes"]])
        return profile

    def _description(self) -> dict[str, Any]:
        axes = [[axis.name, list(axis.edges)] for axis in self._axes]
        return {"axes": axes, "event planes": self._planes.to_dict()}

    def fill(self, events: Any, objects: Any = None) -> Self:
        """Add the objects of some events, against those events' planes.

        `objects` holds a list for each event, with `phi`, the axes' columns and, if it has one, a
        `weight`. Without it, the objects are the tracks that pass the track cut.
        """
        config, names = self._config, [axis.name for axis in self._axes]
        source, record = events_from_arrays(events, config), Provenance()
        selection, record.cut_flow = self._calibration.select(
            source, config, names if objects is None else (), differential=False
        )
        planes = self._planes.compute(selection, source.size)
        if objects is None:
            blocks = [self._calibration.reweighted(b, config) for b in selection.blocks(config)]
            parts = [(block, block.tracks) for block in blocks]
        else:
            own = self._objects(objects, selection, source.size, record)
            parts = [(selection, own.window(slice(None)))] if len(selection.entry) else []
        record.cut_flow["events", "without a zero"] = len(selection.entry) - int(
            planes["valid"].sum()
        )
        with self._adding(record) as tables:
            for block, chosen in parts:
                self._add(tables["profile"], block, chosen, planes)
        return self

    def _objects(self, arrays: Any, selection: Selection, size: int, record: Provenance) -> Objects:
        table = ArrayTable(arrays)
        if table.size != size:
            raise InputError(
                f"there are {size} events, but objects for {table.size}. Give a list for each."
            )
        objects = Collection(Events(Scope(table, Config()), 0, size), None)
        weight = objects.weight("weight" if "weight" in table.columns else None)
        objects.drop_bad_weights(weight)
        record.cut_flow.update(objects.cut_flow("objects", selection.entry))
        return objects.objects(selection.entry, weight, [axis.name for axis in self._axes])

    def _add(
        self, out: Array, block: Selection, objects: Objects, planes: dict[str, Array]
    ) -> None:
        config, bins = self._config, out.shape[2]
        valid = objects.in_kept_events() & objects.per_object(planes["valid"][block.entry])
        columns = [objects.columns[axis.name] for axis in self._axes]
        edges = [np.array(axis.edges) for axis in self._axes]
        index = bin_index(columns, edges, both(valid, objects.used))
        inside = index < bins
        event = objects.per_object(np.arange(len(block.entry)))[inside]
        weight = block.event_weight[event]
        own = np.ones(len(event)) if objects.track_weight is None else objects.track_weight[inside]
        plane = (planes["w_cos"] - 1j * planes["w_sin"])[block.entry[event]]
        term = (
            weight
            * own
            * plane
            * np.exp(1j * config.harmonic * objects.phi[inside].astype(np.float64))
        )
        cell = block.group(config)[event] * bins + index[inside]
        for row, values in enumerate([None, weight * abs(own), term.real, term.imag]):
            out[:, row] += np.bincount(cell, values, len(out) * bins).reshape(-1, bins)

    def cos(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R cos n(φ − Φ_EP)⟩, which is v_n, with its variance. An empty bin is NaN."""
        return self._mean(_COS, "cos", class_index)

    def sin(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R sin n(φ − Φ_EP)⟩, which is zero for objects symmetric about the plane."""
        return self._mean(_SIN, "sin", class_index)

    def count(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return the number of objects in each bin."""
        count = self._sums(class_index)[:, _COUNT].sum(axis=0)
        return self._histogram("objects", count, count)

    @property
    def cut_flow(self) -> dict[str, Any]:
        return self._provenance.nested_cut_flow()

    def __repr__(self) -> str:
        count = round(self._tables()["profile"][:, _COUNT].sum())
        return f"<Profile of {count:,} objects in {', '.join(axis.name for axis in self._axes)}>"

    def _sums(self, class_index: int | None) -> Array:
        return self._class_tables(class_at(self._config, class_index))["profile"]

    def _mean(self, row: int, name: str, class_index: int | None) -> "hist.Hist[Any]":
        sums = self._sums(class_index)
        jackknife = Jackknife(sums[:, _COUNT].sum(axis=1))
        replicas = jackknife.replicas(sums)
        with np.errstate(all="ignore"):
            means = replicas[:, row] / replicas[:, _WEIGHT]
            variance = jackknife.error(means) ** 2
        return self._histogram(
            f"⟨W_R {name} {self._config.harmonic}(φ − Φ_EP)⟩", means[0], variance
        )

    def _histogram(self, label: str, values: Array, variances: Array) -> "hist.Hist[Any]":
        from lyzflow._reporting.histograms import binned

        return binned(self._axes, label, values, variances)
