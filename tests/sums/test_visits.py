"""One visit to the tracks serves many measurements, and gives each what it would get alone."""

import awkward as ak
import numpy as np
import pytest
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import events_of
from support import assert_same

import lyzflow
from lyzflow._kernels import bins
from lyzflow._sums import visit

SETTINGS = {
    "collection": "Track",
    "methods": "lyz,qc2,qc4,sp",
    "track_cut": "nhits > 70",
    "reference": "pt < 2",
    "track_weight": "1 + 0.5 / (1 + pt)",
    "eta_gap": 0.4,
    "classes": {"mc_cent": [0, 30, 60]},
    "acceptance_run": "run",
}
BINS = {
    "pt": {"axes": {"pt": "0:3:5"}},
    "pions": {"axes": {"pt": "0:3:9"}, "select": "pid == 211"},
    "kaons": {"axes": {"eta": "-1:1:3"}, "select": "pid == 321"},
    "positive": {"axes": {"pt": "0:2:2", "eta": "-1:1:2"}, "select": "charge > 0"},
    "k0": {"axes": {"mass": "0.44:0.56:3"}, "collection": "K0"},
}


def analysed(events, bins, acceptance):
    own = {} if acceptance != "none" else {"acceptance_run": None}
    config = lyzflow.Config(**SETTINGS | own, bins=bins, acceptance=acceptance)
    calibration = lyzflow.calibrate(events, config) if acceptance != "none" else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(events).result()


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_overlapping_and_disjoint_measurements_are_those_of_separate_runs(collisions, acceptance):
    joint = analysed(collisions[1], BINS, acceptance)
    for name, own in BINS.items():
        alone = analysed(collisions[1], {name: own}, acceptance)
        for a, b in zip(joint.classes, alone.classes, strict=True):
            assert np.isfinite(b.methods["qc2"].differential[name].value).any()
            for method, estimate in b.methods.items():
                found, expected = a.methods[method].differential[name], estimate.differential[name]
                assert found.value == pytest.approx(expected.value, rel=1e-8, nan_ok=True)
                assert found.error == pytest.approx(expected.error, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_keeping_the_sums_in_bins_equals_visiting_again(collisions, acceptance, monkeypatch):
    monkeypatch.setattr(visit, "_KEPT_FOR_A_TRACK", 1e9)
    kept = analysed(collisions[1], BINS, acceptance)
    monkeypatch.setattr(visit, "_KEPT_FOR_A_TRACK", 0)
    assert_same(kept, analysed(collisions[1], BINS, acceptance), rel=1e-7)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(2, 5), st.sampled_from([0, 5, 2048, 5000]))
def test_the_layers_hold_each_object_once_for_each_bin_that_it_is_in(seed, count, objects):
    rng, wanted, first = np.random.default_rng(seed), [], 0
    species = rng.integers(0, count, objects)
    for k, size in enumerate(rng.integers(1, 9, count)):
        mask = [None, species == k, rng.random(objects) < 0.001][rng.integers(3)]
        wanted.append((rng.integers(0, size + 1, objects, np.int32), mask, int(size), first))
        first += int(size)
    expected = np.zeros((objects, first), int)
    for place, mask, size, start in wanted:
        inside = np.flatnonzero((place < size) & (True if mask is None else mask))
        expected[inside, start + place[inside]] = 1
    found = np.zeros((objects, first + 1), int)
    for layer in bins.layers(wanted, first):
        found[np.arange(objects), layer] += 1
    assert np.array_equal(found[:, :-1], expected)


def test_species_share_a_layer():
    place, species = np.zeros(30, np.int32), np.arange(30) % 3
    assert len(bins.layers([(place, species == k, 1, k) for k in range(3)], 3)) == 1


def test_a_bin_of_a_mixed_harmonic_is_recentred_in_the_sums_of_the_checks_too():
    rng = np.random.default_rng(5)
    tracks = toys.emit(rng, np.full(500, 200), {2: 0.1 * toys.planes(rng, 500)})
    events = events_of(toys.kept(tracks, tracks["phi"] % (2 * np.pi) > 1))
    own = {"v4": {"axes": {"pt": [0, 50]}, "harmonic": 4}}
    config = lyzflow.Config(methods="lyz-product", bins=own, acceptance="recenter")
    state = lyzflow.Accumulator(config, calibration=lyzflow.calibrate(events, config)).fill(events)
    u, x, y = state.histograms["v2/nominal/check_objects/v4"].values().ravel()[:3]
    assert abs(np.exp(4j * np.asarray(ak.flatten(events["phi"]))).mean()) > 0.05
    assert np.hypot(x, y) < 1e-9 * u
