"""What is known about formats and about the usual names of columns. It is all in TOML files."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Quantity:
    spellings: Sequence[str]
    derived: Sequence[str] = ()
    in_gev: bool = False


@dataclass(frozen=True)
class Need:
    """A cut that the user has to make. needs.toml explains the fields."""

    kind: str
    columns: Sequence[str]
    cut: str
    why: str
    when: Sequence[str] = ()
    unless: Sequence[str] = ()


@dataclass(frozen=True)
class Preset:
    name: str
    trees: Sequence[str]
    prefix: str | None = None  # of the tracks' columns, where the format fixes it
    recognize: Sequence[str] = ()  # columns that only this format has
    group_by: Sequence[str] = ()
    tracks: Mapping[str, str] = field(default_factory=dict)
    events: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    needs: Sequence[Need] = ()
    translates_codes: bool = False  # whether pdg comes from a table of ours, which may lack some
    cautions: Mapping[str, str] = field(default_factory=dict)  # by a pattern for the tree
    steps: Mapping[str, str] = field(default_factory=dict)  # where an entry is one time of an event
    per_gev: str | None = None  # what the file writes for 1 GeV
    mass_or_energy: str | None = None  # a column that is either, by the format's version
    variants: Sequence[Mapping[str, Any]] = ()  # what differs under other names of its columns

    def forms(self) -> list["Preset"]:
        """Return the format itself, and then each of its variants."""
        found = [self]
        for variant in self.variants:
            names = {k: {**getattr(self, k), **variant.get(k, {})} for k in ("tracks", "events")}
            found.append(replace(self, **{**variant, **names}))
        return found


@cache
def quantities() -> dict[str, Quantity]:
    data = _facts(_HERE / "quantities.toml")
    return {name: Quantity(**entry) for name, entry in data.items()}


@cache
def general_needs() -> list[Need]:
    return list(_facts(_HERE / "needs.toml")["needs"])


@cache
def presets() -> dict[str, Preset]:
    return {
        path.stem: Preset(path.stem, **_facts(path))
        for path in sorted((_HERE / "presets").glob("*.toml"))
    }


def _facts(path: Path) -> dict[str, Any]:
    facts = tomllib.loads(path.read_text(encoding="utf-8"))
    if "needs" in facts:
        facts["needs"] = [Need(**entry) for entry in facts["needs"]]
    return facts


def named_preset(name: str) -> Preset:
    if name.lower() not in presets():
        hint = did_you_mean(name, presets())
        raise InputError(f'no preset "{name}".{hint} Choose from {", ".join(presets())}.')
    return presets()[name.lower()]
