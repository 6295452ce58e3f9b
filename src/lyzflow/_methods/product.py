"""Lee-Yang zeros with the product generating function (Borghini, Bhalerao, Ollitrault).

It has no autocorrelations, and so can measure v_mn against the plane of harmonic n.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._kernels import combine
from lyzflow._kernels.product import add_numerators, products
from lyzflow._methods import lattice
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import Bins, with_bins
from lyzflow._methods.zeros import find_zero
from lyzflow._paper import equations
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums

_PRODUCTS_AT_ONCE = 2**20  # 8 MB


class ProductZeros(Method):
    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        points = len(lattice.points(config))
        shapes: dict[str, tuple[int, ...]] = {"lyz_product": (config.angles, 2, points)}
        for k, measurement in enumerate(config._measurements):
            shapes[f"lyz_product_bins{k}"] = (config.angles, measurement.size, 2, points)
        return shapes

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        config, tracks = sums.config, sums.block.tracks
        r, directions = lattice.points(config), lattice.directions(config.angles)
        terms = sums.track_terms(sums.q_scale)
        vectors = [bins.object_vectors(sums.event_weight) for bins in sums.bins]
        own_terms = [bins.part_in_q(terms) for bins in sums.bins]
        whole = tables["lyz_product"].reshape(len(tables["lyz_product"]), 1, -1)
        size = max(_PRODUCTS_AT_ONCE // whole.shape[2], 1)
        for events in np.split(sums.order, range(size, len(sums.order), size)):
            group = sums.group[events]
            g = products(tracks.starts[events], tracks.stops[events], terms, directions, r)
            flat, only_row = g.reshape(len(g), 1, -1), np.zeros((1, 2), np.int64)
            combine.add_products(whole, group, flat, sums.weight[events][None], only_row)
            for k, bins in enumerate(sums.bins):
                add_numerators(
                    tables[f"lyz_product_bins{k}"],
                    group,
                    g,
                    bins.objects.starts[events],
                    bins.objects.stops[events],
                    own_terms[k],
                    vectors[k],
                    bins.index,
                    directions,
                    lattice.directions(config.angles, bins.measurement.harmonic // config.harmonic),
                    r,
                )

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        config = sums.config
        # The product lacks the Gaussian fall that each track's own square gives the sum.
        growth = sums.sample.self_variance / 4
        estimate, zero = find_zero(sums, sums.tables["lyz_product"], growth)

        if estimate.value is not None and estimate.chi:
            # Only the term of order v²/χ² remains: the other comes from each track's own powers.
            estimate = replace(estimate, bias=estimate.value**3 / estimate.chi**2 / 2)

        def measure(k: int) -> Bins:
            if zero is None:
                return Bins()
            sample, m = sums.sample.bins[k], config._measurements[k].harmonic // config.harmonic
            flow = zero.flow(sums.tables[f"lyz_product_bins{k}"], sample.weight, 1j ** (m - 1))
            return Bins(
                flow * special.j1(equations.J01) / special.jv(m, equations.J01),
                equations.differential_error(zero.chi, config.angles, sample.effective_count, m),
            )

        return with_bins(estimate, sums, measure, mixed=True)
