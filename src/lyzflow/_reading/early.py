"""Cuts and weights of the events, while a calibration has yet to give some of their columns."""

from collections.abc import Callable

import numpy as np

from lyzflow._common.types import Array
from lyzflow._expression import Node
from lyzflow._expression.operations import truth
from lyzflow._expression.tree import NAME
from lyzflow._reading.events import Events, is_centrality
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY


def estimator(events: Events) -> Array:
    """Return what the centrality is the percentile of."""
    (node,) = events.scope.expand(CENTRALITY).args
    return events.node_per_event(node, node.canonical)


def before_centrality(events: Events, text: str | None, cut: bool) -> Array:
    """Evaluate a weight or a cut of the events, without what depends on their centrality."""
    return _without(events, lambda node: is_centrality(node) or _is_late(node), text, cut)


def before_late_columns(events: Events, cut: str | None) -> Array:
    """Evaluate a cut of the events, without the terms that use a percentile or reduced_q."""
    return _without(events, _is_late, cut, True)


def _without(
    events: Events, is_unknown: Callable[[Node], bool], text: str | None, cut: bool
) -> Array:
    product = np.ones(events.size)
    whole = [events.scope.expand(text)] if text else []
    for node in whole[0].terms() if whole and cut else whole:
        if not any(map(is_unknown, node.walk())):
            values = events.node_per_event(node, str(text))
            product *= truth(values) if cut else values
    return product


def _is_late(node: Node) -> bool:
    return node.op == NAME and node.value != MULTIPLICITY
