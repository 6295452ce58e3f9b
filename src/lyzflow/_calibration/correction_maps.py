"""Maps from correctionlib files. A calibration keeps the correction's own JSON, as bytes."""

import gzip
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError, did_you_mean, import_extra
from lyzflow._common.paths import local
from lyzflow._common.text import decoder_for, in_a_row
from lyzflow._common.types import Array
from lyzflow._reading.files import is_url

_CALL = re.compile(r"(?P<name>[^()]+?)\s*(\((?P<texts>[^()]*)\))?")
# JSON has no NaN, but a formula can give it.
_NO_VALUE = {"nodetype": "formula", "expression": "0/0", "parser": "TFormula", "variables": []}
_LARGEST_INT = 2**31 - 1  # that correctionlib takes


def load(source: str) -> Array:
    """Read FILE.json:CORRECTION, or FILE.json:CORRECTION(INPUT=TEXT, …)."""
    path, _, wanted = source.rpartition(":")
    if not (call := _CALL.fullmatch(wanted.strip())):
        raise InputError(f'write "{wanted}" as CORRECTION, or as CORRECTION(INPUT=TEXT).')
    try:
        corrections = _with_only(_read(path), call["name"], path)
        kept = {"name": call["name"], "corrections": corrections, "texts": _texts(call["texts"])}
        data = zlib.compress(json.dumps(kept, sort_keys=True).encode())
        correction, texts = _evaluator(data)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this is no valid file of correctionlib ({error}).") from None
    _check_texts(correction, texts, corrections, source)
    return np.frombuffer(data, np.uint8).astype(np.float32)


def inputs_of(stored: Array) -> list[str]:
    """Name the inputs that an expression has to give."""
    correction, texts = _evaluator(_bytes(stored))
    return [each.name for each in correction.inputs if each.name not in texts]


def look_up(stored: Array, columns: Sequence[Array]) -> Array:
    """Return the correction at each point, or NaN where it has no value."""
    correction, texts = _evaluator(_bytes(stored))
    numbers = [each for each in correction.inputs if each.name not in texts]
    arguments: dict[str, Any] = dict(texts)
    is_known = np.ones(len(columns[0]), np.bool_)
    for variable, column in zip(numbers, columns, strict=True):
        values = column.astype(np.float64)
        is_fit = ~np.isnan(values)
        if variable.type == "int":
            is_fit = (values == np.rint(values)) & (abs(values) <= _LARGEST_INT)
            values = np.where(is_fit, values, 0).astype(np.int32)
        arguments[variable.name] = values
        is_known &= is_fit
    if not is_known.any():
        return np.full(len(is_known), np.nan)
    found = correction.evaluate(*(arguments[each.name] for each in correction.inputs))
    return np.where(is_known, found, np.nan)


def _bytes(stored: Array) -> bytes:
    return stored.astype(np.uint8).tobytes()


@lru_cache(maxsize=32)
def _evaluator(data: bytes) -> tuple[Any, dict[str, str]]:
    """Return the correction, and the texts that some of its inputs are fixed to."""
    kept = json.loads(zlib.decompress(data))
    corrections = import_extra("correctionlib", "correctionlib").CorrectionSet.from_string(
        json.dumps(_without_errors(kept["corrections"]))
    )
    is_compound = bool(kept["corrections"]["compound_corrections"])
    return (corrections.compound if is_compound else corrections)[kept["name"]], kept["texts"]


def _read(path: str) -> Any:
    if is_url(path):
        raise InputError(f"{path}: a correctionlib file must be a local one. Copy it here.")
    try:
        data = local(path).read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}.") from None
    return json.loads(decoder_for(data).decode(data, final=True))


def _with_only(whole: Mapping[str, Any], name: str, path: str) -> dict[str, Any]:
    """Return a set with one correction, and those that it is compounded of."""
    plain = {each["name"]: each for each in whole["corrections"]}
    compound = {each["name"]: each for each in whole.get("compound_corrections") or ()}
    if name not in (names := [*plain, *compound]):
        hint = did_you_mean(name, names) or f" It has {', '.join(names[:10]) or 'none'}."
        raise InputError(f'{path}: no correction "{name}".{hint}')
    parts = [name] if name in plain else dict.fromkeys(compound[name]["stack"])
    return {
        "schema_version": whole["schema_version"],
        "corrections": [plain[part] for part in parts],
        "compound_corrections": [] if name in plain else [compound[name]],
    }


def _texts(given: str | None) -> dict[str, str]:
    pairs = (item.partition("=") for item in (given or "").split(",") if item.strip())
    return {name.strip(): text.strip().strip("\"'") for name, _, text in pairs}


def _check_texts(correction: Any, texts: Mapping[str, str], whole: Any, source: str) -> None:
    """An expression has only numbers, so each input that takes a text is fixed in the source."""
    needed = [each.name for each in correction.inputs if each.type == "string"]
    if set(needed) != set(texts):
        fixed = f"({', '.join(f'{name}=TEXT' for name in needed)})" if needed else ""
        raise InputError(
            f"its inputs that take a text are {in_a_row(needed) or 'none'}. Write it as "
            f'"{source.rpartition(":")[0]}:{correction.name}{fixed}".'
        )
    for name, text in texts.items():
        choices = [node for node in _nodes(whole) if node.get("input") == name]
        keys = {item["key"] for node in choices for item in node["content"]}
        if choices and text not in keys and all(node.get("default") is None for node in choices):
            raise InputError(f'its {name} is one of {", ".join(sorted(keys))}, and not "{text}".')


def _nodes(data: Any) -> list[dict[str, Any]]:
    found, waiting = [], [data]
    for item in waiting:
        inner = item.values() if isinstance(item, dict) else item
        waiting += [each for each in inner if isinstance(each, dict | list)]
        if isinstance(item, dict) and "nodetype" in item:
            found.append(item)
    return found


def _without_errors(whole: Any) -> Any:
    """Give NaN where the correction would raise an error, as a histogram does outside its axes.

    It is evaluated for all tracks, also for those that the cuts then drop.
    """
    for node in _nodes(whole):
        if node.get("flow") == "error":
            node["flow"] = _NO_VALUE
        if node["nodetype"] == "category" and node.get("default") is None:
            node["default"] = _NO_VALUE
    return whole
