"""Check one setting at a time, and give it its standard form."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression import parse
from lyzflow._expression.parser import QUOTES, is_built_in
from lyzflow._plugins.events import REFERENCE
from lyzflow._plugins.plugin import plugin_of
from lyzflow._settings import correlations
from lyzflow._settings.axes import named, parse_axis
from lyzflow._settings.map_sources import source_of
from lyzflow._settings.named_correlators import BINS, SPEC
from lyzflow._settings.objects import FIT_KEYS, PAIR_KEYS, plain_value

CENTRALITY, MULTIPLICITY = "centrality", "multiplicity"  # the columns that lyzflow makes itself
METHOD_NAMES: tuple[str, ...] = (
    "lyz",
    "lyz-bessel",
    "lyz-product",
    "qc2",
    "qc4",
    "qc6",
    "qc8",
    "qc10",
)
METHOD_NAMES += ("ep", "sp", "rp", "distribution")
REDUCED_Q = "reduced_q"
ELLIPTIC_POWER, BESSEL_GAUSSIAN = "elliptic-power", "bessel-gaussian"
_CHOICES = {
    "acceptance": ("none", "recenter", "weights"),
    "distribution_model": (ELLIPTIC_POWER, BESSEL_GAUSSIAN),
}
_NORMALIZATIONS = ("sum", "none")
# The upper ends are far above real use; they stop a slip before it costs memory.
_RANGES = {"harmonic": (1, 100), "angles": (1, 1000), "subsamples": (10, 1000)}
_RANGES |= {"plane_shift": (0, 100)}
EXPRESSIONS = (
    "group_by",
    "event_cut",
    "track_cut",
    "reference",
    "weight",
    "track_weight",
    "event_weight",
    "acceptance_run",
    "centrality",
    "true_plane",
)
_OF_SUBEVENTS = ("select", "amplitude", "phi", "qx", "qy")
INNER_EXPRESSIONS = (*_OF_SUBEVENTS, "first", "second")  # in a measurement or a subevent
SUBEVENT_KEYS = (*_OF_SUBEVENTS, "collection", "weight", "harmonic")
MEASUREMENT_KEYS = (
    "axes",
    "select",
    "harmonic",
    "collection",
    "define",
    "track_weight",
    "daughters",
    "fit",
    "pairs",
    "sine",
)


def known_keys(given: Mapping[Any, Any], known: Sequence[str]) -> dict[str, Any]:
    """Spell keys as Python does, and refuse those that are unknown or repeated."""
    result = {}
    for key, value in given.items():
        name = str(key).strip().lower().replace("-", "_")
        if name not in known:
            hint = did_you_mean(name, known) or f" The settings are {', '.join(known)}."
            raise InputError(f'unknown setting "{key}".{hint}')
        if name in result:
            raise InputError(f'the setting "{key}" is given twice. Keep one.')
        result[name] = value
    return result


def tidy(name: str, value: Any) -> Any:
    """Check one setting and return it in its standard form."""
    flag = name.replace("_", "-")
    if name in _RANGES:
        low, high = _RANGES[name]
        if not (_is_number(value) and low <= value <= high and value == int(value)):
            raise InputError(f"{flag} must be a whole number from {low} to {high}, not {value!r}.")
        return int(value)
    if name in _CHOICES:
        choice = str(value).strip().lower().replace("_", "-")
        if choice not in _CHOICES[name]:
            raise InputError(f"{flag} must be one of {', '.join(_CHOICES[name])}, not {value!r}.")
        return choice
    match name:
        case "equal_events" | "scattered" | "blocks" | "signed_weights" | "random_plane" | "sine":
            if not isinstance(value, bool):
                raise InputError(f"{flag} must be true or false, not {value!r}.")
            return value
        case "scale":
            if not (_is_number(value) and 1e-30 < value < 1e30):
                raise InputError(f"{flag} must be a positive number, not {value!r}.")
            return float(value)
        case "eta_gap" if value is not None:
            if not (_is_number(value) and 0 <= value < math.inf):
                raise InputError(f"{flag} must be a number, zero or more, not {value!r}.")
            return float(value)
        case "normalize":
            word = "none" if value is None else str(value).strip().lower()
            return word if word in _NORMALIZATIONS else _expression(flag, value)
        case "daughters":
            if not (isinstance(value, list | tuple) and all(isinstance(x, str) for x in value)):
                raise InputError(
                    f'{flag} must be a list of indices into the tracks, such as ["posIdx", '
                    f'"negIdx"], not {value!r}. An empty list says that the objects have none.'
                )
            if len(set(value)) < len(value):
                raise InputError(f"{flag} names one index twice.")
            return tuple(_expression(flag, item) for item in value)
        case "monitor":
            items = value if isinstance(value, list | tuple) else [value] * (value is not None)
            texts = (part for item in items for part in _listed(item))
            return tuple(dict.fromkeys(_expression(flag, text) for text in texts))
        case "fit":
            found = _table(flag, value, FIT_KEYS)
            if not {"axis", "peak"} <= found.keys():
                raise InputError('write the fit as in fit = {axis = "mass", peak = 0.4976}.')
            return found
        case "pairs":
            return _table(flag, value, PAIR_KEYS)
        case "subevents":
            return {k: _subevent(k, v) for k, v in named(flag, value, "TABLE").items()}
        case "correlators":
            return {k: _correlator(k, v) for k, v in named(flag, value, "SPEC").items()}
        case "correlations":
            return {k: _correlation(k, v) for k, v in named(flag, value, "TABLE").items()}
        case "observables":
            return {k: plugin_of(k, v) for k, v in named(flag, value, "CLASS").items()}
        case "resolution":
            items = value if isinstance(value, list | tuple) else [value or ""]
            return tuple(name for item in items for name in str(item).replace(",", " ").split())
        case "maps":
            return {k: _map(k, v) for k, v in named(flag, value, "FILE.root:HISTOGRAM").items()}
        case "phi_weights" if hasattr(value, "axes"):
            return source_of(value)
        case "methods":
            return _methods(value)
        case "define":
            return {k: _expression(f"define {k}", v) for k, v in named(flag, value, "EXPR").items()}
        case "derived":
            return {
                k: _expression(f"derived {k}", v) for k, v in named(flag, value, "EXPR").items()
            }
        case "percentiles":
            return {k: _percentile(k, v) for k, v in named(flag, value, "TABLE").items()}
        case "classes" | "within" | "acceptance_by" | "axes" | "mix_by":
            return {k: parse_axis(k, v).edges for k, v in named(flag, value, "EDGES").items()}
        case "bins":
            return {k: _measurement(k, v) for k, v in named(flag, value, "EDGES").items()}
    if value is None:
        return None
    if name in (*EXPRESSIONS, *INNER_EXPRESSIONS):
        text = _expression(flag, value)
        return None if name.endswith("weight") and text in ("1", "1.0") else text
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{flag} must be a name, not {value!r}.")
    return value.strip()


def divisor_of(normalize: str) -> str | None:
    """Return the expression that Q is divided by, if it is one."""
    return None if normalize in _NORMALIZATIONS else normalize


def _table(name: str, value: Any, keys: Sequence[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table with {keys[0]} and {keys[1]}, not {value!r}.")
    given = {key: item for key, item in known_keys(value, keys).items() if item is not None}
    return {k: _of_a_table(k, v) for k, v in given.items()}


def _of_a_table(key: str, value: Any) -> Any:
    if key in ("dphi", *correlations.OF_THE_RESULT):
        return correlations.plain_value(key, value)
    if key == "deta":
        return parse_axis(key, value).edges
    return (tidy if key in (*INNER_EXPRESSIONS, "mix_by") else plain_value)(key, value)


def _correlation(name: str, value: Any) -> dict[str, Any]:
    try:
        return _table("it", value, correlations.KEYS)
    except InputError as error:
        raise InputError(f'correlation "{name}": {error}') from None


def _listed(item: Any) -> list[Any]:
    """Split "eta,pt", but no expression with brackets."""
    return item.split(",") if isinstance(item, str) and not {*"(["} & {*item} else [item]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _expression(setting: str, value: Any) -> str:
    if not (isinstance(value, str) or _is_number(value)):
        raise InputError(f"{setting} must be an expression in quotes, not {value!r}.")
    text = str(value).strip()
    if len(text) > 2 and text[0] in QUOTES and text[-1] in QUOTES:  # which a shell did not take off
        text = text[1:-1].strip()
    try:
        parse(text)
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None
    return text


def harmonics(value: Any) -> int | tuple[int, ...]:
    """One harmonic stays a number, however it is written."""
    if isinstance(value, str):
        parts = value.strip("[] ").split(",")
        value = [int(part) if part.strip().isdecimal() else part for part in parts]
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", None)
    found = tuple(tidy("harmonic", item) for item in (value if several else [value]))
    if not found or len(set(found)) < len(found):
        raise InputError(f"harmonic: give one or more, and each once, not {list(found)}.")
    return found if len(found) > 1 else found[0]


def _subevent(name: str, value: Any) -> dict[str, Any]:
    try:
        if not name.isidentifier() or name == REFERENCE:
            raise InputError("choose another name, of letters, digits and underscores.")
        if not isinstance(value, Mapping):
            raise InputError(f'expected a table such as {{select = "eta < 0"}}, not {value!r}.')
        given = known_keys(value, SUBEVENT_KEYS)
        # Here a weight of 1 is not the default, which is the setting `weight`.
        kinds = {key: "select" if key == "weight" else key for key in given}
        return {key: tidy(kinds[key], item) for key, item in given.items() if item is not None}
    except InputError as error:
        raise InputError(f'subevent "{name}": {error}') from None


def _percentile(name: str, value: Any) -> dict[str, Any]:
    try:
        given = known_keys(value, ("of", "within")) if isinstance(value, Mapping) else {}
        if "of" not in given:
            raise InputError(
                'write it as { of = "reduced_q(v0c, 2)", within = { cent = [0, 5] } }.'
            )
        return {"of": _expression("of", given["of"]), "within": tidy("within", given.get("within"))}
    except InputError as error:
        raise InputError(f'percentile "{name}": {error}') from None


def _correlator(name: str, value: Any) -> str | dict[str, str]:
    """One without bins is a text, however it is written."""
    bins = None
    if isinstance(value, Mapping):
        if not value.keys() <= {SPEC, BINS} or SPEC not in value:
            raise InputError(
                f'correlator "{name}": write it as in {{ spec = "poi{{2}} -2", bins = "pt" }}.'
            )
        value, bins = value[SPEC], value.get(BINS)
    spec = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip()
    return spec if bins is None else {SPEC: spec, BINS: str(bins).strip()}


def _map(name: str, source: Any) -> str:
    if not name.isidentifier() or is_built_in(name) or name in (CENTRALITY, "pi"):
        raise InputError(f'maps: "{name}" cannot be the name of a new function. Choose another.')
    try:
        return source_of(source)
    except InputError as error:
        raise InputError(f'map "{name}": {error}') from None


def _methods(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple | set) else [value]
    given = [part.strip().lower() for item in items for part in str(item).split(",")]
    listing = f"Choose from {', '.join(METHOD_NAMES)}."
    for name in given:
        if name and name not in METHOD_NAMES:
            raise InputError(f'no method "{name}".{did_you_mean(name, METHOD_NAMES)} {listing}')
    if not any(given):
        raise InputError(f"methods is empty. {listing}")
    return tuple(name for name in METHOD_NAMES if name in given)


def _measurement(name: str, value: Any) -> Any:
    if (
        name.replace("-", "_") in EXPRESSIONS
        and name not in ("weight", CENTRALITY)
        and isinstance(value, str)
    ):
        raise InputError(f'"{name}" is among the bins. In TOML, put it above the first [table].')
    if not isinstance(value, Mapping):
        return parse_axis(name, value).edges
    try:
        given = known_keys(value, MEASUREMENT_KEYS)
        spec = {key: tidy(key, item) for key, item in given.items() if item is not None}
        if not spec.get("axes"):
            raise InputError('give its axes, as in axes = {pt = "0:4:20"}.')
    except InputError as error:
        raise InputError(f'bins "{name}": {error}') from None
    return spec
