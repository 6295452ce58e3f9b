"""From the sums of one analysis to the results of its classes, which may be joined on the way."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._calibration.description import Description
from lyzflow._checks import copies, pile_up
from lyzflow._checks import sums as checks
from lyzflow._checks.evidence import Evidence, Run
from lyzflow._checks.outliers import Outliers
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import ClassResult
from lyzflow._estimates.sample import Sample
from lyzflow._observables.registry import methods_of
from lyzflow._observables.summary import class_result
from lyzflow._observables.zeros import kept_points
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import BinAxes, Table
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.restrictions import BINS
from lyzflow._sums import Tables
from lyzflow._sums.histograms import Histograms

_FEW_EVENTS = 50  # the resampling removes a bias of order 1/N, and leaves one of 1/N²


def class_results(
    histograms: Histograms,
    corrections: Corrections,
    wanted: Analysis,
    average: bool,
    template: Run | None,
) -> tuple[list[ClassResult], list[str]]:
    """Return the result of each class, and the warnings that concern them all.

    `wanted` is the analysis of the run, or the same with fewer edges or methods.
    """
    run = corrections.analysis
    whole = replace(run_of(histograms, run, wanted), template=template)
    narrow, description = whole.tables, Description(corrections)
    joined = run.classes.members(wanted.classes)
    wide = [checks.joined(narrow, run, members, wanted.classes) for members in joined]

    def evidence(
        analysis: Analysis, tables: Tables, members: Array, narrow_classes: list[Evidence]
    ) -> Evidence:
        sample = Sample(analysis, tables)
        recentring = description.recentring(members)
        triples = zip(
            recentring.relative_offsets, run.measurements, analysis.measurements, strict=False
        )
        recentring = replace(recentring, relative_offsets=[_means(*triple) for triple in triples])
        kept = kept_points.parts(corrections, narrow, members) if analysis.bins else None
        sums = ClassSums(analysis, tables, sample, sample.jackknife, kept)
        return Evidence(sums, recentring, copied, narrow_classes, whole, members)

    def averaging(analysis: Analysis, classes: Classes, index: int) -> Evidence:
        """Return the evidence of one class, with that of the narrower `classes` in it."""
        narrow_classes = [
            evidence(analysis, checks.joined(narrow, run, members, classes), members, [])
            for members in _to_average(run, narrow, joined[index], classes)
        ]
        return evidence(analysis, wide[index], joined[index], narrow_classes)

    entries, outliers = [], dict[int, Outliers]()
    layers = list(_layers(run, wanted)) if average else [(wanted, wanted.classes)]
    # An empty class or bin gives NaN, which the methods turn into a status and a reason.
    with np.errstate(all="ignore"):
        copied = copies.per_track(wide)
        for index, members in enumerate(joined):
            by_layer = [averaging(analysis, classes, index) for analysis, classes in layers]
            entries.append(class_result(by_layer, wanted.classes.where(index)))
            finest, groups = by_layer[-1], _to_average(run, narrow, members, layers[-1][1])
            numbers = [group[0] for group in groups] or [members[0] if average else index]
            found = (each.outliers for each in finest.narrow_classes or [finest])
            outliers |= zip(numbers, found, strict=True)
    piled_up = pile_up.warning(run if average else wanted, outliers)
    return entries, [*piled_up, *copies.warning(copied if _pairs_copies(wanted) else 0)]


def run_of(histograms: Histograms, run: Analysis, wanted: Analysis) -> Run:
    """Return the classes of a run, with the wanted bins and the wanted settings for the result."""
    if wanted.measurements and wanted.measurements != run.measurements:
        histograms = _in_wider_bins(histograms, wanted)
    analysis = copy.copy(wanted)
    analysis.classes = run.classes
    joined_bins = list(map(_has_joined_bins, run.measurements, wanted.measurements))
    return Run(analysis, histograms.tables(), joined_bins)


def _layers(run: Analysis, wanted: Analysis) -> Iterator[tuple[Analysis, Classes]]:
    """Yield ever narrower classes to average over, each with what `restrict` keeps in them."""
    with_bins = [BINS] * bool(wanted.bins)
    kept_in = [run.classes_of(name, *bins) for name in wanted.methods for bins in ([], with_bins)]
    layers = sorted(dict.fromkeys([*kept_in, run.classes]), key=lambda classes: classes.size)
    everything = run.classes_of(*wanted.methods, *with_bins)
    # Classes of the event's shape are pooled: joined, they are to give what no selection would.
    pooled = [axis.name for axis in run.late_axes]
    every = (classes.with_axes_of(wanted.classes, pooled) for classes in (everything, *layers))
    for classes in dict.fromkeys(every):
        yield wanted.with_only(run.finer_than(classes)), classes


def _pairs_copies(analysis: Analysis) -> bool:
    methods = (methods_of(analysis)[name] for name in analysis.methods)
    return bool(analysis.singles or analysis.summed_plugins) or any(
        method.pairs_copies(analysis) for method in methods
    )


def _to_average(run: Analysis, tables: Tables, members: Array, classes: Classes) -> list[Array]:
    """Divide some classes of the run among narrow `classes`, unless they lie in one.

    The acceptance terms of a cumulant subtract a class's own means, which takes the flow of a few
    events. So neighbours that have few are pooled first.
    """
    place = run.classes.within(classes)[members]
    if np.ptp(place) == 0:
        return []
    events = tables.named("sample", tables.by_class("sample"))["events"].sum(axis=1)
    groups: list[Array] = []
    for own in (members[place == k] for k in np.unique(place)):
        few = groups and max(events[groups[-1]].sum(), events[own].sum()) < _FEW_EVENTS
        groups.append(np.append(groups.pop(), own) if few and run.corrects_acceptance else own)
    return groups


def _in_wider_bins(histograms: Histograms, wanted: Analysis) -> Histograms:
    def widened(table: Table) -> Table:
        if table.measurement is None:
            return table
        bins = BinAxes(wanted.measurements[table.measurement].axes)
        dimensions = (bins if isinstance(each, BinAxes) else each for each in table.dimensions)
        return replace(table, dimensions=tuple(dimensions))

    joined = Histograms(
        map(widened, histograms.layout.values()), histograms.classes, wanted.subsamples
    )
    joined.add(histograms)
    return joined


def _has_joined_bins(narrow: Measurement, wide: Measurement) -> bool:
    axes = zip(narrow.axes, wide.axes, strict=True)
    return any(np.diff(np.searchsorted(old.edges, new.edges)).max() > 1 for old, new in axes)


def _means(values: Array, narrow: Measurement, wide: Measurement) -> Array:
    """Average a number for each bin over those that are joined."""
    values = values.reshape(narrow.shape)
    for k, (old, new) in enumerate(zip(narrow.axes, wide.axes, strict=True)):
        ends = np.searchsorted(old.edges, new.edges)
        sums = np.add.reduceat(values.swapaxes(k, -1)[..., : ends[-1]], ends[:-1], axis=-1)
        values = (sums / np.diff(ends)).swapaxes(k, -1)
    return values.ravel()
