"""The mean of e^{inφ} in slices of the vertex, and in each slice of each run.

The cells of a run and a slice are too many to keep apart, so they are folded into a few rows, each
with a fixed random sign. In the square of a row, the products of different cells then cancel.
"""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Labels, Numbered, Table, fields
from lyzflow._plan.terms import ALL, Particle, Term
from lyzflow._selection.subsamples import mix
from lyzflow._sums import BlockSums, Tables

# The slices are 0.5 wide near zero, which is finer than the bins of any correction. They grow
# further out, so that there are not many more in millimetres than in centimetres.
_SLICES, _SCALE, _PER_UNIT = 128, 10.0, 20.0
_IN_A_CELL = 4  # slices; a run has few events for each
_FOLDED = 127  # rows, which follow those of the slices alone
_ROUGHLY = 1.6  # the chance meetings of cells in those rows stay within this factor
_ELLIPTIC = 2  # the harmonic that is large enough to leak into the others
_FIELDS = fields("gW", "gQx", "gQy", "ggWW", "ggQQ")  # as in the table of the runs


def terms(analysis: Analysis) -> list[Term]:
    return [] if analysis.harmonic == _ELLIPTIC else [(Particle(ALL, _ELLIPTIC, weight="|w|"),)]


def table(analysis: Analysis) -> Table:
    """The second vector is that of v2, without recentring."""
    vectors = Labels("vector", ("own", "elliptic")[: 1 + (analysis.harmonic != _ELLIPTIC)])
    rows = Numbered("row", _SLICES + _FOLDED)
    return Table("check_vertex", (rows, vectors, _FIELDS), False, since=3, of_acceptance=True)


def fill(sums: BlockSums, tables: Tables) -> None:
    block = sums.block
    g = sums.event_weight
    vectors = [sums.vector()]
    if sums.analysis.harmonic != _ELLIPTIC:
        vectors += map(sums.total, terms(sums.analysis))
    elif block.vertex is None:
        return
    total = g * sums.weight_of()
    for row, sign in block.once("vertex rows", lambda: _rows(block.vertex, block.run_group)):
        by_vector = [
            {"gW": sign * total, "gQx": sign * q.real, "gQy": sign * q.imag}
            | {"ggWW": total**2, "ggQQ": q.real**2 + q.imag**2}
            for q in (g * vector for vector in vectors)
        ]
        tables.add("check_vertex", block.class_index * (_SLICES + _FOLDED) + row, *by_vector)


def _rows(vertex: Array | None, run_group: Array) -> list[tuple[Array, Array | int]]:
    """Return each event's row and sign: among the slices, and among the folded cells."""
    along = np.zeros(len(run_group)) if vertex is None else np.nan_to_num(vertex.astype(float))
    place = np.floor(_PER_UNIT * np.arcsinh(along / _SCALE)).astype(np.int64) % _SLICES
    cell = mix(run_group * _SLICES + place // _IN_A_CELL + 1)
    return [(place, 1), (_SLICES + (cell >> 1) % _FOLDED, 1 - 2 * (cell & 1))]


def variance(sums: dict[str, Array], by_run: float, classes: int) -> float:
    """Return the variance of the offset between the vertices, or zero if it may be noise.

    The folded cells have the variance `by_run` too, and tell it only roughly.
    """
    of_q = {name: values[:, 0] for name, values in sums.items()}
    if np.count_nonzero(of_q["ggWW"][:_SLICES]) < 2:
        return 0.0
    of_slices = _between_events(of_q, slice(_SLICES), 2 * classes)
    of_cells = _between_events(of_q, slice(_SLICES, None), 2 * classes)
    return max(of_slices, of_cells - by_run if of_cells > _ROUGHLY * by_run else 0)


def elliptic_flow(sums: dict[str, Array], own_part: float) -> float | None:
    """Return an upper limit on v2{2}: what pairs in one event have beyond those in one cell.

    `own_part` is what the tracks add to |Q/W|², each by itself.
    """
    if sums["gW"].shape[1] < 2 or not sums["ggWW"].any():
        return None
    of_v2 = {name: values[:, 1] for name, values in sums.items()}
    square = of_v2["ggQQ"].sum() / of_v2["ggWW"].sum()
    events = of_v2["gW"][:_SLICES].sum() ** 2 / of_v2["ggWW"][:_SLICES].sum()
    offsets = abs(_mean(of_v2)) ** 2 + _between_events(of_v2, slice(_SLICES, None), 1) / _ROUGHLY
    return float(np.sqrt(max(square - offsets - own_part, 0) + 2 * square / events**0.5))


def _mean(sums: dict[str, Array]) -> complex:
    return complex((sums["gQx"] + 1j * sums["gQy"])[:_SLICES].sum() / sums["gW"][:_SLICES].sum())


def _between_events(sums: dict[str, Array], rows: slice, tests: int) -> float:
    """Return the correlation of different events in one cell, about the mean of all."""
    mean = _mean(sums)
    in_rows = {name: values[rows] for name, values in sums.items()}
    squares = (abs(in_rows["gQx"] + 1j * in_rows["gQy"] - mean * in_rows["gW"]) ** 2).sum()
    noise = in_rows["ggQQ"] - abs(mean) ** 2 * in_rows["ggWW"]  # what each event adds by itself
    pairs = (in_rows["gW"] ** 2 - in_rows["ggWW"]).sum()
    # Without any difference, each row's square has an exponential distribution.
    count = noise.sum() ** 2 / (noise**2).sum()
    by_chance = chance.over_noise(tests, count) * noise.sum()
    return float((squares - noise.sum()) / pairs) if squares > by_chance > 0 < pairs else 0.0
