"""Trees that hold the same events, as one that was written under two names does."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress

import awkward as ak

from lyzflow._common.errors import InputError
from lyzflow._reading.prefixes import prefix_of
from lyzflow._reading.trees import TreeTable

_ENTRIES = 64  # the first ones, so that an earlier, shorter copy is found too
_FEWEST_VALUES = 8  # fewer can be equal by chance


class Repeats:
    """Remembers how each tree begins."""

    def __init__(self) -> None:
        self._by_azimuth: dict[bytes, list[str]] = {}
        self._in_full: dict[bytes, str] = {}

    def original(self, table: TreeTable, azimuth: Iterable[str] | None = None) -> str | None:
        """Return an earlier tree that this one repeats."""
        if azimuth is None:
            azimuth = [name for name in table.columns if prefix_of(table, name) is not None][:4]
        if (key := _digest(table, azimuth)) is None:
            return None
        alike = self._by_azimuth.setdefault(key, [])
        alike.append(table.path)
        if len(alike) == 1:
            return None
        # Calorimeter cells have the same azimuths in every event, so the rest must agree too.
        for each in [table.sibling(alike[0]), table] if len(alike) == 2 else [table]:
            whole = _digest(each, sorted(each.columns)) or key
            first = self._in_full.setdefault(whole, each.path)
        return first if first != table.path else None


def _digest(table: TreeTable, names: Iterable[str]) -> bytes | None:
    digest, count = hashlib.sha256(), 0
    for name in names:
        with suppress(InputError, TypeError, ValueError):  # a branch that cannot be read
            if table.size and table.dimensions(name) is not None:
                entries = table.load(name, 0, min(_ENTRIES, table.size))
                values = ak.to_numpy(ak.flatten(entries, axis=None))
                digest.update(name.encode() + values.tobytes())
                count += len(values)
    return digest.digest() if count >= _FEWEST_VALUES else None
