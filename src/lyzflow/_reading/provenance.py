"""Where a state's events came from, so that none is lost or counted twice."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from lyzflow import __version__
from lyzflow._common.errors import InputError
from lyzflow._common.paths import public

Ranges = list[tuple[int, int]]

# How the definition of a column says that it was converted to GeV.
_IN_MEV, _BY_EVENT = " / 1000", " / where(momentum_unit == 0, 1000, 1)"


def origin(file_id: str) -> str:
    """Return what a file was made with: its UUID. In format 1, that was its whole id."""
    return file_id.partition("+")[0]


@dataclass(frozen=True)
class Piece:
    """Some entries of one tree: the unit of work."""

    file_id: str
    tree: str
    start: int
    stop: int
    path: str
    pattern: str = ""  # that the tree was found by


@dataclass
class Provenance:
    paths: dict[str, str] = field(default_factory=dict)  # by file id
    entries: dict[tuple[str, str], Ranges] = field(default_factory=dict)  # by file id and tree
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by path
    cut_flow: Counter[tuple[str, ...]] = field(default_factory=Counter)
    definitions: set[tuple[str, str]] = field(default_factory=set)  # what phi and pt stood for
    hints: set[str] = field(default_factory=set)
    versions: set[str] = field(default_factory=lambda: {__version__})

    def __post_init__(self) -> None:
        self._by_origin: dict[str, set[str]] = {}
        self._index(self.paths)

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

    def check_units(self, other: "Provenance") -> None:
        """Format 1 left some of a preset's columns in MeV that are now in GeV."""
        for name, text in self.definitions ^ other.definitions:
            stored = _unscaled(text, _IN_MEV)
            if stored != _unscaled(text, "") and any(
                (name, stored) == (key, _unscaled(meaning, ""))
                for key, meaning in self.definitions | other.definitions
            ):
                raise InputError(
                    f"{name} is {text}, in GeV, in one state, and in MeV in the other, so their "
                    "cuts and bins differ. Make the older one again, with its limits in GeV."
                )

    def mixed_units(self) -> bool:
        """Whether a column was in the file's own unit for some events, and in GeV for others."""
        scaled = {
            (k, _unscaled(text, _BY_EVENT)) for k, text in self.definitions if _BY_EVENT in text
        }
        return any((k, _unscaled(text, "")) in scaled for k, text in self.definitions)

    def check_disjoint(self, other: "Provenance") -> None:
        self.check_units(other)
        for key, ranges in other.entries.items():
            path = other.paths[key[0]]
            _union(self._ranges(*key, path), ranges, f"{path} ({key[1]})")

    def holds(self, other: "Provenance") -> bool:
        """Whether the other's events are all among these. Of arrays, only counts can tell."""
        if not other.entries:
            return not other.cut_flow["events", "read"] or other.cut_flow == self.cut_flow
        return other.cut_flow["events", "read"] <= self.cut_flow["events", "read"] and not any(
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
        self.cut_flow.update(other.cut_flow)
        self.definitions |= other.definitions
        self.hints |= other.hints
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

    def meanings(self) -> dict[str, list[str]]:
        """Return what each name stood for. Files of different formats give it several meanings."""
        found: dict[str, list[str]] = {}
        for name, text in sorted(self.definitions):
            found.setdefault(name, []).append(text)
        return found

    def nested_cut_flow(self) -> dict[str, Any]:
        """Return {"tracks": {"read": 9, "dropped": {"track cut": 2}, "used": 7}, ...}."""
        sections = dict.fromkeys(["events", "tracks", *sorted(key[0] for key in self.cut_flow)])
        nested: dict[str, Any] = {name: {"read": 0, "dropped": {}, "used": 0} for name in sections}
        nested["tracks"]["reference"] = 0
        for (section, entry, *reason), count in sorted(self.cut_flow.items()):
            if not reason:
                nested[section][entry] = count
            elif count:
                nested[section][entry][reason[0]] = count
        return nested

    def to_dict(self) -> dict[str, Any]:
        return {
            "files": self.files(),
            "skipped": self.still_skipped(),
            "cut_flow": [[list(key), count] for key, count in self.cut_flow.items()],
            "definitions": sorted(self.definitions),
            "hints": sorted(self.hints),
            "versions": sorted(self.versions),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Provenance":
        return cls(
            {_file_id(file): public(str(file["path"])) for file in data["files"]},
            {
                (_file_id(file), tree): [(int(low), int(high)) for low, high in ranges]
                for file in data["files"]
                for tree, ranges in file["entries"].items()
            },
            {path: str(reason) for path, reason in data["skipped"].items()},
            Counter({tuple(map(str, key)): int(count) for key, count in data["cut_flow"]}),
            {(str(name), str(text)) for name, text in data["definitions"]},
            set(map(str, data["hints"])),
            set(map(str, data["versions"])),
        )


def _unscaled(text: str, divisor: str) -> str:
    return text.replace(divisor, "").replace("(", "").replace(")", "")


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
