"""The scalar product: each object against the mean flow vector on the far side of an η gap."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._methods.base import ClassSums
from lyzflow._methods.roots import RootOfCumulant
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Table,
    TableKey,
    fields,
    for_bins,
)
from lyzflow._plan.terms import (
    BACKWARD,
    FORWARD,
    OPPOSITE,
    SIDES,
    Q,
    norm,
    object_vector,
    object_weight,
)
from lyzflow._sums import EventSums, Tables, daughters

_FIELDS = fields("product", "weight")


def _sides(sums: EventSums) -> tuple[Array, dict[str, Array]]:
    """Return each event's weight, which is zero if a side is empty, and the Q of each side."""
    total = {side: sums.total(norm(1, side)) for side in SIDES}
    g = sums.event_weight * (total[BACKWARD] > 0) * (total[FORWARD] > 0)
    return g, {side: sums.vector(side) / np.where(t > 0, t, 1) for side, t in total.items()}


class ScalarProduct(RootOfCumulant):
    def terms(self, analysis: Analysis) -> tuple[list[Q], list[Q]]:
        whole = [term for side in SIDES for term in (Q(side, analysis.harmonic, 1), norm(1, side))]
        return whole, [term(side) for side in SIDES for term in (object_vector, object_weight)]

    def tables(self, analysis: Analysis) -> list[Table]:
        return [Table("sp", (_FIELDS,)), *for_bins(analysis.measurements, "sp", (_FIELDS, BINS))]

    def fill(self, sums: EventSums, tables: Tables) -> None:
        g, q = _sides(sums)
        # Weighted by tracks, as the bins are, so that a wide class does not bias their ratio.
        weight = g * sum(sums.total(norm(1, side)) for side in SIDES)
        product = weight * (q[BACKWARD] * q[FORWARD].conj()).real
        tables.add("sp", sums.group, {"product": product, "weight": weight})
        for rest, measurements in daughters.views(sums):
            own, q = _sides(rest)
            products = [(object_vector(side), own * q[OPPOSITE[side]].conj()) for side in SIDES]
            weights = [(object_weight(side), own) for side in SIDES]
            for bins in measurements:
                bins.add(tables, "sp", rest.group, {"product": products, "weight": weights})

    def gap(self, analysis: Analysis) -> float:
        return analysis.eta_gap or 0.0

    def cumulants(self, sums: ClassSums) -> tuple[Array, list[Array]]:
        def mean(key: TableKey) -> Array:
            found = sums.fields(key)
            return np.asarray(found["product"] / found["weight"])

        return mean("sp"), [mean(("sp", k)) for k in range(len(sums.analysis.measurements))]
