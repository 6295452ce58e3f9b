"""The parts of correctionlib's JSON, version 2. Writing it needs no library."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._settings.axes import Axis

Node = dict[str, Any] | float
RUN = "run"
_LARGEST_INT = 2**31 - 1  # that correctionlib takes as a key


def formula(expression: str, *variables: str) -> Node:
    """The expression calls its variables x, y, z and t."""
    node = {"nodetype": "formula", "parser": "TFormula", "expression": expression}
    return node | {"variables": list(variables)}


def number(value: float) -> Node:
    """JSON has no NaN, but a formula can give it."""
    return value if math.isfinite(value) else formula("0/0")


def with_parameters(parameters: Sequence[float]) -> Node:
    """Return the correction's own formula, with values for its [0], [1] and so on."""
    return {"nodetype": "formularef", "index": 0, "parameters": list(parameters)}


def binned(axes: Sequence[Axis], content: Sequence[Node], outside: Node | str = "clamp") -> Node:
    """The content runs over the last axis fastest. "clamp" takes the nearest bin."""
    if not axes:
        return content[0]
    names, edges = [axis.name for axis in axes], [list(axis.edges) for axis in axes]
    node = {"nodetype": "multibinning", "inputs": names, "edges": edges}
    return node | {"content": list(content), "flow": outside}


def transformed(name: str, expression: str, content: Node) -> Node:
    """Return the content as it is for another value of one input."""
    rule = formula(expression, name)
    return {"nodetype": "transform", "input": name, "rule": rule, "content": content}


@dataclass(frozen=True)
class ByRun:
    """A correction raises an error for any other run."""

    runs: Sequence[int] | None  # None if it is the same for all

    @property
    def inputs(self) -> dict[str, str]:
        if self.runs is None:
            return {}
        return {RUN: "int" if max(map(abs, self.runs), default=0) <= _LARGEST_INT else "string"}

    def node(self, content: Iterable[Node]) -> Node:
        if self.runs is None:
            return next(iter(content))
        keys = self.runs if self.inputs[RUN] == "int" else map(str, self.runs)
        items = [{"key": key, "value": node} for key, node in zip(keys, content, strict=True)]
        return {"nodetype": "category", "input": RUN, "content": items}


def reals(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "real")


def correction(
    name: str, description: str, inputs: Mapping[str, str], data: Node, own: Node | None = None
) -> dict[str, Any]:
    """`inputs` has the type of each. `own` is the formula that `with_parameters` stands for."""
    whole = {
        "name": name,
        "description": description,
        "version": 1,
        "inputs": [{"name": key, "type": kind} for key, kind in inputs.items()],
        "output": {"name": name, "type": "real"},
        "data": data,
    }
    return whole | ({"generic_formulas": [own]} if own else {})


class Cells:
    """The cells that some axes make together. A column may be on several of them."""

    def __init__(self, closed: Iterable[Axis], open_ended: Iterable[Axis] = ()) -> None:
        """The `open_ended` axes get a further bin at each end, for all that lies beyond."""
        edges: dict[str, set[float]] = {}
        for axis in closed:
            edges.setdefault(axis.name, set()).update(axis.edges)
        for axis in open_ended:
            room = max(map(abs, axis.edges)) + 1
            ends = axis.edges[0] - room, axis.edges[-1] + room
            edges.setdefault(axis.name, set()).update(axis.edges, ends)
        self.axes = [Axis(name, tuple(sorted(own))) for name, own in edges.items()]
        self.size = math.prod(axis.size for axis in self.axes)

    @property
    def inputs(self) -> dict[str, str]:
        return reals(*(axis.name for axis in self.axes))

    def lower_ends(self, name: str) -> Array:
        """Return a column's value at the lower end of each cell, which belongs to that cell."""
        ends = np.meshgrid(*(axis.edges[:-1] for axis in self.axes), indexing="ij")
        return np.asarray(ends[[axis.name for axis in self.axes].index(name)].ravel())
