"""One visit to the tracks serves many measurements, and gives each what it would get alone."""

import awkward as ak
import numpy as np
import pytest
import toys
from samples import events_of
from support import assert_same, measure

import lyzflow
from lyzflow._sums import in_bins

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
    "soft": {"axes": {"pt": "0:3:5"}, "select": "pt < 1"},
    "heavy": {"axes": {"pt": "0:3:5"}, "select": "pid == 2212"},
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


@pytest.mark.parametrize(("methods", "gap"), [("lyz,qc2,qc4,sp,ep", 0.4), ("lyz,qc2", None)])
def test_recentring_each_cell_equals_recentring_each_track(collisions, methods, gap, monkeypatch):
    own = {"methods": methods, "eta_gap": gap, "weight": "pt", "acceptance": "recenter"}
    config, events = lyzflow.Config(**SETTINGS | own, bins=BINS), collisions[1]
    calibration, asked = lyzflow.calibrate(events, config), []
    product = in_bins._product
    monkeypatch.setattr(in_bins, "_product", lambda *a: asked.append(1) or product(*a))
    by_cell = lyzflow.Accumulator(calibration=calibration).fill(events)
    assert asked
    monkeypatch.setattr(in_bins, "_MOST_FACTORS", 0)
    assert_same(by_cell, lyzflow.Accumulator(calibration=calibration).fill(events), rel=1e-7)


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_tracks_that_are_cut_leave_no_trace_whatever_they_hold(collisions, acceptance):
    tracks = {name: collisions[1][f"Track_{name}"] for name in ("phi", "pt", "eta", "nhits", "pid")}
    good, bins = tracks["nhits"] > 100, {name: BINS[name] for name in ("pt", "kaons", "soft")}
    spoilt = tracks | {"w": ak.where(good, 1 + tracks["pt"], np.nan)}
    own = {"methods": "qc2,qc4", "track_weight": "w", "bins": bins, "acceptance": acceptance}
    found = measure(spoilt, track_cut="nhits > 100", **own)
    expected = measure({name: column[good] for name, column in spoilt.items()}, **own)
    for method in found.methods:
        for name in bins:
            a, b = (each.methods[method].differential[name] for each in (found, expected))
            assert np.array_equal(a.count, b.count)
            assert np.isfinite(b.cumulant).any()
            assert a.cumulant == pytest.approx(b.cumulant, rel=1e-8, nan_ok=True)


@pytest.mark.parametrize(
    "weights", [{"weight": "w"}, {"track_weight": "w"}, {"weight": "root", "track_weight": "root"}]
)
def test_a_weight_too_small_to_divide_by_counts_as_zero(weights):
    rng = np.random.default_rng(3)
    tracks = {"phi": rng.uniform(0, 6, (30, 20)), "eta": rng.uniform(-1, 1, (30, 20))}
    tiny = np.zeros((30, 20), bool)
    tiny[0], tiny[1] = True, tracks["eta"][1] > 0  # a whole event, and one side of another

    def measured(value):
        own = {"w": np.where(tiny, value, 1.0), "root": np.where(tiny, value**0.5, 1.0)}
        return measure(tracks | own, methods="sp", eta_gap=0.1, **weights)

    found, expected = measured(1e-310), measured(0.0)
    assert (found.events, found.methods["sp"].cumulant) == (29, expected.methods["sp"].cumulant)
    assert found.methods["sp"].cumulant is not None


def test_true_counts_once_whatever_byte_stands_for_it():
    rng = np.random.default_rng(2)
    phi, stored = rng.uniform(0, 6, (5, 40)), rng.choice(np.uint8([0, 1, 2, 255]), (5, 40))
    found = measure({"phi": phi, "good": stored.view(bool)}, track_cut="good", methods="qc2")
    assert found.tracks == np.count_nonzero(stored)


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
