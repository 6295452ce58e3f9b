"""The shift correction of a named plane, and the planes of ep and sp for each event."""

import awkward as ak
import numpy as np
import pytest
import toys
import uproot
from support import agrees, write_tree

import lyzflow

PT, SIZE, FLOW = [0, 1, 9], 6000, 0.1
SUBEVENTS = {
    "left": {"select": "eta < -0.3"},
    "middle": {"select": "abs(eta) < 0.3"},
    "right": {"select": "eta > 0.3"},
    **{k: {"qx": f"{k}x", "qy": f"{k}y", "harmonic": 2} for k in "ab"},
    **{k: {"qx": f"{k}x", "qy": f"{k}y", "harmonic": 1} for k in ("za", "zc")},
}
CALIBRATED = {"subevents": SUBEVENTS, "acceptance": "recenter", "acceptance_run": "run"}
WARPED = CALIBRATED | {"plane": "a", "resolution": "b", "methods": "ep"}


@pytest.fixture(scope="module")
def data():
    """The detectors a and b pull the plane towards four directions, which differ by run.

    No recentring, twist or rescaling can undo that.
    """
    rng = np.random.default_rng(1)
    plane, run = toys.planes(rng, SIZE), 1 + np.arange(SIZE) % 2
    data = toys.lists(toys.emit(rng, np.full(SIZE, 60), {2: FLOW * plane**2}), SIZE)
    for name in "ab":
        q = plane**2 + 0.3 * toys.gaussian(rng, SIZE)
        q *= np.exp(0.15j * np.sin(4 * np.angle(q) + 2 * run))
        data |= {f"{name}x": q.real, f"{name}y": q.imag}
    for name, sign in (("za", 1), ("zc", -1)):
        q = sign * plane + 0.5 * toys.gaussian(rng, SIZE) + 0.2 * run
        data |= {f"{name}x": q.real, f"{name}y": q.imag}
    return data | {"run": run}


def result_of(data, **settings):
    config = lyzflow.Config(bins={"pt": PT}, **settings)
    needs = config.acceptance != "none" or "ep" in config.methods
    calibration = lyzflow.calibrate(data, config) if needs else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(data).result()


def test_the_shift_is_the_textbooks_and_makes_the_plane_flat_in_each_run(data):
    before = result_of(data, **WARPED).event_planes(data)
    result = result_of(data, **WARPED, plane_shift=20)
    after = result.event_planes(data)
    for run in (1, 2):
        x, shifted = (2 * np.asarray(each.a_psi)[data["run"] == run] for each in (before, after))
        expected = x.copy()
        for k in range(1, 21):
            cos, sin = np.cos(k * x), np.sin(k * x)
            expected += 2 / k * (cos.mean() * sin - sin.mean() * cos)
        assert np.exp(1j * shifted) == pytest.approx(np.exp(1j * expected), abs=1e-6)
        assert abs(np.exp(4j * x).mean()) > 0.25
        assert max(abs(np.exp(1j * k * shifted).mean()) for k in range(1, 9)) < 0.015
    assert agrees(result.classes[0].methods["ep"], FLOW)
    assert np.array_equal(after.a_qx, before.a_qx)


def test_the_method_ep_uses_the_shifted_planes(data):
    result = result_of(data, **WARPED, plane_shift=20)
    planes = result.event_planes(data)
    expected = np.sqrt(ak.mean(np.cos(2 * (planes.a_psi - planes.b_psi))))
    assert result.classes[0].methods["ep"].resolution == pytest.approx(expected, rel=1e-9)
    unshifted = result_of(data, **WARPED).classes[0].methods["ep"].resolution
    assert abs(unshifted - expected) > 1e-3


def test_a_class_with_few_events_is_not_shifted_and_says_so(data):
    result = result_of({k: v[:900] for k, v in data.items()}, **WARPED, plane_shift=4)
    assert any("plane-shift leaves 1 of 1 classes" in text for text in result.warnings)


@pytest.mark.parametrize("change", [{"acceptance": "none"}, {"methods": "sp"}])
def test_a_shift_that_would_do_nothing_is_refused_but_a_variation_may_drop_it(change):
    with pytest.raises(lyzflow.InputError, match="plane-shift"):
        lyzflow.Config(**WARPED | change, plane_shift=20)
    assert lyzflow.Config(**WARPED, plane_shift=20, variations={"plain": change}).plane_shift == 20


def test_a_calibration_without_the_shift_lacks_only_that(data):
    plain, config = lyzflow.Config(**WARPED), lyzflow.Config(**WARPED, plane_shift=6)
    earlier = lyzflow.calibrate(data, plain)
    with pytest.raises(lyzflow.InputError, match="lacks only the flattening"):
        lyzflow.Accumulator(config, calibration=earlier)
    completed = lyzflow.calibrate(data, config, calibration=earlier)
    assert completed._calibration.digest == lyzflow.calibrate(data, config)._calibration.digest


@pytest.mark.parametrize("method", ["ep", "sp"])
@pytest.mark.parametrize(("plane", "resolution"), [("a", "b"), ("za", "zc"), ("a", "left,right")])
def test_the_planes_of_a_detector_give_the_runs_own_flow(data, method, plane, resolution):
    """Only the detectors are calibrated, so that the tracks can be used as they are."""
    settings = {"subevents": SUBEVENTS, "plane": plane, "resolution": resolution}
    result = result_of(data, **settings, methods=method)
    planes = result.event_planes(data)
    phi = ak.values_astype(data["phi"], np.float64)
    flow = planes.weight * np.cos(2 * (phi - planes.psi))
    bins = [ak.mean(flow[(data["pt"] >= 1) == high]) for high in (False, True)]
    assert bins == pytest.approx(result.classes[0].methods[method].differential["pt"].value, 1e-6)


@pytest.mark.parametrize("method", ["ep", "sp"])
def test_the_planes_of_the_tracks_give_the_flow_of_other_objects(events, method):
    result = result_of(events, methods=method, eta_gap=0.2 if method == "sp" else None)
    planes = result.event_planes(events)
    assert ak.mean(planes.weight * np.cos(2 * (planes.psi - events.psi))) == pytest.approx(1, 0.03)
    if method == "sp":
        forward = np.exp(2j * ak.to_numpy(events.phi[0][events.eta[0] >= 0.1]).astype(float)).mean()
        assert planes.forward_qx[0] + 1j * planes.forward_qy[0] == pytest.approx(forward, abs=1e-6)


def test_tag_writes_the_calibrated_planes_without_lyz(cli, data, tmp_path):
    events = write_tree(tmp_path / "events.root", data)
    config = lyzflow.Config(**WARPED | {"methods": "ep,sp"}, plane_shift=8, event_cut="ax > -1.5")
    (state := lyzflow.analyze(events, config)).save(tmp_path / "state.root")
    common = "tag", events, "--calibration", tmp_path / "state.root", "-o", tmp_path / "f.root"
    for flags, method in (((), "ep"), (("--method", "sp"), "sp")):
        assert cli(*common, *flags).code == 0
        expected = state.result().event_planes(data, method=method)
        with uproot.open(tmp_path / "f.root") as file:
            assert file["lyz"].keys() == [f"lyz_{name}" for name in expected.fields]
            assert np.allclose(file["lyz/lyz_b_psi"].array(), expected.b_psi)
            assert np.allclose(file["lyz/lyz_weight"].array(), expected.weight)
            assert np.array_equal(file["lyz/lyz_valid"].array(), data["ax"] > -1.5)
    assert cli(*common, "--method", "lyz").refused("need the zeros")
