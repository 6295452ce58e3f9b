"""Refuse a guess that the values contradict, and warn of one that nothing confirms."""

import fnmatch
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._expression.tree import NAME, NUMBER
from lyzflow._reading import plausible
from lyzflow._reading.names import TRACK_COUNT, Scope
from lyzflow._reading.prefixes import may_be_a_position, stored
from lyzflow._settings.config import Config

if TYPE_CHECKING:
    from lyzflow._reading.events import Events

_CHECKED = ("pdg", "charge", "energy", "p", "mass", "GeV")
_TELLING = ("charge", "mass")  # a column with such a name is no guess
_GEV_LIMIT = 20  # a limit on pt below this is meant in GeV


def verify(scope: Scope, text: str) -> None:
    """Look at the first values of each column that an expression takes for a quantity."""
    table = scope.table
    for quantity, column in scope.guesses(text):
        if quantity not in _CHECKED or any(word in column.lower() for word in _TELLING):
            continue
        values, where = plausible.sample(table, column), f'{table.origin}: "{column}"'
        if quantity == "pdg" and len(odd := plausible.not_pdg(values, "pdg" in column.lower())):
            raise InputError(
                f"{where} holds {', '.join(f'{code:g}' for code in odd[:5])}: these are no PDG "
                f"codes of tracks, but perhaps GEANT3's or a generator's own, and \"{text}\" needs "
                f"those. Cut on `{column}` itself, or use --define for charge and mass. If they "
                f"are PDG codes, say so with --define 'pdg=`{column}`'."
            )
        if quantity == "charge" and not plausible.is_charge(values):
            raise InputError(
                f'{where} does not hold charges in units of e, which "{text}" needs. Name them '
                "with --define charge=EXPR."
            )
        if quantity == "energy" and not plausible.is_energy(values, _momentum(scope, len(values))):
            raise InputError(
                f"{where} is often below the momentum, so it is not the energy that "
                f"\"{text}\" needs. Say what it is, as in --define 'mass=`{column}`', and define "
                "energy if you use it."
            )
        if quantity == "p" and not plausible.is_energy(values, _momentum(scope, len(values), "p")):
            raise InputError(
                f'{where} is often negative or below pt, so it is not the momentum that "{text}" '
                "needs. Name that with --define p=EXPR."
            )
        if quantity == "mass" and not plausible.may_be_masses(values):
            raise InputError(
                f'{where} does not hold masses, which "{text}" needs, but perhaps the indices of '
                "mothers. Name them with --define mass=EXPR."
            )
        if quantity == "GeV" and plausible.is_in_mev(values):
            raise InputError(
                f'{where} seems to be in MeV, but "{text}" takes the mass in GeV from the PDG '
                'code. Give it in the momenta\'s unit, as in --define "mass=1000*pdg_mass(pdg)".'
            )


def _momentum(scope: Scope, size: int, without: str = "") -> Array:
    """Return as much of the first momenta as the stored components give."""
    table = scope.table
    for names in (("px", "py", "pz"), ("pt", "eta"), ("p",), ("pt",)):
        found = [stored(table, scope.prefix, name) for name in names if name != without]
        parts = [plausible.sample(table, column) for column in found if column]
        if len(parts) == len(names) and all(len(part) == size for part in parts):
            if "eta" in names:
                return np.asarray(parts[0] * np.cosh(np.clip(parts[1], -20, 20)))
            return np.asarray(np.sqrt(sum(part**2 for part in parts)))
    return np.zeros(size)


def cautions(scope: Scope) -> Iterator[str]:
    """Yield what is doubtful about a collection, whatever its values."""
    if scope.preset:
        for pattern, text in scope.preset.cautions.items():
            if fnmatch.fnmatchcase(scope.table.path, pattern):
                yield text


def hints(events: "Events", scope: Scope, config: Config) -> Iterator[str]:
    """Yield warnings of what was guessed, and of a cut that the format needs."""
    yield from cautions(scope)
    if count := scope.definitions.get(TRACK_COUNT):
        yield (
            f'the arrays have a fixed length, and "{count}" was taken for the number of real '
            f"tracks. Confirm or correct that with --define {TRACK_COUNT}=BRANCH."
        )
    named = config.collection or {"phi", "px"} & config.define.keys()
    if not named and not scope.preset and may_be_a_position(scope.table, scope.prefix):
        yield (
            f'"{scope.columns("phi")[-1]}" was taken for a momentum, but may be a position. '
            "Confirm it with --collection, or name the momenta with --define."
        )
    if events.grouping and events.grouping.rejoined and not (config.scattered or scope.preset):
        yield (
            f"rows far apart with the same {config.group_by} were taken for one event, as for "
            "an index. Confirm that with --scattered, or keep them apart with --blocks."
        )
    if events.unsure_of_end:
        yield (
            "the last entry of the arrays was taken for the last time step of its event. Give "
            "whole events in each call, or use lyzflow.analyze."
        )
    needs = scope.preset.needs if scope.preset and scope.has_own_tracks else {}
    if needs and (column := scope.table.find(needs["column"])):
        cuts = filter(None, (config.track_cut, config.reference))
        unused = column not in [name for cut in cuts for name in scope.columns(cut)]
        if unused and not events.condition(needs["cut"]).values.all():
            yield f'{needs["why"]}. Add --track-cut "{needs["cut"]}".'
    if needs and column and _lacks_codes(events, scope, config, needs["cut"]):
        yield (
            "some particles have a code of the generator's own that lyzflow does not know, so "
            "their pdg is 0, and they fail every cut on the charge. Cut on that code itself."
        )
    for text in filter(None, (config.track_cut, config.reference, config.weight)):
        if _has_limit_in_gev(text) and plausible.is_in_mev(events.evaluate("pt").values[:1000]):
            yield (
                f'pt seems to be in MeV, but "{text}" in GeV. Give the limits in the unit of the '
                "file."
            )


def _lacks_codes(events: "Events", scope: Scope, config: Config, final: str) -> bool:
    """Whether the settings use a preset's translation into PDG codes where it has none."""
    if not (scope.preset and "where" in scope.preset.tracks.get("pdg", "") and scope.knows("pdg")):
        return False
    codes = scope.expand("pdg")
    used = any(codes in scope.of(bins).expand(text).walk() for text, bins in config._expressions())
    return used and bool(events.condition(f"({final}) and pdg == 0").values.any())


def _has_limit_in_gev(text: str) -> bool:
    return any(
        any(arg.op == NAME and arg.value == "pt" for arg in node.args)
        and any(arg.op == NUMBER and 0 < float(str(arg.value)) < _GEV_LIMIT for arg in node.args)
        for node in parse(text).walk()
        if node.op in ("<", "<=", ">", ">=", "min")
    )
