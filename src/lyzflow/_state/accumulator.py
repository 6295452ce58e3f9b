"""The sums of an analysis, filled in one pass."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from lyzflow._calibration import Calibration, reuse
from lyzflow._common.errors import InputError
from lyzflow._common.output import Kind
from lyzflow._common.text import in_a_row
from lyzflow._observables.zeros import kept_points
from lyzflow._plan import Plan
from lyzflow._plan.analysis import Key
from lyzflow._reading import events_from_arrays, kinds
from lyzflow._reading.flat import REFUSED, EventBuffer, jagged
from lyzflow._reading.provenance import Provenance
from lyzflow._results.assembly import assemble
from lyzflow._results.result import Result
from lyzflow._results.templates import template_for
from lyzflow._settings.axes import Edges
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import Config, checked
from lyzflow._state.advice import refuse_too_large
from lyzflow._state.base import State
from lyzflow._state.filling import ObservableFiller
from lyzflow._state.layouts import is_large, layouts
from lyzflow._sums.histograms import Histograms

if TYPE_CHECKING:
    from lyzflow._reporting.quality import Quality


class Accumulator(State):
    """A *state*: the sums from which all results follow.

    States of the same settings add with ``+``, ``+=`` and ``sum``. They pickle, for passing
    between processes; to keep one, `save` it.

    Parameters
    ----------
    config
        The settings. By default those of `calibration`, or else the default ones.
    calibration
        What `calibrate` returned, or any state that was made with it. Centrality and an
        acceptance correction need one.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=200, seed=1)
    >>> total = lyzflow.Accumulator().fill(toy[:100]) + lyzflow.Accumulator().fill(toy[100:])
    >>> print(total.result())
    """

    _KIND, _FILE = "flow", kinds.STATE

    def __init__(
        self, config: Config | None = None, *, calibration: "Accumulator | None" = None
    ) -> None:
        plan, known = resolve(config, calibration)
        for analysis in plan.analyses if calibration is None else ():
            if analysis.settings.centrality or analysis.acceptance != "none":
                what = (
                    "centrality"
                    if analysis.settings.centrality
                    else f"acceptance {analysis.acceptance}"
                )
                raise InputError(
                    f"{what} needs a calibration. Use analyze, which makes "
                    "one, or pass calibration=lyzflow.calibrate(events, config)."
                )
        self._start(plan, known)

    def _start(self, plan: Plan, calibration: Calibration) -> None:
        self._corrections = {each.key: calibration.of(plan, each) for each in plan.analyses}
        for corrections in self._corrections.values():
            corrections.check_shapes()
        if is_large(plan):
            self._corrections = {
                k: kept_points.keeping_less(own) for k, own in self._corrections.items()
            }
        found = layouts(plan, lambda each: self._corrections[each.key].spreads is not None)
        refuse_too_large(plan, found)
        super().__init__(plan, calibration, found)
        self._filler, self._buffer = ObservableFiller(self._corrections), EventBuffer()

    @classmethod
    def _described(cls, plan: Plan, calibration: Calibration, header: dict[str, Any]) -> Self:
        state = cls.__new__(cls)
        state._start(plan, calibration)
        return state

    def fill(self, events: Any) -> Self:
        """Add events, and return this state. If they are refused, nothing is added.

        Parameters
        ----------
        events
            An awkward array of events, a jagged collection of tracks, or a dict of arrays.

        Examples
        --------
        >>> lyzflow.Accumulator().fill({"phi": events.Track_phi, "pt": events.Track_pt})
        """
        return self._fill(events_from_arrays(events, self.config))

    def fill_flat(
        self, counts: Any, tracks: Mapping[str, Any], events: Mapping[str, Any] | None = None
    ) -> Self:
        """Add events that are given as flat arrays, and return this state.

        Parameters
        ----------
        counts
            Each event's number of tracks.
        tracks
            By name, the columns of all tracks, one event after another.
        events
            By name, columns with one value for each event.

        Examples
        --------
        >>> lyzflow.Accumulator().fill_flat([2, 1], {"phi": [0.1, 2.0, 4.0]}, {"vz": [3, -7]})
        """
        return self.fill(jagged(counts, tracks, {} if events is None else events))

    def fill_event(self, **columns: Any) -> Self:
        """Add one event, and return this state.

        The values are copied, and summed in batches, so an error may come from an earlier event.

        Parameters
        ----------
        **columns
            A sequence for each column of the tracks, and a number for each of the event.

        Examples
        --------
        >>> lyzflow.Accumulator().fill_event(phi=[0.5, 1.5, 4.0], vz=4.0)
        """
        with self._lock:
            self._changes += 1
            if self._buffer.append(columns):
                self._flush()
        return self

    def result(
        self,
        *,
        classes: Edges | Mapping[str, Edges] | None = None,
        bins: Mapping[str, Edges | Mapping[str, Edges]] | None = None,
        combine: str = "average",
        fit: Mapping[str, Mapping[str, Any] | None] | None = None,
        distribution_model: str | None = None,
        correlations: Mapping[str, Mapping[str, Any]] | None = None,
        template: "Accumulator | None" = None,
    ) -> Result:
        """Find the zeros, and return every method's result for every class and analysis.

        Parameters
        ----------
        classes
            Some of the run's edges, between which its classes are joined.
        bins
            Likewise for bins, by the name of an axis or as "MEASUREMENT.AXIS".
        combine
            "average" estimates in each narrow class, which removes the bias of a wide one. "pool"
            adds their sums, as a run with the wide classes would. The zeros always pool.
        fit
            By the name of a measurement: keys that replace those of its fit, or make one.
        distribution_model
            The model that the method distribution fits, in place of that of the settings.
        correlations
            By the name of a correlation: another ``gap``, or other classes as its ``template``.
        template
            Another state, such as one of pp, that gives the correlations their template. Its own
            ``template`` chooses among its classes, or that in `correlations`; by default all.

        Examples
        --------
        >>> state.result(classes=[0, 40, 60], bins={"pt": [0, 1, 3]})
        >>> state.result(fit={"k0s": {"background": "exp"}})
        """
        if not isinstance(template, Accumulator | None):
            raise InputError(f"template must be a state, not a {type(template).__name__}.")
        other = None
        if template is not None:
            other = partial(template_for, template._plan, template._whole(), bins, correlations)
        with self._lock:
            sums, known = self._whole(), self._corrections
            changes = classes, bins, fit, distribution_model, correlations
            return assemble(self._plan, sums, known, self._provenance, changes, combine, other)

    @property
    def quality(self) -> "Quality":
        """The histograms of the input and the calibration, and the outlying runs."""
        from lyzflow._quality.assembly import quality_of

        with self._lock:
            self._whole()
            calibration, plan = self._calibration_so_far(), self._plan
            harmonics = [calibration.of(plan, analysis) for analysis in plan.nominal.analyses]
            return quality_of(self._provenance.nominal, harmonics)

    def _calibration_so_far(self) -> Calibration:
        return self._calibration

    def __repr__(self) -> str:
        self._whole()
        events = self._provenance.nominal.cut_flow["events", "used"]
        return f"<Accumulator of {events:,} events, {self.config!r}>"

    def _repr_html_(self) -> str:
        from lyzflow._reporting import html

        self._flush()
        return html.state(self.config, self._provenance, self._size)

    def _kind_of_file(self) -> Kind:
        events = self._provenance.nominal.cut_flow or self._buffer
        return kinds.STATE if events or not self._calibration.arrays else kinds.CALIBRATION

    def _is_empty(self) -> bool:
        return not self._provenance.nominal.cut_flow

    def _calibration_for_use(self) -> Calibration:
        return self._calibration

    def _whole(self) -> Mapping[Key, Histograms]:
        self._flush()
        return super()._whole()

    def _flush(self) -> None:
        """Add the events that wait. A batch that is refused is halved, to find the bad ones."""
        with self._lock:
            buffer, errors, size = self._buffer, list[InputError](), len(self._buffer)
            if size:
                State._whole(self)  # a torn state is not the events' fault
            while size := min(size, len(buffer)):
                try:
                    batch = events_from_arrays(buffer.first(size), self.config)
                    self._take(batch, None, then=partial(buffer.drop, size))
                    size *= 2
                except InputError as error:
                    if size > 1:
                        size //= 2
                        continue
                    if not buffer.proven:  # the very first event, whose columns may yet change
                        self._buffer = EventBuffer()
                        raise
                    errors.append(error)
                    self._refuse_first()
            if errors:
                raise InputError(
                    f"{errors[0]} {len(errors):,} of the last events were refused, and are counted "
                    "in the cut flow. The others were added."
                )

    def _refuse_first(self) -> None:
        record = Provenance()
        for name in self._plan.variations:
            record.accounts[name].cut_flow.update(
                [("events", "read"), ("events", "dropped", REFUSED)]
            )
        with self._adding(record):
            self._buffer.drop(1)


def resolve(
    config: Config | None, state: Accumulator | None, may_lack: bool = False
) -> tuple[Plan, Calibration]:
    """Return the plan, and as much of a state's calibration as holds for it.

    With `may_lack`, the caller will make the rest.
    """
    if state is None:
        plan = Plan(checked(config))
        return plan, Calibration.initial(plan)
    if not isinstance(state, Accumulator):
        raise InputError("calibration must be what lyzflow.calibrate or lyzflow.load returned.")
    plan = state._plan if config is None else Plan(checked(config))
    calibration = state._calibration_for_use()
    if found := _differences(plan, state):
        calibration = reuse.carried_over(calibration, state._plan, plan)
        held, lacking = reuse.held_and_lacking(calibration, plan)
        if not held or (lacking and not may_lack):
            rest = f" It can go on from this one, which lacks only {in_a_row(lacking)}." * bool(
                held
            )
            raise InputError(
                f"the calibration was made with other settings: {'; '.join(found)}. Make it "
                f"again with these.{rest}"
            )
    elif (lacking := calibration.lacking(plan)) and not may_lack:
        raise unfinished(lacking)
    return plan, calibration


def unfinished(stages: list[str]) -> InputError:
    return InputError(
        "that state lacks the calibration for these methods. Use lyzflow calibrate, which can "
        f"go on from it. The passes that are left are: {', '.join(stages)}."
    )


def _differences(plan: Plan, state: Accumulator) -> list[str]:
    """Name those that a calibration may depend on."""
    theirs = state._plan
    if found := differences(plan.config, theirs.config, but=reuse.FREE):
        return found
    if _regions(plan) != _regions(theirs):
        return differences(plan.config, theirs.config)
    if _map_sources(plan) != _map_sources(theirs):
        given = Calibration.initial(plan).differs_in_what_was_given(state._calibration)
        return [f"the content of {given}"] if given else []
    return []


def _regions(plan: Plan) -> dict[Key, Any]:
    """Some methods need the sides of the gap, or further subevents."""
    recentred = (each for each in plan.analyses if each.acceptance != "none")
    return {each.key: (each.sides, each.planes) for each in recentred}


def _map_sources(plan: Plan) -> dict[str, Any]:
    return {name: item.settings.to_dict()["maps"] for name, item in plan.variations.items()}
