"""A table of HEPData as YAML, in which every number has its role."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from lyzflow._reporting.published import cells
from lyzflow._reporting.published.records import Column, Row


def columns(text: str) -> Iterator[Column]:
    # Read as text, since YAML takes 1e-3 for a word, and 010 for eight.
    for table in yaml.load_all(text, yaml.BaseLoader):
        if isinstance(table, dict) and table.get("independent_variables"):
            for variable in table.get("dependent_variables", ()):
                yield _column(variable, table["independent_variables"])


def _column(variable: Mapping[str, Any], axes: list[Mapping[str, Any]]) -> Column:
    name = _heading(variable["header"])
    if any(len(axis["values"]) != len(variable["values"]) for axis in axes):
        raise ValueError(f'"{name}" has not as many values as its axes have.')
    rows = []
    for k, entry in enumerate(variable["values"]):
        value = entry["value"].strip()
        if cells.is_dash(value):
            continue
        places = [_place(axis["values"][k]) for axis in axes]
        errors = [_error(error) for error in entry.get("errors") or ()]
        try:
            rows.append(Row.of(f"row {k + 1}", places, value, errors))
        except ValueError as error:
            raise ValueError(f'row {k + 1} of "{name}": {error}') from None
    qualifiers = {_heading(q): q["value"] for q in variable.get("qualifiers") or ()}
    return Column(name, qualifiers, tuple(_heading(axis["header"]) for axis in axes), rows)


def _heading(header: Mapping[str, str]) -> str:
    return header["name"] + (f" [{header['units']}]" if header.get("units") else "")


def _place(entry: Mapping[str, str]) -> cells.Place:
    return cells.place(*(entry.get(key, "").strip() for key in ("value", "low", "high")))


def _error(error: Mapping[str, Any]) -> tuple[str, str, str]:
    label = error.get("label", "")
    if "symerror" in error:
        size = error["symerror"].strip()
        return label, size, cells.negated(size)
    return label, error["asymerror"]["plus"].strip(), error["asymerror"]["minus"].strip()
