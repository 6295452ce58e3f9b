"""Hand arithmetic on long columns to one compiled loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._expression.tree import Node

_ALWAYS_REAL, _OTHERS = ("/", "sqrt", "exp"), ("+", "-", "*", "abs")


def fused(node: Node, leaves: Mapping[Node, Array], size: int) -> Array | None:
    """Return None if some step is not one of the loop's, or gives whole numbers."""
    from lyzflow._kernels import formula  # parsing alone needs no compiler

    fit = (formula.can_read(x) for x in leaves.values() if x.ndim)
    if not (all(fit) and _is_real(node, leaves)):
        return None
    columns = [np.ascontiguousarray(x) if x.ndim else x for x in leaves.values()]
    return formula.evaluated(_written(node, list(leaves)), columns, size)


def _is_real(node: Node, leaves: Mapping[Node, Array]) -> bool:
    """Whether this step gives doubles, as do all before it."""
    steps = [arg for arg in node.args if arg not in leaves]
    of_doubles = bool(steps) or any(leaves[arg].dtype.kind == "f" for arg in node.args)
    own = node.op in _ALWAYS_REAL or (node.op in _OTHERS and of_doubles)
    return own and len(node.args) <= 2 and all(_is_real(step, leaves) for step in steps)


def _written(node: Node, leaves: list[Node]) -> Any:
    if node in leaves:
        return leaves.index(node)
    return node.op, *(_written(arg, leaves) for arg in node.args)
