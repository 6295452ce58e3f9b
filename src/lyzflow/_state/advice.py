"""The `[restrict]` that would make a large state smaller."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._plan import Plan
from lyzflow._settings.config import Config, harmonics_of
from lyzflow._settings.restrictions import ACCEPTANCE, BINS, CLASSES, HARMONIC
from lyzflow._state import sizes
from lyzflow._state.layouts import Layouts, expected_layouts

_WIDE_CLASSES = 10  # about as many as a paper shows
_WITH_A_ZERO = 2  # the harmonic; the others seldom have one
_WORTH_IT = 0.8  # of the size


def refuse_too_large(plan: Plan, layouts: Layouts) -> None:
    try:
        sizes.checked_size(layouts.values(), plan.config.subsamples)
    except InputError as error:
        raise InputError("\n".join([str(error), *restriction(plan)])) from None


def restriction(plan: Plan) -> list[str]:
    """Return a sentence and the lines of TOML, unless they would save little."""
    tables = _tables(plan.config)
    try:
        smaller = Plan(replace(plan.config, restrict={**plan.config.restrict, **tables}))
    except InputError:  # a variation has other classes, or the zeros are the only method
        return []
    before, after = (
        sizes.bytes_of(expected_layouts(each).values(), plan.config.subsamples)
        for each in (plan, smaller)
    )
    if after > _WORTH_IT * before:
        return []
    lines = (f"{name} = {_in_toml(table)}" for name, table in tables.items())
    return [f"It would be {after / 2**20:,.0f} MB with these lines under [restrict]:", *lines]


def _in_toml(value: Any) -> str:
    if not isinstance(value, Mapping):
        return json.dumps(value)
    keys = (key if key.isidentifier() and key.isascii() else json.dumps(key) for key in value)
    pairs = zip(keys, map(_in_toml, value.values()), strict=True)
    return "{" + ", ".join(f"{key} = {text}" for key, text in pairs) + "}"


def _tables(config: Config) -> dict[str, dict[str, Any]]:
    fewer = {name: _fewer(list(map(float, edges))) for name, edges in config.classes.items()}
    wider = {CLASSES: edges} if (edges := {k: own for k, own in fewer.items() if own}) else {}
    harmonics = harmonics_of(config)
    elliptic = {HARMONIC: _WITH_A_ZERO} if _WITH_A_ZERO in harmonics and len(harmonics) > 1 else {}
    zeros = [name for name in config.methods if name.startswith("lyz")]
    wanted: dict[str, dict[str, Any]] = {}
    if len(zeros) < len(config.methods):
        wanted |= {name: {**elliptic, **wider} for name in zeros}
    wanted |= {BINS: wider} if config.bins else {}
    wanted |= {ACCEPTANCE: wider} if config.acceptance != "none" else {}
    given = config.restrict
    return {
        name: {**table, **given.get(name, {})}
        for name, table in wanted.items()
        if table.keys() - given.get(name, {}).keys()
    }


def _fewer(edges: list[float]) -> list[float] | None:
    """Join the classes of an axis evenly, if they are many."""
    count = len(edges) - 1
    if count <= _WIDE_CLASSES:
        return None
    least = -(-count // _WIDE_CLASSES)
    step = next(
        (k for k in (10, 5, *range(least, 2 * least)) if k >= least and not count % k), least
    )
    return [int(edge) if edge.is_integer() else edge for edge in [*edges[:-1:step], edges[-1]]]
