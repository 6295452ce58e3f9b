"""Named subevents, and the plane that is made of one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._plugins.events import REFERENCE
from lyzflow._settings.measurements import Measurement

Kind = Literal["tracks", "objects", "channels", "vector"]
_KEYS: dict[Kind, set[str]] = {
    "vector": {"qx", "qy", "harmonic"},
    "channels": {"amplitude", "phi", "select", "weight", "harmonic"},
    "objects": {"collection", "select", "weight", "harmonic"},
    "tracks": {"collection", "select", "weight"},
}
_NEEDS: dict[Kind, tuple[str, ...]] = {
    "vector": ("qx", "qy", "harmonic"),
    "channels": ("amplitude", "phi"),
}


@dataclass(frozen=True)
class Subevent:
    name: str
    kind: Kind
    select: str | None = None
    weight: str | None = None
    collection: str | None = None
    amplitude: str | None = None
    phi: str | None = None
    qx: str | None = None
    qy: str | None = None
    harmonic: int | None = None  # of its plane, if that is not the analysis'

    @property
    def source(self) -> tuple[str | None, ...]:
        """What is the same for subevents that can have objects in common."""
        return (
            ("tracks",)
            if self.kind == "tracks"
            else (self.collection, self.amplitude, self.phi, self.qx, self.qy)
        )

    @property
    def scope(self) -> Measurement | None:
        """Another collection has its own names, as in bins."""
        if self.kind != "objects":
            return None
        return Measurement(self.name, (), 1, None, self.collection, {}, None, True)

    def texts(self) -> list[str]:
        own = [self.select, self.weight, self.amplitude, self.phi, self.qx, self.qy]
        return [*(["phi"] if self.kind == "objects" else []), *filter(None, own)]


def subevents_of(settings: Mapping[str, Any]) -> dict[str, Subevent]:
    """Return those that are built in, and those that the settings name."""
    half = (settings["eta_gap"] or 0.0) / 2
    built_in = {
        REFERENCE: {},
        "backward": {"select": f"eta < -{half!r}"},
        "forward": {"select": f"eta >= {half!r}"},
    }
    given = {**built_in, **settings["subevents"]}
    return {name: _subevent(name, spec, settings["collection"]) for name, spec in given.items()}


def _subevent(name: str, spec: Mapping[str, Any], tracks: str | None) -> Subevent:
    kind: Kind = "tracks" if spec.get("collection") in (None, tracks) else "objects"
    kind = (
        "vector"
        if {"qx", "qy"} & spec.keys()
        else "channels"
        if {"amplitude", "phi"} & spec.keys()
        else kind
    )
    what = {"vector": "a stored Q-vector", "objects": "another collection"}.get(kind, kind)
    if lacking := [key for key in _NEEDS.get(kind, ()) if key not in spec]:
        raise InputError(f'subevent "{name}": for {what}, give its {" and ".join(lacking)} too.')
    if odd := sorted(spec.keys() - _KEYS[kind]):
        raise InputError(f'subevent "{name}": {odd[0]} has no meaning for {what}. Leave it out.')
    return Subevent(name, kind, **spec)


def named_one(subevents: Mapping[str, Subevent], name: str, where: str) -> Subevent:
    if name not in subevents:
        hint = did_you_mean(name, subevents) or f" There are {', '.join(subevents)}."
        raise InputError(f'{where}: no subevent "{name}".{hint}')
    return subevents[name]


def check_plane(settings: Mapping[str, Any], harmonics: tuple[int, ...]) -> None:
    subevents, plane, others = subevents_of(settings), settings["plane"], settings["resolution"]
    methods = set(settings["methods"])
    if not plane:
        if others:
            raise InputError("resolution is that of a plane. Name the plane's subevent too.")
        return
    for name in (plane, *others):
        own = named_one(subevents, name, "plane" if name == plane else "resolution").harmonic
        if odd := [n for n in harmonics if own and n % own]:
            raise InputError(
                f'v{odd[0]} cannot be measured against the subevent "{name}", whose plane has the '
                f"harmonic {own}: only its multiples can."
            )
    if len({plane, *others}) <= len(others) or len(others) > 2:
        raise InputError("resolution: give two other subevents, or one that equals the plane's.")
    if unfit := sorted(methods & {"lyz-bessel", "lyz-product"}):
        raise InputError(
            f"{unfit[0]} takes its Q from the reference tracks. Leave out it or the plane."
        )
    if not methods & {"lyz", "ep", "sp"}:
        raise InputError("plane applies only to lyz, ep and sp. Add one to methods.")
    if methods & {"ep", "sp"} and not others:
        raise InputError(
            f'ep and sp need the resolution of the plane "{plane}". Give as resolution two other '
            "subevents, or one that equals it."
        )
