"""Any objects against the event plane: the second pass of Bilandzic et al."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lyzflow._calibration import Calibration
from lyzflow._common.errors import InputError
from lyzflow._estimates.records import OK, UNDETERMINED, Differential, Estimate, ZeroEstimate
from lyzflow._observables.zeros import second_pass
from lyzflow._observables.zeros.event_weights import Planes, zeros_behind
from lyzflow._plan import Plan
from lyzflow._reading import events_from_arrays, kinds
from lyzflow._reporting.choices import class_at, one_of
from lyzflow._results import profiles
from lyzflow._results.planes import zero_planes_of
from lyzflow._results.result import Result, corrections_of
from lyzflow._settings.axes import Axis, Edges, named, parse_axis
from lyzflow._settings.comparison import differences
from lyzflow._settings.config import Config
from lyzflow._settings.joining import joined
from lyzflow._state.base import State
from lyzflow._state.profile_filler import ProfileFiller, given_objects
from lyzflow._sums import Tables
from lyzflow._sums.histograms import Histograms

if TYPE_CHECKING:
    import hist

# Format 1 kept only whether a class has a zero.
_FOUND, _NO_ZERO = (OK, None, ()), (UNDETERMINED, "this class has no zero", ("no_zero",))
_NUMBERS = ("value", "error", "V", "bias", "chi", "significance")  # that are kept of each zero
_OBJECTS = "objects"  # the name of the one measurement of a profile that was given axes


class Profile(State):
    """⟨W_R cos n(φ − Φ_EP)⟩ and its sine partner in bins, for each event class.

    This is the paper's second pass. Profiles add with ``+``, pickle, and save to a ROOT file;
    `lyzflow.profile` fills one from files. Their errors hold the zeros fixed. If the result is
    corrected for acceptance, the objects are recentred by their own moments in each class and bin.

    Parameters
    ----------
    result
        Gives the zeros, and the settings that select the events and build Q.
    axes
        Names and their edges, for objects that are handed to `fill`.
    bins
        In place of `axes`: measurements as in `Config`, whose objects are found in the events.
    method
        "lyz", or "lyz-bessel" for the simplified weight J1(r_θ Q)/C.

    Examples
    --------
    >>> leading = {"phi": events.Track_phi[:, :1], "pt": events.Track_pt[:, :1]}
    >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events, leading)
    >>> profile.differential(class_index=1).value
    """

    _KIND, _FILE = "profile", kinds.PROFILE

    def __init__(
        self,
        result: Result,
        axes: Mapping[str, Edges] | None = None,
        *,
        bins: Mapping[str, Any] | None = None,
        method: str = "lyz",
    ) -> None:
        parsed = [parse_axis(*item) for item in named("axes", axes, "EDGES").items()]
        if bool(parsed) == (bins is not None):
            raise InputError('give at least one axis, as in {"pt": [0, 1, 2]}, or else bins.')
        planes = zero_planes_of(result, corrections_of(result), method)
        zeros = (
            entry.methods[zeros_behind(planes.corrections.analysis, method, entry.methods)]
            for entry in result.classes
        )
        self._start(planes, parsed, bins, [_kept(zero) for zero in zeros])

    def _start(self, planes: Planes, axes: list[Axis], bins: Any, zeros: list[Any]) -> None:
        """`zeros` holds what `_kept` gives for each class."""
        self._planes, self._axes, self._zeros = planes, axes, zeros
        self._wanted = None if bins is None else profiles.plan_of(planes, bins)
        plan = Plan(planes.corrections.analysis.settings)
        layouts = {plan.first.key: (second_pass.tables(self._layout(self._wanted)), planes.classes)}
        super().__init__(plan, Calibration(planes.corrections.arrays), layouts)
        measured = profiles.summed(self._wanted.first) if self._wanted else {}
        self._filler = ProfileFiller(planes, axes, measured)

    def _layout(self, wanted: Plan | None) -> dict[str, Sequence[Axis]]:
        """Return the axes of each measurement, by how the names of its tables end."""
        if wanted is None:
            return {"": self._axes}
        if self._wanted is None:
            return {"": wanted.first.measurements[0].axes}
        return {end: each.axes for end, each in profiles.summed(wanted.first).items()}

    @classmethod
    def _described(cls, plan: Plan, calibration: Calibration, header: dict[str, Any]) -> Self:
        (corrections := calibration.of(plan, plan.first)).check_shapes()
        profile = cls.__new__(cls)
        planes = Planes.from_dict(corrections, header["event planes"])
        statuses = header.get("statuses") or [_FOUND if zero else _NO_ZERO for zero in planes.zeros]
        axes = [parse_axis(*item) for item in header["axes"]]
        profile._start(planes, axes, header.get("bins"), statuses)
        return profile

    def _description(self) -> dict[str, Any]:
        axes = [[axis.name, list(axis.edges)] for axis in self._axes]
        return {"axes": axes, "event planes": self._planes.to_dict()}

    def _notes(self) -> dict[str, Any]:
        bins = self._wanted.config.to_dict()["bins"] if self._wanted else None
        return {"statuses": self._zeros, "bins": bins}

    def _check_mergeable(self, other: State) -> None:
        self._check_same(other.config, other._calibration, other._description() | other._notes())

    def _check_same(
        self, config: Config, calibration: Calibration, description: Mapping[str, Any]
    ) -> None:
        super()._check_same(config, calibration, description)
        if self._wanted and (bins := description["bins"]) != self._notes()["bins"]:
            theirs = profiles.plan_of(self._planes, bins).config
            if found := differences(self._wanted.config, theirs):
                raise InputError(
                    f"profiles of different objects cannot merge. They differ in {found[0]}."
                )

    def fill(self, events: Any, objects: Any = None) -> Self:
        """Add the objects of some events, against those events' planes, and return this profile.

        Parameters
        ----------
        events
            As for `Accumulator.fill`.
        objects
            A list for each event, with ``phi``, the axes' columns and, if they have one, a
            ``weight``. By default the objects are those of `bins`, or the tracks that pass the
            cut.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        """
        if objects is not None and self._wanted:
            raise InputError(
                "a profile with bins finds its objects in the events. Give only those."
            )
        events = events_from_arrays(events, self.config)
        if objects is None:
            return self._fill(events)
        given = given_objects(objects, events.size)
        self._take(events, None, ProfileFiller(self._planes, self._axes, {}, given))
        return self

    def result(
        self,
        *,
        bins: Mapping[str, Edges | Mapping[str, Edges]] | None = None,
        fit: Mapping[str, Mapping[str, Any] | None] | None = None,
    ) -> Result:
        """Return all measurements as a run's result, with their fits, and the yields of pairs.

        If the profile was given axes, its one measurement is called "objects".

        Parameters
        ----------
        bins, fit
            As for `Accumulator.result`.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        >>> print(profile.result(bins={"pt": [0, 3]}))
        """
        given = {_OBJECTS: {"axes": {axis.name: axis.edges for axis in self._axes}}}
        plan = self._wanted or profiles.plan_of(self._planes, given)
        config, notes = joined(plan.config, None, bins, fit)
        plan = Plan(config)
        layout = self._layout(plan)
        sums = Histograms(second_pass.tables(layout), self._planes.classes, config.subsamples)
        with self._lock:
            sums.add(self._whole()[self._plan.first.key])
            source = copy.deepcopy(self._provenance)
        ends = dict(
            zip((m.name for m in profiles.summed(plan.first).values()), layout, strict=True)
        )
        with np.errstate(all="ignore"):
            classes = [
                self._class(k, sums.tables()).entry(plan.first, ends)
                for k in range(len(self._zeros))
            ]
        return profiles.result_of(plan, self._planes, classes, source, notes)

    def differential(self, class_index: int | None = None, name: str | None = None) -> Differential:
        """Return the numbers of `cos` as a result's bins, each with a status, reason and flags.

        Parameters
        ----------
        class_index
            The class, counted from 0. It may be left out if there is only one.
        name
            One of `bins`, by default the first.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        >>> profile.differential(1).status
        """
        with self._lock, np.errstate(all="ignore"):
            return self._class(class_index).cosine(*self._one(name))[0]

    def cos(self, class_index: int | None = None, name: str | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R cos n(φ − Φ_EP)⟩, which is v_n, as a ``hist.Hist``. An empty bin is NaN.

        It warns if the objects break an assumption of the method. `differential` tells where.

        Parameters
        ----------
        class_index
            The class, counted from 0. It may be left out if there is only one.
        name
            One of `bins`, by default the first.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        >>> profile.cos(1).values()
        """
        with self._lock, np.errstate(all="ignore"):
            bins, doubts = self._class(class_index).cosine(*self._one(name))
        if doubts:
            text = f"some bins are marginal, as differential() shows. In one, {doubts[0].text}."
            warnings.warn(text, stacklevel=2)
        return self._histogram(bins, "cos")

    def sin(self, class_index: int | None = None, name: str | None = None) -> "hist.Hist[Any]":
        """Return ⟨W_R sin n(φ − Φ_EP)⟩, which is zero for objects symmetric about the plane.

        Parameters
        ----------
        class_index
            The class, counted from 0. It may be left out if there is only one.
        name
            One of `bins`, by default the first.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        >>> profile.sin(1).variances()
        """
        end, axes = self._one(name)
        with self._lock, np.errstate(all="ignore"):
            return self._histogram(self._class(class_index).means(end).bins(axes, sine=True), "sin")

    def count(self, class_index: int | None = None, name: str | None = None) -> "hist.Hist[Any]":
        """Return the number of objects in each bin, as a ``hist.Hist``.

        Parameters
        ----------
        class_index
            The class, counted from 0. It may be left out if there is only one.
        name
            One of `bins`, by default the first.

        Examples
        --------
        >>> profile = lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events)
        >>> profile.count(1).values()
        """
        from lyzflow._reporting.histograms import binned

        end, axes = self._one(name)
        with self._lock, np.errstate(all="ignore"):
            count = self._class(class_index).means(end).count
        return binned(axes, "objects", count, count)

    @property
    def cut_flow(self) -> dict[str, Any]:
        """How many events, tracks and objects were read, dropped by reason, and used."""
        return self._provenance.nominal.nested_cut_flow()

    def __repr__(self) -> str:
        end, axes = self._one(None)
        count = round(self._tables().total(f"profile{end}")["count"].sum())
        return f"<Profile of {count:,} objects in {', '.join(axis.name for axis in axes)}>"

    def _one(self, name: str | None) -> tuple[str, Sequence[Axis]]:
        """Return how the names of a measurement's tables end, and its axes."""
        name = one_of("bins", name, self._wanted.config.bins if self._wanted else [_OBJECTS])
        measured = profiles.summed(self._wanted.first).items() if self._wanted else ()
        return next(((end, m.axes) for end, m in measured if m.name == name), ("", self._axes))

    def _tables(self) -> Tables:
        return self._whole()[self._plan.first.key].tables()

    def _class(self, index: int | None, tables: Tables | None = None) -> profiles.ClassProfile:
        index = class_at(len(self._zeros), index)
        (status, reason, flags, *numbers), inputs = self._zeros[index], self._planes.zeros[index]
        zero = ZeroEstimate(status=status, reason=reason, flags=tuple(flags), **dict(*numbers))
        if inputs:
            d = tuple(complex(*parts) for parts in inputs.d_theta)
            zero = replace(
                zero, r_theta=tuple(inputs.r_theta), d_theta=d, _bessel_norm=inputs.bessel_norm
            )
        own = (tables or self._tables()).of_classes([index])
        return profiles.ClassProfile(self._planes, index, zero, own)

    def _histogram(self, bins: Differential, name: str) -> "hist.Hist[Any]":
        from lyzflow._reporting.histograms import differential

        return differential(bins, f"⟨W_R {name} {self._plan.first.harmonic}(φ − Φ_EP)⟩")


def _kept(zero: Estimate) -> list[Any]:
    return [zero.status, zero.reason, zero.flags, {name: getattr(zero, name) for name in _NUMBERS}]
