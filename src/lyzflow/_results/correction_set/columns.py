"""The corrections that give columns and weights: centrality, percentiles, and the user's maps."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lyzflow._calibration import Corrections, maps, percentiles, phi_weights
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._results.correction_set import nodes
from lyzflow._results.correction_set.nodes import ByRun, Node
from lyzflow._settings.axes import Axis
from lyzflow._settings.map_sources import AXES
from lyzflow._settings.percentiles import OF
from lyzflow._settings.values import CENTRALITY

GIVEN_WEIGHT = "given_phi_weight"
_NO_VALUE = nodes.number(np.nan)


def corrections(calibration: Corrections) -> Iterator[dict[str, Any]]:
    arrays, settings = calibration.arrays, calibration.analysis.settings
    if calibration.has(CENTRALITY):
        description = f"The centrality in percent. Its estimator is {settings.centrality}."
        data = _ranking(arrays[CENTRALITY], "estimator")
        yield nodes.correction(CENTRALITY, description, nodes.reals("estimator"), data)
    for name, table in settings.percentiles.items():
        axes = percentiles.cells_of(calibration.analysis, name)
        tables = (arrays[percentiles.array_of(name, k)] for k in range(axes.size))
        content = [nodes.transformed("value", "-x", _ranking(each, "value")) for each in tables]
        yield nodes.correction(
            f"percentile_{name}",
            f"The column {name}. Its value is {table[OF]}.",
            nodes.reals(*axes.edges, "value"),
            nodes.binned(axes.axes, content, _NO_VALUE),
        )
    for name in settings.maps:
        if histograms := maps.histograms_of(arrays, name):
            yield _map(name, histograms)
    if histograms := phi_weights.histograms_of(arrays):
        yield _phi_weights(histograms)


def in_one_turn(start: float, content: Node) -> Node:
    """Bring φ into the turn that begins at some angle."""
    rule = f"x+{TURN!r}*((x<({start!r}))-(x>=({start + TURN!r})))"
    return nodes.transformed("phi", rule, content)


def _ranking(table: Array, name: str) -> Node:
    """The table has the values at which the percentile changes, from −∞, and its new value."""
    starts, percent = table[0].copy(), table[1]
    # A bin may hold one single value, and correctionlib reads numbers only to about 15 digits.
    margin = 1e-12 * np.abs(starts[1:]).max(initial=1e-100)
    starts[1:] -= margin
    starts[2::2] = np.maximum(starts[2::2], starts[1::2] + 2 * margin)
    starts = np.maximum.accumulate(starts)
    is_wide = np.append(np.diff(starts) > margin / 2, True)
    starts, percent = starts[is_wide], percent[is_wide]
    if len(starts) == 1:
        return nodes.number(float(percent[0]))
    room = np.abs(starts[1:]).max() + 1
    edges = starts[1] - room, *starts[1:], starts[-1] + room
    return nodes.binned([Axis(name, tuple(map(float, edges)))], percent.tolist())


def _by_run(histograms: Mapping[str, Sequence[Array]]) -> ByRun:
    return ByRun(None if "all" in histograms else list(map(int, histograms)))


def _histogram(values: Array, edges: Sequence[Array], names: Sequence[str]) -> Node:
    axes = [Axis(name, tuple(own.tolist())) for name, own in zip(names, edges, strict=False)]
    return nodes.binned(axes, list(map(nodes.number, values.ravel().tolist())), _NO_VALUE)


def _map(name: str, histograms: Mapping[str, Sequence[Array]]) -> dict[str, Any]:
    by_run, names = _by_run(histograms), AXES[: next(iter(histograms.values()))[0].ndim]
    data = by_run.node(_histogram(values, edges, names) for values, *edges in histograms.values())
    description = f"The map {name} of the settings. It is NaN outside its axes."
    return nodes.correction(f"map_{name}", description, by_run.inputs | nodes.reals(*names), data)


def _phi_weights(histograms: Mapping[str, Sequence[Array]]) -> dict[str, Any]:
    def of_one_run(values: Array, phi: Array, *eta: Array) -> Node:
        closed = np.append(phi[:-1], phi[0] + 2 * TURN)  # its last bin takes the rest of the turn
        return in_one_turn(float(phi[0]), _histogram(values, [closed, *eta], names))

    by_run = _by_run(histograms)
    names = ("phi", "eta")[: max(values.ndim for values, *_ in histograms.values())]
    return nodes.correction(
        GIVEN_WEIGHT,
        "The phi-weights of the settings. A track that gets NaN is dropped.",
        by_run.inputs | nodes.reals(*names),
        by_run.node(of_one_run(*histogram) for histogram in histograms.values()),
    )
