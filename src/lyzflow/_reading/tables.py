"""A source of columns by name: what a tree and arrays in memory have in common."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading.decoding import is_misread
from lyzflow._reading.layouts import check_given, is_unread

_VECTOR = re.compile("Momentum|Vector|Candidate")
POSITION = re.compile(r"(vertex|vtx|pos|position|origin|point|pca|coord)[._:/]*$", re.I)
_COORDINATES = {"x": "px", "y": "py", "z": "pz", "rho": "pt", "t": "energy", "tau": "mass"}


class Table(ABC):
    origin: str  # for messages
    path = ""  # of the tree in its file
    size: int
    columns: Mapping[str, Any]
    left_out: Any = None  # how many particles each entry had that are not final, if any can be
    cautions: Collection[str] = ()  # what its reader was not sure of
    event_number: str | None = None  # the column that groups its rows, unless the user names one
    # HepMC's text lists every particle. Of those, some statuses are chosen, as another table.
    lists_every_status = False
    statuses: Collection[float] | None = None
    every_status: "Table | None" = None

    @abstractmethod
    def load(self, name: str, start: int, stop: int) -> Any:
        """Return some entries of a column as an awkward array, whose layout has been checked."""

    @abstractmethod
    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        """Return the lengths of an entry's lists, None where they vary; or None if unreadable."""

    def check(self, name: str, grouped: bool) -> None:
        """Refuse a column that cannot be read."""
        if self.dimensions(name) is None:
            raise InputError(f'{self.origin}: "{name}" cannot be read as numbers. Use another.')

    def boundaries(self, name: str) -> tuple[list[int], float | None]:
        """Return where a column's compressed blocks start, and its bytes for each entry."""
        return [0], None

    def is_list(self, name: str) -> bool:
        return bool(self.dimensions(name))

    def lengths(self, name: str, start: int, stop: int) -> Array:
        """Return how long the lists of some entries are."""
        return np.asarray(ak.to_numpy(ak.fill_none(ak.num(self.load(name, start, stop)), 0)))

    def is_foreign(self, name: str) -> bool:
        """Whether the column is in another tree, and has a row for each event, not each track."""
        return False

    def is_lazy(self, name: str) -> bool:
        """Whether the column is one that its owner loads only on demand, as coffea does."""
        return False

    def surroundings(self) -> tuple["Table", int]:
        """Return the table that this is a part of, and the entry at which it starts there."""
        return self, 0

    def with_statuses(self, statuses: Collection[float]) -> "Table":
        """Return the particles that have one of these, if it lists every status."""
        return self

    def spellings(self) -> Iterator[tuple[str, str]]:
        """Yield the other names of each column."""
        return iter(())

    def find(self, name: str, any_case: bool = False) -> str | None:
        """Return the column's own name. Dots, colons, slashes and underscores count alike."""
        if name in self.columns:
            return name
        found = self._loose.get(_loosely(name).lower(), {})
        same = {own for key, own in found.items() if any_case or key[0] == _loosely(name)}
        return same.pop() if len(same) == 1 else None

    @cached_property
    def _loose(self) -> dict[str, dict[tuple[str, str], str]]:
        index: dict[str, dict[tuple[str, str], str]] = {}
        for other, name in [*((name, name) for name in self.columns), *self.spellings()]:
            for spelling in (_loosely(other), _loosely(re.sub(r"(\[\w+\])+$", "", other))):
                index.setdefault(spelling.lower(), {})[spelling, name] = name
        return index


class SingleTable(Table):
    """The only one of its file."""

    path = "events"
    identity: str


def _loosely(name: str) -> str:
    return re.sub(r"[.:/_]+", ".", name)


def leaves(form: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Yield the path through nested records to each column of an awkward form."""
    while not (form.is_record or form.is_numpy or form.is_unknown or form.is_union):
        form = form.content
    if form.is_record:
        for name, content in zip(form.fields, form.contents, strict=True):
            yield from leaves(content, (*path, name))
    else:
        yield path


def dimensions_of(form: Any, path: tuple[str, ...]) -> tuple[int | None, ...] | None:
    found: list[int | None] = []
    while not (form.is_numpy or form.is_unknown):
        if form.is_union or form.parameter("__array__") in ("string", "bytestring"):
            return None
        if form.is_record:
            if not path:
                return None
            form, path = form.content(path[0]), path[1:]
            continue
        if form.is_list:
            found.append(form.size if form.is_regular else None)
        form = form.content
    return (*found, *getattr(form, "inner_shape", ()))


class ArrayTable(Table):
    """Awkward records, or a mapping of arrays. Nested records give dotted names."""

    origin = "the arrays"

    def __init__(self, arrays: Any) -> None:
        if hasattr(arrays, "__dask_graph__"):
            raise InputError("fill takes arrays, not a Dask graph. Compute it first.")
        if hasattr(arrays, "num_entries"):
            raise InputError(
                "fill takes arrays, not a tree. Use tree.arrays(), or lyzflow.analyze."
            )
        if isinstance(arrays, ak.Array) or not hasattr(arrays, "keys"):
            arrays = {"": arrays}
        self.columns: dict[str, tuple[Any, tuple[str, ...]]] = {}
        sizes = {}
        for key in arrays:
            array = _as_awkward(key, arrays[key])
            sizes[key] = len(array)
            for path in leaves(array.layout.form):
                name = ".".join(filter(None, (str(key), *path))) or "phi"
                if path and path[-1] in _COORDINATES and _is_momentum(array.layout.form, path[:-1]):
                    self.columns.setdefault(
                        name[: -len(path[-1])] + _COORDINATES[path[-1]], (array, path)
                    )
                self.columns[name] = (array, path)
        if len(set(sizes.values())) != 1:
            lengths = ", ".join(f"{key} has {size}" for key, size in sizes.items())
            raise InputError(
                f"give arrays with one entry for each event: {lengths or 'none given'}."
            )
        self.size = next(iter(sizes.values()))
        self._checked: set[str] = set()
        self._full_names: dict[str, str] = {}
        if list(arrays) == [""]:
            self._name_as_in_a_tree()

    def _name_as_in_a_tree(self) -> None:
        """coffea's BaseSchema calls a branch Track/Track.px, and repeats it in a record Track."""
        paths = {name: path for name, (_, path) in self.columns.items() if path}
        parents = {path[0].rpartition("/")[0] for path in paths.values()}
        for name, path in paths.items():
            if len(path) > 1 and path[0] in parents:
                del self.columns[name]
        repeats = Counter(name.rpartition("/")[2] for name in self.columns)
        for name in list(self.columns):
            if "/" in name and repeats[short := name.rpartition("/")[2]] == 1:
                self.columns[short], self._full_names[name] = self.columns.pop(name), short

    def spellings(self) -> Iterator[tuple[str, str]]:
        return iter(self._full_names.items())

    def load(self, name: str, start: int, stop: int) -> Any:
        array, path = self.columns[name]
        if name not in self._checked:
            self.check(name, grouped=False)
            check_given(array, name, path)
            self._checked.add(name)
        for key in path:
            array = array[key]
        if is_misread(title := str(array.layout.purelist_parameter("__doc__"))):
            raise InputError(
                f'"{name}" is packed as {title}, which uproot and coffea decode wrongly. Read the '
                "file with lyzflow.analyze."
            )
        return array[start:stop] if start or 0 <= stop < self.size else array

    def is_lazy(self, name: str) -> bool:
        return is_unread(*self.columns[name])

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        array, path = self.columns[name]
        return dimensions_of(array.layout.form, path)


def _as_awkward(key: str, value: Any) -> Any:
    if isinstance(value, ak.Array):
        return value
    try:
        if hasattr(value, "__array__") and (value := np.asanyarray(value)).dtype != object:
            return ak.from_numpy(value.astype(value.dtype.newbyteorder("="), copy=False))
        if not isinstance(value, str | ak.Record):
            return ak.from_iter(value)
    except (IndexError, TypeError, ValueError):
        pass
    raise InputError(
        f"{key or 'the input'} is a {type(value).__name__}, where an awkward array of events or a "
        "dict of arrays is needed."
    )


def _is_momentum(form: Any, path: tuple[str, ...]) -> bool:
    if path and POSITION.search(path[-1]):
        return False
    while path or not form.is_record:
        form, path = (form.content(path[0]), path[1:]) if form.is_record else (form.content, path)
    return bool(_VECTOR.search(form.parameter("__record__") or ""))
