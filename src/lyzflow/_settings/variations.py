"""The settings of each analysis: one harmonic of the nominal settings, or of a variation."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._settings import restrictions
from lyzflow._settings.correlators import definition_of
from lyzflow._settings.percentiles import late_texts, reduced_qs
from lyzflow._settings.values import known_keys, tidy

NOMINAL, SOURCE = "nominal", "source"
# These say which events there are and how they are resampled, which all analyses share.
_SHARED = (
    "tree",
    "preset",
    "group_by",
    "scattered",
    "blocks",
    "subsamples",
    "harmonic",
    "variations",
    "derived",
    "monitor",
)
_BY_NAME = ("define", "maps", "subevents", "percentiles")
MOST = 200  # variations: far above real use, and refused before they take the memory

Settings = dict[str, Any]


@contextmanager
def in_variation(name: str) -> Iterator[None]:
    """Name the variation in any refusal."""
    try:
        yield
    except InputError as error:
        if name == NOMINAL:
            raise
        raise type(error)(f'variation "{name}": {error}') from None


def tidy_variations(given: Any, defaults: Mapping[str, Any]) -> dict[str, Settings]:
    if not isinstance(given, Mapping | None) or len(given or ()) > MOST:
        raise InputError(
            f"variations must be at most {MOST} named tables, as in "
            'variations = {vertex = {event-cut = "abs(vz) < 7"}}.'
        )
    found = {}
    for name, changes in (given or {}).items():
        if (
            not (isinstance(name, str) and name.strip() == name and name.isprintable())
            or "/" in name
            or name in ("", NOMINAL)
        ):
            raise InputError(f"{name!r} cannot be the name of a variation. Choose another.")
        with in_variation(name):
            found[name] = _tidy_changes(changes, defaults)
    return found


def tidy_setting(name: str, value: Any) -> Any:
    return restrictions.tidy_restrictions(value) if name == "restrict" else tidy(name, value)


def _tidy_changes(changes: Any, defaults: Mapping[str, Any]) -> Settings:
    if not isinstance(changes, Mapping):
        raise InputError(
            f"expected a table of settings, not {changes!r}. In TOML, the nominal settings stand "
            "above the first [table]."
        )
    found = {}
    for key, value in known_keys(changes, [*defaults, SOURCE]).items():
        if key in _SHARED:
            raise InputError(
                f"{key.replace('_', '-')} is the same in all analyses, and cannot vary."
            )
        unset = value is None or (isinstance(value, str) and not value.strip())  # TOML has no None
        found[key] = tidy_setting(key, defaults.get(key) if unset else value)
    if not found.keys() - {SOURCE}:
        raise InputError("it changes no setting. Give one, or leave the variation out.")
    return found


def varied(nominal: Settings, changes: Mapping[str, Any]) -> Settings:
    found = nominal | {key: value for key, value in changes.items() if key != SOURCE}
    found |= {key: {**nominal[key], **changes.get(key, {})} for key in _BY_NAME}
    # What only served something that is now switched off goes with it.
    if found["acceptance"] == "none" and "ep" not in found["methods"]:
        found["acceptance_by"] = changes.get("acceptance_by", {})
        if not by_run(found["phi_weights"], found["maps"]):
            found["acceptance_run"] = changes.get("acceptance_run")
    if not found["plane"]:
        found["resolution"] = changes.get("resolution", ())
    if not can_shift(found):
        found["plane_shift"] = changes.get("plane_shift", 0)
    if not uses_a_gap(found):
        found["eta_gap"] = changes.get("eta_gap")
    found["restrict"] = changes.get("restrict", restrictions.of_those_in_use(found))
    found["monitor"] = () if changes else nominal["monitor"]
    return found | {"variations": {}, "derived": {}}  # those are made of several analyses


def of_harmonic(settings: Settings, harmonic: int) -> Settings:
    """Leave out the bins of a harmonic of their own that cannot be measured against this one."""
    bins = {k: v for k, v in settings["bins"].items() if can_measure(settings, harmonic, v)}
    found = settings | {"harmonic": harmonic, "bins": bins}
    return found | {"restrict": restrictions.of_harmonic(found, harmonic)}


def can_measure(settings: Mapping[str, Any], harmonic: int, bins: Any) -> bool:
    own = bins.get("harmonic", harmonic) if isinstance(bins, Mapping) else harmonic
    return bool(own == harmonic or (own % harmonic == 0 and "lyz-product" in settings["methods"]))


def by_run(phi_weights: str | None, maps: Mapping[str, str]) -> list[str]:
    """Name what has a histogram for each run."""
    sources = {"phi-weights": phi_weights, **{f'the map "{k}"': v for k, v in maps.items()}}
    return [name for name, source in sources.items() if "{run}" in (source or "")]


def can_shift(settings: Mapping[str, Any]) -> bool:
    has_a_plane = bool(settings["plane"]) and "ep" in settings["methods"]
    return has_a_plane and settings["acceptance"] != "none"


def uses_a_gap(settings: Mapping[str, Any]) -> bool:
    texts = [
        *map(definition_of, settings["correlators"].values()),
        settings["plane"] or "",
        *settings["resolution"],
    ]
    texts += [subevent for subevent, _ in reduced_qs(settings, late_texts(settings)).values()]
    texts += [slot.subevent for own in settings["observables"].values() for slot in own.needs.slots]
    names = " ".join(texts)
    sides = {"backward", "forward"} - settings["subevents"].keys()
    gapped = ("qc", "distribution", *([] if settings["plane"] else ["sp"]))
    return any(name.startswith(gapped) for name in settings["methods"]) or bool(
        sides & set(re.findall(r"\w+", names))
    )
