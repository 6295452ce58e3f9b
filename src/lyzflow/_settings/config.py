"""The settings of an analysis, checked once and then fixed."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._common.frozen import frozen
from lyzflow._common.paths import public
from lyzflow._expression import parse
from lyzflow._expression.parser import QUOTES
from lyzflow._settings.axes import Axis, Edges, named, parse_axis

METHOD_NAMES = ("lyz", "lyz-bessel", "lyz-product", "qc2", "qc4", "qc6", "qc8", "ep", "sp")
_CHOICES = {"normalize": ("sum", "none"), "acceptance": ("none", "recenter", "weights")}
# The upper ends are far above real use; they stop a slip before it costs memory.
_RANGES = {"harmonic": (1, 100), "angles": (1, 1000), "subsamples": (10, 1000)}
_EXPRESSIONS = (
    "group_by",
    "event_cut",
    "track_cut",
    "reference",
    "weight",
    "track_weight",
    "event_weight",
    "acceptance_run",
)
MEASUREMENT_KEYS = (
    "axes",
    "select",
    "harmonic",
    "collection",
    "define",
    "track_weight",
    "daughters",
)


@dataclass(frozen=True)
class Measurement:
    """One differential measurement: which objects, in which bins, at which harmonic."""

    name: str
    axes: tuple[Axis, ...]
    harmonic: int
    select: str | None
    collection: str | None
    define: Mapping[str, str]
    track_weight: str | None
    separate: bool  # its objects are not the tracks
    independent: bool  # nor are they made of them, by the user's word

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, kw_only=True, repr=False)
class Config:
    """The settings of an analysis, named as the flags are. See docs/settings.md."""

    tree: str | None = None
    preset: str | None = None
    collection: str | None = None
    define: Mapping[str, str] = field(default_factory=dict)
    group_by: str | None = None
    scattered: bool = False
    blocks: bool = False
    event_cut: str | None = None
    track_cut: str | None = None
    reference: str | None = None
    weight: str | None = None
    track_weight: str | None = None
    event_weight: str | None = None
    normalize: str = "sum"
    scale: float = 1.0
    equal_events: bool = False
    harmonic: int = 2
    angles: int = 5
    classes: Mapping[str, Edges] = field(default_factory=dict)
    bins: Mapping[str, Edges | Mapping[str, Any]] = field(default_factory=dict)
    methods: str | Sequence[str] = ("lyz", "qc2", "qc4")
    eta_gap: float | None = None
    acceptance: str = "none"
    acceptance_by: Mapping[str, Edges] = field(default_factory=dict)
    acceptance_run: str | None = None
    phi_weights: str | None = None
    subsamples: int = 20
    signed_weights: bool = False

    def __post_init__(self) -> None:
        for name in SETTINGS:
            object.__setattr__(self, name, frozen(_tidy(name, getattr(self, name))))
        if len(self.classes) > 1:
            raise InputError("classes: give one column. Select on the others with event-cut.")
        if self.scattered and self.blocks:
            raise InputError(
                "scattered joins the rows whose number comes back, and blocks keeps them apart. "
                "Give one of the two."
            )
        by_run = "{run}" in (self.phi_weights or "")
        if by_run and not self.acceptance_run:
            raise InputError("phi-weights holds {run}. Name the run's column with acceptance-run.")
        cells = self.acceptance_by or (self.acceptance_run and not by_run)
        if cells and self.acceptance == "none" and "ep" not in self.methods:
            raise InputError(
                "acceptance-by and acceptance-run need acceptance recenter or weights."
            )
        if self.eta_gap is not None and not any(m[:2] in ("qc", "sp") for m in self.methods):
            raise InputError("eta-gap applies only to the qc methods and sp. Add one to methods.")
        for measurement in self._measurements:
            self._check(measurement)
        for text, _ in self._expressions():
            parse(text)

    def _check(self, measurement: Measurement) -> None:
        where = f'bins "{measurement.name}"'
        if measurement.harmonic % self.harmonic:
            raise InputError(
                f"{where}: v{measurement.harmonic} cannot be measured against the plane of "
                f"harmonic {self.harmonic}, which is known only modulo 2π/{self.harmonic}, so "
                f"that all but its multiples average to zero. Run with harmonic "
                f"{measurement.harmonic}."
            )
        if measurement.harmonic != self.harmonic and "lyz-product" not in self.methods:
            raise InputError(
                f"{where}: mixed harmonics need lyz-product, since autocorrelations bias the "
                "sum generating function. Add it to methods."
            )
        if measurement.track_weight and not measurement.separate:
            raise InputError(
                f"{where}: track_weight here is for a collection of its own. For the tracks, "
                "use the top-level track_weight."
            )
        if measurement.independent and not measurement.separate:
            raise InputError(f"{where}: daughters is for a collection of its own. Leave it out.")

    def __repr__(self) -> str:
        mine, default = self.to_dict(), Config().to_dict()
        changed = (f"{key}={value!r}" for key, value in mine.items() if value != default[key])
        return f"Config({', '.join(changed)})"

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain data, such that `Config(**data)` restores them.

        Only the password and the query of a URL are left out.
        """
        data = {name: _plain(getattr(self, name)) for name in SETTINGS}
        if self.phi_weights:  # a state keeps the weights themselves, and needs no password
            path, colon, name = self.phi_weights.rpartition(":")
            data["phi_weights"] = public(path).partition("?…")[0] + colon + name
        return data

    @cached_property
    def _class_axis(self) -> Axis | None:
        return next((parse_axis(*item) for item in self.classes.items()), None)

    @property
    def _class_count(self) -> int:
        return self._class_axis.size if self._class_axis else 1

    @cached_property
    def _acceptance_axes(self) -> tuple[Axis, ...]:
        return tuple(parse_axis(*item) for item in sorted(self.acceptance_by.items()))

    @cached_property
    def _measurements(self) -> tuple[Measurement, ...]:
        """Sorted by name, so that the order in which they were given does not reach the sums."""
        found = []
        for name, given in sorted(self.bins.items()):
            spec: Any = given if isinstance(given, Mapping) else {"axes": {name: given}}
            collection, define = spec.get("collection"), spec.get("define", {})
            found.append(
                Measurement(
                    name=name,
                    axes=tuple(parse_axis(*item) for item in spec["axes"].items()),
                    harmonic=spec.get("harmonic", self.harmonic),
                    select=spec.get("select"),
                    collection=collection,
                    define=define,
                    track_weight=spec.get("track_weight"),
                    separate=collection not in (None, self.collection) or "phi" in define,
                    independent="daughters" in spec,
                )
            )
        return tuple(found)

    @property
    def _bin_count(self) -> int:
        return sum(measurement.size for measurement in self._measurements)

    @property
    def _corrects_acceptance(self) -> bool:
        return self.acceptance != "none" or self.phi_weights is not None

    @property
    def _events_count_alike(self) -> bool:
        """Whether G weights the events alike, and not by their Σ|w|."""
        return self.equal_events or self.normalize == "none"

    @property
    def _uses_sides(self) -> bool:
        """Whether the tracks are divided into two subevents in eta."""
        return self.eta_gap is not None or "sp" in self.methods

    def _expressions(self) -> Iterator[tuple[str, Measurement | None]]:
        """Yield what the analysis evaluates, with the measurement whose columns it sees."""
        sides = ["eta"] if self._uses_sides else []
        own = [getattr(self, name) for name in _EXPRESSIONS]
        for text in ["phi", *sides, *own, *self.classes, *self.acceptance_by]:
            if text:
                yield text, None
        for m in self._measurements:
            base = ["phi", *sides] if m.separate else []
            for text in [*base, m.select, m.track_weight, *(axis.name for axis in m.axes)]:
                if text:
                    yield text, m

    def _differences(self, other: "Config") -> list[str]:
        """Name the settings that differ in meaning, whatever their spacing or order."""
        mine, theirs = self.to_dict(), other.to_dict()
        return [
            f"{name.replace('_', '-')} ({mine[name]!r} against {theirs[name]!r})"
            for name in SETTINGS
            if _meaning(name, mine[name]) != _meaning(name, theirs[name])
        ]


SETTINGS = tuple(item.name for item in dataclasses.fields(Config))


def checked(config: Any) -> Config:
    """Return the settings that a caller gave, or the defaults for None."""
    if config is not None and not isinstance(config, Config):
        raise InputError(f"expected a lyzflow.Config, not a {type(config).__name__}.")
    return config or Config()


def known_keys(given: Mapping[Any, Any], known: Sequence[str] = SETTINGS) -> dict[str, Any]:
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


def _tidy(name: str, value: Any) -> Any:
    """Check one setting and return it in its standard form."""
    flag = name.replace("_", "-")
    if name in _RANGES:
        low, high = _RANGES[name]
        if not (_is_number(value) and low <= value <= high and value == int(value)):
            raise InputError(f"{flag} must be a whole number from {low} to {high}, not {value!r}.")
        return int(value)
    if name in _CHOICES:
        choice = str(value).strip().lower()
        if choice not in _CHOICES[name]:
            raise InputError(f"{flag} must be one of {', '.join(_CHOICES[name])}, not {value!r}.")
        return choice
    match name:
        case "equal_events" | "scattered" | "blocks" | "signed_weights":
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
        case "daughters":
            if not isinstance(value, list | tuple) or value:
                raise InputError(
                    f"{flag} must be an empty list, which says that the objects are no part of Q, "
                    f"not {value!r}. For objects that are made of tracks, use lyz."
                )
            return ()
        case "methods":
            return _methods(value)
        case "define":
            return {k: _expression(f"define {k}", v) for k, v in named(flag, value, "EXPR").items()}
        case "classes" | "acceptance_by" | "axes":
            return {k: parse_axis(k, v).edges for k, v in named(flag, value, "EDGES").items()}
        case "bins":
            return {k: _measurement(k, v) for k, v in named(flag, value, "EDGES").items()}
    if value is None:
        return None
    if name in (*_EXPRESSIONS, "select"):
        text = _expression(flag, value)
        return None if name.endswith("weight") and text in ("1", "1.0") else text
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{flag} must be a name, not {value!r}.")
    return value.strip()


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
    if name.replace("-", "_") in _EXPRESSIONS and name != "weight" and isinstance(value, str):
        raise InputError(f'"{name}" is among the bins. In TOML, put it above the first [table].')
    if not isinstance(value, Mapping):
        return parse_axis(name, value).edges
    try:
        given = known_keys(value, MEASUREMENT_KEYS)
        spec = {key: _tidy(key, item) for key, item in given.items() if item is not None}
        if not spec.get("axes"):
            raise InputError('give its axes, as in axes = {pt = "0:4:20"}.')
    except InputError as error:
        raise InputError(f'bins "{name}": {error}') from None
    return spec


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value


def _meaning(name: str, value: Any) -> Any:
    if value is None:
        return None
    if name in (*_EXPRESSIONS, "select"):
        return parse(value).canonical
    if name == "define":
        return {key: parse(text).canonical for key, text in value.items()}
    if name == "axes":
        return list(value.items())  # their order is the order of the bins
    if name == "bins":
        specs = {k: v if isinstance(v, dict) else {"axes": {k: v}} for k, v in value.items()}
        return {k: {key: _meaning(key, v) for key, v in s.items()} for k, s in specs.items()}
    return value
