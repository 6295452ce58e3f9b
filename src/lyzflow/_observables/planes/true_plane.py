"""The mean of cos n(φ − Ψ) about a plane that is known, as a generator's is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import OK, Estimate, finite
from lyzflow._estimates.significance import too_few_events
from lyzflow._estimates.status import Doubt, doubted
from lyzflow._observables.method import Method
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BINS, Table, fields, for_bins
from lyzflow._plan.terms import ALL, Particle, Term
from lyzflow._sums import BlockSums, Tables


class TruePlane(Method):
    """It takes the azimuths as they are, and assumes nothing."""

    name, label = "rp", Label("RP", "black", "*", "none")

    def terms(self, analysis: Analysis) -> list[Term]:
        return [(Particle(ALL, analysis.harmonic),)]

    def tables(self, analysis: Analysis) -> list[Table]:
        cosine = fields("cos")
        return [Table("rp", (cosine,)), *for_bins(analysis.measurements, "rp", (cosine, BINS))]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        assert sums.block.true_plane is not None
        along = sums.event_weight * np.exp(-1j * sums.analysis.harmonic * sums.block.true_plane)
        track = Particle(ALL, sums.analysis.harmonic)
        tables.add("rp", sums.group, {"cos": (sums.total((track,)) * along).real})
        for bins in sums.joint:
            bins.add(
                tables, "rp", sums.group, {"cos": [((track._replace(of_interest=True),), along)]}
            )

    def estimate(self, sums: ClassSums) -> Estimate:
        value = sums.fields("rp")["cos"] / sums.sample.track_weight
        error = finite(sums.jackknife.error(value))
        estimate = Estimate(
            status=OK, value=finite(value[0]), error=error, _replicas={"value": value}
        )
        estimate = doubted(estimate, too_few_events(sums, error))

        def measure(k: int) -> RawFlow:
            return RawFlow(sums.fields(("rp", k))["cos"] / sums.sample.bins[k].weight)

        return with_bins(estimate, sums, measure)

    def averaged(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> Estimate:
        """For a plain mean, that is what pooling gives."""
        return replace(self.estimate(sums), averaged=True)

    def result(self, evidence: Evidence) -> Estimate:
        """But φ weights flatten a plane that is the same in every event."""
        has_weights = evidence.analysis.acceptance == "weights"
        return super().result(evidence) if has_weights else self.unchecked(evidence)

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        return iter(())

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        return iter(())
