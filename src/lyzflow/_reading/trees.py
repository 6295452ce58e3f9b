"""The columns of a TTree or an RNTuple."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import awkward as ak
import uproot

from lyzflow._common.errors import InputError
from lyzflow._reading import decoding
from lyzflow._reading.decompression import fast_decompression
from lyzflow._reading.files import damage
from lyzflow._reading.layouts import check_layout
from lyzflow._reading.tables import Table, dimensions_of, leaves

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_NAMELESS = "(no name)"
_OF_EVENTS = re.compile("coll|event|evt|cent|mult|vert|vtx", re.I)


def tree_paths(directory: Any) -> list[str]:
    with damage(directory.file.file_path, "its list of contents"):
        kinds = directory.classnames(recursive=True, cycle=False)
    paths = [path for path, kind in kinds.items() if kind in _TREE_CLASSES]
    return [path if path.rpartition("/")[2] else path + _NAMELESS for path in paths]


@dataclass(frozen=True)
class _Source:
    """A branch or field, and the path to a column within the objects that it holds."""

    branch: Any
    full_name: str
    path: tuple[str, ...] = ()


class TreeTable(Table):
    def __init__(self, directory: Any, path: str) -> None:
        self._directory, self.path = directory, path
        self._file = str(directory.file.file_path)
        self.origin = f"{self._file} ({path})"
        with damage(self._file, f"the tree {path}"):
            self._tree = _opened(directory, path)
            self.size = int(self._tree.num_entries)
        self._is_ntuple = not isinstance(self._tree, uproot.TTree)
        self._others: dict[str, tuple[TreeTable, str]] = {}
        self._tables: dict[str, TreeTable | None] = {}
        self._dimensions: dict[str, tuple[int | None, ...] | None] = {}
        self._last: tuple[Any, Any] = (None, None)

    @cached_property
    def columns(self) -> dict[str, _Source]:  # type: ignore[override]
        with damage(self._file, f"the tree {self.path}"):
            if self._is_ntuple:
                return self._fields()
            found = list(self._branches(self._tree, ""))
        repeats = Counter(name for name, _ in found)
        return {name if repeats[name] == 1 else item.full_name: item for name, item in found}

    def _branches(self, parent: Any, above: str) -> Iterator[tuple[str, _Source]]:
        for branch in parent.branches:
            full = above + branch.name
            if len(branch.branches):
                yield from self._branches(branch, f"{full}/")
                continue
            simple = branch.classname == "TBranch" and len(branch.member("fLeaves")) == 1
            form = None if simple else decoding.form_of(branch)
            for path in [()] if form is None else leaves(form):
                suffix = "".join(f".{key}" for key in path)
                yield branch.name + suffix, _Source(branch, full + suffix, path)

    def _fields(self) -> dict[str, _Source]:
        # Asking each field for its children would take uproot a time that grows as their square.
        named = [field for field in self._tree.all_fields if field.path]
        parents = set()
        for field in named:
            while (field := field.parent) is not self._tree:
                parents.add(field.field_id)
        # The collections that ROOT's importer makes have projections with the usual names.
        return {
            re.sub(r"^_collection\d+\.", "", field.path): _Source(field, field.path)
            for field in named
            if field.field_id not in parents
        }

    def spellings(self) -> Iterator[tuple[str, str]]:
        return ((source.full_name, name) for name, source in self.columns.items())

    def find(self, name: str, any_case: bool = False) -> str | None:
        if (own := super().find(name, any_case)) or any_case:
            return own
        for cut in (match.start() for match in re.finditer("/", name)):
            if (table := self._other(name[:cut])) and (column := table.find(name[cut + 1 :])):
                if table.path == self.path:
                    return column
                self._others[name] = (table, column)
                return name
        return None

    def sibling(self, path: str) -> "TreeTable":
        return TreeTable(self._directory, path)

    def _other(self, path: str) -> "TreeTable | None":
        """Return another tree: one beside this one, or with its whole path."""
        if path not in self._tables:
            here, (folder, _, leaf) = self.path.rpartition("/")[0], path.rpartition("/")
            options = [f"{here}/{leaf}"] if "*" in folder else [f"{here}/{path}", path]
            self._tables[path] = None
            for option in options:
                with damage(self._file, option):
                    if option in self._directory and hasattr(self._directory[option], "arrays"):
                        self._tables[path] = TreeTable(self._directory, option.lstrip("/"))
                        break
        return self._tables[path]

    def is_foreign(self, name: str) -> bool:
        if name not in self._others:
            return False
        other = self._others[name][0]
        # A table of events can have as many rows as there are tracks, by chance.
        leaf = other.path.rpartition("/")[2]
        return other.size != self.size or bool(
            _OF_EVENTS.search(leaf) and "track" not in leaf.lower()
        )

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        if name not in self._dimensions:
            self._dimensions[name] = self._find_dimensions(name)
        return self._dimensions[name]

    def _find_dimensions(self, name: str) -> tuple[int | None, ...] | None:
        table, own = self._others.get(name, (self, name))
        source = table.columns[own]
        if table._is_ntuple:
            try:
                form, path = source.branch.to_akform()
            except Exception:  # a type that uproot does not know
                return None
            return dimensions_of(form, tuple(path))
        form = decoding.form_of(source.branch)
        in_object = source.path and source.branch.classname != "TBranch"
        if form is None or (in_object and source.path[-1] in self._packed_members):
            return None
        return dimensions_of(form, source.path)

    @cached_property
    def _packed_members(self) -> set[str]:
        with damage(self._file, "the descriptions of its classes"):
            return decoding.packed_members(self._directory.file)

    def check(self, name: str, grouped: bool) -> None:
        """Refuse a column that cannot be read, or that does not have a value for each entry."""
        table, own = self._others.get(name, (self, name))
        if self.dimensions(name) is None:
            raise InputError(
                f'{self.origin}: "{name}" cannot be read as numbers. Use another branch.'
            )
        entries = table.columns[own].branch.num_entries
        if entries != self.size and not (grouped and table.size == entries and table is not self):
            raise InputError(
                f'{self.origin}: "{name}" has {entries:,} entries, but the tree has {self.size:,}, '
                "so they cannot be aligned. Use another branch."
            )

    def load(self, name: str, start: int, stop: int) -> Any:
        """A `stop` of -1 is the end of the column's own tree."""
        table, own = self._others.get(name, (self, name))
        source, stop = table.columns[own], table.size if stop < 0 else stop
        with damage(self._file, f'entries {start:,} to {stop:,} of "{name}"'):
            # The members of an unsplit object come from one branch, which is read only once.
            if self._last[0] != (key := (id(source.branch), start, stop)):
                with fast_decompression():
                    array = _entries(source.branch, start, stop)
                if len(array) != stop - start:
                    raise ValueError(f"it has {len(array):,} there")
                self._last = (key, array) if source.path else (None, None)
            else:
                array = self._last[1]
            check_layout(array, source.path)
        for member in source.path:
            array = array[member]
        return array

    def boundaries(self, name: str) -> tuple[list[int], float | None]:
        """Return where a column's compressed blocks start, and its bytes for each entry."""
        table, own = self._others.get(name, (self, name))
        with damage(self._file, f'the index of "{name}"'):
            if table._is_ntuple:
                return [int(c.num_first_entry) for c in table._tree.cluster_summaries], None
            branch = table.columns[own].branch
            return list(branch.entry_offsets[:-1]), branch.member("fTotBytes") / max(table.size, 1)


def _entries(branch: Any, start: int, stop: int) -> Any:
    entries = {"entry_start": start, "entry_stop": stop}
    if not isinstance(branch, uproot.TBranch):
        return branch.array(library="ak", **entries)
    found = decoding.interpretation(branch)
    if type(found) is uproot.AsDtype and found.to_dtype.names:
        return ak.from_numpy(branch.array(interpretation=found, library="np", **entries))
    return branch.array(interpretation=found, library="ak", **entries)


def _opened(directory: Any, path: str) -> Any:
    folder, _, name = path.rpartition("/")
    if name != _NAMELESS:
        return directory[path]
    # uproot takes an empty name for the directory itself.
    keys = (directory[folder] if folder else directory)._keys
    return max((key for key in keys if not key.fName), key=lambda key: key.fCycle).get()
