"""What a visit can compute: rows, which have a number for each object, or for each bin."""

from collections.abc import Sequence

from lyzflow._kernels.writer import Value

# A row is its kind and some numbers. Those are earlier rows (a to d), or inputs (in capitals).
Row = tuple[int, ...]
(
    # Of the objects:
    ANGLE,  # (PHI, HARMONIC): a vector, e^{inφ}
    LOAD,  # (VALUES, MASK): zero where the mask is false. Without values, they are 1
    OF_EVENT,  # (VALUES): one for each event
    CELL,  # (FIRST, REGION, KIND, KINDS): the number (FIRST[event] + region) × KINDS + kind
    MAPPED,  # (MAPS, a, b, c): a vector, (a, b) after the map of the cell c
    PART,  # (a, 0 or 1): of a vector
    # Of the bins, in a region that counts from the event's first:
    TAKEN,  # (region, k): the number k of their cells
    OF_BIN,  # (MAPS, FIRST, region, k): maps[region, k, bin]
    OF_REGION,  # (MAPS, FIRST, region, k): maps[region, 0, k], of two kinds
    # Of either:
    UNIT,  # ()
    MODULUS,  # (a)
    SIGN,  # (a): −1 where it is negative, and otherwise 1
    NONZERO,  # (a)
    PRODUCT,  # (a, b)
    PLUS,  # (a, b, c, d): a b + c d
    MINUS,  # (a, b, c, d): a b − c d
) = range(16)
OF_MAPS = OF_BIN, OF_REGION
ONE = 0  # the first row, which is the unit
MAP = 5  # numbers in an acceptance map: the centre x and y, and the factors xx, xy and yy


def arithmetic(kind: int, operands: Sequence[Value], one: Value) -> Value:
    if kind == UNIT:
        return one
    a, *others = operands
    if kind == MODULUS:
        return abs(a)
    if kind == SIGN:
        return (one * -1.0).where(a.is_("<", 0.0), one)
    if kind == NONZERO:
        return one.where(a.is_("!=", 0.0))
    if kind == PRODUCT:
        return a * others[0]
    first, second = a * others[0], others[1] * others[2]
    return first + second if kind == PLUS else first - second
