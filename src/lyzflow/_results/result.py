"""The result of an analysis, and its conversions."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import awkward as ak

from lyzflow._calibration import Calibration
from lyzflow._common.errors import InputError, import_extra
from lyzflow._estimates.records import ClassResult, Summary, plain
from lyzflow._reading import events_from_arrays
from lyzflow._reading.provenance import Provenance
from lyzflow._reporting import choices, table
from lyzflow._reporting.choices import class_at
from lyzflow._results.diagnosis import cut_flow, warnings
from lyzflow._results.planes import Planes
from lyzflow._settings.config import Config

if TYPE_CHECKING:
    import hist

_JSON_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary):
    """Every method's flow in every class: `result.classes[0].methods["lyz"].value`.

    Wherever a method takes `class_index`, it may be left out if there is only one class.
    """

    _calibration: Calibration

    @classmethod
    def _of(
        cls,
        config: Config,
        classes: Sequence[ClassResult],
        provenance: Provenance,
        calibration: Calibration,
    ) -> "Result":
        return cls(
            config=config,
            classes=tuple(classes),
            warnings=tuple(warnings(config, classes, provenance, calibration.uncorrected_share)),
            cut_flow=cut_flow(config, classes, provenance),
            _provenance=copy.deepcopy(provenance),
            _calibration=calibration,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON data."""
        axis, source = self.config._class_axis, self._provenance
        data = {
            "format": _JSON_FORMAT,
            "harmonic": self.config.harmonic,
            "class_axis": axis.name if axis else None,
            "classes": self.classes,
            "warnings": self.warnings,
            "cut_flow": self.cut_flow,
            "config": self.config.to_dict(),
            "definitions": source.meanings(),
            "files": source.files(),
            "skipped_files": [
                {"path": k, "reason": why} for k, why in source.still_skipped().items()
            ],
            "versions": sorted(source.versions),
        }
        return dict(plain(data))

    def to_pandas(self) -> Any:
        """Return a frame with a row for each class and method, and for each of their bins."""
        from lyzflow._reporting.rows import rows

        return import_extra("pandas", "pandas").DataFrame(rows(self))

    def differential(
        self, name: str | None = None, method: str | None = None, class_index: int | None = None
    ) -> "hist.Hist[Any]":
        """Return v_n in the bins `name`, with its variance. An undetermined bin is NaN.

        Rebinning or projecting it gives the mean over the objects, with its correlated error.
        """
        from lyzflow._reporting import histograms

        estimate = self.classes[class_at(self.config, class_index)].methods[
            choices.method(self, method)
        ]
        return histograms.differential(estimate.differential[choices.measurement(self, name)])

    def generating_function(
        self, method: str | None = None, class_index: int | None = None
    ) -> "hist.Hist[Any]":
        """Return G_θ(r), on the axes `part` ("abs", "real" and "imag"), `theta` and `r`."""
        from lyzflow._reporting import histograms

        estimate = choices.zeros(self, method, class_index)
        return histograms.generating_function(choices.curve(estimate), self.config.harmonic)

    def event_planes(self, events: Any, *, sign: str = "positive", method: str = "lyz") -> Any:
        """Return W_R and Φ_EP as an awkward record for each event, with the friend tree's fields.

        With `sign="nearest"`, W_R takes the sign that puts Φ_EP nearest to the standard plane.
        With `method="lyz-bessel"`, it is the simplified J1(r_θ Q)/C.
        """
        planes, source = planes_of(self, method), events_from_arrays(events, self.config)
        selection, _ = self._calibration.select(source, self.config, differential=False)
        return ak.zip(planes.compute(selection, source.size, sign))

    def plot(self, *, class_index: int | None = None, ax: Any = None) -> Any:
        """Draw the flow by class or, for one class, its first differential result or |G_θ(r)|."""
        from lyzflow._reporting import plots

        return plots.overview(self, class_index, ax)

    def __repr__(self) -> str:
        return "\n".join([table.text(self), *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from lyzflow._reporting import html

        return html.result(self)


def planes_of(result: Result, method: str) -> Planes:
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, as from state.result(), not {type(result).__name__}.")
    return Planes.of(result.config, result._calibration, result.classes, method)
