"""Warn of the traps that bias a result, and say which method suits a class."""

from collections.abc import Iterator, Mapping

import numpy as np

from lyzflow._config import Config
from lyzflow._estimates import OK, UNDETERMINED, Estimate, ZeroEstimate
from lyzflow._methods.sample import Sample

# Lee-Yang zeros keep a bias of up to 3 |a_n|², which is 1% here.
_UNEVEN_OFFSET = 0.06
_UNEVEN_ELONGATION = 0.2
# With events weighted alike, v′ is 2% too high at a relative width of 0.12.
_WIDE_CLASS = 0.11
# An object with this share of Σ|w| fakes a v_n of about 0.004.
_HEAVY_SHARE = 0.01
# Bilandzic et al., Sec. IV: use the zeros above the first; below the second they are ruled out.
GOOD_CHI, _HOPELESS_CHI = 0.8, 0.6


def warnings(config: Config, sample: Sample) -> Iterator[str]:
    if sample.offset > _UNEVEN_OFFSET or sample.elongation > _UNEVEN_ELONGATION:
        remedy = (
            "The correction leaves this much: check that the calibration fits these events."
            if config.acceptance != "none"
            else "Use --acceptance recenter."
        )
        yield (
            f"strongly uneven acceptance (|a_n| = {sample.offset:.3f}, elongation of Q "
            f"{sample.elongation:.2f}) biases Lee-Yang zeros by several percent, and cumulants "
            f"by far more. {remedy}"
        )
    if not any(name.startswith("lyz") for name in config.methods):
        return
    if (config.equal_events or config.normalize == "none") and sample.width > _WIDE_CLASS:
        setting = "--equal-events" if config.normalize == "sum" else "--normalize none"
        yield (
            f"wide class: Σ|w| varies by {sample.width:.0%} between events, which biases the "
            f"flow under {setting}. Use narrower classes, or leave that setting out."
        )
    if config.normalize == "sum" and sample.events:
        yield from _heavy_objects(config, sample)


def _heavy_objects(config: Config, sample: Sample) -> Iterator[str]:
    average = sample.events / sample.tracks
    for measurement, bins in zip(config._measurements, sample.bins, strict=True):
        # The margins keep out the chance differences between bins of equal tracks.
        single = bins.track_share > max(_HEAVY_SHARE, 1.2 * average)
        single &= bool(config.weight or config.track_weight)
        rare = bins.occupied_events < sample.events / 2
        cluster = rare & (bins.joint_share > max(_HEAVY_SHARE, 3 * average))
        if (heavy := single | cluster).any():
            share = np.where(cluster, bins.joint_share, bins.track_share)[heavy].max()
            place = np.unravel_index(np.argmax(heavy), measurement.shape)
            first = ", ".join(
                f"{axis.edges[i]:g} ≤ {axis.name} < {axis.edges[i + 1]:g}"
                for axis, i in zip(measurement.axes, place, strict=True)
            )
            yield (
                f'heavy objects in the divisor: in {heavy.sum()} of the bins "{measurement.name}" '
                f"(the first is {first}), a track or a cluster holds up to {share:.1%} of Σ|w|, "
                "which lets nonflow in. Cap the weight, as in min(pt, 2), keep those tracks out "
                "of the reference, or use --normalize none."
            )


def recommend(sample: Sample, methods: Mapping[str, Estimate]) -> tuple[str | None, str]:
    """Return the best of the methods that were run, and the advice in words."""
    usable = [name for name, estimate in methods.items() if estimate.status == OK]
    chi, source = _chi(sample, methods)
    if not usable or chi is None:
        return None, "No method gives a reliable value here."
    zeros: list[str] = [name for name in ("lyz", "lyz-product", "lyz-bessel") if name in usable]
    cumulants: list[str] = [name for name in ("qc4", "qc6", "qc8") if name in usable]
    if chi >= GOOD_CHI:
        order, advice = zeros + cumulants, f"above {GOOD_CHI}, Lee-Yang zeros are the best choice"
    elif chi >= _HOPELESS_CHI:
        order, advice = (
            cumulants + zeros,
            f"below {GOOD_CHI}, qc4 has smaller errors than the zeros",
        )
    else:
        order, advice = cumulants, f"below {_HOPELESS_CHI}, the zeros are out of reach, but not qc4"
    opening = f"χ {'=' if source.startswith('lyz') else '≈'} {chi:.2f} (from {source}): {advice}"
    if order:
        if chi >= GOOD_CHI and not zeros:
            opening += ", but there is no reliable result from them here"
        return order[0], f"{opening}. Quote {order[0]}.{_known_bias(methods[order[0]])}"
    best = next((name for name in ("sp", "qc2", "ep") if name in usable), usable[0])
    return best, (
        f"{opening}, given enough events and tracks. Of these results only {', '.join(usable)} "
        "can be used, and two-particle correlations include nonflow, which may be all of it."
    )


def _known_bias(estimate: Estimate) -> str:
    if isinstance(estimate, ZeroEstimate) and (estimate.bias or 0) > (estimate.error or 0):
        return (
            f" At this multiplicity the method is high by about {estimate.bias:.2g}, which is more "
            "than the statistical error."
        )
    return ""


def _chi(sample: Sample, methods: Mapping[str, Estimate]) -> tuple[float | None, str]:
    for name, estimate in methods.items():
        if isinstance(estimate, ZeroEstimate) and estimate.status != UNDETERMINED and estimate.chi:
            return estimate.chi, name
    for name in ("qc4", "qc6", "qc8", "sp", "qc2", "ep", "lyz", "lyz-product", "lyz-bessel"):
        if name in methods and methods[name].status == OK and (value := methods[name].value):
            return float(value * np.sqrt(sample.multiplicity)), name
    return None, ""
