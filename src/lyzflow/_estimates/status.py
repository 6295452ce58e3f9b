"""Statuses, the flags that explain them, and how a doubt lowers one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import MARGINAL, ONLY_BINS, UNDETERMINED, Differential, Estimate

# Programs test for these codes, so none is ever renamed. docs/status.md explains each.
Flag = Literal[
    "no_events",
    "few_events",
    "no_tuples",
    "rounding",
    "wrong_sign",
    "insignificant",
    "no_zero",
    "weak_zero",
    "weak_flow",
    "fluctuations",
    "outside_lattice",
    "few_tracks",
    "angles_disagree",
    "too_large",
    "mixed_harmonic",
    "empty_bin",
    "few_objects",
    "wide_class",
    "event_weighting",
    "uneven_acceptance",
    "acceptance_by_run",
    "harmonic_leak",
    "small_calibration",
    "fixed_plane",
    "unequal_sides",
    "autocorrelation",
    "heavy_objects",
    "negative_weights",
    "misaligned",
    "no_peak",
    "weak_peak",
    "poor_fit",
    "other_events",
    "poor_resolution",
    "acceptance_by_vertex",
    "pile_up",
    "copied_tracks",
    "double_harmonic",
    "bins_of_events",
    "methods_disagree",
    "conserved_momentum",
    "no_plugin",
    "no_value",
    "only_in_bins",
    "own_doubt",
    "unstable",
    "unconstrained",
    "self_selection",
    "doubted_input",
    "joined_bins",
    "no_mixed_pairs",
    "no_template",
    "like_template",
]
FLAGS_IN_SHORT = {
    "no_events": "no events",
    "few_events": "too few events",
    "no_tuples": "too few tracks",
    "rounding": "one weight is too large",
    "wrong_sign": "the flow would be imaginary",
    "insignificant": "within the noise",
    "no_zero": "no zero",
    "weak_zero": "a weak zero",
    "weak_flow": "too little flow for so few tracks",
    "fluctuations": "only nonflow or fluctuations",
    "outside_lattice": "the zero is out of range",
    "few_tracks": "too few tracks",
    "angles_disagree": "the angles disagree",
    "too_large": "too large for flow",
    "mixed_harmonic": "a mixed harmonic",
    "empty_bin": "empty",
    "few_objects": "too few objects",
    "wide_class": "the class is too wide",
    "event_weighting": "the multiplicity varies",
    "uneven_acceptance": "an uneven acceptance",
    "acceptance_by_run": "the acceptance differs by run",
    "harmonic_leak": "other harmonics leak in",
    "small_calibration": "too small a calibration",
    "fixed_plane": "a fixed plane",
    "unequal_sides": "unequal sides",
    "autocorrelation": "shared particles",
    "heavy_objects": "jets in Q",
    "negative_weights": "negative weights",
    "misaligned": "a misaligned detector",
    "no_peak": "no peak",
    "weak_peak": "a weak peak",
    "poor_fit": "a poor fit",
    "other_events": "unlike events",
    "poor_resolution": "the plane's resolution is too poor",
    "acceptance_by_vertex": "the acceptance differs by vertex",
    "pile_up": "pile-up",
    "copied_tracks": "copied or split tracks",
    "double_harmonic": "shifted by the harmonic 2n",
    "bins_of_events": "the bins select events",
    "conserved_momentum": "the conservation of momentum",
    "no_plugin": "its plugin is not loaded",
    "no_value": "no finite value",
    "only_in_bins": "only in bins",
    "own_doubt": "its own check failed",
    "unstable": "its formula fails within the noise",
    "unconstrained": "the fit is unconstrained",
    "self_selection": "selected by the same particles",
    "doubted_input": "made of values in doubt",
    "joined_bins": "its bins cannot be joined",
    "no_mixed_pairs": "no mixed pairs",
    "no_template": "no template",
    "like_template": "too like the template",
    "methods_disagree": "above what other methods allow",
}

POOR_FIT = 1e-3  # a p-value that a right model gives too rarely to matter in a paper's many fits
INHERITED = "for the integrated value, "
_ALSO = ". Also, "

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


class Doubt(NamedTuple):
    """Why a value is not `ok`: a code for programs, and a sentence without its full stop."""

    flag: Flag
    text: str


ONLY_IN_BINS = Doubt("only_in_bins", ONLY_BINS)


def failed(estimate: AnyEstimate, doubt: Doubt) -> AnyEstimate:
    """Return the estimate without a value, for this one reason."""
    return replace(
        estimate,
        status=UNDETERMINED,
        reason=doubt.text,
        flags=(doubt.flag,),
        value=None,
        error=None,
    )


def doubted(estimate: AnyEstimate, doubt: Doubt | None, joint: str = _ALSO) -> AnyEstimate:
    """Return the estimate with a further reason, and no better than marginal."""
    if doubt is None:
        return estimate
    status, reason, flags = _lowered(estimate.status, estimate.reason, estimate.flags, doubt, joint)
    return replace(estimate, status=status, reason=reason, flags=flags)


def doubted_bins(
    bins: Differential, doubts: Iterable[tuple[int, Doubt]], joint: str = _ALSO
) -> Differential:
    """Give bins further reasons, as `doubted` does. They are numbered row by row."""
    if not (doubts := list(doubts)):
        return bins
    status, reason, flags = bins.status.flatten(), bins.reason.flatten(), bins.flags.flatten()
    for k, doubt in doubts:
        status[k], reason[k], flags[k] = _lowered(status[k], reason[k], flags[k], doubt, joint)
    shape = bins.status.shape
    return replace(
        bins, status=status.reshape(shape), reason=reason.reshape(shape), flags=flags.reshape(shape)
    )


def given_up(bins: Differential, where: Array, doubt: Doubt) -> Differential:
    """Return bins of which some have no value, for this one reason."""
    where = where.reshape(bins.status.shape)
    status, reason, flags = bins.status.copy(), bins.reason.copy(), bins.flags.copy()
    status[where], reason[where] = UNDETERMINED, doubt.text
    flags[where] = repeated((doubt.flag,), 1)
    value, error = (np.where(where, np.nan, x) for x in (bins.value, bins.error))
    return replace(bins, status=status, reason=reason, flags=flags, value=value, error=error)


def doubted_at(
    estimate: AnyEstimate, name: str | None, doubts: Iterable[tuple[int, Doubt]]
) -> AnyEstimate:
    """Doubt some bins of a measurement or, without one, the integrated value, if they have any."""
    if name is None:
        found = (doubt for _, doubt in doubts if estimate.status != UNDETERMINED)
        return reduce(doubted, found, estimate)
    bins = estimate.differential[name]
    bins = doubted_bins(bins, ((k, d) for k, d in doubts if bins.status.flat[k] != UNDETERMINED))
    return replace(estimate, differential={**estimate.differential, name: bins})


def doubted_throughout(
    estimate: AnyEstimate, doubts: Sequence[Doubt | None], joint: str = _ALSO, lead: str = ""
) -> AnyEstimate:
    """Doubt an estimate, and each of its bins but those that fail for a reason of their own.

    In the bins, each text begins with `lead`.
    """
    for doubt in filter(None, doubts):
        differential = {}
        inherited = Doubt(doubt.flag, lead + doubt.text)
        for name, bins in estimate.differential.items():
            shared = (bins.status != UNDETERMINED) | (bins.reason == estimate.reason)
            places = np.flatnonzero(shared).tolist()
            differential[name] = doubted_bins(bins, ((k, inherited) for k in places), joint)
        estimate = doubted(replace(estimate, differential=differential), doubt, joint)
    return estimate


def resting_on(bins: Differential, whole: Estimate) -> Differential:
    """Return bins that have the flags of an estimate too, and are no better than it."""
    status, reason, flags = bins.status.copy(), bins.reason.copy(), bins.flags.copy()
    for at in np.ndindex(status.shape) if whole.reason else ():
        if whole.status == UNDETERMINED:
            status[at], reason[at], flags[at] = whole.status, whole.reason, whole.flags
        elif status[at] != UNDETERMINED:
            status[at], flags[at] = MARGINAL, tuple(dict.fromkeys(flags[at] + whole.flags))
            earlier = f"{reason[at]}{_ALSO}" if reason[at] else ""
            reason[at] = f"{earlier}{INHERITED}{whole.reason}"
    return replace(bins, status=status, reason=reason, flags=flags)


def _lowered(
    status: str, reason: str | None, flags: tuple[str, ...], doubt: Doubt, joint: str
) -> tuple[str, str | None, tuple[str, ...]]:
    if doubt.flag in flags:
        return status, reason, flags
    return (
        UNDETERMINED if status == UNDETERMINED else MARGINAL,
        joint.join(filter(None, (reason, doubt.text))),
        (*flags, doubt.flag),
    )


def repeated(item: object, size: int) -> Array:
    """Return an array of objects that all are this one, even if it is a tuple."""
    array = np.empty(size, object)
    array.fill(item)
    return array
