"""The settings that a run with wider classes or bins, or another fit, would have had."""

from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._settings.axes import among, named, parse_axis
from lyzflow._settings.config import Config, settings_of
from lyzflow._settings.correlations import OF_THE_RESULT
from lyzflow._settings.measurements import in_full
from lyzflow._settings.restrictions import without_classes


def joined(
    config: Config,
    classes: Any,
    bins: Any,
    fit: Any,
    distribution_model: str | None = None,
    correlations: Any = None,
) -> tuple[Config, list[str]]:
    """Return those settings, and a warning for whatever does not fit and so stays as it is."""
    tables = {"": settings_of(config), **{k: dict(v) for k, v in config.variations.items()}}
    notes: list[str] = []
    if classes is not None:
        notes += _join_classes(tables, classes)
        for table in (table for table in tables.values() if "restrict" in table):
            table["restrict"] = without_classes(table["restrict"])
    for name, edges in named("bins", bins, "EDGES").items():
        for axis, own in edges.items() if isinstance(edges, Mapping) else [(None, edges)]:
            notes += _join_bins(tables, f"{name}.{axis}" if axis else name, own)
    for name, changes in named("fit", fit, "TABLE").items():
        _refit(tables, name, changes)
    for name, changes in named("correlations", correlations, "TABLE").items():
        _change_correlation(tables, name, changes)
    settings = tables.pop("")
    if distribution_model is not None:
        settings["distribution_model"] = distribution_model
    settings["variations"] = tables
    return Config(**settings), notes


def _refit(tables: dict[str, dict[str, Any]], name: str, changes: Any) -> None:
    """Change the keys of a fit, but for those that a variation varies. None removes the fit."""
    if name not in (names := [key for table in tables.values() for key in table.get("bins", {})]):
        hint = did_you_mean(name, names) or f" It has {', '.join(dict.fromkeys(names)) or 'none'}."
        raise InputError(f'fit: this state has no bins "{name}".{hint}')
    nominal = in_full(name, tables[""]["bins"].get(name)).get("fit", {})
    for table in (table for table in tables.values() if name in table.get("bins", {})):
        spec, whole = in_full(name, table["bins"][name]), changes
        if isinstance(changes, Mapping):
            fit = spec.get("fit", {})
            whole = {**fit, **changes, **{k: v for k, v in fit.items() if nominal.get(k) != v}}
        table["bins"] = {**table["bins"], name: {**spec, "fit": whole}}


def _change_correlation(tables: dict[str, dict[str, Any]], name: str, changes: Any) -> None:
    """Change its gap or its template, but not where a variation varies that."""
    if name not in (nominal := tables[""]["correlations"]):
        hint = did_you_mean(name, nominal) or f" It has {', '.join(nominal) or 'none'}."
        raise InputError(f'this state has no correlation "{name}".{hint}')
    if not (isinstance(changes, Mapping) and changes.keys() <= set(OF_THE_RESULT)):
        raise InputError(
            f'correlation "{name}": only its gap and its template can change after the run.'
        )
    for table in (table for table in tables.values() if name in table.get("correlations", {})):
        spec = table["correlations"][name]
        own = {k: v for k, v in changes.items() if spec.get(k) == nominal[name].get(k)}
        table["correlations"] = {**table["correlations"], name: {**spec, **own}}


def _join_classes(tables: dict[str, dict[str, Any]], given: Any) -> list[str]:
    if not tables[""]["classes"]:
        raise InputError("this state has no classes to join. Run again with narrow ones.")
    columns, notes = list(tables[""]["classes"]), []
    texts = given if isinstance(given, list | tuple) else [given]
    has_names = isinstance(given, Mapping) or any(isinstance(t, str) and "=" in t for t in texts)
    by_name = named("classes", given, "EDGES") if has_names else {columns[0]: given}
    if not by_name or not by_name.keys() <= set(columns):
        names = " and ".join(f'"{column}"' for column in columns)
        raise InputError(f"classes: those of this state are in {names}. Give edges for that.")
    for column, edges in by_name.items():
        own = tables[""]["classes"][column]
        wanted = among(f'the classes "{column}"', parse_axis(column, edges).edges, own)
        for name, table in tables.items():
            theirs = table.get("classes", {})
            # A variation may have another column in its place, such as a second estimator.
            in_its_place = dict(zip(columns, theirs, strict=False)).get(column)
            key = column if column in theirs else in_its_place
            if (
                key in theirs
                and (key == column or key not in columns)
                and set(wanted) <= set(theirs[key])
            ):
                table["classes"] = {**theirs, key: wanted}
            elif theirs:
                notes.append(
                    f'the classes of the variation "{name}" lack these edges, and are not joined.'
                )
    return list(dict.fromkeys(notes))


def _join_bins(tables: dict[str, dict[str, Any]], name: str, given: Any) -> list[str]:
    """The name is that of an axis, wherever it occurs; of a measurement; or MEASUREMENT.AXIS."""
    axes = [
        (table, key, axis)
        for table in tables.values()
        for key, spec in table.get("bins", {}).items()
        for axis in in_full(key, spec)["axes"]
    ]
    found = [(t, key, axis) for t, key, axis in axes if name in (axis, f"{key}.{axis}")]
    found = found or [(t, key, axis) for t, key, axis in axes if key == name]
    if not found or len({axis for *_, axis in found}) > 1:
        names = list(dict.fromkeys(n for _, key, axis in axes for n in (axis, f"{key}.{axis}")))
        hint = "" if found else did_you_mean(name, names)
        raise InputError(
            f'bins: "{name}" is no axis of this state.{hint} It has {", ".join(names) or "none"}.'
        )
    wanted, refused = parse_axis(name, given).edges, dict[str, InputError]()
    fitting = False
    for table, key, axis in found:
        spec = in_full(key, table["bins"][key])
        try:
            edges = among(f'the bins "{key}"', wanted, spec["axes"][axis])
        except InputError as error:
            if key == name and table is tables[""]:
                raise
            refused[key] = error
            continue
        fitting = True
        whole = {**spec, "axes": {**spec["axes"], axis: edges}}
        table["bins"] = {**table["bins"], key: whole if spec is table["bins"][key] else edges}
    if not fitting:
        raise next(iter(refused.values()))
    return [f'the bins "{key}" lack these edges in {name}, and are not joined.' for key in refused]
