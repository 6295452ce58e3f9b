"""Which format a table has, and which collections, going by the names of its columns."""

import fnmatch
import re

from lyzflow._reading.formats import Preset, named_preset, presets, quantities
from lyzflow._reading.tables import POSITION, Table

# The members of a vector that may as well be a place as a momentum.
_ANY_VECTOR = ("fP.fX", "fCoordinates.fX", "mX1")
_MOMENTUM = re.compile(r"(mom(entum)?|(\b|_)[fm]?p[34]?)[._]*$", re.I)
_OF_THE_PARTICLE = ("charge", "pdg")


def has(table: Table, name: str) -> bool:
    return bool(fnmatch.filter(table.columns, name) if "*" in name else table.find(name))


def recognize(table: Table, name: str | None = None) -> Preset | None:
    """Return the preset that fits the table; or the named one, in its form that fits best."""
    for preset in [named_preset(name)] if name else presets().values():
        for form in preset.forms():
            if form.recognize and all(has(table, column) for column in form.recognize):
                return form
        if any(map(table.find, preset.group_by)):
            return preset
    return named_preset(name) if name else None


def collections(table: Table) -> list[str]:
    """Return the prefixes of the columns that give an azimuth: lists, or else plain columns."""
    found: dict[bool, dict[str, None]] = {True: {}, False: {}}
    for name in table.columns:
        prefix = prefix_of(table, name)
        if prefix is not None and (dimensions := table.dimensions(name)) is not None:
            found[bool(dimensions)][prefix] = None
    return list(found[True] or found[False])


def prefix_of(table: Table, name: str) -> str | None:
    bare = re.sub(r"_?(\[\w+\])?$", "", name, count=1)
    for quantity in ("phi", "px"):
        for spelling in quantities()[quantity].spellings:
            if bare.lower().endswith(spelling.lower()):
                prefix = bare[: -len(spelling)]
                if spelling in _ANY_VECTOR and POSITION.search(prefix):
                    return None
                if quantity == "phi" or stored(table, prefix, "py"):
                    return prefix
    return None


def may_be_a_position(table: Table, prefix: str) -> bool:
    """Whether the azimuth comes from a three-vector whose name does not say what it is."""
    if stored(table, prefix, "phi") or _MOMENTUM.search(prefix):
        return False
    column = stored(table, prefix, "px") or ""
    fourth = stored(table, prefix, "energy") or stored(table, prefix, "mass")
    return column.endswith(_ANY_VECTOR[1:]) and not fourth


def stored(table: Table, prefix: str, name: str) -> str | None:
    """Return the collection's own column for a name."""
    spellings = quantities()[name].spellings if name in quantities() else [name]
    kinematic = name in quantities() and name not in _OF_THE_PARTICLE
    for stem in [prefix] if kinematic else [prefix, *_owners(prefix)]:
        for spelling in (*spellings, *(f"{s}_" for s in spellings)):
            column = table.find(stem + spelling, any_case=True)
            guessed_m = stem != prefix and stem.endswith("m")
            # mPdg is a member's name, but mpdg may be the mother's code.
            if column and not (guessed_m and column[len(stem) :][:1].islower()):
                return column
    return None


def _owners(prefix: str) -> list[str]:
    """Return how the names of the same object's other members begin, as Track.m for Track.mP."""
    if found := re.fullmatch(r"(.+[.:/])([^.:/]+)[.:/]", prefix):
        owner = found[1] if _MOMENTUM.search(found[2]) else prefix
    elif found := re.fullmatch(r"(.+[.:/])([fm]([A-Z]\w*)?)?|[fm]?", prefix):
        owner = found[1] or ""
    else:
        return []
    return [owner + letter for letter in ("", "f", "m")]


def collection_name(prefix: str) -> str:
    return re.sub(r"[./]channels$", "", prefix.rstrip("._:/")) or "(no prefix)"
