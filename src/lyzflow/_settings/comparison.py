"""Whether two sets of settings mean the same, whatever their spacing or order."""

from collections.abc import Collection
from typing import Any

from lyzflow._expression import parse
from lyzflow._settings import correlations
from lyzflow._settings.config import Config
from lyzflow._settings.correlators import meaning_of
from lyzflow._settings.map_sources import abbreviated
from lyzflow._settings.measurements import in_full
from lyzflow._settings.values import EXPRESSIONS, INNER_EXPRESSIONS

_OF_THE_RESULT = ("derived", "distribution_model")  # no sum depends on these


def differences(first: Config, second: Config, but: Collection[str] = ()) -> list[str]:
    """Name the settings that differ, with their values."""
    mine, theirs = (_with_plugins(config) for config in (first, second))
    return [
        abbreviated(f"{name.replace('_', '-')} ({mine[name]!r} against {theirs[name]!r})")
        for name in mine
        if name not in (*but, *_OF_THE_RESULT)
        and _meaning(name, mine[name]) != _meaning(name, theirs[name])
    ]


def meanings(config: Config, names: Collection[str]) -> list[Any]:
    """Return what is equal for some settings of two runs only if they mean the same."""
    return [_meaning(name, getattr(config, name)) for name in names]


def _with_plugins(config: Config) -> dict[str, Any]:
    """An observable knows by itself whether another is the same."""
    data = config.to_dict() | {"observables": dict(config.observables)}
    for name, changes in config.variations.items():
        data["variations"][name] |= {key: changes[key] for key in changes.keys() & {"observables"}}
    return data


def _of_a_correlation(spec: dict[str, Any]) -> dict[str, Any]:
    summed = spec.keys() - {*correlations.OF_THE_RESULT}
    return {key: spec[key] if key == "bins" else _meaning(key, spec[key]) for key in summed}


def _meaning(name: str, value: Any) -> Any:
    if value is None:
        return None
    if name in (*EXPRESSIONS, *INNER_EXPRESSIONS, "normalize"):
        return parse(value).canonical
    if name == "monitor":
        return set(value)
    if name == "daughters":
        return [parse(text).canonical for text in value]
    if name == "pairs":
        return {key: _meaning(key, item) for key, item in value.items()}
    if name == "correlations":
        return {key: _of_a_correlation(spec) for key, spec in value.items()}
    if name == "define":
        return {key: parse(text).canonical for key, text in value.items()}
    if name == "correlators":
        return {key: meaning_of(given) for key, given in value.items()}
    if name == "maps":
        return set(value)  # their content is compared with the calibration, wherever they lie
    if name == "percentiles":
        return {k: (parse(t["of"]).canonical, list(t["within"].items())) for k, t in value.items()}
    if name in ("axes", "classes", "mix_by"):
        return list(value.items())  # their order is the order of the bins
    if name in ("bins", "subevents", "variations"):
        tables = {key: in_full(key, item) for key, item in value.items()}
        return {  # no sum depends on a fit
            k: {
                key: _meaning(key, v) for key, v in t.items() if key not in ("fit", *_OF_THE_RESULT)
            }
            for k, t in tables.items()
        }
    return value
