"""The simplified estimate of Bilandzic et al., Sec. II C, with the weight W_R = J1(r_θ Q)/C."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from lyzflow._checks.evidence import Subject
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.zeros import checks, lattice
from lyzflow._observables.zeros.base import Zeros
from lyzflow._observables.zeros.finding import find_zero
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Table,
    TableKey,
    for_bins,
)
from lyzflow._sums import BlockSums, Tables


class Bessel(Zeros):
    name, label = "lyz-bessel", Label("LYZ, Bessel", "#56B4E9", "p", "removes", 2)
    builds_on = ("lyz",)
    takes_vectors = True

    def tables(self, analysis: Analysis) -> list[Table]:
        """The norm is Σ Q J1(rQ), and each bin has Σ cos n(φ − Φ_EP) J1(rQ)."""
        r = lattice.r_axis(analysis)
        return [
            Table("lyz_bessel", (r,)),
            *for_bins(analysis.measurements, "lyz_bessel", (BINS, r)),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        length = np.hypot(*sums.q)
        direction = sums.q / np.where(length > 0, length, 1) * sums.event_weight
        bessel = special.j1(length[:, None] * lattice.points(sums.analysis))
        factors: dict[TableKey, Array] = {"lyz_bessel": sums.weight * length}
        for bins in sums.bins:
            factors["lyz_bessel", bins.number] = np.einsum("eib,ie->eb", bins.vectors(), direction)
        for key, factor in factors.items():
            for begin, end, group in sums.spans(tables, key):
                events = sums.order[begin:end]
                tables[key][group] += factor[events].T @ bessel[events]

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        estimate, zero = find_zero(sums, sums.tables["lyz"])
        if zero is None:
            return with_bins(estimate, sums, lambda _: RawFlow())
        flow = equations.integrated_flow(zero.r)
        r = equations.J01 / flow
        stencil = lattice.Stencil(zero.function.lattice, r[:1])

        def at_zero(key: TableKey) -> Array:
            near = sums.replicas(key)[..., stencil.index[0]]
            return np.asarray(np.einsum("j...l,jl->j...", near, stencil.weights(r)))

        normalization = at_zero("lyz_bessel") / sums.sample.weight / flow  # C
        estimate = replace(estimate, _bessel_norm=float(normalization[0]))

        def measure(k: int) -> RawFlow:
            sample = sums.sample.bins[k]
            return RawFlow(
                at_zero(("lyz_bessel", k)) / sample.weight / normalization[:, None],
                equations.differential_error(
                    zero.chi, sums.analysis.angles, sample.effective_count
                ),
            )

        return with_bins(estimate, sums, measure)

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        yield from super().doubts(subject)
        yield checks.off_centre(subject)
