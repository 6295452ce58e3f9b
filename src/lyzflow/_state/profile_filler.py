"""What a profile makes of the selected events: their planes, and the objects against those."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._kernels.bins import bin_index
from lyzflow._observables.zeros import second_pass
from lyzflow._observables.zeros.event_weights import Planes
from lyzflow._plan import Variation
from lyzflow._plan.analysis import Key
from lyzflow._reading import Events
from lyzflow._reading.account import Account
from lyzflow._reading.names import Scope
from lyzflow._reading.tables import ArrayTable
from lyzflow._selection import CutFlow, Objects, Selection
from lyzflow._selection.tracks import Collection
from lyzflow._selection.turning import turned_objects
from lyzflow._settings.axes import Axis
from lyzflow._settings.config import Config
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.variations import NOMINAL
from lyzflow._state.filling import Addition, Filler
from lyzflow._sums import Tables
from lyzflow._sums.batches import Batch, batches, singles


class ProfileFiller(Filler):
    def __init__(
        self,
        planes: Planes,
        axes: Sequence[Axis],
        measured: Mapping[str, Measurement],
        objects: Events | None = None,
    ) -> None:
        """It bins the `measured`, which are given by how the names of their tables end.

        Or else it bins along the `axes`: the `objects` of a call, or by default the tracks.
        """
        self._planes, self._analysis = planes, planes.corrections.analysis
        self._axes, self._measured, self._objects = axes, measured, objects
        self._key = NOMINAL, self._analysis.harmonic
        self.columns = [axis.name for axis in axes] if objects is None else []
        super().__init__({self._key: planes.corrections})

    def measurements(self, variation: Variation) -> Sequence[Measurement] | None:
        return list(self._measured.values()) or None

    def additions(
        self, variation: Variation, events: Events, selection: Selection, account: Account
    ) -> Iterator[Addition]:
        cut_flow = account.cut_flow
        with_a_zero = [k for k, zeros in enumerate(self._planes.zeros) if zeros]
        has_a_zero = np.isin(self._planes.classes_of(selection), with_a_zero)
        cut_flow["events", "without a zero"] = int(np.count_nonzero(~has_a_zero))
        if self._objects is None:
            yield from (partial(self._add, each, None) for each in selection.blocks(self._analysis))
            return
        objects = self._kept(self._objects, selection, cut_flow)
        if len(selection.entry):
            yield partial(self._add, selection, objects.window(slice(None)))

    def _kept(self, events: Events, selection: Selection, cut_flow: CutFlow) -> Objects:
        objects = Collection(events, None)
        weight = objects.weight("weight" if "weight" in events.scope.table.columns else None)
        objects.drop_bad_weights(weight)
        cut_flow.update(objects.cut_flow("objects", selection.entry))
        kept = objects.objects(selection.entry, weight, [axis.name for axis in self._axes], {})
        return turned_objects(kept, selection.turn)

    def _add(self, block: Selection, objects: Objects | None, out: Mapping[Key, Tables]) -> None:
        block = self._planes.corrections.reweighted(block)
        events, tables = self._events(block), out[self._key]
        second_pass.add_events(tables, events)
        for end, batch in self._batches(block, objects or block.tracks):
            second_pass.add_objects(tables, end, self._analysis, events, batch)

    def _batches(self, block: Selection, objects: Objects) -> Iterator[tuple[str, Batch]]:
        for end, measurement in self._measured.items():
            for batch in batches(block.tracks, block.binned[measurement.name], measurement):
                yield end, batch
        if not self._measured:
            columns = [objects.columns[axis.name] for axis in self._axes]
            index = bin_index(columns, [np.array(axis.edges) for axis in self._axes], objects.used)
            yield "", singles(objects, index, math.prod(axis.size for axis in self._axes))

    def _events(self, block: Selection) -> second_pass.PlaneEvents:
        analysis, planes = self._analysis, self._planes
        sums, class_index = planes.sums_of(block), planes.classes_of(block)
        q, total = sums.plane_q[0] + 1j * sums.plane_q[1], sums.weight_of()
        w, valid = planes.weights(class_index, q)
        offset, elongation = planes.corrections.unevenness(block)[:, valid]
        return second_pass.PlaneEvents(
            valid=valid,
            group=(class_index * analysis.subsamples + block.subsample(analysis))[valid],
            weight=block.event_weight[valid],
            plane=w[valid],
            q=(q if analysis.normalized else q / block.multiplicity)[valid],
            multiplicity=block.multiplicity[valid],
            divisor=(sums.divisor(total) * block.multiplicity / total)[valid],
            total=total[valid],
            vector=sums.vector()[valid],
            offset=offset,
            elongation=elongation,
        )


def given_objects(arrays: Any, events: int) -> Events:
    table = ArrayTable(arrays)
    if table.size != events:
        raise InputError(
            f"there are {events} events, but objects for {table.size}. Give a list for each."
        )
    return Events(Scope(table, Config()), 0, events)
