"""Hand arithmetic on long columns to one compiled loop."""

from collections.abc import Mapping

import numpy as np

from lyzflow._common.types import Array
from lyzflow._expression.tree import Node

_REAL = ("/", "sqrt", "exp", "abs")  # these give doubles even of whole numbers


def fused(node: Node, leaves: Mapping[Node, Array], size: int) -> Array | None:
    """Return None if some step is not one of the loop's, or gives whole numbers."""
    from lyzflow._kernels import formula  # parsing alone needs no compiler

    places = {leaf: k for k, leaf in enumerate(leaves)}

    def is_real(part: Node) -> bool:
        return part not in leaves or leaves[part].dtype.kind == "f"

    def written(part: Node) -> formula.Formula | None:
        if part in leaves:
            own = leaves[part]
            fits = own.dtype.char in formula.COLUMNS and own.dtype.isnative
            return places[part] if fits or not own.ndim else None
        operands = tuple(map(written, part.args))
        known = part.op in formula.OPERATIONS and len(operands) <= 2 and None not in operands
        real = part.op in _REAL or any(map(is_real, part.args))
        return (part.op, *operands) if known and real else None

    if (found := written(node)) is None:
        return None
    columns = [np.ascontiguousarray(x) if x.ndim else x for x in leaves.values()]
    return formula.evaluated(found, columns, size)
