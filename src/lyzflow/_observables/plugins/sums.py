"""The tables of an observable on the public interface, and how its own code fills them."""

from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._observables.correlators.moments import SLICES, slice_of
from lyzflow._observables.plugins.events import SelectedEvents, particle_of, single_of
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BinAxes, Table, TableKey, fields
from lyzflow._plan.terms import Term, term, weight_in_bins
from lyzflow._plugins.in_bins import InBins
from lyzflow._plugins.plugin import Plugin
from lyzflow._plugins.trial import blaming, checked_sums
from lyzflow._sums import BlockSums, QVectors, Tables
from lyzflow._sums.tuples import for_counting, terms_behind

_SINCE = 3
SLICE_WEIGHT = ""  # the field of the slices that weights them. No sum can have this name


class PluginSums:
    """Each sum is kept for the class, and once more in slices of the multiplicity."""

    def __init__(self, title: str, plugin: Plugin, table: str, bins: int | None) -> None:
        """`bins` is the number of its measurement."""
        self._title, self._plugin, self._needs, self._bins = title, plugin, plugin.needs, bins
        self._table, self._slices = table, f"check_{table}"
        self._of_events = [each for each in self._needs.sums if each not in self._needs.in_bins]

    def terms(self, analysis: Analysis) -> list[Term]:
        recentred = analysis.acceptance != "none"
        needed = [single_of(slot, power, recentred) for slot, power in self._needs.singles]
        for slots in self._needs.tuples:
            particles = term(*(particle_of(slot, recentred) for slot in slots))
            needed += [*terms_behind(particles), *terms_behind(for_counting(particles))]
        return [each for each in needed if not any(particle.of_interest for particle in each)]

    def tables(self, analysis: Analysis) -> list[Table]:
        names, k = self._of_events, self._bins
        tables = [Table(self._slices, (SLICES, fields(*names, SLICE_WEIGHT)), since=_SINCE)]
        if names:
            tables.append(Table(self._table, (fields(*names),), since=_SINCE))
        if k is not None:
            names, bins = list(self._needs.in_bins), BinAxes(analysis.measurements[k].axes)
            sliced = SLICES, fields(*names, SLICE_WEIGHT), bins
            tables.append(Table(self._table, (fields(*names), bins), measurement=k, since=_SINCE))
            tables.append(Table(self._slices, sliced, measurement=k, since=_SINCE))
        return tables

    def prepare(self, sums: BlockSums) -> None:
        """Run the observable's code, before anything is added."""
        summands = self._sums_of(sums)
        if self._bins is not None and (view := sums.alone(self._bins)[0]) is not sums:
            of_mothers = self._sums_of(view) if len(view.group) else {}
            summands |= {name: of_mothers.get(name) for name in self._needs.in_bins}
        sums.prepared[self._table] = summands

    def _sums_of(self, vectors: QVectors) -> dict[str, Any]:
        code = self._plugin.code()
        events = SelectedEvents(vectors, self._plugin)
        with blaming(self._title, "sums"), np.errstate(all="ignore"):
            sums = checked_sums(code.sums(events), len(events))
            in_bins = {name for name, values in sums.items() if isinstance(values, InBins)}
            if sums.keys() != self._needs.sums.keys() or in_bins != set(self._needs.in_bins):
                raise InputError(
                    f"its sums were {', '.join(self._needs.sums)}, and are now {', '.join(sums)}. "
                    "Return the same ones in every call."
                )
            for name, values in sums.items():
                rows = [row for _, row in values.parts] if isinstance(values, InBins) else [values]
                if bad := np.count_nonzero(~np.isfinite(rows).all(axis=0)):
                    raise InputError(
                        f'the sum "{name}" is NaN or infinite in {bad:,} of {len(events):,} '
                        "events. Is it divided by a weight that can be 0, or is a column missing? "
                        "Cut such events, or give them 0."
                    )
        return sums

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        summands = sums.prepared.pop(self._table)
        g = sums.event_weight
        of_events = {name: g * summands[name] for name in self._of_events}
        if of_events:
            tables.add(self._table, sums.group, of_events)
        weight = g if self._needs.counts_events else g * sums.weight_of()
        tables.add(self._slices, slice_of(sums), of_events | {SLICE_WEIGHT: weight})
        if self._bins is None:
            return
        view, bins = sums.alone(self._bins)
        if len(view.group):
            g = view.event_weight
            rows = {name: (summands[name] * g).parts for name in self._needs.in_bins}
            bins.add(tables, self._table, view.group, rows)
            rows[SLICE_WEIGHT] = [(weight_in_bins(), g)]
            bins.add(tables, self._slices, slice_of(view), rows)

    def replicas(self, sums: ClassSums) -> dict[str, Array]:
        """Return each sum as [replica] or [replica, bin]."""
        keys = self._keys(self._table)[0 if self._of_events else 1 :]
        return {name: rows for key in keys for name, rows in sums.fields(key).items()}

    def slices(self, sums: ClassSums) -> list[tuple[dict[str, Array], Array]]:
        """Return those of each slice, with `SLICE_WEIGHT`, and the subsamples that have events."""
        by_name = {k: x for key in self._keys(self._slices) for k, x in sums.fields(key).items()}
        filled = sums.tables.named(self._slices, sums.tables[self._slices])[SLICE_WEIGHT] != 0
        return [
            ({name: rows[:, k] for name, rows in by_name.items()}, filled[:, k])
            for k in np.flatnonzero(filled.sum(axis=0) > 2).tolist()
        ]

    def _keys(self, table: str) -> list[TableKey]:
        return [table] if self._bins is None else [table, (table, self._bins)]
