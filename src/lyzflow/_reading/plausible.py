"""Whether a column's values bear out what its name suggests."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import awkward as ak
import numpy as np

from lyzflow._common.types import Array
from lyzflow._expression import pdg
from lyzflow._reading.tables import Table

SAMPLE_ROWS = 20_000
_SAMPLE_EVENTS, _SAMPLE_VALUES = 50, 100  # a sample of lists has at least as many of both
_LONGEST_STEP = 2**14  # entries that are read at once in looking for them
_BEGINNINGS = WeakKeyDictionary[Table, dict[str, tuple[int, bool]]]()
_STRAY = 0.1  # the share of odd values that sentinels and generators' own codes may have
_ENOUGH = 20  # values, before the absence of something says anything
_ROUNDING = 0.98  # an energy with few bits can fall this far below the momentum
_MEV = 100.0  # a median pt between that of soft tracks in MeV, and that of jets in GeV
_HEAVIEST_CHARGE = 120
_HADRONS, _ELECTRON_MEV = (0.1, 2.0), 0.511  # the range of their masses in GeV; and one in it
_SLOW = 30  # a typical mass over the typical pt, which not even Z bosons reach
_MUON_MEV = 100  # roughly; no hadron is lighter


def sample_end(table: Table, name: str) -> int:
    """Return how many entries it takes to judge a column, however empty the first ones are."""
    if not table.is_list(name):
        return min(SAMPLE_ROWS, table.size)
    return _beginning(table, name)[0]


def begins_evenly(table: Table, name: str) -> bool:
    """Whether the first lists have one length, as padded ones do."""
    return table.is_list(name) and _beginning(table, name)[1]


def _beginning(table: Table, name: str) -> tuple[int, bool]:
    known, seen = _BEGINNINGS.setdefault(table, {}), set[int]()

    def lengths(start: int, stop: int) -> Array:
        seen.update((found := table.lengths(name, start, stop)).tolist())
        return found

    if name not in known:
        known[name] = enough_entries(lengths, table.size), len(seen) == 1
    return known[name]


def enough_entries(lengths: Callable[[int, int], Array], size: int) -> int:
    """Return how many lists hold enough values, given their lengths from a start to a stop."""
    start, missing = 0, _SAMPLE_VALUES
    while True:
        stop = min(start + min(max(start, _SAMPLE_EVENTS), _LONGEST_STEP), size)
        before = np.cumsum(lengths(start, stop))
        needed = start + int(np.searchsorted(before, missing)) + 1
        if needed <= stop or stop == size:
            return min(max(needed, _SAMPLE_EVENTS), size)
        start, missing = stop, missing - before[-1]


def sample(table: Table, name: str) -> Array:
    """Return the first values of a column."""
    values = ak.drop_none(ak.flatten(table.load(name, 0, sample_end(table, name)), axis=None))
    return np.asarray(ak.to_numpy(values), np.float64)


def not_pdg(values: Array, named_so: bool) -> Array:
    """Return the values that show a column not to hold PDG codes. Zero is an unknown particle."""
    values = values[np.isfinite(values) & (values != 0)]
    odd = ~pdg.is_particle(values)
    if odd.sum() > max(_STRAY * len(values), 2):
        return np.unique(values[odd])
    # GEANT3's codes, and those of a list of hypotheses, are small and positive. As PDG codes they
    # would be quarks and leptons without an antiparticle, a photon or a hadron among them.
    small = (values > 0) & (values < 100) & (values != 22)
    leptons = named_so and np.isin(values, (11, 13, 15)).all()
    lone = np.isin(values, (11, 13)).all() and len(np.unique(values)) == 1
    suspect = len(values) >= _ENOUGH and small.all() and not (leptons or lone)
    return np.unique(values) if suspect else values[:0]


def is_charge(values: Array) -> bool:
    thirds = 3 * values[np.isfinite(values)]
    odd = (abs(thirds - np.rint(thirds)) > 0.02) | (abs(thirds) > 3 * _HEAVIEST_CHARGE)
    return bool(odd.sum() <= _STRAY * len(odd))


def is_energy(values: Array, momentum: Array) -> bool:
    return bool(np.sum(values < _ROUNDING * momentum) <= _STRAY * len(values))


def is_mass(values: Array, px: Array, py: Array, pz: Array) -> bool:
    """Tell a mass from an energy: it can be below the momentum, and it has few values."""
    few = len(values) >= _ENOUGH and 10 * len(np.unique(values)) < len(values)
    return few or not is_energy(values, np.sqrt(px**2 + py**2 + pz**2))


def may_be_masses(values: Array) -> bool:
    """Whether they can be masses in GeV or MeV, and are not a list's small whole numbers."""
    values = values[np.isfinite(values)]
    indices = (values == np.rint(values)).all() and np.any((values != 0) & (values < _MUON_MEV))
    return not (len(values) >= _ENOUGH and (indices or np.mean(values < -0.1) > _STRAY))


def units_differ(pt: Array, mass: Array) -> str | None:
    """Say how the masses and the momenta seem to differ in their units, if they do."""
    pt, mass = (abs(x[np.isfinite(x) & (x != 0)]) for x in (pt, mass))
    if min(len(pt), len(mass)) < _ENOUGH:
        return None
    low, high = _HADRONS
    typical = float(np.median(mass))
    if typical > max(_MUON_MEV / 2, _SLOW * np.median(pt)):
        return f"the masses come out near {typical:.3g}, far above the momenta"
    if is_in_mev(pt) and low < typical < high and abs(typical - _ELECTRON_MEV) > 0.002:
        return "the momenta seem to be in MeV, but the masses in GeV"
    return None


def fits_the_codes(quantity: str, values: Array, codes: Array) -> bool:
    """Whether charges, or masses in GeV or MeV, are mostly those that the PDG codes give."""
    if len(values) != len(codes) or len(not_pdg(codes, named_so=True)):
        return True
    expected = pdg.charge(codes) if quantity == "charge" else pdg.mass(codes)
    units = (1,) if quantity == "charge" else (1, 1000)
    odd = min(np.sum(abs(values / unit - expected) > 0.05) for unit in units)
    return len(values) < _ENOUGH or bool(odd < 0.4 * len(values))


def is_signed(values: Array) -> bool:
    return len(values) >= _ENOUGH and bool(
        np.mean((values < 0) & (values != np.rint(values))) > _STRAY
    )


def is_in_mev(momenta: Array) -> bool:
    sizes = abs(momenta[np.isfinite(momenta) & (momenta != 0)])
    return len(sizes) >= _ENOUGH and bool(np.median(sizes) > _MEV)
