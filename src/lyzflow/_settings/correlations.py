"""The setting `correlations`: the yield of pairs in Δη and Δφ, and the flow that follows."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression import parse
from lyzflow._settings.axes import Axis, among, parse_axis
from lyzflow._settings.measurements import (
    ONE_BIN,
    Measurement,
    Pairs,
    all_of,
    axes_of,
    eta_range,
    measurement,
)

Settings = Mapping[str, Any]
GAP, TEMPLATE = "gap", "template"
OF_THE_RESULT = (GAP, TEMPLATE)  # no sum depends on these
KEYS = ("first", "second", "dphi", "deta", "eta", "mix_by", "bins", *OF_THE_RESULT)

RAW, PERIPHERAL = "raw", "peripheral"
METHODS, HARMONICS = (RAW, PERIPHERAL, TEMPLATE), (2, 3, 4)
YIELD, PROJECTION, YIELD_IN_BINS = "yield", "projection", "yield_in_bins"

_DPHI_BINS = 32
# With fewer bins no harmonic is left to test a fit with. More would only be a slip.
_FEWEST_DPHI_BINS, _MOST_DPHI_BINS = 16, 360
_MOST_ETA_CELLS = 1000


@dataclass(frozen=True)
class Correlation:
    name: str
    dphi: Axis
    deta: Axis
    gap: float
    template: tuple[float, ...] | None  # its two ends on the first axis of the classes
    bins: str | None  # the measurement that divides the first particles
    run: str | None  # the column that the settings name as such
    # The pairs that are summed. The first particles are often called the triggers.
    whole: Measurement  # any first particle with any second one
    reference: Measurement | None  # two second ones, if those are not the same as the first
    in_bins: Measurement | None  # the first ones of each bin, with any second one

    @property
    def pairings(self) -> list[Measurement]:
        return [each for each in (self.whole, self.reference, self.in_bins) if each]

    @property
    def beyond_the_gap(self) -> Any:
        """Which bins of Δη are."""
        return np.abs(self.deta.centres) >= self.gap


def plain_value(key: str, value: Any) -> Any:
    """Check `dphi`, `gap` or `template`."""
    if key == TEMPLATE:
        if len(ends := parse_axis(key, value).edges) != 2:
            raise InputError("write template as [LOW, HIGH], which are two edges of the classes.")
        return ends
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if key == GAP:
        if not (is_number and 0 <= value < math.inf):
            raise InputError(f"gap must be a number, zero or more, not {value!r}.")
        return float(value)
    if not (is_number and value in range(_FEWEST_DPHI_BINS, _MOST_DPHI_BINS + 1)):
        raise InputError(
            f"dphi is the number of bins in a full turn, from {_FEWEST_DPHI_BINS} to "
            f"{_MOST_DPHI_BINS}, not {value!r}."
        )
    return int(value)


def correlation_of(name: str, settings: Settings, harmonic: int) -> Correlation:
    spec = settings["correlations"][name]
    first, second = spec.get("first"), spec.get("second")
    deta = Axis("deta", spec["deta"])
    dphi_edges = np.linspace(-np.pi / 2, 3 * np.pi / 2, spec.get("dphi", _DPHI_BINS) + 1)
    pairs = Pairs(first, second, eta=eta_range(spec, deta))
    whole = replace(
        measurement(f"{name} (pairs)", {"axes": {ONE_BIN.name: ONE_BIN.edges}}, harmonic, None),
        pairs=pairs,
        mix_by=axes_of(spec.get("mix_by", {})),
    )
    reference = in_bins = None
    if (first and parse(first).canonical) != (second and parse(second).canonical):
        reference = replace(whole, name=f"{name} (seconds)", pairs=replace(pairs, first=second))
    if bins := spec.get("bins"):
        own = measurement(bins, settings["bins"][bins], harmonic, settings["collection"])
        triggers = replace(pairs, first=all_of(first, own.select))
        in_bins = replace(whole, name=f"{name} (in bins)", axes=own.axes, pairs=triggers)
    return Correlation(
        name=name,
        dphi=Axis("dphi", tuple(dphi_edges.tolist())),
        deta=deta,
        gap=spec.get(GAP, 0.0),
        template=spec.get(TEMPLATE),
        bins=bins,
        run=settings["acceptance_run"],
        whole=whole,
        reference=reference,
        in_bins=in_bins,
    )


def result_names(name: str, spec: Mapping[str, Any]) -> list[str]:
    """Return those of all that a correlation gives, as in "ridge.template.v2"."""
    yields = [YIELD, PROJECTION, *([YIELD_IN_BINS] if "bins" in spec else [])]
    flows = [f"{method}.v{n}" for method in METHODS for n in HARMONICS]
    return [f"{name}.{part}" for part in (*yields, *flows)]


def all_result_names(settings: Settings) -> list[str]:
    return [x for item in settings["correlations"].items() for x in result_names(*item)]


def template_edges(correlation: Correlation, classes: Mapping[str, Any]) -> dict[str, Any]:
    """Return its one class. Without `template`, that is all of them."""
    ends = {column: (edges[0], edges[-1]) for column, edges in classes.items()}
    if not correlation.template:
        return ends
    where = f'correlation "{correlation.name}"'
    if not classes:
        raise InputError(f"{where}: its template names classes, and there are none.")
    column, edges = next(iter(classes.items()))
    what = f'{where}: for the template, the classes "{column}"'
    return ends | {column: among(what, correlation.template, edges)}


def check_correlations(settings: Settings, harmonic: int) -> None:
    for name, spec in settings["correlations"].items():
        try:
            if not name.isidentifier():
                raise InputError("choose another name, of letters, digits and underscores.")
            if "deta" not in spec:
                raise InputError('give its bins in Δη, as in deta = "-1.6:1.6:16".')
            _check_bins(settings, harmonic, spec.get("bins"))
            _check_eta(correlation_of(name, settings, harmonic))
        except InputError as error:
            raise InputError(f'correlation "{name}": {error}') from None


def _check_bins(settings: Settings, harmonic: int, name: str | None) -> None:
    if name is None:
        return
    if name not in settings["bins"]:
        hint = did_you_mean(name, settings["bins"])
        raise InputError(f'bins must name one of the settings\' bins, and is "{name}".{hint}')
    bins = measurement(name, settings["bins"][name], harmonic, settings["collection"])
    if bins.separate or bins.define or bins.pairs or bins.harmonic != harmonic:
        raise InputError("its bins must be of single tracks, with no own define or harmonic.")
    if "bins" in settings["restrict"]:
        raise InputError("its bins are needed in all classes. Leave restrict.bins out.")


def _check_eta(correlation: Correlation) -> None:
    edges, gap = np.array(correlation.deta.edges), correlation.gap
    widths = np.diff(edges)
    if np.ptp(widths) > 1e-6 * widths[0]:
        raise InputError("the bins of deta must be equally wide. Write them as START:STOP:BINS.")
    assert correlation.whole.pairs
    if np.ptp(correlation.whole.pairs.eta or ()) > _MOST_ETA_CELLS * widths[0]:
        raise InputError(f"eta spans over {_MOST_ETA_CELLS} bins of deta. Use wider bins.")
    cuts = [end for end in (-gap, gap) if gap and edges[0] < end < edges[-1]]
    among("for the gap, the bins deta", cuts, correlation.deta.edges)
    if not correlation.beyond_the_gap.any():
        raise InputError(f"no bin of deta lies beyond the gap of {gap:g}.")
