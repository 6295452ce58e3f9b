"""Check a measurement as a whole, and its keys for decays and pairs."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._expression import parse
from lyzflow._settings.measurements import DETA, DPHI, Measurement

FIT_KEYS = ("axis", "peak", "signal", "background", "flow", "range")
PAIR_KEYS = ("first", "second", "second_from", "mix_by", "eta")
_POLYNOMIALS = tuple(f"pol{k}" for k in range(5))
_CHOICES = {
    "signal": ("gauss", "double-gauss", "crystal-ball", "breit-wigner", "voigt"),
    "background": (*_POLYNOMIALS, "exp"),
    "flow": _POLYNOMIALS,
    "second_from": ("same", "tracks"),
}
_WIDEST_DPHI = 2 * math.pi + 0.5  # rounded edges may span a little more than one turn


def plain_value(key: str, value: Any) -> Any:
    """Check a key of `fit` or `pairs` that is no expression."""
    if key in _CHOICES:
        if (choice := str(value).strip().lower().replace("_", "-")) not in _CHOICES[key]:
            raise InputError(f"{key} must be one of {', '.join(_CHOICES[key])}, not {value!r}.")
        return choice
    if key == "peak" and not _is_finite(value):
        raise InputError(f"peak must be a number, not {value!r}.")
    if key in ("range", "eta"):
        pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_finite, value))
        if not (pair and value[0] < value[1]):
            raise InputError(f"{key} must be [LOW, HIGH], not {value!r}.")
        return tuple(map(float, value))
    return float(value) if key == "peak" else str(value).strip()


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_bins(settings: Mapping[str, Any], harmonic: int, bins: Measurement) -> None:
    try:
        _check_objects(settings, harmonic, bins)
        _check_fit(bins)
        _check_pairs(settings, harmonic, bins)
    except InputError as error:
        raise InputError(f'bins "{bins.name}": {error}') from None


def _check_objects(settings: Mapping[str, Any], harmonic: int, bins: Measurement) -> None:
    if bins.harmonic % harmonic:
        raise InputError(
            f"v{bins.harmonic} cannot be measured against the plane of harmonic {harmonic}, which "
            f"is known only modulo 2π/{harmonic}, so that all but its multiples average to zero. "
            f"Run with harmonic {bins.harmonic}."
        )
    if bins.harmonic != harmonic and "lyz-product" not in settings["methods"]:
        raise InputError(
            "mixed harmonics need lyz-product, since autocorrelations bias the sum generating "
            "function. Add it to methods."
        )
    if bins.track_weight and not bins.separate:
        raise InputError(
            "track_weight here is for a collection of its own. For the tracks, use the top-level "
            "track_weight."
        )
    if bins.daughters is not None and not bins.separate:
        raise InputError("daughters is for a collection of its own. Leave it out.")
    for name in settings["bins"] if bins.fit or bins.has_sine else ():
        if name.startswith(f"{bins.name}."):
            raise InputError(f'its results take names such as "{name}". Rename those bins.')


def _check_fit(bins: Measurement) -> None:
    if not (fit := bins.fit):
        return
    axes = {axis.name: axis.edges for axis in bins.axes}
    if fit.axis not in axes:
        raise InputError(f'the axis of the fit must be one of {", ".join(axes)}, not "{fit.axis}".')
    low, high = max(axes[fit.axis][0], fit.range[0]), min(axes[fit.axis][-1], fit.range[1])
    if not low < fit.peak < high:
        raise InputError(
            f"the peak at {fit.peak:g} is outside the bins or the range. Check the units."
        )


def _check_pairs(settings: Mapping[str, Any], harmonic: int, bins: Measurement) -> None:
    if not bins.pairs:
        return
    if bins.fit or bins.daughters or bins.harmonic != harmonic:
        raise InputError("pairs can have no fit, daughters or harmonic of their own.")
    if "lyz-product" in settings["methods"]:
        raise InputError("lyz-product cannot measure pairs. Leave it out, or use lyzflow profile.")
    used = (
        parse(text).names for text in (bins.select, bins.pairs.first, bins.pairs.second) if text
    )
    if {DPHI[0], DETA[0]} & set().union(*used) - {*bins.define, *settings["define"]}:
        raise InputError('dphi and deta can only be axes. For a gap, use the axis "abs(deta)".')
    for names in (DPHI, DETA):
        if sum(axis.name in names for axis in bins.axes) > 1:
            raise InputError(f"give only one of the axes {' and '.join(names)}.")
    for axis in bins.axes:
        if axis.name in DPHI and axis.edges[-1] - axis.edges[0] > _WIDEST_DPHI:
            raise InputError("the edges of dphi span more than one turn. Give them in radians.")
