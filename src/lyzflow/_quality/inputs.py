"""The figures of the events and the tracks, from their tallies."""

from collections.abc import Iterator

import hist
import numpy as np

from lyzflow._common.tallies import Tallies, Tally
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Analysis
from lyzflow._quality import histograms, names, rounding
from lyzflow._quality.input_tallies import centrality_column
from lyzflow._quality.kernels import sample
from lyzflow._quality.names import AFTER, BEFORE, OF_TRACKS, VALUES
from lyzflow._reporting.quality import Panel, Sheet
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY

PHI_LABEL = "φ [rad]"
SAMPLE = f"One track in {sample.STRIDE} is counted."


def sheets(tallies: Tallies, analysis: Analysis) -> Iterator[Sheet]:
    columns = tallies.following(VALUES)

    def panel(name: str, label: str, counted: str = "events", log: bool = True) -> Panel:
        own = {step: tallies.by_name[VALUES, name, step] for step in (BEFORE, AFTER)}
        return Panel(name, histograms.of_values("value", label, counted, own, log), log)

    tracks = [_phi(tallies.by_name[names.PHI,])]
    tracks += [_eta(eta)] if (eta := tallies.by_name.get((names.ETA,))) else []
    tracks += [panel(names.PT, "pT", OF_TRACKS)] if names.PT in columns else []
    yield Sheet(
        "tracks", f"The tracks before and after the cuts on events and tracks. {SAMPLE}", tracks
    )

    caption = "The tracks that pass, before and after their weights, which include the φ weights."
    yield Sheet("acceptance", f"{caption} {SAMPLE}", [_acceptance(tallies)])

    events = (
        [panel(names.VERTEX, "vertex along the beam", log=False)] if names.VERTEX in columns else []
    )
    events += [panel(MULTIPLICITY, "multiplicity")]
    caption = "All events with all their tracks, and the used ones with their reference tracks."
    yield Sheet("events", caption, events)

    if column := centrality_column(analysis):
        flatness = panel(CENTRALITY, column, log=False)
        caption = (
            "A centrality in percent should be flat. Pile-up shows as events above the band of the "
            "multiplicity."
        )
        yield Sheet(CENTRALITY, caption, [flatness, _pile_up(tallies, column)])

    if monitored := [name for name in columns if name.startswith("monitor/")]:
        counts = {name: tallies.labels.get(name, "events") for name in monitored}
        panels = [panel(name, name.partition("/")[2], counts[name]) for name in monitored]
        yield Sheet("monitor", "The columns that monitor names, before and after the cuts.", panels)


def _before_and_after(sums: Array) -> Array:
    dropped, used = sums.T
    return np.array([dropped + used, used])


def _phi(tally: Tally) -> Panel:
    axis = histograms.even(names.PHI, PHI_LABEL, sample.PHI_BINS, 0, TURN)
    counts = _before_and_after(tally.at(np.arange(sample.PHI_BINS)))
    steps = histograms.steps([BEFORE, AFTER])
    return Panel(names.PHI, histograms.filled([steps, axis], OF_TRACKS, counts, counts))


def _in_eta(tally: Tally, per_unit: int) -> tuple[hist.axis.Regular, Array]:
    """Return an axis over the bins that have tracks, and the sums with under- and overflow."""
    last = 2 * sample.ETA_REACH * per_unit + 1
    inside = tally.keys[(tally.keys > 0) & (tally.keys < last)]
    keys = np.arange(inside.min(), inside.max() + 1) if len(inside) else np.array([last // 2])
    low, high = (np.array([keys[0] - 1, keys[-1]]) - sample.ETA_REACH * per_unit) / per_unit
    axis = histograms.even(names.ETA, "η", len(keys), low, high, flow=True)
    return axis, tally.at(np.array([0, *keys, last]))


def _eta(tally: Tally) -> Panel:
    axis, sums = _in_eta(tally, sample.ETA_BINS_PER_UNIT)
    counts = _before_and_after(sums)
    steps = histograms.steps([BEFORE, AFTER])
    return Panel(names.ETA, histograms.filled([steps, axis], OF_TRACKS, counts, counts))


def _acceptance(tallies: Tallies) -> Panel:
    eta, sums = _in_eta(tallies.by_name[names.ACCEPTANCE,], sample.MAP_ETA_BINS_PER_UNIT)
    counts = sums.reshape(len(sums), 2, sample.MAP_PHI_BINS).transpose(1, 2, 0)
    axes = [
        histograms.steps(["before the weights", "after the weights"]),
        histograms.even(names.PHI, PHI_LABEL, sample.MAP_PHI_BINS, 0, TURN),
    ]
    if (names.ETA,) in tallies.by_name:
        return Panel(names.ACCEPTANCE, histograms.filled([*axes, eta], OF_TRACKS, counts, None))
    return Panel(names.ACCEPTANCE, histograms.filled(axes, OF_TRACKS, counts.sum(axis=2), None))


def _pile_up(tallies: Tallies, column: str) -> Panel:
    tally = tallies.by_name[names.PILE_UP,]
    centrality, steps = np.divmod(tally.keys, names.MULTIPLICITY_KEYS)
    axis = histograms.axis_for(CENTRALITY, column, [tallies.by_name[VALUES, CENTRALITY, AFTER]])
    # Every multiplicity is kept, since the rare ones are what this plot is for.
    all_steps = np.arange(steps.min(), steps.max() + 2) if len(steps) else np.arange(0)
    edges = np.unique(np.ceil(rounding.values_of(all_steps, rounding.COARSE)))
    edges = edges if len(edges) else np.array([1.0, 2.0])
    multiplicity = hist.axis.Variable(
        edges, name=MULTIPLICITY, label="reference tracks", flow=False
    )
    counts = np.zeros((axis.extent, multiplicity.size))
    rows = np.searchsorted(edges, np.ceil(rounding.values_of(steps, rounding.COARSE)))
    np.add.at(counts, (histograms.place_on(axis, centrality), rows), tally.sums[:, 0])
    histogram = histograms.filled([axis, multiplicity], "events", counts, None)
    return Panel("multiplicity_by_centrality", histogram, is_logarithmic=True)
