"""What is summed to tell whether the correlation of the tracks is one flow, common to all events.

z is e^{inφ}, Q is Σ w z without a divisor, W is Σ|w|, and g is the event weight. States of formats
1 and 2 lack these tables, so each holds its own denominators.
"""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BINS, Numbered, Table, fields, for_bins
from lyzflow._plan.terms import ALL, Particle, Term, norm, term, weight_in_bins
from lyzflow._sums import BlockSums, Tables

# No flow, jet or decay reaches this harmonic, but two tracks within a few milliradians do. It is a
# prime, so that the sectors of a detector do not either.
COPY_HARMONIC = 101
STEPS_PER_OCTAVE, _STEPS = 16, 256  # of the multiplicity, fine enough to show pile-up
_SINCE = 3
_FEW_TUPLES = 1e-9  # a smaller share of an event's tuples is rounding error
_LEAST_TOTAL = 1e-70  # whose fourth power is still a number

# Each is a mean over an event's distinct tracks, times its "weight" g W: of z z*; of z² z* z*; of
# z² z²*; and of z z* and of z itself at the harmonic of the copies. A track with z² counts by w².
_OF_CLUSTERS = fields("weight", "pairs", "triplets", "second harmonic", "copies", "x", "y")
# The means of z z* and z z z* z*, times g.
_OF_STEPS = fields("events", "g", "pairs", "quadruplets")


def terms(analysis: Analysis) -> list[Term]:
    """Return Σ (wz)², Σ (wz)² (wz)*, Σ|wz|⁴, and Σ|w| e^{ikφ} at the harmonic of the copies."""
    z = analysis.particle()
    back = analysis.particle(ALL, -1)
    narrow = Particle(ALL, COPY_HARMONIC, weight="|w|")
    return [term(z, z), term(z, z, back), term(z, z, back, back), term(narrow)]


def tables(analysis: Analysis) -> list[Table]:
    measurements = analysis.measurements
    steps = Numbered("step", _STEPS)
    return [
        Table("check_clusters", (_OF_CLUSTERS,), since=_SINCE),
        Table("check_multiplicity", (steps, _OF_STEPS), False, since=_SINCE),
        *for_bins(measurements, "check_uses_event", (fields("events"),), False, _SINCE),
        *for_bins(
            measurements,
            "check_events",
            (fields("weight", "pairs"), BINS),
            since=_SINCE,
            common=("weight",),
        ),
    ]


def fill(sums: BlockSums, tables: Tables) -> None:
    block = sums.block
    g = sums.event_weight
    means = _means(sums)
    counted = g * (means["per pair"] > 0)  # an event of one track has no pair
    weight = counted * sums.weight_of()
    weighted = {name: weight * means[name] for name in _OF_CLUSTERS.labels[1:]}
    tables.add("check_clusters", sums.group, weighted | {"weight": weight})

    step = np.minimum(np.log2(block.multiplicity) * STEPS_PER_OCTAVE, _STEPS - 1).astype(np.int64)
    by_event = {name: g * means[name] for name in ("pairs", "quadruplets")}
    by_event |= {"events": np.ones(len(g)), "g": g}
    tables.add("check_multiplicity", block.class_index * _STEPS + step, by_event)

    chosen = [bins for bins in sums.bins if bins.binned.uses_the_event]
    for bins in chosen:
        tables.add(("check_uses_event", bins.number), block.class_index, by_event)
    for joint in dict.fromkeys(bins.sums for bins in chosen):
        rows = {"weight": counted, "pairs": by_event["pairs"]}
        by_objects = {name: [(weight_in_bins(), row)] for name, row in rows.items()}
        joint.add(tables, "check_events", sums.group, by_objects)


def _means(sums: BlockSums) -> dict[str, Array]:
    """Return each event's means over distinct tracks, and the inverse of its share of such pairs.

    The sums of the tuples are exact. Their numbers are those for equal weights.
    """
    total = sums.weight_of()
    unit = 1 / np.maximum(total, _LEAST_TOTAL)  # everything is in units of W
    unit2 = unit * unit
    second, third, fourth, narrow = map(sums.total, terms(sums.analysis))
    q = sums.vector() * unit
    second = second * unit2
    third = third * (unit2 * unit)
    fourth, narrow = fourth * unit2 * unit2, narrow * unit
    own_square = sums.own_square(ALL, ALL) * unit2
    one_track = np.maximum(sums.total(norm(2)) * unit2, _FEW_TUPLES)  # 1/M

    back = q.conj()
    square, with_third = (q * back).real, (third * back).real
    with_second = (second * back * back).real
    at_2n = (second * second.conj()).real - fourth
    triplets = with_second - 2 * with_third - at_2n + fourth
    quadruplets = square * (square - 4 * own_square) + 2 * own_square * own_square
    quadruplets += at_2n - 2 * with_second + 8 * with_third - 5 * fourth

    of_two = 1 - one_track
    of_four = of_two * (1 - 2 * one_track) * (1 - 3 * one_track)
    per_pair = (of_two > _FEW_TUPLES) / np.maximum(of_two, _FEW_TUPLES)
    per_four = (one_track < 1 / 4) / np.maximum(of_four, _FEW_TUPLES)
    return {
        "per pair": per_pair,
        "pairs": (square - own_square) * per_pair,
        "triplets": triplets * per_pair / one_track,
        "quadruplets": quadruplets * per_four,
        "second harmonic": at_2n / (one_track * one_track),
        "copies": ((narrow * narrow.conj()).real - one_track) * per_pair,
        "x": narrow.real,
        "y": narrow.imag,
    }


def of_copies(sums: dict[str, Array]) -> Array:
    """Return the field "copies", less what an edge or a hot spot of the detector gives any pair.

    The last dimension of the `sums` is the subsample.
    """
    weight, x, y = (sums[name].sum(axis=-1, keepdims=True) for name in ("weight", "x", "y"))
    fixed = np.nan_to_num((x * x + y * y) / weight**2)
    return np.asarray(sums["copies"] - fixed * sums["weight"])
