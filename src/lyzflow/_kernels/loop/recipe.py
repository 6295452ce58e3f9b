"""What one loop does. It holds no data, so that the same machine code serves every block."""

from typing import Literal, NamedTuple

# A row is a number for each particle. Its step makes it from earlier rows (a, b) and from inputs
# (in capitals), which are known by their places among the loop's arguments.
Operation = Literal[
    "one",  # ()
    "load",  # (VALUES, MASK): zero where the mask is false. Without values, they are 1
    "of event",  # (VALUES): the same for all particles of an event
    "modulus",  # (a)
    "sign",  # (a): −1 where it is negative, and otherwise 1
    "nonzero",  # (a)
    "product",  # (a, b)
    "cell",  # (FIRST, REGION, KIND, KINDS): the number (FIRST[event] + region) × KINDS + kind
    # These are complex, and give the real part.
    "angle",  # (PHI, HARMONIC): e^{ihφ}
    "recentred",  # (a, b, MAPS): a, after the map of the cell b
    "times",  # (a, b, ±1): a b, or a b*
    "imaginary",  # (a): the other part of the row before it
]
Step = tuple[Operation, *tuple[int, ...]]
ONE = 0  # the first row
MAP = 5  # numbers in an acceptance map: the centre x and y, and the factors xx, xy and yy
WIDE = 8  # particles at a time, and the fewest that a column may hold

# The first arguments. WINDOW holds WIDE numbers each of no bits, all bits and no bits.
STARTS, STOPS, PARTICLES, WINDOW, TOTALS, EVENTS, INPUTS = range(7)
NO_INPUT = -1


class Scatter(NamedTuple):
    """Add some rows to a table [cell, row], whose width is `width_of` them."""

    table: int
    cell: int
    rows: tuple[int, ...]


class Mixing(NamedTuple):
    """After the particles, make out[sum, slot, bin] of a table [region, bin, row], and clear it.

    First, some spans of its bins are added to others: `nested` holds how many, and then for each
    its target, its source and its length. All but the last three fields are inputs.
    """

    table: int
    nested: int
    coefficients: int  # [set, coefficient, bin]
    sets: int  # of each event
    out: int
    slots: int
    bins: int  # of `out`, a multiple of WIDE. The table has WIDE more
    regions: int
    width: int
    sums: tuple[tuple[tuple[int, int, int], ...], ...]  # each adds (region, row, coefficient or −1)


class Recipe(NamedTuple):
    steps: tuple[Step, ...]
    totals: tuple[tuple[int, int], ...]  # for each k, totals[k, event] is Σ a b
    scatters: tuple[Scatter, ...]
    mixing: Mixing | None
    types: tuple[tuple[int, str], ...]  # of the inputs that have a value for each particle


def width_of(rows: int) -> int:
    return -(-rows // 4) * 4
