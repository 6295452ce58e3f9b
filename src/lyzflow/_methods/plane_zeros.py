"""Lee-Yang zeros of a named subevent's Q, and the reference tracks against them."""

from dataclasses import replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate, finite
from lyzflow._estimates.status import Doubt, doubted
from lyzflow._kernels import census
from lyzflow._methods import detectors, offsets, sample
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import RawFlow, with_bins
from lyzflow._methods.zeros import add_to_lattice, find_zero, zero_tables
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table
from lyzflow._plan.terms import Term, norm
from lyzflow._selection.selected import mask_or_empty
from lyzflow._sums import BlockSums, Tables

_TOO_SHARP = 5.0  # χ. No detector has it, but any vector of fixed length seems to
_UNIT_VECTORS = Doubt(
    "few_tracks",
    "the stored Q-vector hardly varies in length, so it has a zero with or without flow, which "
    "says nothing of its resolution. Store it without dividing by its length",
)
_UNSTEADY = 0.35  # of r_θ, between the replicas
_SHALLOW = Doubt(
    "angles_disagree",
    "for one angle the zero is so shallow that it jumps between subsamples, which inflates the "
    "error. The events are too few, or the plane's Q needs a calibration by run",
)


class _Amplitudes(sample.Sample):
    """Channels are not tracks, so only the noise of their Q tells how many particles hit them."""

    def __init__(self, analysis: Analysis, tables: Tables) -> None:
        super().__init__(analysis, tables, "plane")
        self.multiplicity, self.heaviest, self.correlation = np.inf, 0.0, 0.0
        self.self_variance = self.q_variance + self.mean_q @ self.mean_q

    def grain(self, flow: float) -> float:
        return float(max(self.q_variance - flow**2, 0) / self.flow_unit[0])


class _Stored(_Amplitudes):
    """Its unit is not known."""

    max_flow = np.inf

    def grain(self, flow: float) -> float:
        return 0.0


class PlaneZeros(Method):
    takes_vectors = True

    def terms(self, analysis: Analysis) -> list[Term]:
        return [norm(2, _name(analysis)), *detectors.terms(analysis)]

    def tables(self, analysis: Analysis) -> list[Table]:
        whole, *binned = zero_tables("lyz", analysis)
        angle, *rest = whole.dimensions
        tracks = Table("lyz_tracks", (angle, Numbered("bin", 1), *rest))
        return [
            whole,
            *binned,
            tracks,
            sample.plane_table(),
            offsets.table("check_lyz", ["tracks", "plane"]),
            *detectors.tables(analysis, "lyz", 0),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        analysis, name, vector = sums.analysis, _name(sums.analysis), sums.vector()
        own = np.stack([vector.real, vector.imag], axis=1)[sums.order, :, None]
        binned = [(tables["lyz", b.number], b.sums.vectors(b.number)) for b in sums.bins]
        parts = [(tables["lyz"], None), *binned, (tables["lyz_tracks"], own)]
        add_to_lattice(sums, sums.plane_q, parts, analysis.plane_multiple)
        totals = (sums.total(norm(power, name)) for power in (1, 2))
        found = sample.moments(sums, sums.plane_q, next(totals), next(totals), _heaviest(sums))
        tables.add("plane", sums.group, found)
        vectors = [vector / sums.weight_of(), [1, 1j] @ sums.plane_q]
        offsets.fill(sums, tables, "check_lyz", vectors)
        multiple = analysis.plane_multiple
        detectors.fill(sums, tables, "lyz", [vectors[1] ** multiple], [])

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        analysis, tracks = sums.analysis, sums.sample
        estimate, zero = find_zero(replace(sums, sample=_make_up(sums)), sums.tables["lyz"])
        if zero is None:
            return with_bins(estimate, sums, lambda _: RawFlow())
        multiple = analysis.plane_multiple
        factor = equations.higher_harmonic(multiple)

        def analytic(objects: Array) -> Array:
            return equations.differential_error(zero.chi, analysis.angles, objects, multiple)

        value = zero.flow(sums.tables["lyz_tracks"], tracks.track_weight[:, None], factor)[:, 0]
        estimate = replace(
            estimate,
            value=float(value[0]),
            error=finite(sums.jackknife.error(value)),
            error_analytic=None,
            bias=None,
            _replicas={**estimate._replicas, "value": value},
        )
        stored = analysis.plane and analysis.plane.kind == "vector"
        estimate = doubted(estimate, _UNIT_VECTORS if stored and zero.chi > _TOO_SHARP else None)
        unsteady = np.max(abs(zero.r / zero.r[0] - 1)) > _UNSTEADY
        estimate = doubted(estimate, _SHALLOW if unsteady else None)

        def measure(k: int) -> RawFlow:
            bins = tracks.bins[k]
            flow = zero.flow(sums.tables["lyz", k], bins.weight, factor)
            return RawFlow(flow, analytic(bins.effective_count))

        return with_bins(estimate, sums, measure)


def _name(analysis: Analysis) -> str:
    return analysis.planes[0].name


def _make_up(sums: ClassSums) -> sample.Sample:
    kind = {"channels": _Amplitudes, "vector": _Stored}.get(sums.analysis.planes[0].kind)
    return (
        kind(sums.analysis, sums.tables)
        if kind
        else sample.Sample(sums.analysis, sums.tables, "plane")
    )


def _heaviest(sums: BlockSums) -> Array:
    part = sums.block.parts[_name(sums.analysis)]
    objects = part.own or sums.block.tracks
    ends = np.append(objects.starts, len(part.weight))
    return census.heaviest(part.weight, mask_or_empty(objects.in_kept_events()), ends)
