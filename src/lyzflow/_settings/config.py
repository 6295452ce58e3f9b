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
from lyzflow._plugins.plugin import Plugin
from lyzflow._settings import variations
from lyzflow._settings.axes import Edges
from lyzflow._settings.correlations import check_correlations
from lyzflow._settings.correlators import correlators_of
from lyzflow._settings.derived import check_derived
from lyzflow._settings.map_sources import abbreviated
from lyzflow._settings.measurements import in_full, measurement
from lyzflow._settings.named_correlators import spec_and_bins
from lyzflow._settings.objects import check_bins
from lyzflow._settings.observables import check_observables, plugins_of
from lyzflow._settings.percentiles import OF, WITHIN, check_percentiles, is_reduced_q
from lyzflow._settings.restrictions import BINS, check_restrictions, classes_of, is_kept
from lyzflow._settings.subevents import check_plane, subevents_of
from lyzflow._settings.values import CENTRALITY, ELLIPTIC_POWER, EXPRESSIONS, divisor_of, harmonics


@dataclass(frozen=True, kw_only=True, repr=False)
class Config:
    """The settings of a run. They are named as the flags are, and cannot change once made.

    Cuts, weights and columns are expressions, such as ``"abs(eta) < 0.8"``. Edges are a sequence,
    ``"0.2,0.5,1"`` or ``"START:STOP:BINS"``. Every setting is optional.

    Parameters
    ----------
    tree
        The TTree or RNTuple, or a pattern such as ``"DF_*/O2track"``. By default the only one.
    preset
        A known format, such as "hiforest". By default it is recognised.
    collection
        The tracks, by the start of their branches' names: "Track" for ``Track_phi``.
    define
        New columns by name, as in ``{"pt": "pt / 1000"}``.
    maps
        Look-ups by name, each "FILE.root:HISTOGRAM", "FILE.json:CORRECTION" or a ``hist.Hist``. An
        expression calls one as ``name(x, y)``.
    centrality
        An expression for each event, whose percentile becomes the column ``centrality``.
    group_by
        For a table with one row for each track: the event that each row belongs to.
    scattered, blocks
        If such a number comes back later: whether those rows are the same event, or another.
    event_cut, track_cut
        The events and the tracks that enter at all.
    reference
        The tracks among those that build the flow vector Q. By default all.
    weight
        Each track's weight w in Q, such as ``"min(pt, 2)"``. By default 1.
    track_weight
        A correction for each track, such as one over its efficiency. It applies to Q and to
        the bins.
    event_weight
        A generator's or a trigger's weight.
    signed_weights
        Whether a negative `track_weight` subtracts its track, as an sWeight does.
    harmonic
        n, or several. By default 2.
    methods
        Of lyz, lyz-bessel, lyz-product, qc2, qc4, qc6, qc8, qc10, sp, ep, rp and distribution. By
        default "lyz,qc2,qc4".
    eta_gap
        The width of a gap around η = 0, for the cumulants and sp.
    classes
        The event classes: columns with their edges, as in ``{"centrality": "0:80:8"}``.
    bins
        The differential measurements. Each is a column with its edges, or a name with a table
        of ``axes`` and, if wanted, ``select``, ``collection``, ``define``, ``track_weight``,
        ``harmonic``, ``daughters``, ``fit``, ``pairs`` or ``sine``.
    acceptance
        "none"; "recenter", which corrects an uneven acceptance; or "weights", which also
        measures φ weights.
    acceptance_by, acceptance_run
        Columns with edges, in whose bins that is measured; and the column of the run.
    phi_weights
        Your own φ weights, as "FILE.root:HISTOGRAM" or a ``hist.Hist``.
    normalize
        What Q is divided by: "sum", the sum of the weights' magnitudes; "none"; or an
        expression.
    scale
        Shifts the range in which the zero is sought. A result says when that is needed.
    equal_events
        Whether the zeros weight all events alike, and not by their tracks.
    angles
        The number of directions θ on which Q is projected. By default 5.
    subevents
        Named parts of the event, as in ``{"left": {"select": "eta < 0"}}``.
    plane, resolution
        The subevent that gives lyz, ep and sp their Q; and two others, or an equal one, that
        measure its resolution.
    correlators
        By name, such as "4 -2 -2", "left{2} right{-2}", "middle{0:pt}" or "sc(3, 2)". One in
        bins is a table, as in ``{"spec": "poi{2} reference{-2}", "bins": "pt"}``.
    observables
        Your own by name, each an `Observable`, or the name of its class.
    random_plane
        Whether each event is turned by a random angle, for a generator with a fixed plane.
    true_plane
        A generator's plane in radians, for the method rp.
    subsamples
        Their number, for the statistical errors. By default 20.
    variations
        By name, settings that replace these in a further analysis of the same pass. One with a
        ``source`` enters the systematic error.
    restrict
        Keeps a method, the "bins" or the "acceptance" correction to some harmonics or to wider
        classes, as in ``{"lyz": {"harmonic": 2, "classes": "0:80:8"}}``. That saves memory.
    percentiles
        New columns for `classes`, each the percentile ``of`` an expression ``within`` some bins, as
        in ``{"q2": {"of": "reduced_q(v0c, 2)", "within": {"centrality": "0:80:80"}}}``.
    derived
        Formulas over the results by name, such as "v2.qc4 / v2.qc2". No sum depends on them.
    distribution_model
        What the method distribution fits: "elliptic-power" or "bessel-gaussian". No sum depends on
        it.
    correlations
        Yields of pairs in Δη and Δφ by name, each a table of ``deta`` and, if wanted, ``dphi``,
        ``first``, ``second``, ``mix_by``, ``eta``, ``bins``, ``gap`` or ``template``.
    plane_shift
        The number of Fourier terms, such as 20, with which ep flattens a named plane and those of
        its resolution. By default 0, for none.
    monitor
        Further columns or expressions for the quality plots, such as ``["dca", "nhits"]``.

    Examples
    --------
    >>> lyzflow.Config(track_cut="abs(eta) < 0.8", bins={"pt": "0:3:10"})
    >>> tight = {"track_cut": "dca < 1", "source": "dca"}
    >>> lyzflow.Config(harmonic=[2, 3], variations={"tight": tight})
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
    phi_weights: Any = None
    subsamples: int = 20
    signed_weights: bool = False
    centrality: str | None = None
    maps: Mapping[str, Any] = field(default_factory=dict)
    subevents: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    plane: str | None = None
    resolution: str | Sequence[str] = ()
    correlators: Mapping[str, str | Mapping[str, str]] = field(default_factory=dict)
    variations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    random_plane: bool = False
    true_plane: str | None = None
    observables: Mapping[str, Any] = field(default_factory=dict)
    restrict: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    percentiles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    derived: Mapping[str, str] = field(default_factory=dict)
    distribution_model: str = ELLIPTIC_POWER
    correlations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    plane_shift: int = 0
    monitor: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in SETTINGS:
            object.__setattr__(self, name, frozen(_tidy(name, getattr(self, name))))
        _check_together(self)
        check_correlations(vars(self), harmonics_of(self)[0])
        _check_functions(self)
        check_plane(vars(self), harmonics_of(self))
        correlators_of(self.correlators, subevents_of(vars(self)))
        check_observables(vars(self), harmonics_of(self)[0])
        check_restrictions(vars(self), harmonics_of(self))
        check_percentiles(vars(self), _early_texts(self))
        check_derived(vars(self), harmonics_of(self))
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
        mine["observables"] = dict(self.observables)
        changed = (f"{key}={value!r}" for key, value in mine.items() if value != default[key])
        return abbreviated(f"Config({', '.join(changed)})")

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain data, such that ``Config(**data)`` restores them.

        Only the password and the query of a URL are left out.

        Examples
        --------
        >>> lyzflow.Config(**config.to_dict() | {"eta_gap": 0.4})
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


def texts_of(config: Config, definitions: bool = True) -> Iterator[str]:
    """Yield every expression of the nominal settings, whether it is used or not."""
    texts = [*_early_texts(config), config.event_cut, *config.classes, *config.monitor]
    texts += config.define.values() if definitions else ()
    texts += [x for table in config.percentiles.values() for x in (table[OF], *table[WITHIN])]
    texts += [text for plugin in config.observables.values() for text in plugin.needs.columns]
    return filter(None, texts)


def _early_texts(config: Config) -> Iterator[str]:
    """Yield those that select, weight, bin and calibrate the particles."""
    texts = [getattr(config, name) for name in EXPRESSIONS if name != "event_cut"]
    texts += [divisor_of(config.normalize), *config.acceptance_by]
    for name, given in config.bins.items():
        spec = in_full(name, given)
        texts += [spec.get("select"), spec.get("track_weight"), *spec["axes"]]
        texts += [*spec.get("define", {}).values(), *spec.get("daughters", ())]
    pairs = [in_full(name, given).get("pairs", {}) for name, given in config.bins.items()]
    for spec in (*pairs, *config.correlations.values()):
        texts += [spec.get("first"), spec.get("second"), *spec.get("mix_by", ())]
    texts += [text for part in subevents_of(vars(config)).values() for text in part.texts()]
    for plugin in plugins_of(vars(config)).values():
        texts += [slot.value for slot in plugin.needs.slots]
    return filter(None, texts)


def _tidy(name: str, value: Any) -> Any:
    if name == "variations":
        return variations.tidy_variations(value, _DEFAULTS)
    return harmonics(value) if name == "harmonic" else variations.tidy_setting(name, value)


def _check_together(config: Config) -> None:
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
            "eta-gap applies only to the qc methods, sp and distribution. Add one to methods, or "
            "leave it out."
        )
    if config.plane_shift and not variations.can_shift(vars(config)):
        raise InputError(
            "plane-shift flattens a named plane for the method ep, after recentring. Give a plane, "
            "that method, and acceptance recenter."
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
            is_known = node.value in config.maps or is_reduced_q(vars(config), node)
            if node.op == LOOK_UP and not is_known:
                cause = no_function(str(node.value), config.maps)
                raise InputError(f'cannot read "{text[:100]}": {cause}')


def _check_comparable(nominal: Config, other: Config) -> None:
    """A systematic error that lacked a source in some bins would look complete."""

    def edges(config: Config) -> dict[str, Any]:
        specs = {name: in_full(name, given) for name, given in config.bins.items()}
        found = {
            f'the bins "{k}"': [
                s.get("harmonic"),
                *s["axes"].values(),
                "fit" in s,
                "pairs" in s,
                "mix_by" in s.get("pairs", ()),
                bool(s.get("sine")),
            ]
            for k, s in specs.items()
        }
        found |= {
            f'the correlator "{name}"': [spec_and_bins(given)[1]]
            for name, given in config.correlators.items()
        }
        found |= {f'the observable "{name}"': [p.bins] for name, p in config.observables.items()}
        found |= {
            f'the correlation "{name}"': [spec.get(key) for key in ("deta", "dphi", "bins")]
            for name, spec in config.correlations.items()
        }
        found |= {f"the method {name}": [] for name in config.methods}
        found |= {"the edges of the classes": list(config.classes.values())}
        for name in (*nominal.methods, BINS):
            kept = [is_kept(vars(config), name, n) for n in harmonics_of(config)]
            found[f"the restriction of {name}"] = [kept, *classes_of(vars(config), name).values()]
        return found

    theirs = edges(other)
    for what, wanted in edges(nominal).items():
        if theirs.get(what) != wanted:
            raise InputError(
                f"it has a source, so it must keep {what} of the nominal settings, to be compared "
                "with them. Keep that, or leave out the source."
            )


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Plugin):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {k: _plain(name if name == "maps" else k, item) for k, item in value.items()}
    if name in ("phi_weights", "maps") and isinstance(value, str) and "://" in value:
        path, colon, histogram = value.rpartition(":")
        return public(path).partition("?…")[0] + colon + histogram
    return list(value) if isinstance(value, tuple) else value
