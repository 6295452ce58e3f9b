"""What the zeros need if a named subevent gives Q: its make-up, and the reference's flow."""

from dataclasses import replace

import numpy as np

from lyzflow._checks import offset_sums
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import ZeroEstimate, finite
from lyzflow._estimates.sample import Sample
from lyzflow._estimates.status import Doubt, doubted
from lyzflow._kernels import counting
from lyzflow._observables import sample
from lyzflow._observables.planes import detector_sums
from lyzflow._observables.zeros import lattice
from lyzflow._observables.zeros.finding import Zero
from lyzflow._plan import Analysis
from lyzflow._plan.layout import RE_IM, Numbered, Table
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


class _Amplitudes(Sample):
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


def terms(analysis: Analysis) -> list[Term]:
    return [norm(2, _name(analysis)), *detector_sums.terms(analysis)]


def tables(analysis: Analysis) -> list[Table]:
    one_bin = lattice.angle_axis(analysis), Numbered("bin", 1), RE_IM, lattice.r_axis(analysis)
    return [
        Table("lyz_tracks", one_bin),
        sample.plane_table(),
        offset_sums.table("check_lyz", ["tracks", "plane"]),
        *detector_sums.tables(analysis, "lyz", 0),
    ]


def reference_as_a_bin(sums: BlockSums) -> Array:
    """Return its Σ w e^{inφ} as [event, (x, y), 1], in the order by group."""
    vector = sums.vector()
    return np.stack([vector.real, vector.imag], axis=1)[sums.order, :, None]


def fill(sums: BlockSums, tables: Tables) -> None:
    name = _name(sums.analysis)
    plane = [1, 1j] @ sums.plane_q
    weight = sums.weight_of(name)
    squares = sums.total(norm(2, name))
    moments = sample.moments(sums, sums.plane_q, weight, squares, _heaviest(sums))
    tables.add("plane", sums.group, moments)
    offset_sums.fill(sums, tables, "check_lyz", [sums.vector() / sums.weight_of(), plane])
    detector_sums.fill(sums, tables, "lyz", [plane**sums.analysis.plane_multiple], [])


def flow_of_the_reference(sums: ClassSums, estimate: ZeroEstimate, zero: Zero) -> ZeroEstimate:
    """The zero gives the flow of the plane's subevent. The tracks' is measured against it."""
    analysis = sums.analysis
    weight = sums.sample.track_weight[:, None]
    value = zero.flow(zero.numerators(sums.tables["lyz_tracks"]), weight, analysis.plane_multiple)[
        :, 0
    ]
    estimate = replace(
        estimate,
        value=float(value[0]),
        error=finite(sums.jackknife.error(value)),
        error_analytic=None,
        bias=None,
        _replicas={**estimate._replicas, "value": value},
    )
    is_stored = analysis.planes[0].kind == "vector"
    estimate = doubted(estimate, _UNIT_VECTORS if is_stored and zero.chi > _TOO_SHARP else None)
    is_unsteady = np.max(abs(zero.r / zero.r[0] - 1)) > _UNSTEADY
    return doubted(estimate, _SHALLOW if is_unsteady else None)


def _name(analysis: Analysis) -> str:
    return analysis.planes[0].name


def make_up(sums: ClassSums) -> Sample:
    kind = {"channels": _Amplitudes, "vector": _Stored}.get(sums.analysis.planes[0].kind)
    return kind(sums.analysis, sums.tables) if kind else Sample(sums.analysis, sums.tables, "plane")


def _heaviest(sums: BlockSums) -> Array:
    members = sums.block.subevents[_name(sums.analysis)]
    objects = members.separate_objects or sums.block.tracks
    ends = np.append(objects.starts, len(members.weight))
    return counting.heaviest(members.weight, mask_or_empty(objects.in_kept_events()), ends)
