"""Where a state's events came from, so that none is lost or counted twice."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from lyzflow import __version__
from lyzflow._errors import InputError

Ranges = list[tuple[int, int]]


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

    @classmethod
    def of(cls, piece: Piece | None) -> "Provenance":
        if piece is None:
            return cls()
        entries = {(piece.file_id, piece.tree): [(piece.start, piece.stop)]}
        return cls({piece.file_id: piece.path}, entries)

    def check_disjoint(self, other: "Provenance") -> None:
        for key, ranges in other.entries.items():
            _union(self.entries.get(key, []), ranges, f"{other.paths[key[0]]} ({key[1]})")

    def update(self, other: "Provenance") -> None:
        self.check_disjoint(other)
        for key, ranges in other.entries.items():
            self.entries[key] = _union(self.entries.get(key, []), ranges, "")
        self.paths |= other.paths
        self.skipped |= other.skipped
        self.cut_flow.update(other.cut_flow)
        self.definitions |= other.definitions
        self.hints |= other.hints
        self.versions |= other.versions

    def missing(self, piece: Piece) -> Iterator[Piece]:
        """Yield the parts of a piece that are not held yet."""
        held, start = self.entries.get((piece.file_id, piece.tree)), piece.start
        if held is None:
            yield piece
            return
        for low, high in [*held, (piece.stop, piece.stop)]:
            if start < min(low, piece.stop):
                yield replace(piece, start=start, stop=min(low, piece.stop))
            start = max(start, high)

    def files(self) -> list[dict[str, Any]]:
        found = {
            key: {"path": path, "id": key, "entries": dict[str, Any]()}
            for key, path in self.paths.items()
        }
        for (key, tree), ranges in sorted(self.entries.items()):
            found[key]["entries"][tree] = [list(pair) for pair in ranges]  # type: ignore[index]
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
            "skipped": self.skipped,
            "cut_flow": [[list(key), count] for key, count in self.cut_flow.items()],
            "definitions": sorted(self.definitions),
            "hints": sorted(self.hints),
            "versions": sorted(self.versions),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Provenance":
        return cls(
            {str(file["id"]): str(file["path"]) for file in data["files"]},
            {
                (str(file["id"]), tree): [(int(low), int(high)) for low, high in ranges]
                for file in data["files"]
                for tree, ranges in file["entries"].items()
            },
            {path: str(reason) for path, reason in data["skipped"].items()},
            Counter({tuple(map(str, key)): int(count) for key, count in data["cut_flow"]}),
            {(str(name), str(text)) for name, text in data["definitions"]},
            set(map(str, data["hints"])),
            set(map(str, data["versions"])),
        )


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
