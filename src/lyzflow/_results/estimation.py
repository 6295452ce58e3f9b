"""From the sums of one analysis to the results of its classes, which may be joined on the way."""

from dataclasses import replace

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._checks import copies, pile_up
from lyzflow._checks import sums as checks
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.outliers import Outliers
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import ClassResult
from lyzflow._estimates.sample import Sample
from lyzflow._observables.registry import layout, methods_of
from lyzflow._observables.summary import class_result
from lyzflow._observables.zeros import kept_points
from lyzflow._plan import Analysis
from lyzflow._settings.measurements import Measurement
from lyzflow._sums import Tables
from lyzflow._sums.histograms import Histograms

_FEW_EVENTS = 50  # the resampling removes a bias of order 1/N, and leaves one of 1/N²


def class_results(
    histograms: Histograms, corrections: Corrections, wanted: Analysis, average: bool
) -> tuple[list[ClassResult], list[str]]:
    """Return the result of each class, and the warnings that concern them all.

    `wanted` is the analysis of the run, or the same with fewer edges.
    """
    run, firsts = corrections.analysis, corrections.kept
    if wanted.measurements != run.measurements:
        histograms = _joined(histograms, wanted, run, firsts is None)
    narrow = wide = histograms.tables()
    if wanted.classes != run.classes:
        wide = _joined(histograms, wanted, wanted, firsts is None).tables()
        checks.slice_anew(narrow, run, wide, wanted)

    def kept(tables: Tables, classes: Array) -> range | None:
        if firsts is None:
            return None
        with_points = [
            (narrow.of_class(k, run.class_count), range(firsts[k], firsts[k] + kept_points.POINTS))
            for k in classes
        ]
        return (
            kept_points.joined(with_points, tables) if len(with_points) > 1 else with_points[0][1]
        )

    def evidence(tables: Tables, classes: Array, narrow_classes: list[Evidence]) -> Evidence:
        sample = Sample(wanted, tables)
        recentring = corrections.recentring(classes)
        triples = zip(
            recentring.relative_offsets, run.measurements, wanted.measurements, strict=True
        )
        recentring = replace(recentring, relative_offsets=[_means(*triple) for triple in triples])
        sums = ClassSums(wanted, tables, sample, sample.jackknife, kept(tables, classes))
        return Evidence(sums, recentring, copied, narrow_classes)

    entries, outliers = [], dict[int, Outliers]()
    # An empty class or bin gives NaN, which the methods turn into a status and a reason.
    with np.errstate(all="ignore"):
        copied = copies.per_track(wide, wanted.subsamples)
        for index, joined in enumerate(run.classes.members(wanted.classes)):
            members = _members(run, narrow, joined) if average and len(joined) > 1 else []
            narrow_classes = [
                evidence(narrow.of_classes(pooled, run.class_count), pooled, [])
                for pooled in members
            ]
            whole = evidence(wide.of_class(index, wanted.class_count), joined, narrow_classes)
            entries.append(class_result(whole, wanted.classes.where(index)))
            numbers = [pooled[0] for pooled in members] or [joined[0] if average else index]
            outliers |= {
                k: each.outliers for k, each in zip(numbers, narrow_classes or [whole], strict=True)
            }
    piled_up = pile_up.warning(run if average else wanted, outliers)
    return entries, [*piled_up, *copies.warning(copied if _pairs_copies(wanted) else 0)]


def _pairs_copies(analysis: Analysis) -> bool:
    methods = (methods_of(analysis)[name] for name in analysis.methods)
    return bool(analysis.singles) or any(method.pairs_copies(analysis) for method in methods)


def _members(run: Analysis, tables: Tables, joined: Array) -> list[Array]:
    """Return the narrow classes to average over.

    The acceptance terms of a cumulant subtract a class's own means, which takes the flow of a few
    events. So neighbours that have few are pooled first.
    """
    events = tables.named("sample", tables["sample"])["events"].reshape(run.class_count, -1).sum(1)
    groups: list[Array] = []
    for k in joined:
        few = groups and max(events[groups[-1]].sum(), events[k]) < _FEW_EVENTS
        groups.append(
            np.append(groups.pop(), k) if few and run.corrects_acceptance else np.array([k])
        )
    return groups


def _joined(
    histograms: Histograms, bins_of: Analysis, classes_of: Analysis, whole_lattice: bool
) -> Histograms:
    joined = Histograms(layout(bins_of, whole_lattice), classes_of.classes, bins_of.subsamples)
    joined.add(histograms)
    return joined


def _means(values: Array, narrow: Measurement, wide: Measurement) -> Array:
    """Average a number for each bin over those that are joined."""
    values = values.reshape(narrow.shape)
    for k, (old, new) in enumerate(zip(narrow.axes, wide.axes, strict=True)):
        ends = np.searchsorted(old.edges, new.edges)
        sums = np.add.reduceat(values.swapaxes(k, -1)[..., : ends[-1]], ends[:-1], axis=-1)
        values = (sums / np.diff(ends)).swapaxes(k, -1)
    return values.ravel()
