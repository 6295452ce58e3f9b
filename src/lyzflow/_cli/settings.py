"""Gather the settings from a calibration, a TOML file and the flags, each over the one before."""

import re
import tomllib
from argparse import Namespace
from dataclasses import replace
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.text import read_text
from lyzflow._settings import restrictions
from lyzflow._settings.axes import named, parse_axis
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import SETTINGS, Config
from lyzflow._settings.measurements import in_full
from lyzflow._settings.values import CENTRALITY, MEASUREMENT_KEYS, SUBEVENT_KEYS, known_keys

_TABLES = ("variations", "subevents", "restrict", "percentiles", "correlations")
_NOT_IN_A_PROFILE = ("bins", "variations", "correlators", "observables", "correlations", "restrict")
_EXAMPLES = {
    "variations": "dca.track-cut",
    "subevents": "left.select",
    "restrict": "lyz.harmonic",
    "percentiles": "q2.of",
    "correlations": "ridge.gap",
    "fit": "k0s.background",
}
_BY_NAME = {
    "correlators": "SPEC",
    "observables": "CLASS",
    "define": "EXPR",
    "derived": "EXPR",
    "bins": "EDGES",
    "acceptance_by": "EDGES",
    "maps": "FILE.root:HISTOGRAM",
}


def gather(args: Namespace, base: Config | None) -> Config:
    settings = base.to_dict() if base else {}
    flags = {key: value for key, value in vars(args).items() if key in SETTINGS}
    flags |= {key: tables(key, flags[key]) for key in _TABLES if key in flags}
    if not args.config:
        return Config(**_over(settings, flags))
    text = read_text(args.config)
    if not text.strip():
        raise InputError(f"{args.config}: the file is empty. Save it again, or leave out -c.")
    try:
        given = known_keys(tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ")), SETTINGS)
        _refuse_misplaced(given, _mentioned([settings, given, flags]))
        return Config(**_over(_over(settings, given), flags))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{args.config}: this is not valid TOML: {error}. Put expressions and edges in "
            'straight quotes, as in weight = "pt".'
        ) from None
    except InputError as error:
        raise InputError(f"{args.config}{', with the flags' if flags else ''}: {error}") from None


def objects_of(args: Namespace, run: Config) -> dict[str, Any]:
    """Return the bins of a second pass, each with the definitions that the run lacked."""
    given = Namespace(**{k: v for k, v in vars(args).items() if k in ("config", "bins", "define")})
    nothing: dict[str, Any] = {name: {} for name in (*_NOT_IN_A_PROFILE, "derived")}
    config = gather(
        given,
        replace(run, **nothing),
    )
    new = {name: text for name, text in config.define.items() if name not in run.define}
    same = replace(config, define={name: config.define[name] for name in run.define})
    if found := differences(same, run, but=(*_NOT_IN_A_PROFILE, "methods")):
        raise InputError(
            "a profile takes only bins and new definitions. All else is the calibration's, but "
            f"here differs in {'; '.join(found)}. Leave that out, or run again with it."
        )
    bins = {name: in_full(name, spec) for name, spec in config.to_dict()["bins"].items()}
    return {
        name: {**spec, "define": new | spec.get("define", {})} if new else spec
        for name, spec in bins.items()
    }


def tables(flag: str, flags: list[str]) -> dict[str, dict[str, Any]]:
    """Read NAME.SETTING=VALUE, whose value is as in TOML or else a text."""
    found: dict[str, dict[str, Any]] = {}
    for key, text in named(flag, flags, "VALUE").items():
        name, _, setting = key.rpartition(".")
        if not name:
            raise InputError(f'{flag}: write "{key}" as NAME.KEY, as in {_EXAMPLES[flag]}.')
        try:
            found.setdefault(name, {})[setting] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            found.setdefault(name, {})[setting] = text
    return found


def _refuse_misplaced(given: dict[str, Any], mentioned: set[str]) -> None:
    """In TOML, a setting that follows a [table] becomes a part of it."""
    pending: list[tuple[tuple[str, ...], Any]] = [((key,), value) for key, value in given.items()]
    for path, value in pending:
        if isinstance(value, dict):
            pending += [((*path, key), item) for key, item in value.items()]
        *tables, key = path[2:] if path[0] == "variations" and len(path) > 2 else path
        if path[0] == "variations" and len(path) == 2:
            continue  # a variation may have any name
        name = key.strip().lower().replace("-", "_")
        if not tables or name.replace("_", "") not in {s.replace("_", "") for s in SETTINGS}:
            continue
        if tables[0] == "observables":
            meant = len(tables) > 1  # the arguments of a class may have any names
        elif tables[0] in ("correlators", "correlations") and len(tables) == 2:
            meant = name == "bins"
        elif tables[0] == "restrict" and len(tables) < 3:
            meant = name in restrictions.KEYS if len(tables) == 2 else _is_a_restriction(value)
        elif tables[-1] == "define":
            meant = key in mentioned or key == CENTRALITY
        elif tables[0] == "subevents":
            meant = (
                name in SUBEVENT_KEYS
                if len(tables) == 2
                else isinstance(value, dict) and name != "bins"
            )
        elif tables[0] == "bins" and len(tables) == 2:
            meant = name in MEASUREMENT_KEYS
        else:
            meant = _are_edges(value) or (
                tables == ["bins"] and isinstance(value, dict) and "axes" in value
            )
        if not meant:
            raise InputError(
                f'"{key}" is inside [{".".join(path[:-1])}], where it sets nothing. In TOML, '
                "put it above the first [table]."
            )


def _is_a_restriction(value: Any) -> bool:
    return isinstance(value, dict) and bool(value.keys() & {*restrictions.KEYS})


def _are_edges(value: Any) -> bool:
    try:
        return bool(parse_axis("", value))
    except InputError:
        return False


def _mentioned(value: Any, key: str = "") -> set[str]:
    """Return every word in the settings' values, and the names of binned columns."""
    if isinstance(value, dict):
        return set().union(*(_mentioned(item, name) for name, item in value.items()))
    if _are_edges(value):
        return _mentioned(key)
    if isinstance(value, list):
        return set().union(*map(_mentioned, value))
    return set(re.findall(r"\w+", str(value)))


def _over(settings: dict[str, Any], newer: dict[str, Any]) -> dict[str, Any]:
    merged = settings | newer
    for key, form in _BY_NAME.items():
        merged[key] = named(key, settings.get(key), form) | named(key, newer.get(key), form)
    for key in _TABLES:
        older, later = (each.get(key) or {} for each in (settings, newer))
        if isinstance(older, dict) and isinstance(later, dict):  # Config refuses anything else
            merged[key] = older | {k: _over_one(older.get(k), v) for k, v in later.items()}
    return merged


def _over_one(older: Any, later: Any) -> Any:
    if not (isinstance(older, dict) and isinstance(later, dict)):
        return later
    return {key.replace("-", "_"): value for key, value in (older | later).items()}
