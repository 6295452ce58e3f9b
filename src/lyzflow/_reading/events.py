"""A chunk of events, whose columns are read when an expression first needs them."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import Node, parse
from lyzflow._expression.operations import among, apply, apply_all, is_elementwise, truth
from lyzflow._expression.tree import (
    AMONG,
    ELEMENT,
    GATHER,
    LOOK_UP,
    NAME,
    NOT_AMONG,
    NUMBER,
    QUOTED,
)
from lyzflow._reading import columns, grouping, lists, steps
from lyzflow._reading.columns import Column
from lyzflow._reading.grouping import Grouping
from lyzflow._reading.names import TRACK_COUNT, Scope
from lyzflow._reading.tables import ArrayTable
from lyzflow._settings.config import Config
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import CENTRALITY

_CHANCE = 0.001  # the share of events that may end in two zeros without being padded
# The terms of a short cut are kept for the variations that share them, up to so many results.
_FEW_TERMS, _MOST_KEPT = 16, 100

Found = TypeVar("Found")
LookUps = Mapping[str, Callable[..., Array]]  # the maps and the centrality, by name


class Events:
    def __init__(self, scope: Scope, start: int, stop: int) -> None:
        """The entries from `start` to `stop`, each of them an event unless they are grouped."""
        self.origin, self.size = scope.table.origin, stop - start
        self.dropped: Counter[str] = Counter()  # rows that belong to no event
        self.grouping: Grouping | None = None
        self.file_id = ""  # where the caller knows it
        # A file's guesses are checked beforehand, and those of arrays by this.
        self.verify: Callable[[Scope, str], None] | None = None
        self.unsure_of_end = False  # whether the last entry's event may go on in other arrays
        self.scope, self._start, self._stop = scope, start, stop
        self._loaded: dict[str, Column] = {}
        # What has been computed: for all variations, and what only this one can use.
        self._shared: dict[Hashable, Any] = {}
        self._private: dict[Hashable, Any] = {}
        self._look_ups: LookUps = {}
        self._provided: dict[str, Array] = {}
        self._group_by, self._in_blocks = "", False
        self.notes: set[str] = set()  # warnings that arise while they are worked on

    def grouped(self, key: str | None, config: Config) -> "Events":
        """Join rows into events by their number; without a key, into a single event."""
        events = Events(self.scope, self._start, self._stop)
        events.grouping = Grouping.single(self.size)
        if key is not None:
            events._group_by = self.scope.expand(key).canonical
            keys = self.event_numbers(key)
            events.grouping = Grouping.of(keys, self.origin, events._group_by, config)
            events._in_blocks = config.blocks
        events.size = len(events.grouping.numbers)
        events.dropped[grouping.NO_EVENT] = events.grouping.unassigned
        return events

    def event_numbers(self, key: str) -> Array:
        index = grouping.is_index(self.scope.expand(key).canonical)
        return grouping.whole_numbers(self.evaluate(key), self.origin, key, index)

    def uses_the_event(self, text: str) -> bool:
        """Whether a part of an expression has one value for the whole event."""

        def found() -> bool:
            for node in self.scope.expand(text).walk():
                if node.op == NAME or node.reduces_a_list:
                    return True
                if node.op in (QUOTED, ELEMENT):
                    with suppress(InputError):
                        self.node_per_event(node, text)
                        return True
            return False

        return self.once("uses the event", found, text)

    def scoped(self, measurement: Measurement) -> "Events":
        """Return the same events, with the names as a differential measurement defines them."""
        other = copy.copy(self)
        other.scope = self.scope.of(measurement)
        return other

    def varied(self, config: Config, look_ups: LookUps) -> "Events":
        """Return the same events as a variation sees them. No column is read twice."""
        other = copy.copy(self)
        other.scope, other._look_ups = self.scope.varied(config), look_ups
        other._private, other._provided, other.notes = {}, {}, set()
        return other

    def once(self, key: Hashable, compute: Callable[[], Found], *texts: str) -> Found:
        """Compute something once for all variations to which these expressions mean the same."""
        return self._once(key, compute, *map(self.scope.expand, texts))

    def _once(self, key: Hashable, compute: Callable[[], Found], *nodes: Node) -> Found:
        private = any(n.op == NAME or is_centrality(n) for node in nodes for n in node.walk())
        memory = self._private if private else self._shared
        key = key, nodes and self.scope.meaning, nodes
        if key not in memory:
            memory[key] = compute()
        return cast(Found, memory[key])

    def forget(self) -> None:
        """Let go of all that was read or computed for every variation."""
        self._loaded.clear()
        self._shared.clear()

    def provide(self, name: str, values: Array) -> None:
        self._provided[name] = values

    @property
    def definitions(self) -> dict[str, str]:
        return self.scope.definitions

    def first_of(self, name: str) -> Array:
        """Return a column with one value for each event, which may be stored as a list of one."""
        column = self.evaluate(f"`{name}`")
        return (column if column.offsets is None else columns.element(column, [0])).values

    def last_steps(self, config: Config) -> Array:
        """Return whether each entry is the end of its event, and not an earlier time of it."""
        table, names = self.scope.table, steps.step_columns(self.scope, config)
        if not names or self.grouping:
            return np.ones(self.size, np.bool_)
        whole, first = table.surroundings()
        last = steps.last_steps(whole, names, first + self._start, first + self._stop)
        self.unsure_of_end = isinstance(whole, ArrayTable) and not last.all()
        return last

    def evaluate(self, text: str) -> Column:
        return self._column(text, padded=self.grouping is None)

    def of_node(self, node: Node) -> Column:
        """Evaluate a part of an expression that has been written out. The whole then reuses it."""
        compute = partial(self._compute, node, node.canonical, self.grouping is None)
        return self._once("part", compute, node)

    def of_some_tracks(self, node: Node, offsets: Array, tracks: Array, events: Array) -> Array:
        """Evaluate what has been written out, only for some tracks. Another list gives NaN."""
        if is_elementwise(node) and len(node.args) <= 2 and not self._known(node):
            parts = (self.of_some_tracks(arg, offsets, tracks, events) for arg in node.args)
            return apply(node.op, *parts)
        column = self._compute(node, node.canonical, self.grouping is None)
        if column.offsets is None:
            return column.values[events] if column.values.ndim else column.values
        is_theirs = column.inner is None and np.array_equal(column.offsets, offsets)
        return column.values.take(tracks) if is_theirs else np.full(len(tracks), np.nan)

    def with_padding(self, text: str) -> Column:
        return self._compute(self.scope.expand(text), text, padded=False)

    def is_fixed(self, text: str) -> bool:
        """Whether an expression uses no value of a column, but at most the positions in it."""
        pending = [self.scope.expand(text)]
        for node in pending:
            pending += () if node.op == "index" else node.args
        return not any(node.op in (NAME, QUOTED) for node in pending)

    def condition(self, text: str) -> Column:
        column = self.evaluate(text)
        return Column(truth(column.values), column.offsets)

    def per_event(self, text: str) -> Array:
        """Evaluate what must have one value in each event."""
        return self._per_event(self.evaluate(text), text)

    def node_per_event(self, node: Node, text: str) -> Array:
        column = self._compute(node, text, padded=self.grouping is None)
        return np.broadcast_to(self._per_event(column, text), self.size)

    def _per_event(self, column: Column, text: str) -> Array:
        if column.offsets is None:
            return column.values
        if self.grouping is None:
            raise InputError(
                f'{self.origin}: "{text}" is a list in each event, where one value is needed. '
                "Pick an element, as in zVtx[0], take its sum(), or use it in track-cut."
            )
        first = columns.element(column, [0]).values
        if not np.array_equal(np.repeat(first, np.diff(column.offsets)), column.values, True):
            raise InputError(
                f'{self.origin}: "{text}" differs between the rows of one event, where one value '
                "is needed. Check group-by, or use it in track-cut."
            )
        return first

    def _column(self, text: str, padded: bool) -> Column:
        def evaluated() -> Column:
            if self.verify:
                self.verify(self.scope, text)
            whole = self._compute(self.scope.expand(text), text, padded)
            with self._explained(text):
                column = columns.plain(whole)
            return column if column.values.ndim else Column(np.full(self.size, column.values))

        return self.once("column", evaluated, text)

    def _compute(self, node: Node, text: str, padded: bool) -> Column:
        if known := self._known(node):
            return known
        if node.op == NUMBER:
            return Column(np.array(node.value))
        if node.op == QUOTED:
            column = self._load(str(node.value))
            return self._without_padding(column, text) if padded and column.width else column
        if node.op == NAME:
            if node.value not in self._provided:
                raise InputError(
                    f'"{text}" cannot use {node.value}, which counts the tracks that it selects. '
                    f"For a branch of that name, write `{node.value}`."
                )
            return Column(self._provided[str(node.value)])
        if node.op in ("and", "or"):
            return self._term_by_term(node, text, padded)
        if is_elementwise(node):
            return self._elementwise(node, text, padded)
        operands = [self._compute(arg, text, padded) for arg in node.args]
        if is_centrality(node):
            operands = [Column(self._per_event(operands[0], node.args[0].canonical))]
        with self._explained(text):
            return self._applied(node, operands)

    def _known(self, node: Node) -> Column | None:
        keys = [(kind, self.scope.meaning, (node,)) for kind in ("column", "part") if node.args]
        known = (self._shared.get(key, self._private.get(key)) for key in keys)
        return next(filter(None, known), None)

    def _elementwise(self, node: Node, text: str, padded: bool) -> Column:
        """Several operations on the tracks are done together, and those on the events before."""
        leaves, pending = dict[Node, Column](), list(node.args)
        for part in pending:
            joins = is_elementwise(part) and part.op not in ("and", "or") and not self._known(part)
            if joins and part.names and len(pending) < _FEW_TERMS:
                pending += part.args
            elif part not in leaves:
                leaves[part] = self._compute(part, text, padded)
        if len({leaf.offsets is None for leaf in leaves.values() if leaf.values.ndim}) > 1:
            leaves = {arg: leaves.get(arg) or self._compute(arg, text, padded) for arg in node.args}
        with self._explained(text):
            return columns.combine(partial(apply_all, node, list(leaves)), list(leaves.values()))

    def _term_by_term(self, node: Node, text: str, padded: bool) -> Column:
        """A long list of terms holds only two at a time."""

        def term(arg: Node) -> Column:
            compute = partial(self._compute, arg, text, padded)
            few = len(node.args) <= _FEW_TERMS and sum(1 for _ in arg.walk()) <= _FEW_TERMS
            keep = few and len(self._shared) + len(self._private) < _MOST_KEPT
            return self._once("term", compute, arg) if keep else compute()

        column = term(node.args[0])
        for arg in node.args[1:]:
            pair = [column, term(arg)]
            with self._explained(text):
                column = columns.combine(partial(apply, node.op), pair)
        return column

    def _applied(self, node: Node, operands: list[Column]) -> Column:
        if node.op == ELEMENT:
            return columns.element(operands[0], [int(index) for index in node.numbers])
        if node.op == GATHER:
            return lists.gather(*operands)
        if node.is_of_a_list:
            return lists.of_a_list(node.op, operands[0])
        if node.op in (AMONG, NOT_AMONG):
            test = partial(among, listed=node.numbers, wanted=node.op == AMONG)
            return columns.combine(test, operands)
        if node.value not in self._look_ups:
            raise InputError(f"it is needed to find {node.value}, and so cannot use that.")
        return columns.combine(self._look_ups[str(node.value)], operands)

    def _load(self, name: str) -> Column:
        if name not in self._loaded:
            table, groups = self.scope.table, self.grouping
            by_index = groups is not None and table.is_foreign(name)
            array = table.load(name, *((0, -1) if by_index else (self._start, self._stop)))
            with self._explained(name):
                if groups is None:
                    self._loaded[name] = columns.from_awkward(array)
                elif by_index:
                    self._loaded[name] = columns.from_awkward(array[self._rows(groups, len(array))])
                else:
                    self._loaded[name] = groups.lists(columns.from_awkward(array))
        return self._loaded[name]

    def _rows(self, groups: Grouping, available: int) -> Array:
        """Return each event's row in a table of events."""
        if not self._group_by and available == 1:
            return groups.numbers
        if not grouping.is_index(self._group_by):
            raise InputError(
                "its tree has other rows than the tracks have, and group-by is no index into it. "
                "Group by a branch with Index in its name, or copy the value to each track's row."
            )
        if self._in_blocks:
            raise InputError(
                "with blocks, an index may start anew, and no longer names a row of that tree. "
                "Analyse the files as they were before they were joined."
            )
        if self.size and groups.numbers.max() >= available:
            raise InputError(
                f"its tree has {available} rows, but {self._group_by} reaches "
                f"{groups.numbers.max()}. Take it from the table that the index points to."
            )
        return groups.numbers

    def _without_padding(self, column: Column, text: str) -> Column:
        width, count = self.scope.padding or (None, None)
        if column.width != width or width is None:
            return column
        if count is None:
            single = parse(text).op == NAME and self.scope.expand(text).op == QUOTED
            tails = column.values.reshape(-1, width)[:, -2:]
            if (
                text == "phi"
                and single
                and width > 2
                and np.all(tails == 0, axis=1).sum() > _CHANCE * self.size
            ):
                raise InputError(
                    f"{self.origin}: phi has a fixed length and ends in zeros, which look like "
                    f"padding. Name the count of real tracks with --define {TRACK_COUNT}=BRANCH."
                )
            return column
        return columns.first_elements(column, self.track_counts(count, width))

    def track_counts(self, count: str, width: int) -> Array:
        """Evaluate how many places of arrays of fixed length hold real tracks."""
        counts = self._column(count, padded=False)
        if counts.offsets is not None or not np.isin(counts.values, np.arange(width + 1)).all():
            raise InputError(
                f"{self.origin}: the count of tracks, {count}, must be a whole number from 0 to "
                f"{width} in each event. Name the right one with --define {TRACK_COUNT}=BRANCH."
            )
        return counts.values.astype(np.int64)

    @contextmanager
    def _explained(self, text: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f'{self.origin}: cannot use "{text}": {error}') from None


def is_centrality(node: Node) -> bool:
    return node.op == LOOK_UP and node.value == CENTRALITY
