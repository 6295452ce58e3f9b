"""Lee-Yang zeros with the product generating function (Borghini, Bhalerao, Ollitrault).

It has no autocorrelations, and so can measure v_mn against the plane of harmonic n.
"""

from dataclasses import replace

import numpy as np

from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._observables.zeros import lattice
from lyzflow._observables.zeros.base import Zeros
from lyzflow._observables.zeros.finding import find_zero, zero_tables
from lyzflow._observables.zeros.kernels.product import add_numerators, products
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    Table,
)
from lyzflow._sums import BlockSums, Tables

_PRODUCTS_AT_ONCE = 2**20  # 8 MB


class ProductZeros(Zeros):
    name, label = "lyz-product", Label("LYZ, product", "black", "X", "removes", 1)
    self_terms = False

    def tables(self, analysis: Analysis) -> list[Table]:
        return zero_tables("lyz_product", analysis)

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        analysis, tracks = sums.analysis, sums.block.tracks
        r = lattice.points(analysis)
        directions = lattice.directions(analysis.angles)
        terms = sums.track_terms(analysis.particle(), sums.q_scale)
        vectors = [
            bins.object_vectors(analysis.of_interest(), sums.event_weight) for bins in sums.bins
        ]
        parts_in_q = [bins.part_in_q(terms) for bins in sums.bins]
        whole = tables["lyz_product"].reshape(len(tables["lyz_product"]), -1)
        size = max(_PRODUCTS_AT_ONCE // whole.shape[1], 1)
        for events in np.split(sums.order, range(size, len(sums.order), size)):
            group = sums.group[events]
            g = products(tracks.starts[events], tracks.stops[events], terms, directions, r)
            weighted = g.reshape(len(g), -1) * sums.weight[events, None]
            firsts = np.flatnonzero(np.diff(group, prepend=-1))
            places = tables.placed("lyz_product", group[firsts])
            np.add.at(whole, places, np.add.reduceat(weighted, firsts))
            for k, bins in enumerate(sums.bins):
                add_numerators(
                    tables["lyz_product", k],
                    tables.placed(("lyz_product", k), group),
                    g,
                    bins.objects.starts[events],
                    bins.objects.stops[events],
                    parts_in_q[k],
                    vectors[k],
                    bins.index,
                    directions,
                    lattice.directions(
                        analysis.angles, bins.measurement.harmonic // analysis.harmonic
                    ),
                    r,
                )

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        analysis = sums.analysis
        # The product lacks the Gaussian fall that each track's own square gives the sum.
        growth = sums.sample.self_variance / 4
        estimate, zero = find_zero(sums, sums.tables["lyz_product"], growth)

        if estimate.value is not None and estimate.chi:
            # Only the term of order v²/χ² remains: the other comes from each track's own powers.
            estimate = replace(estimate, bias=estimate.value**3 / estimate.chi**2 / 2)

        def measure(k: int) -> RawFlow:
            if zero is None:
                return RawFlow()
            multiple = analysis.measurements[k].harmonic // analysis.harmonic
            return zero.in_bins(sums, zero.numerators(sums.tables["lyz_product", k]), k, multiple)

        return with_bins(estimate, sums, measure, mixed=True)
