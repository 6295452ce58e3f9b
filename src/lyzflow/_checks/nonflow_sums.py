"""What is summed to tell whether the correlation of the tracks is one flow, common to all events.

z is e^{inφ}, Q is Σ w z without a divisor, W is Σ|w|, and g is the event weight. States of formats
1 and 2 lack these tables, so each holds its own denominators.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.rows import MODULUS
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BINS, Numbered, Table, fields, for_bins
from lyzflow._plan.terms import ALL, Q, norm, object_weight
from lyzflow._selection import Selection
from lyzflow._sums import EventSums, Tables
from lyzflow._sums.program import Input, Program

# No flow, jet or decay reaches this harmonic, but two tracks within a few milliradians do. It is a
# prime, so that the sectors of a detector do not either.
COPY_HARMONIC = 101
STEPS_PER_OCTAVE, _STEPS = 16, 256  # of the multiplicity, fine enough to show pile-up
_SINCE = 3

# Each is a mean over an event's distinct tracks, times its "weight" g W. With a first track that
# counts by w², they are of: z z*; z² z* z*; z² z²*; and z z* again, at the harmonic of the copies.
_OF_CLUSTERS = fields("weight", "pairs", "triplets", "second harmonic", "copies")


def terms(analysis: Analysis) -> list[Q]:
    n = analysis.harmonic
    return [Q(ALL, 2 * n, 2), Q(ALL, n, 3), _fourth_power(analysis)]


def _fourth_power(analysis: Analysis) -> Q:
    """Σ |w z|⁴, in which z is a unit vector unless it was recentred."""
    return norm(4) if analysis.acceptance == "none" else Q(ALL, 0, 4)


def tables(analysis: Analysis) -> list[Table]:
    measurements, steps = analysis.measurements, Numbered("step", _STEPS)
    return [
        Table("check_clusters", (_OF_CLUSTERS,), since=_SINCE),
        Table("check_multiplicity", (steps, fields("events", "g")), False, since=_SINCE),
        *for_bins(measurements, "check_uses_event", (fields("events"),), False, _SINCE),
        *for_bins(measurements, "check_events", (fields("weight", "pairs"), BINS), since=_SINCE),
    ]


def fill(sums: EventSums, tables: Tables, pairs: Array, count: Array) -> None:
    """`pairs` is each event's sum of w z w z* over distinct pairs, and `count` that of |w w|."""
    block, g, n = sums.block, sums.event_weight, sums.analysis.harmonic
    total, squares = sums.total(norm(1)), sums.total(norm(2))
    has_pairs = count > 1e-9 * squares
    per_pair = has_pairs / np.where(has_pairs, count, 1)
    correlation = pairs * per_pair

    back, second = sums.vector().conj(), sums.total(Q(ALL, 2 * n, 2))
    fourth = sums.total(_fourth_power(sums.analysis))
    at_2n = second.real**2 + second.imag**2 - fourth
    triplets = ((second * back - 2 * sums.total(Q(ALL, n, 3))) * back).real - at_2n + fourth
    narrow = uncorrected(block, COPY_HARMONIC)
    found = {
        "pairs": correlation,
        "triplets": triplets * per_pair / squares,
        "second harmonic": at_2n / squares**2,
        "copies": (narrow.real**2 + narrow.imag**2 - squares) * per_pair,
    }
    weight = g * total * has_pairs
    found = {name: weight * np.nan_to_num(values) for name, values in found.items()}
    tables.add("check_clusters", sums.group, found | {"weight": weight})

    step = np.minimum(np.log2(block.multiplicity) * STEPS_PER_OCTAVE, _STEPS - 1).astype(np.int64)
    events = {"events": np.ones(len(g)), "g": g}
    tables.add("check_multiplicity", block.class_index * _STEPS + step, events)

    chosen = [bins for bins in sums.bins if bins.binned.uses_the_event]
    for bins in chosen:
        tables.add(("check_uses_event", bins.number), block.class_index, events)
    for joint in dict.fromkeys(bins.sums for bins in chosen):
        rows = {"weight": g * has_pairs, "pairs": g * correlation}
        by_objects = {name: [(object_weight(), row)] for name, row in rows.items()}
        joint.add(tables, "check_events", sums.group, by_objects)


def uncorrected(block: Selection, harmonic: int) -> Array:
    """Return each event's Σ|w| e^{ikφ} at any harmonic k, without recentring."""
    return block.once(("uncorrected", harmonic), partial(_visit, block, harmonic))


def _visit(block: Selection, harmonic: int) -> Array:
    given: dict[Input, Any] = {"w": block.weight, "mask": block.reference, "k": harmonic}
    x, y = _program().on(block.tracks, given).over_all()
    return np.asarray(x + 1j * y)


@cache
def _program() -> Program:
    program = Program()
    weight = program.step(MODULUS, program.load("w", "mask"))
    for part in program.angle("k"):
        program.total(weight, part)
    return program
