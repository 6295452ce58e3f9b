"""The scalar product: each object against the mean flow vector on the far side of an η gap."""

from collections.abc import Mapping

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import CumulantEstimate
from lyzflow._methods import roots
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import Bins, with_bins
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Norm, Term, Vector

_SIDES = (-1, 1)


class ScalarProduct(Method):
    def terms(self, config: Config) -> tuple[list[Term], list[Term]]:
        whole: list[Term] = [t for s in _SIDES for t in (Vector(1, side=s), Norm(1, side=s))]
        binned: list[Term] = [t for s in _SIDES for t in (Vector(side=s), Norm(side=s))]
        return whole, binned

    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        # Each has a numerator and a denominator.
        bins = {f"sp_bins{k}": (2, m.size) for k, m in enumerate(config._measurements)}
        return {"sp": (2,), **bins}

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        total = {side: sums.total(Norm(1, side=side)) for side in _SIDES}
        g = sums.event_weight * (total[-1] > 0) * (total[1] > 0)
        q = {s: sums.total(Vector(1, side=s)) / np.where(total[s] > 0, total[s], 1) for s in _SIDES}
        # Weighted by tracks, as the bins are, so that a wide class does not bias their ratio.
        weight = g * (total[-1] + total[1])
        sums.add(tables["sp"], [weight * (q[-1] * q[1].conj()).real, weight])
        products = [(Vector(side=side), g * q[-side].conj()) for side in _SIDES]
        weights = [(Norm(side=side), g) for side in _SIDES]
        for k, bins in enumerate(sums.bins):
            bins.add(tables[f"sp_bins{k}"], sums.group, [products, weights])

    def estimate(self, sums: ClassSums) -> CumulantEstimate:
        whole = sums.replicas("sp")
        square = whole[:, 0] / whole[:, 1]
        estimate = roots.flow_from_cumulant(sums, square, 2, sums.config.eta_gap or 0.0)

        def measure(k: int) -> Bins:
            table = sums.replicas(f"sp_bins{k}")
            own = table[:, 0] / table[:, 1]
            flow = roots.differential_flow(estimate, own, square, 2)
            return Bins(flow, cumulant=own[0], gapped=True)

        return with_bins(estimate, sums, measure)
