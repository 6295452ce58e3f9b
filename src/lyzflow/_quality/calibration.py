"""What a calibration holds, in words and as figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._calibration import Corrections, cells, centrality, detectors, map_sets
from lyzflow._calibration.corrections import GAINS, PLANES, RUNS, SHARES, WEIGHTS
from lyzflow._calibration.description import Description
from lyzflow._calibration.map_sets import CENTRES
from lyzflow._calibration.pooling import CLASS
from lyzflow._common.text import counted, in_a_row
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan.terms import ALL
from lyzflow._quality import histograms
from lyzflow._quality.detectors import name_of
from lyzflow._quality.inputs import PHI_LABEL
from lyzflow._reporting.quality import Panel, Sheet
from lyzflow._settings.map_sources import abbreviated
from lyzflow._settings.percentiles import OF
from lyzflow._settings.values import CENTRALITY

_LISTED = 12  # runs, or edges of the centrality


def topics(harmonics: Sequence[Corrections]) -> Iterator[tuple[str, str]]:
    """Yield each with its text. `harmonics` are those of the nominal settings."""
    first = max(harmonics, key=lambda each: len(each.arrays))
    arrays, settings = first.arrays, first.analysis.settings
    if first.has(SHARES):
        classes = counted(len(arrays[SHARES]), "class").replace("classs", "classes")
        yield "events", f"{arrays[SHARES][:, 0].sum():,.0f} in {classes}"
    if first.has(RUNS) and settings.acceptance_run:
        runs = [f"{run:.0f}" for run in arrays[RUNS]]
        listed = ", ".join(runs) if len(runs) <= _LISTED else f"from {runs[0]} to {runs[-1]}"
        yield "runs", f"{len(runs):,}: {listed}"
    for name, source in settings.maps.items():
        yield "map", f"{name} is {abbreviated(source)}"
    if settings.phi_weights:
        yield "φ weights", f"from {abbreviated(settings.phi_weights)}"
    if first.has(CENTRALITY):
        edges = np.array(settings.classes.get(CENTRALITY, ()))
        edges = edges if 0 < len(edges) <= _LISTED else np.arange(10, 100, 10)
        edges = edges[(edges > 0) & (edges < 100)]
        limits = zip(edges, centrality.estimator_at(arrays[CENTRALITY], edges), strict=True)
        text = ", ".join(f"{edge:g}% at {value:.5g}" for edge, value in limits)
        yield CENTRALITY, f"by {settings.centrality}: {text}"
    for name, gains in _gains(first).items():
        live = gains[gains > 0]
        text = f"from {live.min():.2f} to {live.max():.2f}" if len(live) else "all dead"
        yield "gains", f"{name}: {counted(gains.shape[-1], 'channel')}, {text}"
    if first.has(WEIGHTS):
        yield "φ weights", f"from {arrays[WEIGHTS].min():.2f} to {arrays[WEIGHTS].max():.2f}"
    for each in (each for each in harmonics if each.has(CENTRES)):
        offsets = (f"{abs(q).max():.2g} for {name}" for name, q in _centres(each).items())
        yield "recentring", f"v{each.analysis.harmonic}: ⟨Q⟩ is up to {in_a_row(list(offsets))}"
    if first.has(CENTRES):
        particles = dict.fromkeys(each.in_words for each in first.map_sets())
        yield "", f"It corrects {in_a_row(list(particles))}"
    for each in harmonics:
        if planes := each.flattenings():
            terms = counted(next(iter(planes.values())).shape[-1], "term")
            yield (
                "shift",
                f"v{each.analysis.harmonic}: {terms} for {in_a_row([*map(name_of, planes)])}",
            )
    for name, table in settings.percentiles.items() if first.has("percentiles") else ():
        yield "percentile", f"{name}, of {table[OF]}"
    warnings = (text for each in harmonics for text in Description(each).warnings())
    yield from (("warning", text) for text in dict.fromkeys(warnings))


def sheets(harmonics: Sequence[Corrections]) -> Iterator[Sheet]:
    first = max(harmonics, key=lambda each: len(each.arrays))
    if first.has(CENTRALITY):
        axis = histograms.even(CENTRALITY, "centrality [%]", 100, 0, 100)
        values = centrality.estimator_at(first.arrays[CENTRALITY], axis.centers)
        histogram = histograms.filled([axis], "estimator", values, None)
        caption = f"The value of {first.analysis.settings.centrality} at each percentile."
        panel = Panel("calibration/centrality", histogram, bool(values.min() > 0), True)
        yield Sheet("calibration_centrality", caption, [panel])
    if not first.has(RUNS):
        return
    by_run = first.analysis.settings.acceptance_run
    runs = histograms.runs(first.arrays[RUNS]) if by_run else histograms.named("run", ["all"])

    panels = []
    for name, gains in _gains(first).items():
        axes = runs, histograms.channels(gains.shape[-1])
        histogram = histograms.filled(axes, f"gain of {name}", _over_classes(first, gains), None)
        panels.append(Panel(f"calibration/{name}/gains", histogram, are_means=True))
    if first.has(WEIGHTS):
        axes = runs, histograms.even("phi", PHI_LABEL, cells.PHI_BINS, 0, TURN)
        every = first.arrays[WEIGHTS]
        is_measured = (every != 1).any(axis=-1, keepdims=True)
        weights = _over_classes(first, 1 + _over_regions(every - 1, is_measured))
        histogram = histograms.filled(axes, "φ weight", weights, None)
        panels.append(Panel("calibration/phi_weights", histogram, are_means=True))
    caption = "The gains and the φ weights, on average over the other cells. A dead channel has 0."
    yield from [Sheet("calibration_weights", caption, panels)] if panels else []

    for each in (each for each in harmonics if each.has(CENTRES)):
        n, panels = each.analysis.harmonic, []
        for name, centre in _centres(each).items():
            axes = histograms.steps(["x", "y"]), runs
            values = np.array([centre.real, centre.imag])
            histogram = histograms.filled(axes, f"⟨Q⟩ of {name}", values, None)
            panels.append(Panel(f"calibration/{name}/centre{n}", histogram, are_means=True))
        caption = f"What recentring takes from Q/Σ|w| for v{n}, on average over the other cells."
        yield Sheet(f"calibration_centres{n}", caption, panels)


def _gains(corrections: Corrections) -> dict[str, Array]:
    channels = detectors.with_channels(corrections.analysis) if corrections.has(GAINS) else ()
    return {each.name: corrections.arrays[f"{GAINS}/{each.name}"] for each in channels}


def _centres(corrections: Corrections) -> dict[str, Array]:
    """Return the ⟨Q⟩ that is subtracted in each run, for the reference and each detector."""
    reference = corrections.stored(map_sets.of_the_reference(corrections.analysis))
    offsets = reference.of_runs(slice(None))[..., 0, :2] @ [1, 1j]
    found = {name_of(ALL): _over_regions(offsets, offsets != 0)}
    for name in corrections.detectors():
        found[name] = corrections.arrays[f"{PLANES}/{name}"][..., :2] @ [1, 1j]
    return {name: _over_classes(corrections, centres) for name, centres in found.items()}


def _over_regions(values: Array, is_measured: Array) -> Array:
    """Average an array [run, class, region, ...]. A region can be empty, as a gap of 0 is."""
    return np.asarray(values.sum(axis=2) / np.maximum(is_measured.sum(axis=2), 1))


def _over_classes(corrections: Corrections, values: Array) -> Array:
    """Average an array [run, class, ...]. A class counts by its events, if those are known."""
    events = corrections.arrays[SHARES][:, 0] if corrections.has(SHARES) else np.zeros(1)
    return np.asarray(np.average(np.nan_to_num(values), CLASS, events if events.any() else None))
