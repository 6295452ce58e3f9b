"""The acceptance correction: gains, φ weights, and the maps that recentre e^{inφ} or a whole Q."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lyzflow._calibration import Corrections, cells, detectors
from lyzflow._calibration.corrections import GAINS, PLANES, RUNS, WEIGHTS
from lyzflow._calibration.map_sets import CENTRES, MapSet
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._results.correction_set import nodes
from lyzflow._results.correction_set.columns import in_one_turn
from lyzflow._results.correction_set.nodes import ByRun, Cells
from lyzflow._settings.axes import Axis

PHI_WEIGHT, REFERENCE = "phi_weight", "reference"
_SIGN = Axis("w", (0.0,))  # tracks with negative weights have maps of their own
_DIGITS = 10


@dataclass(frozen=True)
class Part:
    """Some corrections, which are made only if the file has room for them."""

    name: str
    cells: int
    make: Callable[[], Iterator[dict[str, Any]]]
    is_for_q: bool = True  # or else for the objects of some bins


def parts(calibration: Corrections) -> Iterator[Part]:
    analysis = calibration.analysis
    if analysis.acceptance == "none":
        return
    runs, by_class = len(calibration.arrays[RUNS]), Cells(_class_axes(analysis))
    for subevent in detectors.with_channels(analysis):
        size = calibration.arrays[f"{GAINS}/{subevent.name}"].size
        yield Part(subevent.name, size, partial(_gains, calibration, subevent.name))
    for name in calibration.detectors():
        yield Part(name, 2 * runs * by_class.size, partial(_of_a_detector, calibration, name))
    if calibration.has(WEIGHTS):
        size = runs * _Regions(analysis, None, []).cells.size * cells.PHI_BINS
        yield Part(PHI_WEIGHT, size, partial(_phi_weights, calibration))
    for particles in calibration.map_sets():
        if name := name_of(analysis, particles):
            bins = particles.measurement
            regions = _Regions(analysis, particles, bins.axes if bins else [], not bins)
            make = partial(_recentring, calibration, particles, name, regions)
            yield Part(name, 2 * runs * regions.cells.size, make, is_for_q=not bins)


def name_of(analysis: Analysis, particles: MapSet) -> str:
    """Return how their corrections' names begin, or nothing if the planes have no use for them."""
    if particles.name == CENTRES:
        return REFERENCE
    if bins := particles.measurement:
        is_plain = bins.name in analysis.bins and not (bins.pairs or particles.is_for_tuples)
        return f"bins_{bins.name}" * is_plain
    selects = (particles.subevent, particles.harmonic) in analysis.reduced_qs.values()
    return f"subevent_{particles.subevent}_{particles.harmonic}" * selects


def _class_axes(analysis: Analysis) -> list[Axis]:
    late = [axis.name for axis in analysis.late_axes]
    return [axis for axis in analysis.calibrated.axes if axis.name not in late]


def _by_run(calibration: Corrections) -> ByRun:
    runs = list(map(int, calibration.arrays[RUNS]))
    return ByRun(runs if calibration.analysis.settings.acceptance_run else None)


def _index(axes: Sequence[Axis], grid: Cells) -> Array:
    """Return each cell's bin on some axes, or −1 outside them."""
    return Classes(tuple(axes)).index([grid.lower_ends(axis.name) for axis in axes], grid.size)


class _Regions:
    """The inputs that choose a particle's cell, and each cell's place as `cells` numbers it."""

    def __init__(
        self,
        analysis: Analysis,
        particles: MapSet | None,
        bins: Sequence[Axis],
        by_sign: bool = False,
    ) -> None:
        are_tracks = particles is None or particles.are_tracks
        has_sides = analysis.uses_sides and (are_tracks or bool(bins))
        half_gap = (analysis.eta_gap or 0.0) / 2
        self._half_gap = half_gap if has_sides else None
        self._classes, self._bins, self._by_sign = _class_axes(analysis), bins, by_sign
        self._places = analysis.acceptance_axes if are_tracks else ()
        subevents = cells.of_tracks(analysis) if are_tracks else []
        self._members = [Axis(f"in_{each.name}", (-0.5, 0.5, 1.5)) for each in subevents]
        sides = [Axis("eta", (-half_gap + 0.0, half_gap))] * has_sides
        self.cells = Cells(
            [*self._classes, *bins, *self._members], [*self._places, *sides, *[_SIGN] * by_sign]
        )

    def classes(self) -> Array:
        return np.maximum(_index(self._classes, self.cells), 0)

    def regions(self) -> Array:
        region = _index(self._places, self.cells)
        region = np.where(region < 0, Classes(self._places).size, region)
        if self._half_gap is not None:
            eta = self.cells.lower_ends("eta")
            region = 3 * region + (eta < -self._half_gap) + 2 * (eta >= self._half_gap)
        for axis in self._members:
            region = 2 * region + _index([axis], self.cells)
        return region

    def kinds(self) -> Array:
        """−1 is the last kind, which is that of the objects outside the bins."""
        if self._by_sign:
            return np.asarray(1 * (self.cells.lower_ends(_SIGN.name) < 0))
        return _index(self._bins, self.cells)


def _gains(calibration: Corrections, name: str) -> Iterator[dict[str, Any]]:
    gains, by_run = calibration.arrays[f"{GAINS}/{name}"], _by_run(calibration)
    channels = Axis("channel", tuple((np.arange(gains.shape[-1] + 1) - 0.5).tolist()))
    grid = Cells([*_class_axes(calibration.analysis), channels])
    yield nodes.correction(
        f"{name}_gain",
        f"The factor for the amplitude of a channel of {name}, counted from 0.",
        by_run.inputs | grid.inputs,
        by_run.node(nodes.binned(grid.axes, of_run.ravel().tolist()) for of_run in gains),
    )


def _phi_weights(calibration: Corrections) -> Iterator[dict[str, Any]]:
    regions, by_run = _Regions(calibration.analysis, None, []), _by_run(calibration)
    phi = Axis("phi", tuple(np.linspace(0, TURN, cells.PHI_BINS + 1).tolist()))

    def of_one_run(weights: Array) -> nodes.Node:
        rows = weights[regions.classes(), regions.regions()].round(_DIGITS).tolist()
        content = [in_one_turn(0.0, nodes.binned([phi], row)) for row in rows]
        return nodes.binned(regions.cells.axes, content)

    yield nodes.correction(
        PHI_WEIGHT,
        "The weight of a track that was measured to even out phi.",
        by_run.inputs | regions.cells.inputs | nodes.reals("phi"),
        by_run.node(map(of_one_run, calibration.arrays[WEIGHTS])),
    )


def _of_a_detector(calibration: Corrections, name: str) -> Iterator[dict[str, Any]]:
    table, grid = calibration.arrays[f"{PLANES}/{name}"], Cells(_class_axes(calibration.analysis))
    names = {f"{name}_q{part}": f"Q{part} of {name}" for part in "xy"}
    return _mapped(names, _by_run(calibration), grid, table, ("x", "y"), ("qx", "qy"))


def _recentring(
    calibration: Corrections, particles: MapSet, name: str, regions: _Regions
) -> Iterator[dict[str, Any]]:
    n, stored = particles.harmonic, calibration.stored(particles)
    places = regions.classes(), regions.regions(), regions.kinds()
    runs = range(len(calibration.arrays[RUNS]))
    table = np.array([stored.of_runs(np.array([run]))[0][places] for run in runs])
    names = {f"{name}_{part}": f"{part} {n}phi of {particles.in_words}" for part in ("cos", "sin")}
    wave = f"cos({n}*x)", f"sin({n}*x)"
    return _mapped(names, _by_run(calibration), regions.cells, table, wave, ("phi",))


def _mapped(
    names: dict[str, str],
    by_run: ByRun,
    grid: Cells,
    table: Array,
    vector: tuple[str, str],
    variables: Sequence[str],
) -> Iterator[dict[str, Any]]:
    """Yield both components of a vector after its map. The table is [run, cell, 5].

    The first two numbers are its centre, and the rest the symmetric matrix that then stretches it.
    """
    own = nodes.formula(f"[2]*({vector[0]}-[0])+[3]*({vector[1]}-[1])", *variables)
    for (name, meaning), row in zip(names.items(), ([2, 3], [3, 4]), strict=True):
        parameters = table[..., [0, 1, *row]].round(_DIGITS).tolist()
        content = (nodes.binned(grid.axes, list(map(nodes.with_parameters, p))) for p in parameters)
        inputs = by_run.inputs | grid.inputs | nodes.reals(*variables)
        description = f"{meaning}, recentred, twisted and rescaled."
        yield nodes.correction(name, description, inputs, by_run.node(content), own)
