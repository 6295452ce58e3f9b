"""The cut flow of one variation, and what else was noticed on the way."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.tallies import Tallies

# How the definition of a column says that it was converted to GeV.
_IN_MEV, _BY_EVENT = " / 1000", " / where(momentum_unit == 0, 1000, 1)"


@dataclass
class Account:
    """What one variation made of the events."""

    cut_flow: Counter[tuple[str, ...]] = field(default_factory=Counter)
    definitions: set[tuple[str, str]] = field(default_factory=set)  # what phi and pt stood for
    hints: set[str] = field(default_factory=set)
    tallies: Tallies = field(default_factory=Tallies)  # for the quality plots, of the nominal alone

    def update(self, other: "Account") -> None:
        self.cut_flow.update(other.cut_flow)
        self.definitions |= other.definitions
        self.hints |= other.hints
        self.tallies.update(other.tallies)

    def check_units(self, other: "Account") -> None:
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
            "cut_flow": [[list(key), count] for key, count in self.cut_flow.items()],
            "definitions": sorted(self.definitions),
            "hints": sorted(self.hints),
            **({"quality": self.tallies.to_dict()} if self.tallies.by_name else {}),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Account":
        return cls(
            Counter({tuple(map(str, key)): int(count) for key, count in data["cut_flow"]}),
            {(str(name), str(text)) for name, text in data["definitions"]},
            set(map(str, data["hints"])),
            Tallies.from_dict(data.get("quality", {})),
        )


def _unscaled(text: str, divisor: str) -> str:
    return text.replace(divisor, "").replace("(", "").replace(")", "")
