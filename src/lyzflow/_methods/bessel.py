"""The simplified estimate of Bilandzic et al., Sec. II C, with the weight W_R = J1(r_θ Q)/C."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._methods import lattice
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import Bins, rows, with_bins
from lyzflow._methods.zeros import find_zero
from lyzflow._paper import equations
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums


class Bessel(Method):
    builds_on = ("lyz",)

    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        # Row 0 is Σ Q J1(rQ), and the others are Σ cos n(φ − Φ_EP) J1(rQ) for each bin.
        return {"lyz_bessel": (1 + config._bin_count, len(lattice.points(config)))}

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        length = np.hypot(*sums.q)
        direction = sums.q / np.where(length > 0, length, 1) * sums.event_weight
        projections = np.einsum("eib,ie->eb", sums.bin_vectors, direction)
        factors = np.column_stack([sums.weight * length, projections])
        bessel = special.j1(length[:, None] * lattice.points(sums.config))
        groups, firsts = np.unique(sums.group[sums.order], return_index=True)
        for group, events in zip(groups, np.split(sums.order, firsts[1:]), strict=True):
            tables["lyz_bessel"][group] += factors[events].T @ bessel[events]

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        estimate, zero = find_zero(sums, sums.tables["lyz"][:, :, 0])
        if zero is None:
            return with_bins(estimate, sums, lambda _: Bins())
        flow = (equations.J01 / zero.r).mean(axis=1)
        r = equations.J01 / flow
        stencil = lattice.Stencil(zero.function.lattice, r[:1])
        near = sums.replicas("lyz_bessel")[..., stencil.index[0]]
        at_zero = np.einsum("jbl,jl->jb", near, stencil.weights(r))
        norm = at_zero[:, 0] / sums.sample.weight / flow  # C = ⟨Q J1(rQ)⟩ / V
        estimate = replace(estimate, _bessel_norm=float(norm[0]))

        def measure(k: int) -> Bins:
            sample = sums.sample.bins[k]
            return Bins(
                at_zero[:, rows(sums, k)] / sample.weight / norm[:, None],
                equations.differential_error(zero.chi, sums.config.angles, sample.effective_count),
            )

        return with_bins(estimate, sums, measure)
