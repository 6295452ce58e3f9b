"""What is summed whatever the methods: counts, the moments of Q, and two control histograms."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.sample import MEANS_OF_Q
from lyzflow._kernels import counting
from lyzflow._observables.zeros import lattice
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    EVERY,
    Table,
    fields,
    for_bins,
)
from lyzflow._plan.terms import (
    ALL,
    COUNT_IN_BINS,
    SIDES,
    Particle,
    Term,
    norm,
    term,
    weight_in_bins,
)
from lyzflow._selection.selected import mask_or_empty
from lyzflow._settings.axes import Axis
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.noted import Combination, Times

# With g the event weight, W = Σ|w|, and ω the event's weight in G, these sum 1, the multiplicity,
# g, g W, g W², ω and ω².
_COUNTS = ("events", "tracks", "event weight", "track weight", "track weight²", "weight", "weight²")
# For each bin: its objects, Σ g|u|, Σ (gu)², the events that have any, their share of
# Σ|w|, and that times their number.
_OF_BINS = ("count", "weight", "weight²", "occupied events", "share", "joint share")
_IN_Q, _SQUARE = term(*COUNT_IN_BINS, *norm()), weight_in_bins() * 2

_Q_BINS_PER_OCTAVE = 16
_AZIMUTHS = Axis("phi", tuple(np.linspace(0, 2 * np.pi, 73).tolist()))


def terms(analysis: Analysis) -> list[Term]:
    """The quality plots show Q also before it is recentred."""
    return [norm(2), (Particle(ALL, analysis.harmonic),)]


def tables(analysis: Analysis) -> list[Table]:
    gapped = analysis.measurements if analysis.eta_gap else ()
    return [
        Table("sample", (fields(*_COUNTS, *MEANS_OF_Q),)),
        Table("q_length", (Axis("q", tuple(_q_edges(analysis).tolist())),)),
        Table("azimuth", (_AZIMUTHS,), common=EVERY),
        # This one is filled only if there are weights.
        Table("check_azimuth", (fields("weight", "weight²"), _AZIMUTHS), common=EVERY),
        *for_bins(analysis.measurements, "sample", (fields(*_OF_BINS), BINS), common=EVERY),
        *for_bins(gapped, "check_gap", (fields("weight", "outside the gap"), BINS), common=EVERY),
    ]


def plane_table() -> Table:
    """Return a table like "sample", for the subevent that gives the plane."""
    return Table("plane", (fields(*_COUNTS, *MEANS_OF_Q),))


def moments(
    sums: BlockSums, q: Array, total: Array, squares: Array, heaviest: Array
) -> dict[str, Array]:
    """Return the fields of "sample", given a Q and its Σ|w|, Σw² and largest |w|."""
    g = sums.event_weight
    weight = sums.weight
    x, y = q
    scale = 1 / sums.divisor(total)
    counts = {"events": np.ones(len(g)), "tracks": sums.block.multiplicity, "event weight": g}
    counts |= {"track weight": g * total, "track weight²": g * total**2}
    counts |= {"weight": weight, "weight²": weight**2}
    of_q = {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y, "self": squares * scale**2}
    of_q |= {"track": squares / total * scale, "heaviest": heaviest * scale}
    of_q["1/M"] = squares / total**2
    return counts | {name: weight * row for name, row in of_q.items()}


def fill(sums: BlockSums, tables: Tables) -> None:
    block = sums.block
    g = sums.event_weight
    total = sums.weight_of()
    x, y = sums.plane_q
    tables.add(
        "sample", sums.group, moments(sums, sums.q, total, sums.total(norm(2)), block.heaviest)
    )

    edges = _q_edges(sums.analysis)
    octaves = np.log2(np.maximum(x * x + y * y, edges[0] ** 2) / edges[0] ** 2) / 2
    place = np.minimum((octaves * _Q_BINS_PER_OCTAVE).astype(np.int64), len(edges) - 2)
    np.add.at(tables["q_length"].reshape(-1), sums.group * (len(edges) - 1) + place, g)
    if "azimuth" in tables:
        _fill_azimuths(sums, tables)
    _fill_bins(sums, tables)


def _fill_azimuths(sums: BlockSums, tables: Tables) -> None:
    block = sums.block
    tracks = block.tracks
    in_q = mask_or_empty(block.reference)
    counting.sample_azimuths(
        tables["azimuth"],
        tables["check_azimuth"],
        counting.sampled_events(block.fingerprint),
        sums.group,
        tracks.starts,
        tracks.stops,
        block.fingerprint,
        tracks.phi,
        in_q,
        np.empty(0) if block.weight is None else block.weight,
    )


def _fill_bins(sums: BlockSums, tables: Tables) -> None:
    g = sums.event_weight
    total = sums.weight_of()
    one = np.ones(len(g))
    for bins in sums.joint:
        weights = {"weight": [(weight_in_bins(), g)]}
        rest: dict[str, Combination] = {
            "count": [(COUNT_IN_BINS, one)],
            "weight²": [(_SQUARE, g * g)],
        }
        if not any(each.separate or each.pairs for each in bins.measurements.values()):
            rest |= {
                "occupied events": [(Times(COUNT_IN_BINS), one)],
                "share": [(_IN_Q, 1 / total)],
                "joint share": [(Times(_IN_Q, COUNT_IN_BINS), 1 / total)],
            }
        bins.add(tables, "sample", sums.group, weights | rest)
        if sums.analysis.eta_gap:
            outside = {"outside the gap": [(weight_in_bins(side), g) for side in SIDES]}
            bins.add(tables, "check_gap", sums.group, weights | outside)


def _q_edges(analysis: Analysis) -> Array:
    """Logarithmic bins of |Q| over all that the lattice of r can reach."""
    octaves = lattice.octaves(analysis) + 3
    steps = np.arange(-octaves * _Q_BINS_PER_OCTAVE, 1) / _Q_BINS_PER_OCTAVE
    edges: Array = 4 / lattice.points(analysis)[0] * 2.0**steps
    return edges
