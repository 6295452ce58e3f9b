"""The quality plots count what the events hold, however those are divided."""

import json
import pickle
from functools import reduce
from operator import add

import awkward as ak
import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from support import hadd, needs_root, write_tree

import lyzflow
from lyzflow._common import tallies
from lyzflow._common.tallies import Tallies, Tally
from lyzflow._quality import histograms, names, rounding
from lyzflow._quality.kernels.sample import STRIDE
from lyzflow._reading.trees import TreeTable

BEFORE, AFTER = "before the cuts", "after the cuts"
SIZE, SECTORS = 2400, (np.arange(32) % 8 + 0.5) * np.pi / 4
CUTS = {"event_cut": "abs(vz) < 6", "track_cut": "abs(eta) < 0.5 and pt > 0.25", "methods": "qc2"}
V0 = {"v0": {"amplitude": "v0", "phi": "(index(v0) % 8 + 0.5) * pi / 4"}}


def generated(seed=1, runs=6):
    rng = np.random.default_rng(seed)
    plane = toys.planes(rng, SIZE)
    tracks = toys.lists(toys.emit(rng, rng.integers(200, 400, SIZE), {2: 0.08 * plane**2}), SIZE)
    hits = 20 * (1 + 0.2 * (plane[:, None] ** 2 * np.exp(-2j * SECTORS)).real)
    columns = {"run": 11 + np.arange(SIZE) % runs, "vz": rng.normal(0, 4, SIZE)}
    columns |= {
        "cent": rng.uniform(0, 100, SIZE),
        "v0": rng.poisson(hits) * rng.normal(1, 0.2, 32) * (1 + 0.1 * np.cos(2 * SECTORS)),
    }
    return ak.Array({name: tracks[name] for name in ("phi", "eta", "pt")} | columns)


@pytest.fixture(scope="module")
def data():
    return generated()


def without(events, lost):
    kept = {name: events[name][~lost] for name in ("phi", "eta", "pt")}
    return ak.Array({name: events[name] for name in events.fields} | kept)


def state_of(events, **settings):
    config = lyzflow.Config(**settings)
    calibration = lyzflow.calibrate(events, config) if config.acceptance != "none" else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(events)


def assert_alike(first, second):
    assert list(first) == list(second)
    for name in first:
        assert first[name].axes == second[name].axes, name
        values = first[name].values(flow=True), second[name].values(flow=True)
        assert np.allclose(*values, rtol=1e-9, atol=1e-12, equal_nan=True), name


def test_the_events_are_counted_exactly(data):
    quality = state_of(data, **CUTS, classes={"cent": [0, 80]}, monitor="cent * 2").quality
    used = np.asarray((abs(data.vz) < 6) & (data.cent < 80))
    reference = ak.sum((abs(data.eta) < 0.5) & (data.pt > 0.25), axis=1)
    expected = {
        "vertex": (data.vz, data.vz[used]),
        "centrality": (data.cent, data.cent[used]),
        "monitor/cent * 2": (2 * data.cent, 2 * data.cent[used]),
        "multiplicity": (ak.num(data.phi), reference[used]),
    }
    for name, both in expected.items():
        edges = np.array([-np.inf, *quality[name].axes[1].edges.round(9), np.inf])
        counts = [np.histogram(np.asarray(values), edges)[0] for values in both]
        assert quality[name].values(flow=True).tolist() == np.array(counts).tolist(), name
    both = quality["multiplicity_by_centrality"]
    edges = [axis.edges.round(9) for axis in both.axes]
    counts = np.histogram2d(np.asarray(data.cent[used]), np.asarray(reference[used]), edges)[0]
    assert both.values().tolist() == counts.tolist()
    assert both.sum(flow=True) == used.sum()
    in_run = used & np.asarray(data.run == 13)
    assert quality["runs/events"][AFTER, "13"].value == in_run.sum()
    multiplicity = quality["runs/multiplicity"]["13"]
    assert multiplicity.value == pytest.approx(ak.mean(reference[in_run]))
    assert multiplicity.variance == pytest.approx(ak.var(reference[in_run]) / in_run.sum())


@pytest.mark.parametrize("ordered", [False, True])
def test_the_sample_of_tracks_is_fair_also_if_they_are_sorted(data, ordered):
    order = ak.argsort(data.pt) if ordered else ak.local_index(data.pt)
    events = ak.Array({k: data[k][order] for k in ("phi", "eta", "pt")} | {"vz": data.vz})
    quality = state_of(events, **CUTS).quality
    passes = (abs(events.eta) < 0.5) & (events.pt > 0.25) & (abs(events.vz) < 6)
    for name in ("phi", "eta", "pt"):
        for step, values in ((BEFORE, events[name]), (AFTER, events[name][passes])):
            found = quality[name][step, :]
            expected = np.histogram(ak.flatten(values).to_numpy(), found.axes[0].edges)[0] / STRIDE
            assert found.values().sum() == pytest.approx(expected.sum(), rel=0.02)
            assert np.all(abs(found.values() - expected) <= 4.5 * np.sqrt(expected + 1)), name


def test_the_weights_even_out_the_map_of_a_weak_sector(data):
    lost = (data.phi < 1.5) & (ak.local_index(data.phi) % 5 < 2)
    events = without(data, lost)
    settings = {"methods": "qc2", "track_weight": "where(eta > 0, 2, 1)", "acceptance": "weights"}
    before, after = state_of(events, **settings).quality["acceptance"].values()
    assert before[:8].mean() / before[9:].mean() == pytest.approx(0.6, abs=0.04)
    assert after[:8].mean() / after[9:].mean() == pytest.approx(1, abs=0.05)
    assert after[:, 8:].mean() / after[:, :8].mean() == pytest.approx(2, rel=0.05)


def test_each_step_of_a_detector_is_shown_and_the_last_is_flat(data):
    settings = {"subevents": V0, "plane": "v0", "resolution": "backward,forward", "methods": "ep"}
    result = state_of(data, **settings, acceptance="recenter", plane_shift=8).result()
    quality, q = result.quality, np.asarray(data.v0) @ np.exp(2j * SECTORS)
    plane = quality["v0/plane2"]
    assert list(plane.axes[0]) == ["raw", "gains", "recentred", "twisted and rescaled", "shifted"]
    final = np.asarray(result.event_planes(data).v0_psi)
    for step, angles in (("raw", np.angle(q) / 2 % np.pi), ("shifted", final)):
        assert plane[step, :].values().tolist() == np.histogram(angles, 36, (0, np.pi))[0].tolist()
    raw, *_, shifted = plane.values().std(axis=1) / np.sqrt(SIZE / 36)
    assert shifted < 1 < 2 < raw
    amplitudes = quality["v0/amplitude"].values()
    assert amplitudes[0] == pytest.approx(np.asarray(data.v0).mean(axis=0))
    assert amplitudes[1] == pytest.approx(amplitudes[0].mean())
    gains = quality["calibration/v0/gains"].values()[0]
    assert gains == pytest.approx(amplitudes[1] / amplitudes[0])
    resolution = quality["resolution/v2/ep"]["all"].value
    assert resolution == result.classes[0].methods["ep"].resolution


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_runs_that_are_alike_are_not_named(seed):
    quality = state_of(generated(seed, runs=4 * seed**2), **CUTS).quality
    assert (quality.outlying_runs, quality.cut) == ({}, None)


def test_each_fault_names_its_run_and_the_cut_drops_them(data):
    # Two holes at right angles leave no trace in Q2.
    holes = (
        (data.run == 12) & (abs(data.phi % np.pi % (np.pi / 2) - 0.5) < 0.2) & (data.phi < np.pi)
    )
    events = without(data, holes | ((data.run == 14) & (ak.local_index(data.phi) % 5 == 0)))
    events["pt"] = events.pt * np.where(data.run == 15, 1.2, 1)
    events = ak.concatenate([events, ak.with_field(generated(2), np.full(SIZE, 11), "run")])
    events["phi"] = events.phi + np.where(events.run == 16, 0.05, 0) * np.cos(2 * events.phi)
    quality = state_of(events, methods="qc2", monitor="pt").quality
    found = quality.outlying_runs
    assert list(found) == [12, 14, 15, 16]
    assert "its yield from φ = " in found[12]
    assert "Q2" not in found[12]
    assert "multiplicity is 20% lower" in found[14]
    assert "mean pT is" in found[15]
    assert "⟨Q2⟩ of its tracks is off by 0.0" in found[16]
    after = state_of(events, methods="qc2", event_cut=quality.cut).quality
    assert (after["runs/events"].values()[1] > 0).tolist() == [1, 0, 1, 0, 0, 0]


def test_runs_that_all_differ_a_little_are_not_named(data):
    lost = 0.04 * (data.run - 11)
    events = without(data, ak.local_index(data.phi) % 25 < 25 * lost)
    quality = state_of(events, methods="qc2").quality
    multiplicity = quality["runs/multiplicity"]
    assert np.ptp(multiplicity.values()) > 15 * np.sqrt(multiplicity.variances().max())
    assert quality.outlying_runs == {}


def test_short_runs_do_not_hide_a_fault_in_a_long_one(data):
    events = ak.concatenate([data, generated(2), generated(3)])
    events["run"] = np.maximum(np.arange(len(events)) // 60, 39)  # the first has a third of them
    events["pt"] = events.pt * np.where(events.run == 39, 1.06, 1)
    events["vz"] = events.vz + np.where(events.run == 50, 5, 0)
    found = state_of(events, methods="qc2", monitor="pt").quality.outlying_runs
    assert list(found) == [39, 50]
    assert "mean pT" in found[39]
    assert "vertex" in found[50]


@pytest.mark.parametrize(
    "more",
    [
        {"methods": "sp"},
        {"subevents": V0, "plane": "v0", "resolution": "reference", "methods": "sp"},
    ],
)
def test_regions_without_tracks_do_not_dilute_the_calibrations_plots(data, more):
    events = without(data, (data.phi < 1) & (ak.local_index(data.phi) % 2 == 0))
    quality = state_of(events, acceptance="recenter", **more).quality
    offset = ak.mean(np.cos(2 * events.phi)), ak.mean(np.sin(2 * events.phi))
    assert quality["calibration/reference/centre2"].values()[:, 0] == pytest.approx(offset, 0.01)
    weights = state_of(events, acceptance="weights", **more).quality["calibration/phi_weights"]
    assert weights.values()[0, :10].mean() / weights.values()[0, 13:].mean() == pytest.approx(
        2, 0.02
    )


def test_chunks_files_and_pickles_give_the_same_plots(data, tmp_path):
    events = ak.with_field(data, 1 + data.cent / 100, "g")
    settings = CUTS | {"event_weight": "g", "classes": {"cent": [0, 50, 90]}, "harmonic": [2, 3]}
    whole = state_of(events, **settings, monitor=["v0", "abs(eta)"])
    path = write_tree(tmp_path / "e.root", events, basket=500)
    assert_alike(lyzflow.analyze(path, whole.config, chunk_size=700).quality, whole.quality)
    parts = [lyzflow.Accumulator(whole.config).fill(events[k::3]) for k in (2, 0, 1)]
    pickle.loads(pickle.dumps(sum(parts))).save(tmp_path / "s.root")
    assert_alike(lyzflow.load(tmp_path / "s.root").quality, whole.quality)
    total = whole.quality["vertex"][BEFORE, :].sum(flow=True)
    assert (total.value, total.variance) == pytest.approx((ak.sum(events.g), ak.sum(events.g**2)))


@needs_root
def test_hadd_keeps_the_plots(data, tmp_path):
    paths = [tmp_path / f"{k}.root" for k in range(2)]
    for k, path in enumerate(paths):
        state_of(data[k::2], **CUTS).save(path)
    assert hadd(tmp_path / "sum.root", *paths)
    assert_alike(lyzflow.load(tmp_path / "sum.root").quality, state_of(data, **CUTS).quality)


def test_variations_change_no_plot(data):
    varied = state_of(data, **CUTS, variations={"wide": {"track_cut": "pt > 0"}})
    assert_alike(varied.quality, state_of(data, **CUTS).quality)
    assert_alike(varied.result().select(variation="wide").quality, varied.quality)


def test_no_branch_is_read_for_them_unless_it_is_asked_for(data, tmp_path, monkeypatch):
    path, read, load = write_tree(tmp_path / "e.root", data[:200]), set(), TreeTable.load

    def noting(table, name, start, stop):
        read.update([name] if stop - start == 200 else [])
        return load(table, name, start, stop)

    monkeypatch.setattr(TreeTable, "load", noting)
    state = lyzflow.analyze(path, lyzflow.Config(methods="qc2"))
    assert not {"eta", "pt"} & {*read, *state.quality, *state.result().to_dict()["definitions"]}
    asked = lyzflow.analyze(path, lyzflow.Config(methods="qc2", monitor="eta,pt"))
    assert {"eta", "pt"} <= read & set(asked.quality)


def test_columns_that_follow_from_the_momenta_are_plotted(data):
    px, py, pz = data.pt * np.cos(data.phi), data.pt * np.sin(data.phi), data.pt * np.sinh(data.eta)
    quality = state_of({"px": px, "py": py, "pz": pz}, track_cut="abs(eta) < 0.5").quality
    assert quality["eta"].axes[1].edges[[0, -1]] == pytest.approx([-0.8, 0.8])
    assert quality["eta"][AFTER, 0.6j].value == 0 < quality["eta"][BEFORE, 0.6j].value
    pt = quality["pt"][BEFORE, :]
    assert np.average(pt.axes[0].centers, weights=pt.values()) == pytest.approx(
        ak.mean(data.pt), 0.02
    )


def test_placeholders_and_nan_fall_outside_and_are_counted(data):
    vz = np.select([np.arange(SIZE) % 10 == k for k in (0, 1)], [-999, np.nan], 200 + data.vz / 4)
    events = ak.with_field(data, vz, "vz")
    events["eta"] = ak.where(events.pt > 1, -999, ak.where(events.pt < 0.1, np.nan, events.eta))
    events["run"] = np.where(data.run == 11, np.nan, data.run + 2**40)
    cuts = {"event_cut": "vz > 0", "track_cut": "abs(eta) < 1"}
    quality = state_of(events, **cuts, monitor="where(cent < 30, -999, cent)").quality
    assert quality["monitor/where(cent < 30, -999, cent)"].axes[1].edges[[0, -1]] == pytest.approx(
        [30, 100]
    )
    counts = quality["vertex"][BEFORE, :].values(flow=True)
    assert (counts[0], counts[-1], counts.sum()) == pytest.approx((240, 240, SIZE), abs=2)
    assert quality["eta"][BEFORE, :].sum(flow=True).value == quality["phi"][BEFORE, :].sum().value
    assert list(quality["runs/events"].axes[1]) == [str(2**40 + k) for k in range(12, 17)]


@given(
    st.lists(st.floats(-1e6, 1e6, width=32) | st.integers(-300, 300), min_size=1, max_size=60),
    st.integers(1, 5),
)
def test_rounded_values_fall_into_their_own_bins_in_any_order(values, parts):
    values = np.array(values, np.float32)
    keys = rounding.keys_of(values)
    tally = reduce(add, (names.counted(keys[k::parts], None) for k in reversed(range(parts))))
    stored = json.loads(json.dumps(Tallies({("x",): tally}).to_dict()))
    found = histograms.of_values("x", "", "", {"all": Tallies.from_dict(stored).by_name["x",]})
    width = 2.0 ** np.rint(np.log2(found.axes[1].widths[0]))
    edges = np.rint(2 * found.axes[1].edges / width) * width / 2
    expected = np.bincount(np.searchsorted(edges, values, "right"), minlength=len(edges) + 1)
    assert found.values(flow=True)[0].tolist() == expected.tolist()


def test_a_tally_keeps_its_lowest_keys_whatever_the_order(monkeypatch):
    monkeypatch.setattr(tallies, "_MOST_NUMBERS", 3)
    first, second = (
        Tally.of(np.array([9, 7, 8, 6, 6]), None),
        Tally.of(np.array([6, 1, 10**12]), None),
    )
    for total in (first + second, second + first):
        assert (total.keys.tolist(), total.sums.ravel().tolist()) == ([1, 6, 7], [1, 3, 1])
