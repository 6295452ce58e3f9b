import hashlib
import json

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from support import METHODS, PT, agrees, assert_same, differs, measure, true_flow, write_tree

import lyzflow
from lyzflow._calibration import calibration


def thinned(events, efficiency, seed=0):
    luck = ak.unflatten(
        np.random.default_rng(seed).random(ak.count(events.phi)), ak.num(events.phi)
    )
    kept = {name: events[name][luck < efficiency] for name in ("phi", "pt", "eta")}
    return ak.Array({**kept, "psi": events.psi, "run": np.arange(len(events)) % 2 + 7})


@pytest.fixture(scope="module")
def whole():
    return lyzflow.simulate(events=20_000, multiplicity=250, flow={2: 0.1}, seed=1)


@pytest.fixture(scope="module")
def hole(whole):
    return thinned(whole, (whole.phi < 1) | (whole.phi > 1 + np.pi / 3))


@pytest.mark.parametrize("mode", ["recenter", "weights"])
def test_a_dead_sector_is_corrected_to_two_percent(whole, hole, mode):
    integrated, binned = true_flow(whole)
    methods = METHODS if mode == "recenter" else "lyz,qc2,qc4,sp"
    entry = measure(hole, acceptance=mode, methods=methods, bins={"pt": PT})
    assert not entry.warnings
    for name, found in entry.methods.items():
        assert found.status == "ok", name
        assert abs(found.value / integrated - 1) < 0.02, name
        assert agrees(found.differential["pt"], binned, sigmas=2, allowance=0.02), name


def test_an_uncorrected_hole_is_warned_of(hole):
    entry = measure(hole, methods="lyz,lyz-bessel,qc2,ep")
    assert "uneven acceptance" in entry.warnings[0]
    assert entry.methods["qc2"].value > 0.15
    assert [found.status for found in entry.methods.values()] == [
        "ok",
        "marginal",
        "marginal",
        "ok",
    ]
    assert agrees(entry.methods["ep"], 0.1, allowance=0.02)


def test_holes_that_move_between_runs_are_corrected_by_run(whole):
    start = 1 + np.pi / 2 * (np.arange(len(whole)) % 2)
    moving = thinned(whole, (whole.phi < start) | (whole.phi > start + 1))
    assert differs(measure(moving, acceptance="recenter").methods["qc2"], 0.1, allowance=0.1)
    config = lyzflow.Config(acceptance="recenter", acceptance_run="run")
    state = lyzflow.Accumulator(calibration=lyzflow.calibrate(moving, config)).fill(moving)
    for found in state.result().classes[0].methods.values():
        assert agrees(found, 0.1, allowance=0.01)
    moving["run"] = moving.run + 1
    with pytest.raises(lyzflow.InputError, match="no run 9"):
        state.fill(moving)


def test_weights_by_eta_undo_an_efficiency_that_depends_on_eta(whole):
    uneven = thinned(whole, 0.6 + 0.3 * np.sign(whole.eta) * np.cos(2 * whole.phi))
    entry = measure(
        uneven, acceptance="weights", acceptance_by={"eta": [-1, 0, 1]}, bins={"eta": [-1, 0, 1]}
    )
    for found in entry.methods.values():
        assert agrees(found.differential["eta"], 0.1, allowance=0.01)


def test_weights_from_histograms_equal_the_same_track_weight(tmp_path, events):
    sample, path = thinned(events, 1), tmp_path / "weights.root"
    with uproot.recreate(path) as file:
        for run in (7, 8):
            h = hist.Hist.new.Reg(2, -np.pi, np.pi).Reg(2, -0.5, 0.5).Double()
            h[...] = [[1, 1.1], [1.2, run / 6]]
            file[f"w{run}"] = h
        file["flat"] = h.project(0)
    formula = "where(phi >= pi, where(eta < 0, 1, 1.1), where(eta < 0, 1.2, run / 6))"
    expected = measure(sample, track_weight=formula, track_cut="-0.5 <= eta < 0.5").methods["lyz"]
    config = lyzflow.Config(phi_weights=f"{path}:w{{run}}", acceptance_run="run")
    state = lyzflow.Accumulator(config).fill(sample)
    by_phi = measure(sample, phi_weights=f"{path}:flat").methods["lyz"]
    assert by_phi.value == pytest.approx(
        measure(sample, track_weight="where(phi >= pi, 2.1, 1.2 + 8 / 6)").methods["lyz"].value
    )
    with pytest.raises(lyzflow.InputError, match='Did you mean "flat"'):
        measure(sample, phi_weights=f"{path}:Flat")
    state.save(tmp_path / "state.root")
    path.unlink()
    result = lyzflow.load(tmp_path / "state.root").result()
    assert result.classes[0].methods["lyz"].value == pytest.approx(expected.value, rel=1e-9)
    assert "no φ weight" in result.warnings[0]


def test_batch_jobs_share_a_saved_calibration(cli, files, tmp_path):
    settings = ["--acceptance", "weights", "--methods", "lyz,qc4,ep", "--bins", "pt=0,1,3"]
    assert cli("calibrate", *files, *settings, "-o", tmp_path / "cal.root").code == 0
    for k, file in enumerate(files):
        assert (
            cli(
                "run", file, "--calibration", tmp_path / "cal.root", "-o", tmp_path / f"s{k}.root"
            ).code
            == 0
        )
    assert cli("merge", tmp_path / "s?.root", "-o", tmp_path / "all.root").code == 0
    assert_same(
        lyzflow.load(tmp_path / "all.root"),
        cli("run", *files, *settings, "--json", "--chunk-size", 500).json,
    )

    assert cli("run", files[1], *settings, "-o", tmp_path / "own.root").code == 0
    assert cli(
        "merge", tmp_path / "s0.root", tmp_path / "own.root", "-o", tmp_path / "x.root"
    ).refused("calibrations")
    assert cli("run", files[0], "--calibration", tmp_path / "cal.root", "--weight", "pt").refused(
        "weight"
    )


def test_a_calibration_from_files_is_that_of_all_their_events_together(files, events):
    """The chunks are so many that they make several tasks, whose sums have to be added."""
    config = lyzflow.Config(acceptance="weights", methods="qc2,ep", bins={"pt": PT})
    in_parts, at_once = (
        lyzflow.Accumulator(calibration=calibration).fill(events)
        for calibration in (
            lyzflow.calibrate(files, config, chunk_size=100),
            lyzflow.calibrate(events, config),
        )
    )
    assert_same(in_parts, at_once)


def test_a_correction_without_a_calibration_is_refused():
    with pytest.raises(lyzflow.InputError, match="needs a calibration"):
        lyzflow.Accumulator(lyzflow.Config(acceptance="recenter"))


def test_too_few_events_to_calibrate_are_warned_of(cli, tmp_path, events):
    path = write_tree(tmp_path / "few.root", events[:20])
    assert "not corrected" in cli("run", path, "--acceptance", "recenter").err


@pytest.mark.parametrize("mode", ["none", "recenter", "weights"])
def test_a_hole_that_leaks_v2_into_v3_gives_no_good_value(hole, mode):
    found = measure(hole, harmonic=3, acceptance=mode, methods="lyz,qc2,qc4,sp,ep").methods
    assert "ok" not in {estimate.status for estimate in found.values()}
    assert mode == "none" or "other harmonics" in found["qc2"].reason


def test_weights_remove_the_leak_of_a_smooth_efficiency():
    events = lyzflow.simulate(
        events=6000, multiplicity=600, flow={2: 0.1, 3: 0.04}, saturation=0, seed=2
    )
    uneven = thinned(events, 0.65 + 0.35 * np.cos(events.phi))
    assert "other harmonics" in measure(uneven, harmonic=3).methods["qc2"].reason
    found = measure(uneven, harmonic=3, acceptance="weights").methods["qc2"]
    assert found.status == "ok"
    assert agrees(found, 0.04)


def test_a_calibration_is_the_same_whether_or_not_it_is_saved_in_parts(hole, monkeypatch):
    events = hole[:3000]
    events["run"] = np.arange(3000) // 150
    config = lyzflow.Config(
        acceptance="recenter", acceptance_run="run", bins={"pt": PT}, classes={"psi": [0, 2, 7]}
    )
    whole = lyzflow.calibrate(events, config)._calibration
    digest = whole.digest
    monkeypatch.setattr(calibration, "_CHUNK", 6)
    parts = lyzflow.calibrate(events, config)._calibration
    assert parts.digest == digest == hashlib.sha256(parts.to_text().encode()).hexdigest()[:24]
    assert json.dumps(json.loads(parts.to_text())) == parts.to_text()


def test_a_calibration_that_could_not_be_saved_is_refused_early():
    events = {"phi": np.ones((10_000, 2)), "eta": np.ones((10_000, 2)), "run": np.arange(10_000)}
    config = lyzflow.Config(
        acceptance="weights",
        acceptance_run="run",
        acceptance_by={"eta": "0:2:150"},
        bins={"phi": "0:6:100"},
    )
    with pytest.raises(lyzflow.InputError, match="runs the calibration needs"):
        lyzflow.calibrate(events, config)
