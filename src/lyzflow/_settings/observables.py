"""Check what the observables ask for against the other settings."""

from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._plugins.events import POI
from lyzflow._plugins.plugin import Plugin
from lyzflow._settings.measurements import in_full
from lyzflow._settings.subevents import named_one, subevents_of
from lyzflow._settings.values import METHOD_NAMES


def check_observables(settings: Mapping[str, Any], first_harmonic: int) -> None:
    for name, plugin in settings["observables"].items():
        where = f'observable "{name}"'
        if name in settings["correlators"] or name in METHOD_NAMES:
            raise InputError(f"{where}: a correlator or a method has this name. Choose another.")
        _check_subevents(settings, where, plugin)
        if plugin.bins or any(slot.subevent == POI for slot in plugin.needs.slots):
            _check_bins(settings, first_harmonic, where, plugin)


def _check_subevents(settings: Mapping[str, Any], where: str, plugin: Plugin) -> None:
    needs, subevents = plugin.needs, subevents_of(settings)
    asked = [
        *((slots, 1) for slots in needs.tuples),
        *(((s,), power) for s, power in needs.singles),
    ]
    for slots, power in asked:
        for name, harmonic, value in slots:
            if name == POI and power > 1:
                raise InputError(f"{where}: the weight of poi has the power 0 or 1.")
            if name == POI or (part := named_one(subevents, name, where)).kind != "vector":
                continue
            once = sum(slot.subevent == name for slot in slots) == 1
            if not once or abs(harmonic) != part.harmonic or value or power != 1:
                raise InputError(
                    f'{where}: "{name}" is a stored Q-vector, which can stand for one particle, '
                    f"with the harmonic ±{part.harmonic} and no value."
                )


def _check_bins(settings: Mapping[str, Any], harmonic: int, where: str, plugin: Plugin) -> None:
    if plugin.bins not in settings["bins"]:
        hint = did_you_mean(plugin.bins or "", settings["bins"])
        raise InputError(
            f"{where}: for poi, its attribute bins must name one of the settings' bins, and is "
            f"{plugin.bins!r}.{hint}"
        )
    spec = in_full(str(plugin.bins), settings["bins"][plugin.bins])
    if "pairs" in spec or spec.get("harmonic", harmonic) != harmonic:
        raise InputError(f"{where}: its bins must be of single particles, with no own harmonic.")
    if plugin.needs.sums and not plugin.needs.in_bins:
        raise InputError(f"{where}: it has bins, but none of its sums holds poi.")
