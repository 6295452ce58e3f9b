"""The sums behind the maps: of 1, and of the weight times 1, x, y, xx, xy and yy, in each cell.

Here (x, y) is e^{inφ}, and the weight is the event weight times |w| or, in bins, times |u|. One
visit sums e^{ikφ} for all harmonics n and 2n of a variation, from which these follow.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from lyzflow._calibration import cells
from lyzflow._common.types import Array
from lyzflow._kernels.simd import on_cache_lines
from lyzflow._kernels.sums import MODULUS, NONZERO, ONE, width_of
from lyzflow._plan import Analysis
from lyzflow._selection import Objects, Selection
from lyzflow._selection.layers import Layers, alike
from lyzflow._sums.program import Cells, Input, Program, Vector

MOMENTS = 7


@dataclass(frozen=True)
class Waves:
    """[run, class, region, kind, number]: the count, the weight, and both parts of each wave."""

    sums: Array
    harmonics: tuple[int, ...]
    totals: Array  # of each event: Σ|w|, and both parts of Σ w e^{ikφ} for each wave

    def moments(self, n: int, kinds: slice = slice(None)) -> Array:
        sums = np.moveaxis(self.sums[..., kinds, :], -1, 0)
        (x, y), (c, s) = (sums[2 + 2 * self.harmonics.index(k) :][:2] for k in (n, 2 * n))
        count, weight = sums[:2]
        return np.stack([count, weight, x, y, (weight + c) / 2, s / 2, (weight - c) / 2], axis=-1)

    def flow_vector(self, n: int) -> Array:
        """Return each event's Σ w e^{inφ} / Σ|w| as two rows."""
        return np.asarray(self.totals[1 + 2 * self.harmonics.index(n) :][:2] / self.totals[0])


def of_the_reference(analysis: Analysis, block: Selection, harmonics: Sequence[int]) -> Waves:
    def found() -> Waves:
        weight, mask = block.weight, block.reference
        for part in cells.of_tracks(analysis):  # it may have tracks that are no reference tracks
            own = np.ones(len(block.tracks.phi)) if weight is None else weight
            own = own if mask is None else np.where(mask, own, 0.0)
            weight, mask = np.where(own != 0, own, block.parts[part.name].weight), None
        given = {"w": weight, "mask": mask, "kinds": 2}
        return _summed(analysis, block, None, [block.sign_of_weight], harmonics, given)

    return block.once("waves", found)


def of_the_bins(
    analysis: Analysis, block: Selection, harmonics: Mapping[str, Sequence[int]]
) -> Iterator[tuple[int, Array]]:
    """Yield the moments by the number of the measurement. `harmonics` are by its name."""
    for group in alike(enumerate(analysis.measurements)):
        names = [each.name for each in group.values()]
        layers, own = Layers.of(block, list(group.values())), block.binned[names[0]].own
        objects = own or block.tracks
        given = {"w": objects.track_weight, "mask": objects.used, "kinds": layers.cells}
        arguments = analysis, block, own, layers.numbers, harmonics[names[0]], given
        waves = block.once(("waves", *names), partial(_summed, *arguments))
        for (number, each), span in zip(group.items(), layers.spans, strict=True):
            yield (
                number,
                np.pad(waves.moments(each.harmonic, span), [(0, 0)] * 3 + [(0, 1), (0, 0)]),
            )


def _summed(
    analysis: Analysis,
    block: Selection,
    own: Objects | None,
    kinds: Sequence[Array | None],
    harmonics: Sequence[int],
    known: Mapping[str, Any],
) -> Waves:
    waves = tuple(sorted({k * n for n in harmonics for k in (1, 2)}))
    shape = len(block.runs[0]), analysis.class_count, cells.regions(analysis, own is None)
    (table := on_cache_lines(*shape, known["kinds"], width_of(2 + 2 * len(waves))))[...] = 0
    given: dict[Input, Any] = {("kind", k): kind for k, kind in enumerate(kinds)}
    given["first"], given["region"] = cells.regions_of(analysis, block, own)
    given |= {"g": block.event_weight, "table": table, **known}.items()
    program = _program(waves, len(kinds), known["kinds"] == 2)
    totals = program.on(own or block.tracks, given | {n: n for n in waves}).over_all()
    return Waves(table, waves, totals)


@cache
def _program(waves: tuple[int, ...], layers: int, with_totals: bool) -> Program:
    program, z = Program(), dict[int, Vector]()
    for n in waves:
        half = next((k for k in z if n - k in z), None)
        z[n] = program.times(z[half], z[n - half]) if half else program.angle(n)
    signed, parts = program.load("w", "mask"), [part for n in waves for part in z[n]]
    size = program.step(MODULUS, signed)
    for pair in [(size, ONE), *((signed, part) for part in parts)] if with_totals else ():
        program.total(*pair)
    w = program.product([size, program.of_event("g")])
    rows = [program.step(NONZERO, w), w, *(program.product([w, part]) for part in parts)]
    for k in range(layers):
        program.scatter("table", Cells("first", "region", ("kind", k), "kinds"), rows)
    return program
