"""Choose a file's trees, check the settings against them, and cut them into chunks of events."""

import fnmatch
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError, UnreadableFileError, did_you_mean
from lyzflow._plan import Analysis, Plan
from lyzflow._reading import grouping, statuses
from lyzflow._reading.events import Events
from lyzflow._reading.files import identity, open_root
from lyzflow._reading.formats import named_preset, presets
from lyzflow._reading.guesses import verify
from lyzflow._reading.names import OwnCollectionError, Scope
from lyzflow._reading.prefixes import collections, recognize
from lyzflow._reading.provenance import Piece
from lyzflow._reading.repeats import Repeats
from lyzflow._reading.sources import open_table, source_of
from lyzflow._reading.tables import Table
from lyzflow._reading.text import stream
from lyzflow._reading.trees import TreeTable, tree_paths
from lyzflow._settings.config import Config
from lyzflow._settings.variations import in_variation

# A chunk has about this much of the azimuths' column: enough to hide the cost of each call, and
# little enough to stay in the processor's last cache.
_CHUNK_BYTES = 2**23
# Each chunk also passes once over all tables. With so many bins in all classes, it is up to twice
# as long. Variations take memory for every track, and many shorten it to this share.
_MANY_BINS, _SHORTEST = 400, 0.75
_CHUNK_EVENTS = 2**17
_CHUNK_ROWS = 2**20  # of a table with one row for each track
_UNSIZED_EVENTS = 2**12  # where the size of an event is not known
_MAX_SCATTERED_ROWS = 2**27  # a gigabyte for each column
NOT_FINAL = "not a final particle"
EVENT_NUMBER = re.compile(r"index|event|evt|coll|^f?i?ev(id|no|num|_\w+)?$|^entry$", re.I)


def families(paths: Iterable[str]) -> dict[str, list[str]]:
    """Gather the trees whose paths differ only in the number of a directory, or of an event."""
    found: dict[str, list[str]] = {}
    for path in paths:
        pattern = re.sub(r"(?<=DF_)\d+|(?i:(?<=event)|(?<=event_)|(?<=evt))\d+", "*", path)
        found.setdefault(pattern, []).append(path)
    return found


def matching(paths: Iterable[str], pattern: str) -> list[str]:
    return [p for p in paths if p == pattern or fnmatch.fnmatchcase(p, pattern.strip("/"))]


def sample_table(directory: Any, paths: list[str]) -> TreeTable:
    """Return a tree that can stand for its family: the first with entries."""
    tables = (TreeTable(directory, path) for path in paths)
    return next((table for table in tables if table.size), None) or TreeTable(directory, paths[0])


def candidates(directory: Any, config: Config) -> dict[str, list[str]]:
    """Return the trees that could hold the tracks."""
    paths = tree_paths(directory)
    for preset in [named_preset(config.preset)] if config.preset else presets().values():
        found = {p: matching(paths, p) for p in preset.trees if matching(paths, p)}
        tables = (sample_table(directory, family) for family in found.values())
        if found and (config.preset or all(_is(table, preset.name) for table in tables)):
            return _distinct(directory, found)
    found = families(paths)
    if len(found) > 1:
        found = {
            pattern: family
            for pattern, family in found.items()
            if _has_tracks(sample_table(directory, family), config)
        } or found
    return _distinct(directory, found)


def _is(table: TreeTable, name: str) -> bool:
    preset = recognize(table)
    return preset is not None and preset.name == name


def _distinct(directory: Any, found: dict[str, list[str]]) -> dict[str, list[str]]:
    """Leave out each single tree that only repeats another, which is at least as long."""
    single = {
        key: TreeTable(directory, paths[0]) for key, paths in found.items() if len(paths) == 1
    }
    if len(single) < 2:
        return found
    repeats, longest_first = Repeats(), sorted(single, key=lambda key: -single[key].size)
    copies = [key for key in longest_first if repeats.original(single[key])]
    return {key: paths for key, paths in found.items() if key not in copies}


def _has_tracks(table: TreeTable, config: Config) -> bool:
    if not (config.collection or {"phi", "px"} & config.define.keys()):
        return bool(collections(table))
    try:
        return any(name in table.columns for name in Scope(table, config).columns("phi"))
    except InputError:
        return False


def _trees(directory: Any, path: str, config: Config) -> tuple[str, list[str]]:
    if config.tree:
        paths = tree_paths(directory)
        if found := matching(paths, config.tree):
            return config.tree, found
        others = families(paths)
        hint = did_you_mean(config.tree, others) or f" It has {_listing(others) or 'none'}."
        raise InputError(f'{path}: no tree "{config.tree}".{hint}')
    options = candidates(directory, config)
    if not options:
        raise InputError(f"{path}: the file holds no TTree or RNTuple. Give a file of events.")
    if len(options) > 1:
        raise InputError(
            f"{path}: several trees could hold the tracks: {_listing(options)}. Choose one with "
            "--tree."
        )
    return next(iter(options.items()))


def _listing(names: Iterable[str], most: int = 30) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class _Tree:
    """One tree under the settings: what its names mean, and how its rows make events."""

    def __init__(self, table: Table, pattern: str, config: Config) -> None:
        self.table = table = statuses.as_chosen(table, config)
        self._scope, self._config, self._pattern = Scope(table, config), config, pattern
        self.is_blank = not table.size and not table.columns
        for name in () if self.is_blank else self._scope.columns("phi"):
            if table.dimensions(name) is None:
                table.check(name, grouped=True)
        self._flat = self.is_blank or not any(map(table.is_list, self._scope.columns("phi")))
        self._key = None if self.is_blank else self._group_by()
        self.is_one_event = self._flat and self._key is None and not self.is_blank

    def _group_by(self) -> str | None:
        config, table, preset = self._config, self.table, self._scope.preset
        if config.group_by:
            self._flat = True
            return config.group_by
        if not self._flat:
            return None
        if own := [name for name in (preset.group_by if preset else ()) if table.find(name)]:
            return own[0]
        if table.event_number:
            return table.event_number
        numbers = [name for name in table.columns if EVENT_NUMBER.search(name)]
        if re.search(r"ev(en)?t_?[*?]", self._pattern, re.I) or (
            "*" in self._pattern and not numbers and "DF_" not in table.path
        ):
            return None
        raise InputError(
            f"{table.origin}: phi has one value for each entry, not a list. If each row is a "
            "track, name its event with --group-by"
            + (f", perhaps {' or '.join(numbers)}." if numbers else " BRANCH.")
        )

    def check(self, plan: Plan) -> None:
        """Evaluate every name now, and not an hour into the run."""
        checked = set[tuple[Scope, str]]()
        for analysis in plan.analyses:
            with in_variation(analysis.variation):
                self._check(analysis, checked)
                statuses.check_named(self._scope.varied(analysis.settings), analysis)

    def _check(self, analysis: Analysis, checked: set[tuple[Scope, str]]) -> None:
        for wanted, measurement in analysis.expressions():
            scope = self._scope.varied(analysis.settings).of(measurement)
            if (scope, wanted) in checked:
                continue
            checked.add((scope, wanted))
            for name in scope.columns(wanted):
                self.table.check(name, self._flat)
            if self.table.size:
                verify(scope, wanted)
            if not self._flat:
                _ = scope.padding

    def branches(self, plan: Plan) -> set[str]:
        """Return those that the settings need."""
        names = set(self._scope.columns(self._key) if self._key else ())
        for analysis in () if self.is_blank else plan.analyses:
            for wanted, measurement in analysis.expressions():
                names.update(self._scope.varied(analysis.settings).of(measurement).columns(wanted))
        return names

    def refuse_repeat(self, repeats: Repeats) -> None:
        assert isinstance(self.table, TreeTable)
        if first := repeats.original(self.table, self._scope.columns("phi")[:1]):
            raise InputError(
                f"{self.table.origin}: this tree repeats {first}, so its events would count "
                f'twice. Choose among them, as in --tree "{first}".'
            )

    def cuts(self, plan: Plan, chunk_size: int | None) -> list[int]:
        """Return the entries at which chunks start, and the end."""
        size = self.table.size
        if self.is_one_event or not size:
            return [0, size]
        if self._key is not None:
            return _spaced(self._event_starts(self._key), size, chunk_size or _CHUNK_ROWS)
        if chunk_size:
            return [*range(0, size, chunk_size), size]
        starts, each = self.table.boundaries(self._scope.columns("phi")[0])
        bins = plan.first.class_count * sum(own.size for own in plan.first.measurements)
        longest = _SHORTEST + (2 - _SHORTEST) / len(plan.variations)
        room = _CHUNK_BYTES * min(2 if bins >= _MANY_BINS else 1, longest)
        wanted = min(int(room / each), _CHUNK_EVENTS) if each else _UNSIZED_EVENTS
        cuts = _spaced(np.array(starts), size, max(wanted, 1))
        even = _spaced(np.array(starts), size, -(-size // (len(cuts) - 1)))
        return even if len(even) == len(cuts) else cuts

    def _event_starts(self, key: str) -> Any:
        size, parts = self.table.size, []
        for start in range(0, size, 8 * _CHUNK_ROWS):
            rows = Events(self._scope, start, min(start + 8 * _CHUNK_ROWS, size))
            firsts, numbers = grouping.runs(rows.event_numbers(key))
            parts.append((firsts + start, numbers))
        firsts, numbers = (np.concatenate(part) for part in zip(*parts, strict=True))
        whole, numbers = _joined(numbers)
        origin, name = self.table.origin, self._scope.expand(key).canonical
        starts = firsts[whole][grouping.safe_cuts(numbers, origin, name, self._config)]
        if np.diff(starts, append=size).max(initial=0) > _MAX_SCATTERED_ROWS:
            raise InputError(
                f"{origin}: the rows of its events are scattered over more than "
                f"{_MAX_SCATTERED_ROWS:,} rows, too many to group in memory. Sort them by event."
            )
        return starts

    def events(self, start: int, stop: int) -> Events:
        rows = Events(self._scope, start, stop)
        return rows.grouped(self._key, self._config) if self._flat else rows


def _joined(numbers: Any) -> tuple[Any, Any]:
    """Join the two runs of an event that was read in two parts."""
    whole = np.flatnonzero(np.concatenate([[True], numbers[1:] != numbers[:-1]])[: len(numbers)])
    return whole, numbers[whole]


def _spaced(allowed: Any, size: int, length: int) -> list[int]:
    """Choose among the allowed cuts, so that a chunk is the longest that is within `length`."""
    allowed, cuts = np.append(allowed[(allowed > 0) & (allowed < size)], size), [0]
    while cuts[-1] < size:
        beyond = np.searchsorted(allowed, [cuts[-1], cuts[-1] + length], side="right")
        cuts.append(int(allowed[max(beyond[0], beyond[1] - 1)]))
    return cuts


def pieces_of(path: str, plan: Plan, chunk_size: int | None = None) -> list[Piece]:
    """Return the chunks of a file, having checked all that can be known without its tracks."""
    if (source := source_of(path)) == "text":
        return _of_text(path, plan, chunk_size)
    if source != "root":
        with open_table(path) as table:
            (tree := _Tree(table, table.path, plan.config)).check(plan)
            return [
                Piece(table.identity, table.path, *ends, path)
                for ends in pairwise(tree.cuts(plan, chunk_size))
            ]
    with open_root(path) as directory:
        file_id, pieces = identity(directory), []
        repeats = Repeats()
        pattern, paths = _trees(directory, path, plan.config)
        for name in paths:
            tree = _Tree(TreeTable(directory, name), pattern, plan.config)
            # An empty directory among many need not have the other tables either.
            if not tree.is_blank and (tree.table.size or len(paths) == 1):
                tree.check(plan)
                if len(paths) > 1:
                    tree.refuse_repeat(repeats)
            for start, stop in pairwise(tree.cuts(plan, chunk_size)):
                pieces.append(Piece(file_id, name, start, stop, path, pattern))
    return pieces


def with_own_collection(config: Config, paths: Iterable[str]) -> Config:
    """Name the tracks' collection, if it is found by itself and a subevent names it too.

    Only the settings say which subevents share tracks, so this comes before they are planned.
    """
    named = {spec["collection"] for spec in config.subevents.values() if "collection" in spec}
    if config.collection or not named:
        return config
    for path in paths:
        try:
            pieces_of(path, Plan(config))
        except OwnCollectionError as error:
            return replace(config, collection=error.collection)
        except UnreadableFileError:  # the run then names it, or skips it
            continue
        break
    return config


def all_of(path: str) -> list[Piece]:
    """Return the chunks of a file that is not ROOT, whatever its columns mean."""
    if source_of(path) == "text":
        return _of_text(path, None, None)
    with open_table(path) as table:
        cuts = sorted({*table.boundaries("")[0], table.size}) if table.size else [0, 0]
        return [Piece(table.identity, table.path, *ends, path) for ends in pairwise(cuts)]


def _of_text(path: str, plan: Plan | None, chunk_size: int | None) -> list[Piece]:
    from lyzflow._reading.text import files as text

    with stream.opened(path) as opened:
        index, pieces = text.index_of(opened, text.known_format(opened)), []
    if plan:
        _Tree(index.sample, "", plan.config).check(plan)
    for block, size in index.blocks:
        ends = [
            *range(block.entry, block.entry + size, chunk_size or size or 1),
            block.entry + size,
        ]
        for start, stop in pairwise(ends * 2 if not size else ends):
            pieces.append(Piece(index.identity, index.sample.path, start, stop, path, "", block))
    return pieces


def branches_of(piece: Piece, plan: Plan) -> set[str]:
    trees = (_Tree(table, piece.pattern, plan.config) for table, _ in tables_of([piece]))
    return {name for tree in trees for name in tree.branches(plan)}


def read(pieces: Iterable[Piece], config: Config) -> Iterator[tuple[Piece, Events | None]]:
    """Yield the events of each piece, if it has any. Use them before asking for the next."""
    for table, own in tables_of(pieces):
        tree = _Tree(table, own[0].pattern, config)
        for piece in own:
            first = piece.block.entry if piece.block else 0
            start, stop = piece.start - first, piece.stop - first
            events = tree.events(start, stop) if stop > start or tree.is_one_event else None
            if events and tree.table.left_out is not None:
                events.dropped[NOT_FINAL] = int(tree.table.left_out[start:stop].sum())
            yield piece, events


def tables_of(pieces: Iterable[Piece]) -> Iterator[tuple[Table, list[Piece]]]:
    """Yield each table, while its file is open, with the pieces that lie in it."""
    for path, of_file in groupby(pieces, lambda piece: piece.path):
        groups = [list(own) for _, own in groupby(of_file, _place)]
        if groups[0][0].block:
            from lyzflow._reading.text import files as text

            with stream.opened(path) as opened:
                form = text.known_format(opened)
                yield from (
                    (text.table_of(opened, form, own[0].block), own)
                    for own in groups
                    if own[0].block
                )
        elif source_of(path) != "root":
            with open_table(path) as table:
                yield from ((table, _unchanged(table.identity, own)) for own in groups)
        else:
            with open_root(path) as directory:
                for own in (_unchanged(identity(directory), own) for own in groups):
                    yield TreeTable(directory, own[0].tree), own


def _unchanged(file_id: str, pieces: list[Piece]) -> list[Piece]:
    if file_id != pieces[0].file_id:
        raise InputError(f"{pieces[0].path}: the file was replaced during the run. Run again.")
    return pieces


def _place(piece: Piece) -> tuple[Any, ...]:
    return piece.file_id, piece.tree, piece.pattern, piece.block
