"""What is known about formats and about the usual names of columns. It is all in TOML files."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from lyzflow._errors import InputError, did_you_mean

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Quantity:
    spellings: Sequence[str]
    derived: Sequence[str] = ()


@dataclass(frozen=True)
class Preset:
    name: str
    trees: Sequence[str]
    prefix: str  # of the tracks' columns
    recognize: Sequence[str] = ()  # columns that only this format has
    group_by: Sequence[str] = ()
    tracks: Mapping[str, str] = field(default_factory=dict)
    events: Mapping[str, str] = field(default_factory=dict)
    needs: Mapping[str, str] = field(default_factory=dict)  # a cut that the user has to make


@cache
def quantities() -> dict[str, Quantity]:
    data = tomllib.loads((_HERE / "quantities.toml").read_text(encoding="utf-8"))
    return {name: Quantity(**entry) for name, entry in data.items()}


@cache
def presets() -> dict[str, Preset]:
    return {
        path.stem: Preset(path.stem, **tomllib.loads(path.read_text(encoding="utf-8")))
        for path in sorted((_HERE / "presets").glob("*.toml"))
    }


def named_preset(name: str) -> Preset:
    if name.lower() not in presets():
        hint = did_you_mean(name, presets())
        raise InputError(f'no preset "{name}".{hint} Choose from {", ".join(presets())}.')
    return presets()[name.lower()]
