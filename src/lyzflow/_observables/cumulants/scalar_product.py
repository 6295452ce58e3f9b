"""The scalar product: each object against the mean flow vector on the far side of an η gap."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.labels import Label
from lyzflow._observables.cumulants.roots import RootOfCumulant
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Table,
    TableKey,
    fields,
    for_bins,
)
from lyzflow._plan.terms import BACKWARD, FORWARD, OPPOSITE, SIDES, Term, norm, weight_in_bins
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.q_vectors import QVectors

_FIELDS = fields("product", "weight")


def _sides(sums: QVectors) -> tuple[Array, dict[str, Array]]:
    """Return each event's weight, which is zero if a side is empty, and the Q of each side."""
    total = {side: sums.weight_of(side) for side in SIDES}
    g = sums.event_weight * (total[BACKWARD] > 0) * (total[FORWARD] > 0)
    return g, {side: sums.vector(side) / np.where(t > 0, t, 1) for side, t in total.items()}


class ScalarProduct(RootOfCumulant):
    name, label = "sp", Label("SP", "#CC79A7", "D", "includes", 0)
    takes_the_plane = True

    def terms(self, analysis: Analysis) -> list[Term]:
        return [each for side in SIDES for each in ((analysis.particle(side),), norm(1, side))]

    def tables(self, analysis: Analysis) -> list[Table]:
        return [
            Table("sp", (_FIELDS,)),
            *for_bins(analysis.measurements, "sp", (_FIELDS, BINS), common=("weight",)),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        g, q = _sides(sums)
        # Weighted by tracks, as the bins are, so that a wide class does not bias their ratio.
        weight = g * sum(sums.weight_of(side) for side in SIDES)
        product = weight * (q[BACKWARD] * q[FORWARD].conj()).real
        tables.add("sp", sums.group, {"product": product, "weight": weight})
        for rest, measurements in sums.views():
            event_weight, q = _sides(rest)
            products = [
                ((sums.analysis.of_interest(side),), event_weight * q[OPPOSITE[side]].conj())
                for side in SIDES
            ]
            weights = [(weight_in_bins(side), event_weight) for side in SIDES]
            for bins in measurements:
                bins.add(tables, "sp", rest.group, {"product": products, "weight": weights})

    def gap(self, analysis: Analysis) -> float:
        return analysis.eta_gap or 0.0

    def cumulants(self, sums: ClassSums) -> tuple[Array, list[Array]]:
        def mean(key: TableKey) -> Array:
            table = sums.fields(key)
            return np.asarray(table["product"] / table["weight"])

        return mean("sp"), [mean(("sp", k)) for k in range(len(sums.analysis.measurements))]
