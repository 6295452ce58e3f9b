"""Gather the settings from a calibration, a TOML file and the flags, each over the one before."""

import tomllib
from argparse import Namespace
from typing import Any

from lyzflow._axes import named
from lyzflow._config import SETTINGS, Config, known_keys
from lyzflow._errors import InputError
from lyzflow._text import read_text

_BY_NAME = {"define": "EXPR", "bins": "EDGES", "acceptance_by": "EDGES"}


def gather(args: Namespace, base: Config | None) -> Config:
    settings = base.to_dict() if base else {}
    flags = {key: value for key, value in vars(args).items() if key in SETTINGS}
    if not args.config:
        return Config(**_over(settings, flags))
    text = read_text(args.config)
    if not text.strip():
        raise InputError(f"{args.config}: the file is empty. Save it again, or leave out -c.")
    try:
        settings = _over(
            settings, known_keys(tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ")))
        )
        return Config(**_over(settings, flags))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{args.config}: this is not valid TOML: {error}. Put expressions and edges in "
            'straight quotes, as in weight = "pt".'
        ) from None
    except InputError as error:
        raise InputError(f"{args.config}{', with the flags' if flags else ''}: {error}") from None


def _over(settings: dict[str, Any], newer: dict[str, Any]) -> dict[str, Any]:
    merged = settings | newer
    for key, form in _BY_NAME.items():
        merged[key] = named(key, settings.get(key), form) | named(key, newer.get(key), form)
    return merged
