"""Check the options of a simulation, and return or write its events."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import awkward as ak
import numpy as np
import uproot

from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination
from lyzflow._common.paths import Pathlike
from lyzflow._common.progress import progress_bar
from lyzflow._reading.kinds import TOY
from lyzflow._simulation.collisions import Collisions
from lyzflow._simulation.effects import Effects
from lyzflow._simulation.toy import Flow, Toy, curves_of

_MAX_MULTIPLICITY = 10**6
COMPRESSIONS = {"zlib": uproot.ZLIB, "zstd": uproot.ZSTD, "lz4": uproot.LZ4}

# What minimum-bias events bring with them, and the default of each.
_OF_THE_TOY = {
    "flow": None,
    "saturation": 2,
    "temperature": 0.35,
    "flow_fluctuation": 0,
    "split": 0,
    "jets": 0,
    "jet_size": 10,
    "jet_pt": 3,
    "dijets": 0,
}


def simulate(
    path: Pathlike | None = None,
    *,
    events: int = 10_000,
    multiplicity: int | tuple[int, int] | None = None,
    flow: Flow | None = None,
    saturation: float = 2.0,
    temperature: float = 0.35,
    eta_max: float = 0.8,
    flow_fluctuation: float = 0.0,
    split: float = 0.0,
    jets: float = 0.0,
    jet_size: int = 10,
    jet_pt: float = 3.0,
    dijets: float = 0.0,
    dead_sector: float = 0.0,
    minimum_bias: bool = False,
    pt_spread: float = 0.0,
    pt_correlation: float = 0.0,
    twist: float = 0.0,
    v1_slope: float = 0.0,
    charge_separation: float = 0.0,
    polarisation: float = 0.0,
    seed: int | None = None,
    compression: str = "zlib",
    progress: bool = False,
    force: bool = False,
) -> Any:
    """Make events with known flow, as an awkward array or as the TTree ``events``.

    Parameters
    ----------
    path
        The ROOT file to write. Without it, the events are returned.
    events
        Their number.
    multiplicity
        The tracks in an event, or the ends of a uniform range; by default 500. With
        `minimum_bias`, those of the most central events; by default 1,500.
    flow
        For each harmonic its mean v_n, or a function of pT. By default v2 is 0.0625.
    saturation
        v_n rises linearly up to this pT, and is flat beyond. With 0 it is flat throughout.
    temperature
        T of the spectrum pT exp(−pT/T).
    eta_max
        η is uniform within this.
    flow_fluctuation
        The relative Gaussian spread of all v_n between events.
    split
        The chance that a track is written twice, which is nonflow.
    jets, jet_size, jet_pt
        The mean number of clusters without flow in an event; their tracks; and the least pT of
        those.
    dijets
        The tracks in pairs of such clusters that are back to back, as a share of the others.
    dead_sector
        The width of a hole in φ, in degrees.
    minimum_bias
        Whether the events span all centralities, and have species, decays, an efficiency and
        forward detectors. They then bring their own flow and spectra.
    pt_spread, pt_correlation
        With `minimum_bias`: the relative spread between events of the scale of all pT, and its
        correlation with v2².
    twist, v1_slope, charge_separation
        With `minimum_bias`: the spread of dΨ2/dη; dv1/dη; and a1, the mean sin(φ − Ψ) of positive
        tracks, which has either sign.
    polarisation
        With `minimum_bias`: adds Λ candidates, whose signal has this mean sin(Ψ − φ*).
    seed
        Of the random numbers. By default a new one.
    compression
        "zlib", "zstd" or "lz4".
    progress
        Whether to show a progress bar.
    force
        Whether to replace a file that is not lyzflow's own earlier output. An input is never
        replaced.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=100, flow={2: 0.08, 3: 0.02}, seed=1)
    >>> lyzflow.simulate("few.root", minimum_bias=True, events=100, seed=1)
    """
    if multiplicity is None:
        multiplicity = 1500 if minimum_bias else 500
    low, high = multiplicity if isinstance(multiplicity, tuple | list) else (multiplicity,) * 2
    _check("events", events, 0, 10**12, whole=True)
    _check("multiplicity", low, 0, _MAX_MULTIPLICITY, whole=True)
    _check("the upper multiplicity", high, low, _MAX_MULTIPLICITY, whole=True)
    _check("jet-size", jet_size, 1, 1000, whole=True)
    _check("seed", seed or 0, 0, 2**128, whole=True)
    for name, value, least, most in [
        ("saturation", saturation, 0, 1e4),
        ("temperature", temperature, 1e-3, 1e4),
        ("eta-max", eta_max, 0, 20),
        ("flow-fluctuation", flow_fluctuation, 0, 2),
        ("split", split, 0, 1),
        ("jets", jets, 0, 1000),
        ("dijets", dijets, 0, 10),
        ("jet-pt", jet_pt, 1e-3, 1e4),
        ("dead-sector", dead_sector, 0, 360),
        ("pt-spread", pt_spread, 0, 0.1),
        ("pt-correlation", pt_correlation, -1, 1),
        ("twist", twist, 0, 1),
        ("v1-slope", v1_slope, -0.2 / max(eta_max, 1), 0.2 / max(eta_max, 1)),
        ("charge-separation", charge_separation, 0, 0.1),
        ("polarisation", polarisation, -0.5, 0.5),
    ]:
        _check(name, value, least, most)
    if not isinstance(flow, Mapping | None):
        raise InputError(f"flow must map harmonics to values, as in {{2: 0.08}}, not {flow!r}.")
    if compression not in COMPRESSIONS:
        raise InputError(f"compression must be one of {', '.join(COMPRESSIONS)}.")
    for n, v in (flow or {}).items():
        _check("a harmonic", n, 1, 100, whole=True)
        _check(f"v{n}", 0 if callable(v) else v, -0.5, 0.5)
    effects = Effects(pt_spread, pt_correlation, twist, v1_slope, charge_separation, polarisation)
    _check_effects(effects, minimum_bias)
    rng, histograms = np.random.default_rng(seed), {}
    nonflow = split, jets, jet_size, jet_pt, dijets
    if minimum_bias:
        given = flow, saturation, temperature, flow_fluctuation, *nonflow
        odd = [name for name, x in zip(_OF_THE_TOY, given, strict=True) if x != _OF_THE_TOY[name]]
        if odd or low != high or not eta_max:
            what = (
                odd[0].replace("_", "-")
                if odd
                else "range of multiplicities"
                if eta_max
                else "eta-max 0"
            )
            raise InputError(
                f"minimum-bias events take no {what}: they have their own. Leave it out."
            )
        collisions = Collisions(high, eta_max, dead_sector, effects)
        blocks, histograms = collisions.blocks(events, rng), collisions.histograms()
    else:
        curves = curves_of({2: 0.0625} if flow is None else flow, saturation, temperature)
        toy = Toy(low, high, curves, temperature, eta_max, flow_fluctuation, *nonflow, dead_sector)
        blocks = toy.blocks(events, rng)
    if path is None:
        return ak.concatenate([ak.Array(block) for block in blocks])
    write(Destination(path, TOY, force), blocks, events, compression, progress, histograms)
    return None


def _check_effects(effects: Effects, minimum_bias: bool) -> None:
    given = [name.replace("_", "-") for name, value in asdict(effects).items() if value]
    if given and not minimum_bias:
        raise InputError(f"only minimum-bias events take {given[0]}. Add minimum-bias.")
    if effects.pt_correlation and not effects.pt_spread:
        raise InputError("pt-correlation is that of a fluctuating pT. Give pt-spread too.")


def write(
    destination: Destination,
    blocks: Iterator[dict[str, Any]],
    events: int,
    compression: str,
    progress: bool,
    histograms: Mapping[str, Any] | None = None,
) -> None:
    with (
        destination.opened() as stream,
        uproot.recreate(stream, compression=COMPRESSIONS[compression](1)) as file,
        progress_bar(progress, "simulating", events, "events") as advance,
    ):
        file.update(histograms or {})
        _write_tree(file, blocks, advance)


def _write_tree(
    file: Any, blocks: Iterator[dict[str, Any]], advance: Callable[[int], None]
) -> None:
    tree = None
    for block in blocks:
        if tree is None:
            types = {name: column.type.content for name, column in block.items()}
            counters = {k: f"n{k}" if column.fields else "ntracks" for k, column in block.items()}
            tree = file.mktree("events", types, counter_name=counters.get)
        if size := len(next(iter(block.values()))):
            tree.extend(block)
        advance(size)


def _check(name: str, value: Any, least: float, most: float, whole: bool = False) -> None:
    if not (
        isinstance(value, numbers.Integral if whole else numbers.Real)
        and least <= float(value) <= most
    ):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {least:g} to {most:g}, not {value!r}.")
