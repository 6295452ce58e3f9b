"""A plan holds the analyses of one pass, by variation and harmonic."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import and_
from typing import Any

from lyzflow._plan.classes import Classes
from lyzflow._plan.terms import ALL, BACKWARD, FORWARD, Particle
from lyzflow._plugins.events import REFERENCE, Slot
from lyzflow._plugins.plugin import Plugin
from lyzflow._settings import restrictions, variations
from lyzflow._settings.axes import parse_axis
from lyzflow._settings.config import Config, harmonics_of, settings_of
from lyzflow._settings.correlations import correlation_of
from lyzflow._settings.correlators import correlators_of
from lyzflow._settings.measurements import Measurement, measurement, with_companions
from lyzflow._settings.observables import plugins_of
from lyzflow._settings.percentiles import (
    OF,
    WITHIN,
    is_late,
    late_texts,
    reduced_qs,
    selecting_subevents,
)
from lyzflow._settings.restrictions import ACCEPTANCE, BINS
from lyzflow._settings.subevents import Subevent, subevents_of
from lyzflow._settings.values import CENTRALITY, EXPRESSIONS, MULTIPLICITY, divisor_of
from lyzflow._settings.variations import NOMINAL

Key = tuple[str, int]  # of an analysis: its variation and its harmonic
_TERMS_FOR_THE_TRACKS = 4


class Analysis:
    """One harmonic of one set of settings: all that the stages need to know of them."""

    def __init__(self, settings: Config, variation: str = NOMINAL, leading: bool = True) -> None:
        """`settings` are those of a run of this analysis alone."""
        (self.harmonic,) = harmonics_of(settings)
        self.settings, self.variation = settings, variation
        self.is_leading = leading  # whether it is the first harmonic of its variation
        self.key: Key = variation, self.harmonic
        is_kept = partial(restrictions.is_kept, vars(settings), harmonic=self.harmonic)
        self.methods = tuple(filter(is_kept, settings.methods))
        self.bins = settings.bins if is_kept(BINS) else {}  # the measurements that were asked for
        self.angles, self.subsamples = settings.angles, settings.subsamples
        self.eta_gap = settings.eta_gap
        self.acceptance = settings.acceptance if is_kept(ACCEPTANCE) else "none"
        self.corrects_acceptance = self.acceptance != "none" or settings.phi_weights is not None
        self.divisor = divisor_of(settings.normalize)
        self.by_sum = settings.normalize == "sum"  # whether Q is divided by Σ|w|
        self.normalized = settings.normalize != "none"  # or by something that grows as that does
        self.events_count_alike = settings.equal_events or not self.normalized  # in G

        self.classes = Classes.of(settings.classes)
        self.class_axis = next(iter(self.classes.axes), None)
        self.class_count = self.classes.size
        self._restricted = {
            name: Classes.of(restrictions.classes_of(vars(settings), name))
            for name, table in settings.restrict.items()
            if restrictions.CLASSES in table
        }
        # The late columns follow from the calibration, which so cannot be divided by them.
        self.late_axes = [a for a in self.classes.axes if is_late(vars(settings), a.name)]
        if late := [axis.name for axis in self.late_axes]:
            self._restricted[ACCEPTANCE] = self.classes_of(ACCEPTANCE).undivided(late)
        self.calibrated = self.classes_of(ACCEPTANCE)  # the classes of the acceptance correction
        self.reduced_qs = reduced_qs(vars(settings), late_texts(vars(settings)))
        self.has_late_columns = bool(self.reduced_qs or settings.percentiles)
        self.selecting = selecting_subevents(vars(settings))
        # The checks slice each class by the multiplicity, and along this axis.
        sliced = (a for a in self.classes.axes if a.name not in (MULTIPLICITY, *late))
        self.sliced_axis = next(sliced, None)
        by = sorted(settings.acceptance_by.items())
        self.acceptance_axes = tuple(parse_axis(*item) for item in by)
        # Sorted, so that the order in which they were given does not reach the sums.
        self.measurements = tuple(
            each
            for name, options in sorted(self.bins.items())
            for each in with_companions(
                measurement(name, options, self.harmonic, settings.collection)
            )
        )

        self.correlations = {
            name: correlation_of(name, vars(settings), self.harmonic)
            for name in settings.correlations
        }

        # All harmonics share one selection, so what follows goes by the unrestricted methods.
        # The selection of each side, among the reference tracks or the objects of a bin.
        built_in = subevents_of(vars(settings) | {"subevents": {}})
        self.sides: dict[str, str] = {}
        if self.eta_gap is not None or ("sp" in settings.methods and not settings.plane):
            self.sides = {
                BACKWARD: str(built_in["backward"].select),
                FORWARD: str(built_in["forward"].select),
            }
        self.uses_sides = bool(self.sides)

        defined = subevents_of(vars(settings))
        self.plane = defined[settings.plane] if settings.plane else None
        self.plane_harmonic = (self.plane and self.plane.harmonic) or self.harmonic
        self.plane_multiple = self.harmonic // self.plane_harmonic
        partners = settings.resolution if {"ep", "sp"} & set(settings.methods) else ()
        self.planes = (self.plane, *(defined[name] for name in partners)) if self.plane else ()
        # The planes that ep flattens, each with its number of Fourier terms. That of the tracks is
        # recentred and flattened even without an acceptance correction.
        self.flattened: dict[str, int] = {}
        if "ep" in self.methods and not self.plane:
            self.flattened = {ALL: _TERMS_FOR_THE_TRACKS}
        elif "ep" in self.methods and settings.plane_shift and self.acceptance != "none":
            self.flattened = {subevent.name: settings.plane_shift for subevent in self.planes}
        self.correlators = correlators_of(settings.correlators, defined)  # of azimuths alone
        self.plugins = plugins_of(vars(settings))  # the other correlators, and the observables
        # They do not depend on the harmonic, so only a variation's first analysis sums them.
        moments = {moment for each in self.correlators.values() for moment in each.moments}
        self.moments = sorted(moments) if leading else []
        particles = {particle for moment in moments for particle in moment}
        particles |= {(s.among, s.harmonic) for p in self.plugins.values() for s in p.needs.slots}
        # Each subevent and harmonic that they use, but for the sign.
        singles = {(name, abs(h)) for name, h in particles if h and leading}
        self.singles = sorted({*singles, *self.reduced_qs.values()})
        used = {name for name, _ in (*particles, *self.singles)} | set(self.selecting)
        used |= {REFERENCE, *(subevent.name for subevent in self.planes)} if self.plane else set()
        self.subevents = {name: defined[name] for name in sorted(used)}  # those that are used

    @property
    def pairings(self) -> list[Measurement]:
        """The pairs of its correlations, which are selected as measurements are."""
        return [pairs for each in self.correlations.values() for pairs in each.pairings]

    def number_of(self, measurement: str) -> int:
        return [each.name for each in self.measurements].index(measurement)

    def is_restricted_to_classes(self, name: str) -> bool:
        return name in self._restricted

    def classes_of(self, *names: str) -> Classes:
        """Return the classes that methods, the bins or the acceptance are all kept in."""
        restricted = (self._restricted[name] for name in names if name in self._restricted)
        return reduce(and_, restricted, self.classes)

    def finer_than(self, classes: Classes) -> list[str]:
        """Name the methods, and the bins, that are kept in classes which can be joined to these."""
        names = [*self.methods, *[BINS] * bool(self.bins)]
        return [name for name in names if self.classes_of(name).can_join_to(classes)]

    def with_only(self, names: Collection[str]) -> "Analysis":
        """Return the same with fewer methods, or without the bins."""
        less = copy.copy(self)
        less.methods = tuple(name for name in self.methods if name in names)
        if BINS not in names:
            less.bins, less.measurements = {}, ()
        return less

    def particle(self, subevent: str = ALL, sign: int = 1) -> Particle:
        """Return a track with its w e^{inφ}, or the conjugate, as the settings correct it."""
        return Particle(subevent, sign * self.harmonic, recentred=self.acceptance != "none")

    def of_interest(self, side: str = ALL) -> Particle:
        """Return a particle of interest, corrected as `particle` is."""
        return self.particle(side)._replace(of_interest=True)

    def particle_of(self, plane: Subevent) -> Particle:
        """Other detectors than the tracker are recentred as a whole, at their own harmonic."""
        if plane.kind == "tracks":
            return self.particle(plane.name)
        return Particle(plane.name, plane.harmonic or self.harmonic)

    def harmonics_of(self, subevent: Subevent) -> set[int]:
        """Return the harmonics at which a subevent is used."""
        as_a_plane = {subevent.harmonic or self.harmonic} if subevent in self.planes else set()
        return as_a_plane | {h for name, h in self.singles if name == subevent.name}

    @property
    def shown_plugins(self) -> dict[str, Plugin]:
        """Those whose bins it has, if they have any."""
        return {k: each for k, each in self.plugins.items() if each.bins in (None, *self.bins)}

    @property
    def summed_plugins(self) -> list[Plugin]:
        return list(self.shown_plugins.values()) if self.is_leading else []

    @property
    def event_columns(self) -> list[str]:
        return sorted({text for plugin in self.summed_plugins for text in plugin.needs.columns})

    def values_of(self, subevent: str) -> list[str]:
        """Return the expressions that a subevent's particles carry."""
        slots = (s for plugin in self.summed_plugins for s in plugin.needs.slots)
        return sorted(
            {s.value for s in slots if s.subevent == subevent and not s.of_interest} - {""}
        )

    def values_in(self, bins: str) -> list[str]:
        """Return those that the particles of interest of a measurement carry."""
        return sorted({slot.value for slot in self.slots_in(bins)} - {""})

    def selections_in(self, bins: str) -> dict[str, str | None]:
        """Return the `select` of each subevent that chooses among them, as in "poi.left"."""
        return {slot.among: self.subevents[slot.among].select for slot in self.slots_in(bins)}

    def slots_in(self, bins: str) -> list[Slot]:
        plugins = (plugin for plugin in self.summed_plugins if plugin.bins == bins)
        return sorted({s for plugin in plugins for s in plugin.needs.slots if s.of_interest})

    def expressions(self) -> Iterator[tuple[str, Measurement | None]]:
        """Yield what is evaluated, with the measurement whose columns it sees."""
        settings = self.settings
        base = ["phi", *(["eta"] if self.uses_sides else [])]
        texts = [getattr(settings, name) for name in EXPRESSIONS if name != CENTRALITY]
        texts += [
            self.divisor,
            settings.centrality and CENTRALITY,
            *settings.classes,
            *settings.acceptance_by,
            *self.event_columns,
            *settings.monitor,
            *(x for table in settings.percentiles.values() for x in (table[OF], *table[WITHIN])),
        ]
        yield from ((text, None) for text in filter(None, [*base, *texts]))
        for name, subevent in self.subevents.items():
            yield from (
                (text, subevent.scope) for text in [*subevent.texts(), *self.values_of(name)]
            )
        for bins in (*self.measurements, *self.pairings):
            yield from ((axis.name, None) for axis in bins.mix_by or ())
            texts = [bins.select, bins.track_weight, *(axis.name for axis in bins.own_axes)]
            eta = ["eta"] if bins.needs_eta else []
            texts += [*(bins.daughters or ()), *eta]
            texts += [*self.values_in(bins.name), *self.selections_in(bins.name).values()]
            if bins.separate:
                texts = [*base, *texts]
            yield from ((text, bins) for text in filter(None, texts))
            if bins.pairs:
                yield from ((text, bins) for text in filter(None, [bins.pairs.first]))
                scope = None if bins.second_are_others else bins
                second = filter(None, [bins.pairs.second, *eta])
                yield from ((text, scope) for text in second)


@dataclass(frozen=True, eq=False)
class Variation:
    """The analyses that differ only in their harmonic, and so share one selection."""

    name: str
    number: int  # 0 for the nominal settings, and then by the order of the names
    source: str | None
    changes: dict[str, Any]
    analyses: tuple[Analysis, ...]

    @property
    def settings(self) -> Config:
        return self.analyses[0].settings

    @property
    def measurements(self) -> list[Measurement]:
        return list({m.name: m for each in self.analyses for m in each.measurements}.values())


class Plan:
    def __init__(self, config: Config) -> None:
        self.config, nominal = config, settings_of(config)
        numbers = [NOMINAL, *sorted(config.variations)]
        self.variations: dict[str, Variation] = {}
        for name, changes in {NOMINAL: {}, **config.variations}.items():
            settings = variations.varied(nominal, changes)
            analyses = tuple(
                Analysis(
                    Config(**variations.of_harmonic(settings, n)),
                    name,
                    n == harmonics_of(config)[0],
                )
                for n in harmonics_of(config)
            )
            source = changes.get(variations.SOURCE)
            number = numbers.index(name)
            self.variations[name] = Variation(name, number, source, dict(changes), analyses)
        self.analyses = [each for item in self.variations.values() for each in item.analyses]
        self.nominal, self.first = self.variations[NOMINAL], self.analyses[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.config,)

    def __deepcopy__(self, memo: Any) -> "Plan":
        return self
