"""The errors that a user can act on."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any

from lyzflow._common.paths import public


class InputError(ValueError):
    """Bad settings or bad input. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     lyzflow.Config(methods="qc3")
    ... except lyzflow.InputError as error:
    ...     print(error)
    """

    def __init__(self, *parts: object) -> None:
        super().__init__(*(public(part) if isinstance(part, str) else part for part in parts))


class UnreadableFileError(InputError):
    """A file that is missing or damaged, as opposed to one that the settings do not fit."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the command that installs it."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest choice, or nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'this needs {module}. In a clone of lyzflow, run: pip install ".[{extra}]"'
        ) from error
