"""The result of an analysis, and its conversions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import awkward as ak

from lyzflow._calibration import Corrections
from lyzflow._common.errors import InputError, import_extra
from lyzflow._common.output import check_all
from lyzflow._common.paths import Pathlike
from lyzflow._estimates.details import definitions_of
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.json_data import plain
from lyzflow._estimates.records import Summary
from lyzflow._estimates.resampling import Change
from lyzflow._estimates.watching import NO_CALL, watching
from lyzflow._plan.analysis import Key
from lyzflow._reading import events_from_arrays
from lyzflow._reporting import choices, notices, terminal
from lyzflow._reporting.choices import class_at
from lyzflow._reporting.recommendation import recommendation
from lyzflow._results import derived_values
from lyzflow._results.derivation import Derived, derived
from lyzflow._results.exports import Exports
from lyzflow._results.planes import planes_of
from lyzflow._settings.variations import NOMINAL

if TYPE_CHECKING:
    import hist

    from lyzflow._reporting.quality import Quality

_JSON_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary):
    """Every method's flow in every class, as `Accumulator.result` returns it.

    If the run had several analyses, this is the first harmonic of the nominal settings, and
    `select` gives the others.

    Attributes
    ----------
    classes : tuple of ClassResult
        One for each event class, or a single one for all events.
    warnings : tuple of str
        What was noticed about the events and the settings. Read them.
    cut_flow : dict
        How many events, tracks and objects were read, dropped by reason, and used.
    config : Config
        The settings.
    source : str or None
        The source of systematic error, if this is a variation that has one.

    Examples
    --------
    >>> print(result)
    >>> found = result.classes[1].methods["qc2"]
    >>> found.status, found.value, found.error, found.differential["pt"].value
    """

    _corrections: Corrections  # with the analysis as it was run, before anything was joined
    _family: "Family"
    _joint: bool = False  # whether it stands for the whole family

    @property
    def analyses(self) -> tuple["Result", ...]:
        """Each analysis as a result of its own, with its `harmonic`, `variation` and `source`."""
        return tuple(map(self._family.member, self._family.members)) if self._joint else (self,)

    @property
    def recommended(self) -> str | None:
        """The method that figures draw for this harmonic, or None if none is ever `ok`."""
        return recommendation(self).method

    @property
    def advice(self) -> str:
        """Which methods are free of nonflow, and where each is `ok`, in words."""
        return recommendation(self).advice

    @property
    def quality(self) -> "Quality":
        """The histograms of `Accumulator.quality`, and the resolution by class."""
        from lyzflow._quality.assembly import quality_of

        members = self._family.members
        variation = NOMINAL if any(key[0] == NOMINAL for key in members) else self.variation
        results = [each for key, each in members.items() if key[0] == variation]
        harmonics = [each._corrections for each in results]
        return quality_of(self._provenance.nominal, harmonics, results)

    @property
    def _harmonics(self) -> list["Result"]:
        family, variation = self._family, self._analysis.variation
        return [family.member(key) for key in family.members if key[0] == variation]

    def select(self, harmonic: int | None = None, variation: str | None = None) -> "Result":
        """Return one analysis. What is left out stays as in this one.

        Parameters
        ----------
        harmonic
            One of the run's.
        variation
            Its name, or "nominal".

        Examples
        --------
        >>> result.select(harmonic=3, variation="tight").classes[0].methods["qc2"].value
        """
        family = self._family
        return family.member(
            choices.analysis(family.members, self._analysis.key, harmonic, variation)
        )

    def derive(self, function: Callable[["Result"], Any]) -> Derived:
        """Return a function of this result, with errors that include every correlation.

        For a function of several results, use `lyzflow.derive`.

        Parameters
        ----------
        function
            Takes a result, and returns a number or an array. It may use any classes, methods,
            bins, harmonics and variations. It is called on this result, on each resampled replica
            of it and, for the systematic error, with each variation in place of the nominal.

        Examples
        --------
        >>> def ratio(r):
        ...     return [c.methods["qc4"].value / c.methods["qc2"].value for c in r.classes]
        >>> found = result.derive(ratio)
        >>> found.value, found.error, found.covariance
        """
        return derived(function, [self])

    def with_derived(
        self,
        name: str,
        value: str | Derived,
        *,
        bins: str | None = None,
        others: Mapping[str, "Result"] | None = None,
    ) -> "Result":
        """Return this result with one more value at ``classes[].derived``.

        That is printed, drawn and exported as a correlator is.

        Parameters
        ----------
        name
            A new one.
        value
            A formula, as in the setting ``derived``. Or what `derive` returned for a function that
            gives a number for each class.
        bins
            A measurement, if that function gives a number for each class and each of these bins.
        others
            Further results by name, with the same classes. The formula uses them as in
            "v2.qc2 / oxygen.v2.qc2".

        Examples
        --------
        >>> result.with_derived("ratio", "v2.qc4 / v2.qc2").classes[1].derived["ratio"].value
        >>> squares = result.derive(lambda r: [c.methods["qc2"].value ** 2 for c in r.classes])
        >>> print(result.with_derived("square", squares))
        """
        if isinstance(value, Derived) and not others:
            return derived_values.with_values(self, name, value, bins)
        if isinstance(value, str) and bins is None:
            return derived_values.with_formula(self, name, value, others or {})
        raise InputError(
            "with_derived takes a formula, perhaps with others; or what derive returns, perhaps "
            "with bins."
        )

    def export(
        self,
        *,
        csv: Pathlike | None = None,
        html: Pathlike | None = None,
        plots: Pathlike | None = None,
        root: Pathlike | None = None,
        hepdata: Pathlike | None = None,
        correctionlib: Pathlike | None = None,
        qa: Pathlike | None = None,
        force: bool = False,
    ) -> None:
        """Write what the flags of ``lyzflow report`` write.

        Parameters
        ----------
        csv, html, root
            Files for a row for each value, for the report, and for ROOT histograms.
        plots, qa, hepdata
            Folders for the figures of the result, for those of the input and the calibration, and
            for a HEPData submission.
        correctionlib
            A file with the event weights and the calibration, for other programs.
        force
            Whether to replace files that are not lyzflow's own earlier output.

        Examples
        --------
        >>> result.export(csv="flow.csv")
        """
        given = {"csv": csv, "html": html, "plots": plots, "root": root, "hepdata": hepdata}
        given |= {"correctionlib": correctionlib, "qa": qa}
        paths = {kind: path for kind, path in given.items() if path is not None}
        exports = Exports(paths, force, list(self._provenance.paths.values()))
        check_all(list(exports.files(self.config)))
        for text in exports.write(self):
            warnings.warn(text, stacklevel=2)

    def _changed(self, change: Change, variation: str | None, call: int) -> "Result":
        """Return this result with each class changed, and perhaps a variation as the nominal."""
        family = self._family.changed(change, variation, call)
        classes = family.member(self._analysis.key).classes
        return replace(self, classes=classes, _family=family)

    def to_dict(self) -> dict[str, Any]:
        """Return all analyses as strict JSON data, which is what ``--json`` prints.

        Examples
        --------
        >>> result.to_dict()["classes"][1]["methods"]["qc2"]["value"]
        """
        source = self._provenance
        data = {
            "format": _JSON_FORMAT,
            **_of_analysis(self),
            "config": self.config.to_dict(),
            "files": source.files(),
            "skipped_files": [
                {"path": k, "reason": why} for k, why in source.still_skipped().items()
            ],
            "versions": sorted(source.versions),
            "analyses": [_of_analysis(each) for each in self.analyses],
        }
        return dict(plain(data))

    def to_text(self) -> str:
        """Return all tables, where `print` leaves out the long details of many classes.

        Examples
        --------
        >>> print(result.to_text())
        """
        return self._text(details=True)

    def to_pandas(self) -> Any:
        """Return a frame with a row for each analysis, class and estimate, and for each bin.

        It needs the extra ``pandas``.

        Examples
        --------
        >>> result.to_pandas().query("method == 'qc2' and bins == 'pt'")
        """
        from lyzflow._reporting.rows import rows

        return import_extra("pandas", "pandas").DataFrame(rows(self))

    def differential(
        self, name: str | None = None, method: str | None = None, class_index: int | None = None
    ) -> "hist.Hist[Any]":
        """Return v_n in bins as a ``hist.Hist``, with its variance. An undetermined bin is NaN.

        Rebinning, projecting or summing it gives the mean over the objects, with an error that
        includes the correlation between the bins. A copy made with ``hist.Hist(h)`` adds its bins.

        Parameters
        ----------
        name
            The measurement, by default the first. "NAME.signal" is a fitted peak.
        method
            By default the first. It may also be a correlator or an observable that has these bins.
        class_index
            The class, counted from 0. It may be left out if there is only one.

        Examples
        --------
        >>> v2 = result.differential("pt", method="qc2", class_index=1)
        >>> v2[1.2j].value, v2[::2j].values()
        """
        from lyzflow._reporting import histograms

        index = class_at(len(self.classes), class_index)
        with watching(None):  # the histogram notes the reads of its own values
            measured = choices.binned(self, None if method is None else [method])[0]
            bins = measured.bins(index)[choices.measurement(self, name, [measured])]
            return histograms.differential(bins, measured.symbol_in(bins))

    def generating_function(
        self, method: str | None = None, class_index: int | None = None
    ) -> "hist.Hist[Any]":
        """Return G_θ(r) as a ``hist.Hist``, on the axes ``part``, ``theta`` and ``r``.

        Parameters
        ----------
        method
            A Lee-Yang-zeros method, by default the first.
        class_index
            The class, counted from 0. It may be left out if there is only one.

        Examples
        --------
        >>> result.generating_function(class_index=1)[{"part": "abs", "theta": 0}].values()
        """
        from lyzflow._reporting import histograms

        estimate = choices.zeros(self, method, class_index)
        return histograms.generating_function(
            choices.curve(estimate), self._analysis.plane_harmonic
        )

    def event_planes(
        self, events: Any, *, sign: str = "positive", method: str | None = None
    ) -> Any:
        """Return each event's weight W_R and plane Φ_EP, as an awkward array of records.

        Their fields are ``weight``, ``psi``, ``w_cos``, ``w_sin``, ``psi_std``, ``qx``, ``qy``,
        ``multiplicity``, ``class_index`` and ``valid``. For "ep" and "sp", each subevent adds its
        calibrated ``NAME_qx``, ``NAME_qy`` and ``NAME_psi``.

        Parameters
        ----------
        events
            As for `Accumulator.fill`.
        sign
            "positive" keeps W_R positive. "nearest" gives it the sign that puts Φ_EP nearest to
            the standard plane.
        method
            "lyz"; "lyz-bessel" for the simplified weight J1(r_θ Q)/C; or "ep" or "sp", whose weight
            divides by the resolution. By default the first of these that was run.

        Examples
        --------
        >>> planes = result.event_planes(events)
        >>> planes.weight[planes.valid], planes.psi[planes.valid]
        """
        planes = planes_of(self, self._corrections, method)
        corrections = self._corrections
        source = events_from_arrays(events, corrections.analysis.settings)
        selection, _ = corrections.select(corrections.view(source))
        return ak.zip(planes.compute(selection, source.size, sign))

    def plot(self, *, class_index: int | None = None, ax: Any = None) -> Any:
        """Draw the flow by class or, for one class, its first measurement or its G_θ(r).

        `lyzflow.plot` has more figures, and options for them.

        Parameters
        ----------
        class_index
            One class, counted from 0.
        ax
            The axes to draw on. By default a new figure is made.

        Examples
        --------
        >>> result.plot().figure.savefig("flow.pdf")
        """
        from lyzflow._reporting.drawing import flow

        return flow.overview(self, class_index, ax)

    def __repr__(self) -> str:
        return self._text(details=False)

    def _text(self, details: bool) -> str:
        lines = (
            f"warning: {text}" for text in (self.warnings if details else notices.gathered(self))
        )
        return "\n".join([terminal.text(self, details), *lines])

    def _repr_html_(self) -> str:
        from lyzflow._reporting import html

        return html.result(self)


@dataclass(frozen=True, eq=False)
class Family:
    """The analyses of one state; for `derive`, with other numbers in them."""

    members: dict[Key, Result]
    jackknife: Jackknife
    changes: tuple[Change, ...] = ()
    nominal: str = NOMINAL  # the variation that stands in for it
    call: int = NO_CALL  # that of the function which it was made for
    _made: dict[Key, Result] = field(default_factory=dict)

    def changed(self, change: Change, variation: str | None, call: int) -> "Family":
        changes = (*self.changes, change)
        nominal = variation or self.nominal
        return Family(self.members, self.jackknife, changes, nominal, call)

    def member(self, key: Key) -> Result:
        if not self.changes:
            return self.members[key]
        if key not in self._made:
            classes = self.members[(self.nominal, key[1]) if key[0] == NOMINAL else key].classes
            with watching(None):
                for change in self.changes:
                    classes = tuple(map(change, classes))
            self._made[key] = replace(self.members[key], classes=classes, _family=self)
        return self._made[key]


def corrections_of(result: Result) -> Corrections:
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, as from state.result(), not {type(result).__name__}.")
    return result._corrections


def _of_analysis(result: Result) -> dict[str, Any]:
    return {
        "harmonic": result.harmonic,
        "variation": result.variation,
        "source": result.source,
        "class_axis": next(iter(result._analysis.classes.edges), None),
        "recommended": result.recommended,
        "advice": result.advice,
        "classes": result.classes,
        "warnings": result.warnings,
        "cut_flow": result.cut_flow,
        "definitions": definitions_of(result),
    }
