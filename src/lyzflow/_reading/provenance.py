"""Where a state's events came from, so that none is lost or counted twice."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from lyzflow import __version__
from lyzflow._common.errors import InputError
from lyzflow._common.paths import public
from lyzflow._reading.account import Account
from lyzflow._settings.variations import NOMINAL

Ranges = list[tuple[int, int]]


def origin(file_id: str) -> str:
    """Return what a file was made with: its UUID. In format 1, that was its whole id."""
    return file_id.partition("+")[0]


@dataclass(frozen=True)
class Block:
    """Some whole events of a text file: their bytes, and the line and entry that they begin at."""

    start: int
    stop: int
    line: int
    entry: int
    stamp: str  # of the file as it was


@dataclass(frozen=True)
class Piece:
    """Some entries of one tree: the unit of work."""

    file_id: str
    tree: str
    start: int
    stop: int
    path: str
    pattern: str = ""  # that the tree was found by
    block: Block | None = None  # that holds it, in a text file


@dataclass
class Provenance:
    paths: dict[str, str] = field(default_factory=dict)  # by file id
    entries: dict[tuple[str, str], Ranges] = field(default_factory=dict)  # by file id and tree
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by path
    accounts: defaultdict[str, Account] = field(default_factory=lambda: defaultdict(Account))
    versions: set[str] = field(default_factory=lambda: {__version__})

    def __post_init__(self) -> None:
        self._by_origin: dict[str, set[str]] = {}
        self._index(self.paths)

    @property
    def nominal(self) -> Account:
        return self.accounts[NOMINAL]

    def _index(self, file_ids: Iterable[str]) -> None:
        for file_id in file_ids:
            self._by_origin.setdefault(origin(file_id), set()).add(file_id)

    def _ranges(self, file_id: str, tree: str, path: str) -> Ranges:
        """Return the entries held of a file, also under its id in format 1 or before a change."""
        return [
            pair
            for known in self._by_origin.get(origin(file_id), ())
            if known == file_id or origin(known) in (known, file_id) or self.paths[known] == path
            for pair in self.entries.get((known, tree), ())
        ]

    @classmethod
    def of(cls, piece: Piece | None) -> "Provenance":
        if piece is None:
            return cls()
        entries = {(piece.file_id, piece.tree): [(piece.start, piece.stop)]}
        return cls({piece.file_id: public(piece.path)}, entries)

    def check_disjoint(self, other: "Provenance") -> None:
        self.nominal.check_units(other.nominal)
        for key, ranges in other.entries.items():
            path = other.paths[key[0]]
            _union(self._ranges(*key, path), ranges, f"{path} ({key[1]})")

    def overlaps(self, other: "Provenance") -> bool:
        """Whether both hold some entry of a file."""
        return any(
            max(low, start) < min(high, stop)
            for key, ranges in other.entries.items()
            for low, high in self._ranges(*key, other.paths[key[0]])
            for start, stop in ranges
        )

    def holds(self, other: "Provenance") -> bool:
        """Whether the other's events are all among these. Of arrays, only counts can tell."""
        mine, theirs = self.nominal.cut_flow, other.nominal.cut_flow
        if not other.entries:
            return not theirs["events", "read"] or theirs == mine
        return theirs["events", "read"] <= mine["events", "read"] and not any(
            next(self.missing(Piece(file_id, tree, low, high, "")), None)
            for (file_id, tree), ranges in other.entries.items()
            for low, high in ranges
        )

    def still_skipped(self) -> dict[str, str]:
        """Return the reason for each file that was skipped, and that no other part brought in."""
        read = set(self.paths.values())
        found = {public(path): public(reason) for path, reason in sorted(self.skipped.items())}
        return {path: reason for path, reason in found.items() if path not in read}

    def twins(self) -> Iterator[list[str]]:
        """Yield the paths of files that were made as one, and have as many entries."""
        alike: dict[tuple[str, str, str], set[str]] = {}
        for (file_id, tree), ranges in self.entries.items():
            alike.setdefault((origin(file_id), tree, str(ranges)), set()).add(self.paths[file_id])
        return (sorted(paths) for paths in alike.values() if len(paths) > 1)

    def update(self, other: "Provenance") -> None:
        self.check_disjoint(other)
        for key, ranges in other.entries.items():
            self.entries[key] = _union(self.entries.get(key, []), ranges, "")
        self.paths |= other.paths
        self._index(other.paths)
        self.skipped |= other.skipped
        for name, account in other.accounts.items():
            self.accounts[name].update(account)
        self.versions |= other.versions

    def missing(self, piece: Piece) -> Iterator[Piece]:
        """Yield the parts of a piece that are not held yet."""
        held, start = sorted(self._ranges(piece.file_id, piece.tree, "")), piece.start
        if not held:
            yield piece
            return
        for low, high in [*held, (piece.stop, piece.stop)]:
            if start < min(low, piece.stop):
                yield replace(piece, start=start, stop=min(low, piece.stop))
            start = max(start, high)

    def files(self) -> list[dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for key, path in self.paths.items():
            name, _, content = key.partition("+")
            found[key] = {"path": path, "id": name, "entries": {}}
            found[key] |= {"content": content} if content else {}
        for (key, tree), ranges in sorted(self.entries.items()):
            found[key]["entries"][tree] = [list(pair) for pair in ranges]
        return sorted(found.values(), key=lambda file: str(file["path"]))

    def to_dict(self) -> dict[str, Any]:
        return {
            "files": self.files(),
            "skipped": self.still_skipped(),
            **self.nominal.to_dict(),
            "variations": {k: v.to_dict() for k, v in self.accounts.items() if k != NOMINAL},
            "versions": sorted(self.versions),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Provenance":
        accounts = {NOMINAL: data, **data.get("variations", {})}
        return cls(
            {_file_id(file): public(str(file["path"])) for file in data["files"]},
            {
                (_file_id(file), tree): [(int(low), int(high)) for low, high in ranges]
                for file in data["files"]
                for tree, ranges in file["entries"].items()
            },
            {path: str(reason) for path, reason in data["skipped"].items()},
            defaultdict(
                Account, {name: Account.from_dict(item) for name, item in accounts.items()}
            ),
            set(map(str, data["versions"])),
        )


def _file_id(file: dict[str, Any]) -> str:
    return f"{file['id']}+{file['content']}" if "content" in file else str(file["id"])


def _union(first: Ranges, second: Ranges, where: str) -> Ranges:
    joined: Ranges = []
    for low, high in sorted(first + second):
        if joined and low < min(high, joined[-1][1]):
            raise InputError(
                f"entries {low:,} to {min(high, joined[-1][1]):,} of {where} would be counted "
                "twice. Leave out one of the states that hold them."
            )
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    return joined
