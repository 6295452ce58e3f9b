"""Gather the observables of some settings, and check what they ask for against the rest."""

from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression import parse
from lyzflow._plugins.plugin import Plugin
from lyzflow._settings.correlators import is_of_azimuths, naming
from lyzflow._settings.measurements import in_full
from lyzflow._settings.named_correlators import call_in, plugin_for, spec_and_bins
from lyzflow._settings.subevents import named_one, subevents_of
from lyzflow._settings.values import METHOD_NAMES

Settings = Mapping[str, Any]
_OF_MEAN_PT = ("rho", "pt_cumulant", "v0")


def plugins_of(settings: Settings) -> dict[str, Plugin]:
    """Return the correlators that are observables, and the user's own."""
    plugins = {}
    for name, given in settings["correlators"].items():
        with naming(name):
            if not is_of_azimuths(given):
                plugins[name] = plugin_for(*spec_and_bins(given))
    return plugins | dict(settings["observables"])


def title_of(settings: Settings, name: str) -> str:
    return f'{"correlator" if name in settings["correlators"] else "observable"} "{name}"'


def check_observables(settings: Settings, first_harmonic: int) -> None:
    for name in settings["observables"]:
        if name in settings["correlators"] or name in METHOD_NAMES:
            raise InputError(
                f'observable "{name}": a correlator or a method has this name. Choose another.'
            )
    for name, plugin in plugins_of(settings).items():
        where = title_of(settings, name)
        _check_subevents(settings, where, plugin)
        if plugin.bins or any(slot.of_interest for slot in plugin.needs.slots):
            _check_bins(settings, first_harmonic, where, plugin)
        if name in settings["correlators"]:
            _check_by_name(settings, where, plugin, spec_and_bins(settings["correlators"][name])[0])


def _check_subevents(settings: Settings, where: str, plugin: Plugin) -> None:
    needs, subevents = plugin.needs, subevents_of(settings)
    asked = [
        *((slots, 1) for slots in needs.tuples),
        *(((s,), power) for s, power in needs.singles),
    ]
    for slots, power in asked:
        for slot in slots:
            subevent = named_one(subevents, slot.among, where)
            if slot.of_interest and power > 1:
                raise InputError(f"{where}: the weight of poi has the power 0 or 1.")
            if slot.of_interest and subevent.kind != "tracks":
                raise InputError(
                    f'{where}: the particles of interest cannot be chosen by "{subevent.name}", '
                    "which is no subevent of tracks."
                )
            once = sum(other.subevent == slot.subevent for other in slots) == 1
            is_plain = abs(slot.harmonic) == subevent.harmonic and not slot.value and power == 1
            if subevent.kind == "vector" and not (once and is_plain):
                raise InputError(
                    f'{where}: "{subevent.name}" is a stored Q-vector, which can stand for one '
                    f"particle, with the harmonic ±{subevent.harmonic} and no value."
                )


def _check_bins(settings: Settings, harmonic: int, where: str, plugin: Plugin) -> None:
    if plugin.bins not in settings["bins"]:
        hint = did_you_mean(plugin.bins or "", settings["bins"])
        key = "key" if where.startswith("correlator") else "attribute"
        raise InputError(
            f"{where}: for poi, its {key} bins must name one of the settings' bins, and is "
            f"{plugin.bins!r}.{hint}"
        )
    spec = in_full(str(plugin.bins), settings["bins"][plugin.bins])
    if "pairs" in spec or spec.get("harmonic", harmonic) != harmonic:
        raise InputError(f"{where}: its bins must be of single particles, with no own harmonic.")
    if plugin.needs.sums and not plugin.needs.in_bins:
        raise InputError(f"{where}: it has bins, but none of its sums holds poi.")
    if spec.get("daughters") and plugin.needs.pairs_in_a_bin:
        raise InputError(f"{where}: two decays may share a daughter, so a tuple can have only one.")


def _check_by_name(settings: Settings, where: str, plugin: Plugin, spec: str) -> None:
    """Refuse the settings under which a named correlator would not be what its name says."""
    if not (call := call_in(spec)):
        return
    subevents = subevents_of(settings)
    with_pt = {slot.subevent for slot in plugin.needs.slots if slot.value}
    for name in sorted(with_pt) if call.name in _OF_MEAN_PT else ():
        subevent = subevents[name]
        weight = subevent.weight or settings["weight"] or "1"
        if subevent.kind == "channels":
            raise InputError(f'{where}: "{name}" is made of channels, which have no pT.')
        is_of_the_reference = subevent.kind == "tracks" and not subevent.collection
        if is_of_the_reference and parse(weight).canonical != "1":
            raise InputError(
                f'{where}: the weight "{weight}" of "{name}" would enter [pT]. Use a subevent with '
                'weight = "1". An efficiency belongs in track-weight, which still applies.'
            )
    if call.name == "r_eta":
        axes = in_full(str(plugin.bins), settings["bins"][plugin.bins])["axes"]
        if "eta" in axes:
            raise InputError(f'{where}: it compares η with −η. Give its bins the axis "abs(eta)".')
