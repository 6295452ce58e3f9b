"""Any objects against the event plane: the second pass of Bilandzic et al."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lyzflow._calibration import Calibration
from lyzflow._checks import profile as second_pass
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.records import OK, UNDETERMINED, Differential, Estimate
from lyzflow._estimates.status import Doubt, resting_on
from lyzflow._kernels.bins import bin_index
from lyzflow._paper.equations import integrated_flow
from lyzflow._plan import Plan
from lyzflow._reading import Events, events_from_arrays, kinds
from lyzflow._reading.names import Scope
from lyzflow._reading.provenance import Provenance
from lyzflow._reading.tables import ArrayTable
from lyzflow._reporting.choices import class_at
from lyzflow._results.planes import Planes, zeros_behind
from lyzflow._results.result import Result, planes_of
from lyzflow._selection import Objects, Selection
from lyzflow._selection.selected import both
from lyzflow._selection.tracks import Collection
from lyzflow._settings.axes import Axis, Edges, named, parse_axis
from lyzflow._settings.config import Config
from lyzflow._state.base import State
from lyzflow._sums import Tables

if TYPE_CHECKING:
    import hist

# Format 1 kept only whether a class has a zero.
_FOUND, _NO_ZERO = (OK, None, ()), (UNDETERMINED, "this class has no zero", ("no_zero",))


class Profile(State):
    """⟨W_R cos n(φ − Φ_EP)⟩ and its sine partner in bins, for each event class.

    `axes` maps names to edges. Profiles add with `+`, pickle, and save to a ROOT file.
    """

    _KIND, _FILE = "profile", kinds.PROFILE

    def __init__(self, result: Result, axes: Mapping[str, Edges], *, method: str = "lyz") -> None:
        parsed = [parse_axis(*item) for item in named("axes", axes, "EDGES").items()]
        if not parsed:
            raise InputError('give at least one axis, as in {"pt": [0, 1, 2]}.')
        planes = planes_of(result, method)
        zeros = (entry.methods[zeros_behind(result._analysis, method)] for entry in result.classes)
        self._start(planes, parsed, [[zero.status, zero.reason, zero.flags] for zero in zeros])

    def _start(self, planes: Planes, axes: list[Axis], statuses: list[Any]) -> None:
        """`statuses` holds the status, reason and flags of each class's zero."""
        self._planes, self._axes = planes, axes
        self._zeros = [Estimate(status=s, reason=r, flags=tuple(f)) for s, r, f in statuses]
        known = planes.corrections
        plan = Plan(known.analysis.settings)
        layouts = {plan.first.key: (second_pass.tables(axes), planes.class_axis)}
        super().__init__(plan, Calibration(known.arrays), layouts)

    @classmethod
    def _described(cls, plan: Plan, calibration: Calibration, header: dict[str, Any]) -> Self:
        (corrections := calibration.of(plan, plan.first)).check_shapes()
        profile = cls.__new__(cls)
        planes = Planes.from_dict(corrections, header["event planes"])
        statuses = header.get("statuses") or [_FOUND if zero else _NO_ZERO for zero in planes.zeros]
        profile._start(planes, [parse_axis(*item) for item in header["axes"]], statuses)
        return profile

    def _description(self) -> dict[str, Any]:
        axes = [[axis.name, list(axis.edges)] for axis in self._axes]
        return {"axes": axes, "event planes": self._planes.to_dict()}

    def _notes(self) -> dict[str, Any]:
        return {"statuses": [[zero.status, zero.reason, zero.flags] for zero in self._zeros]}

    def fill(self, events: Any, objects: Any = None) -> Self:
        """Add the objects of some events, against those events' planes.

        `objects` holds a list for each event, with `phi`, the axes' columns and, if it has one, a
        `weight`. Without it, the objects are the tracks that pass the track cut.
        """
        known, names = self._planes.corrections, [axis.name for axis in self._axes]
        source, record = known.view(events_from_arrays(events, self.config)), Provenance()
        selection, flow = known.select(source, columns=names if objects is None else ())
        record.nominal.cut_flow = flow
        planes = self._planes.compute(selection, source.size)
        if objects is None:
            blocks = [known.reweighted(block) for block in selection.blocks(known.analysis)]
            parts = [(block, block.tracks) for block in blocks]
        else:
            own = self._objects(objects, selection, source.size, record)
            parts = [(selection, own.window(slice(None)))] if len(selection.entry) else []
        flow["events", "without a zero"] = len(selection.entry) - int(planes["valid"].sum())
        with self._adding(record) as sums:
            for block, chosen in parts:
                self._add(sums[self._plan.first.key].tables(), block, chosen, planes)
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
        record.nominal.cut_flow.update(objects.cut_flow("objects", selection.entry))
        return objects.objects(selection.entry, weight, [axis.name for axis in self._axes], {})

    def _add(
        self, tables: Tables, block: Selection, objects: Objects, planes: dict[str, Array]
    ) -> None:
        analysis, valid = self._plan.first, planes["valid"][block.entry]
        at = {name: values[block.entry[valid]] for name, values in planes.items()}
        offset, elongation = self._planes.corrections.unevenness(block)[:, valid]
        events = second_pass.PlaneEvents(
            group=at["class_index"].astype(np.int64) * analysis.subsamples
            + block.subsample(analysis)[valid],
            weight=block.event_weight[valid],
            plane=at["w_cos"] + 1j * at["w_sin"],
            q=at["qx"] + 1j * at["qy"],
            multiplicity=at["multiplicity"],
            offset=offset,
            elongation=elongation,
        )
        columns = [objects.columns[axis.name] for axis in self._axes]
        edges = [np.array(axis.edges) for axis in self._axes]
        used = both(objects.in_kept_events() & objects.per_object(valid), objects.used)
        index = bin_index(columns, edges, used)
        inside = index < math.prod(axis.size for axis in self._axes)
        event = objects.per_object(np.cumsum(valid) - 1)[inside]
        own = np.ones(len(event)) if objects.track_weight is None else objects.track_weight[inside]
        second_pass.fill(tables, analysis, events, event, index[inside], objects.phi[inside], own)

    def differential(self, class_index: int | None = None) -> Differential:
        """Return the numbers of `cos` as a result's bins, each with a status, reason and flags."""
        return self._checked(class_index)[0]

    def cos(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R cos n(φ − Φ_EP)⟩, which is v_n, with its variance. An empty bin is NaN.

        It warns if the objects break an assumption of the method. See `differential`.
        """
        bins, doubts = self._checked(class_index)
        if doubts:
            text = f"some bins are marginal, as differential() shows. In one, {doubts[0].text}."
            warnings.warn(text, stacklevel=2)
        return self._histogram(bins, "cos")

    def sin(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R sin n(φ − Φ_EP)⟩, which is zero for objects symmetric about the plane."""
        index = class_at(len(self._zeros), class_index)
        with np.errstate(all="ignore"):
            bins = self._means(index).bins(self._axes, sine=True)
        return self._histogram(bins, "sin")

    def count(self, class_index: int | None = None) -> "hist.Hist[Any]":
        """Return the number of objects in each bin."""
        from lyzflow._reporting.histograms import binned

        with np.errstate(all="ignore"):
            count = self._means(class_at(len(self._zeros), class_index)).count
        return binned(self._axes, "objects", count, count)

    @property
    def cut_flow(self) -> dict[str, Any]:
        return self._provenance.nominal.nested_cut_flow()

    def __repr__(self) -> str:
        count = round(self._tables().total("profile")["count"].sum())
        return f"<Profile of {count:,} objects in {', '.join(axis.name for axis in self._axes)}>"

    def _tables(self) -> Tables:
        return self._whole()[self._plan.first.key].tables()

    def _means(self, index: int) -> second_pass.Means:
        with self._lock:
            return second_pass.Means(
                self._plan.first, self._tables().of_class(index, len(self._zeros))
            )

    def _checked(self, class_index: int | None) -> tuple[Differential, list[Doubt]]:
        index = class_at(len(self._zeros), class_index)
        zeros, whole, doubts = self._planes.zeros[index], self._zeros[index], list[Doubt]()
        with np.errstate(all="ignore"):
            means = self._means(index)
            bins = means.bins(self._axes)
            if zeros is not None:
                flow = float(integrated_flow(np.array(zeros.r_theta)))
                recentring = self._planes.corrections.recentring(self._planes.spans[index])
                bins, doubts = means.checked(bins, flow, recentring.typical_offset)
        return resting_on(bins, whole), doubts

    def _histogram(self, bins: Differential, name: str) -> "hist.Hist[Any]":
        from lyzflow._reporting.histograms import differential

        return differential(bins, f"⟨W_R {name} {self._plan.first.harmonic}(φ − Φ_EP)⟩")
