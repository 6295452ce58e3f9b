"""The settings of a run, checked once and then fixed."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.frozen import frozen
from lyzflow._common.paths import public
from lyzflow._expression import parse
from lyzflow._expression.parser import no_function
from lyzflow._expression.tree import LOOK_UP
from lyzflow._settings import variations
from lyzflow._settings.axes import Edges
from lyzflow._settings.correlators import correlator
from lyzflow._settings.measurements import in_full, measurement
from lyzflow._settings.objects import check_bins
from lyzflow._settings.subevents import check_plane, subevents_of
from lyzflow._settings.values import CENTRALITY, EXPRESSIONS, divisor_of, harmonics, tidy


@dataclass(frozen=True, kw_only=True, repr=False)
class Config:
    """The settings of a run. They are named as the flags are, and cannot change once made.

    Cuts, weights and columns are expressions, such as "abs(eta) < 0.8". Edges are a sequence,
    "0.2,0.5,1" or "START:STOP:BINS". docs/settings.md has the details.

    Parameters
    ----------
    tree, preset, collection
        Where the tracks are. By default they are recognised.
    define, maps, centrality
        New columns by name; look-ups by name, each "FILE.root:HISTOGRAM"; and the expression
        whose percentile is the column `centrality`.
    group_by, scattered, blocks
        For a table with one row for each track: how the rows make events.
    event_cut, track_cut, reference
        The events and the tracks that enter, and the tracks among those that build Q.
    weight, track_weight, event_weight, signed_weights
        w in Q; an efficiency correction; a generator's weight; whether negative ones subtract.
    harmonic
        n, or several of them.
    methods, eta_gap
        The methods by name, and the width of the gap for the cumulants and `sp`.
    classes, bins
        The edges of the event classes, by their column; the differential measurements, by name.
    acceptance, acceptance_by, acceptance_run, phi_weights
        The correction for an uneven acceptance, and the cells in which it is measured.
    normalize, scale, equal_events, angles
        The conventions of the Lee-Yang zeros.
    subevents, plane, resolution
        Named parts of the event; the one that gives lyz, ep and sp their Q; and two others, or
        an equal one, that measure its resolution.
    correlators
        By name, such as "4 -2 -2", "left{2} right{-2}" or "sc(3, 2)".
    random_plane, true_plane
        Whether each event is turned by an angle of its own; and a generator's plane, for rp.
    subsamples
        Their number, for the resampling errors.
    variations
        By name, settings that replace these in a further analysis of the same pass. One with a
        `source` enters the systematic error.

    Examples
    --------
    >>> Config(harmonic=[2, 3], variations={"dca": {"track_cut": "dca < 1", "source": "dca"}})
    """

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
    harmonic: int | Sequence[int] = 2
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
    centrality: str | None = None
    maps: Mapping[str, str] = field(default_factory=dict)
    subevents: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    plane: str | None = None
    resolution: str | Sequence[str] = ()
    correlators: Mapping[str, str] = field(default_factory=dict)
    variations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    random_plane: bool = False
    true_plane: str | None = None

    def __post_init__(self) -> None:
        for name in SETTINGS:
            object.__setattr__(self, name, frozen(_tidy(name, getattr(self, name))))
        _check_together(self)
        _check_functions(self)
        check_plane(vars(self), harmonics_of(self))
        for item in self.correlators.items():
            correlator(*item, subevents_of(vars(self)))
        for name, given in self.bins.items():
            # It has to suit one of the harmonics. If none, the first says why.
            options = harmonics_of(self)
            fits = (n for n in options if variations.can_measure(vars(self), n, given))
            harmonic = next(fits, options[0])
            check_bins(vars(self), harmonic, measurement(name, given, harmonic, self.collection))
        for name, changes in self.variations.items():
            with variations.in_variation(name):
                other = Config(**variations.varied(settings_of(self), changes))
                if changes.get(variations.SOURCE):
                    _check_comparable(self, other)

    def __repr__(self) -> str:
        mine, default = self.to_dict(), Config().to_dict()
        changed = (f"{key}={value!r}" for key, value in mine.items() if value != default[key])
        return f"Config({', '.join(changed)})"

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain data, such that `Config(**data)` restores them.

        Only the password and the query of a URL are left out.
        """
        return {name: _plain(name, getattr(self, name)) for name in SETTINGS}


SETTINGS = tuple(item.name for item in dataclasses.fields(Config))
_DEFAULTS = {name: getattr(Config, name, {}) for name in SETTINGS}


def checked(config: Any) -> Config:
    """Return the settings that a caller gave, or the defaults for None."""
    if config is not None and not isinstance(config, Config):
        raise InputError(f"expected a lyzflow.Config, not a {type(config).__name__}.")
    return config or Config()


def settings_of(config: Config) -> dict[str, Any]:
    return {name: getattr(config, name) for name in SETTINGS}


def harmonics_of(config: Config) -> tuple[int, ...]:
    return (config.harmonic,) if isinstance(config.harmonic, int) else tuple(config.harmonic)


def texts_of(config: Config) -> Iterator[str]:
    """Yield every expression of the nominal settings, whether it is used or not."""
    texts = [getattr(config, name) for name in EXPRESSIONS]
    texts += [
        divisor_of(config.normalize),
        *config.define.values(),
        *config.classes,
        *config.acceptance_by,
    ]
    for name, given in config.bins.items():
        spec = in_full(name, given)
        texts += [spec.get("select"), spec.get("track_weight"), *spec["axes"]]
        texts += [*spec.get("define", {}).values(), *spec.get("daughters", ())]
        texts += map(spec.get("pairs", {}).get, ("first", "second"))
    texts += [text for part in subevents_of(vars(config)).values() for text in part.texts()]
    return filter(None, texts)


def _tidy(name: str, value: Any) -> Any:
    if name == "variations":
        return variations.tidy_variations(value, _DEFAULTS)
    return harmonics(value) if name == "harmonic" else tidy(name, value)


def _check_together(config: Config) -> None:
    if len(config.classes) > 1:
        raise InputError("classes: give one column. Select on the others with event-cut.")
    if config.scattered and config.blocks:
        raise InputError(
            "scattered joins the rows whose number comes back, and blocks keeps them apart. "
            "Give one of the two."
        )
    by_run = variations.by_run(config.phi_weights, config.maps)
    if by_run and not config.acceptance_run:
        raise InputError(f"{by_run[0]} holds {{run}}. Name the run's column with acceptance-run.")
    cells = config.acceptance_by or (config.acceptance_run and not by_run)
    if cells and config.acceptance == "none" and "ep" not in config.methods:
        raise InputError("acceptance-by and acceptance-run need acceptance recenter or weights.")
    if config.eta_gap is not None and not variations.uses_a_gap(vars(config)):
        raise InputError(
            "eta-gap applies only to the qc methods and sp. Add one to methods, or leave it out."
        )
    if "rp" in config.methods and not config.true_plane:
        raise InputError(
            "rp needs the generator's plane. Name it, as in --true-plane reaction_plane."
        )
    if config.random_plane and config.phi_weights:
        raise InputError("phi-weights are a detector's, and random-plane would turn it. Give one.")
    if config.equal_events and divisor_of(config.normalize):
        raise InputError("normalize weights each event by its divisor. Leave out equal-events.")
    if config.centrality and CENTRALITY in config.define:
        raise InputError("centrality is both a setting and a definition. Keep one.")


def _check_functions(config: Config) -> None:
    for text in texts_of(config):
        for node in parse(text).walk():
            if node.op == LOOK_UP and node.value not in config.maps:
                cause = no_function(str(node.value), config.maps)
                raise InputError(f'cannot read "{text[:100]}": {cause}')


def _check_comparable(nominal: Config, other: Config) -> None:
    """A systematic error that lacked a source in some bins would look complete."""

    def edges(config: Config) -> dict[str, Any]:
        specs = {name: in_full(name, given) for name, given in config.bins.items()}
        found = {
            f'the bins "{k}"': [s.get("harmonic"), *s["axes"].values(), "fit" in s, "pairs" in s]
            for k, s in specs.items()
        }
        found |= {f'the correlator "{name}"': [] for name in config.correlators}
        found |= {f"the method {name}": [] for name in config.methods}
        return found | {"the edges of the classes": list(config.classes.values())}

    theirs = edges(other)
    for what, wanted in edges(nominal).items():
        if theirs.get(what) != wanted:
            raise InputError(
                f"it has a source, so it must keep {what} of the nominal settings, to be compared "
                "with them. Keep that, or leave out the source."
            )


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {k: _plain(name if name == "maps" else k, item) for k, item in value.items()}
    if name in ("phi_weights", "maps") and isinstance(value, str) and "://" in value:
        path, colon, histogram = value.rpartition(":")
        return public(path).partition("?…")[0] + colon + histogram
    return list(value) if isinstance(value, tuple) else value
