"""Every method assumes an even acceptance, in each run, side and bin, and a random plane."""

import awkward as ak
import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of, stated_shift, statuses, with_holes_by_run
from support import PT, agrees, measure, write_tree

import lyzflow

BY_RUN = {"acceptance": "recenter", "acceptance_run": "run"}


@pytest.fixture(scope="module")
def tracks():
    return flowing(1, 20_000, 250)


@pytest.mark.parametrize(
    ("runs", "mode"), [(25, "recenter"), (250, "recenter"), (25, "weights"), (800, "recenter")]
)
def test_holes_by_run_are_corrected_however_few_events_a_class_of_a_run_has(tracks, runs, mode):
    events = with_holes_by_run(tracks, runs, 35)
    settings = BY_RUN | {"acceptance": mode, "classes": {"cent": "0:100:10"}}
    classes = result_of(events, bins={"pt": [0, 1, 50]}, **settings).classes
    for name in ("lyz", "qc2", "qc4"):
        found = [entry.methods[name] for entry in classes]
        assert {estimate.status for estimate in found} == {"ok"}
        assert np.mean([estimate.value for estimate in found]) == pytest.approx(0.1, abs=0.0015)
        binned = np.mean([estimate.differential["pt"].value for estimate in found], axis=0)
        assert binned == pytest.approx(0.1, abs=0.0025)


def test_weights_from_a_short_run_do_not_take_its_flow():
    events = with_holes_by_run(flowing(2, 3000, 1000), 150, 0)
    found = measure(events, acceptance="weights", acceptance_run="run").methods["qc4"]
    assert agrees(found, 0.1)
    assert found.error < 0.001


def test_a_weak_flow_in_short_runs_with_holes_is_doubted_for_pairs_alone():
    events = with_holes_by_run(flowing(3, 60_000, 60, 0.07), 3000, 40)
    found = measure(events, methods="qc2,qc4", **BY_RUN).methods
    assert found["qc2"].flags == ("small_calibration",)
    assert stated_shift(found["qc2"].reason) == pytest.approx(0.07 - found["qc2"].value, rel=0.4)
    assert found["qc4"].status == "ok"
    assert agrees(found["qc4"], 0.07)


@pytest.mark.parametrize("mode", ["none", "recenter"])
def test_holes_by_run_that_are_not_corrected_by_run_are_doubted(tracks, mode):
    entry = measure(with_holes_by_run(tracks, 250, 35), acceptance=mode, methods="lyz,qc2,qc4,sp")
    for found in entry.methods.values():
        assert (found.status, found.flags) == ("marginal", ("acceptance_by_run",))
        assert "--acceptance-run" in found.reason
    for found in (entry.methods[name] for name in ("qc2", "qc4", "sp")):
        assert stated_shift(found.reason) == pytest.approx(found.value - 0.1, rel=0.3)
    assert "between runs" in entry.warnings[0]


@pytest.mark.parametrize("name", ["run", "period"])
def test_runs_that_differ_are_still_compared_when_they_are_joined(tracks, name):
    events = with_holes_by_run(tracks, 200, 35)
    events[name] = events.pop("run")
    for found in measure(
        events, acceptance="recenter", acceptance_run=f"floor({name}/10)"
    ).methods.values():
        assert "acceptance_by_run" in found.flags


@pytest.mark.parametrize("runs", [10, 200])
def test_a_hole_that_moves_by_run_in_one_bin_alone_is_found_there(tracks, runs):
    run = np.arange(20_000) * runs // 20_000
    start = np.random.default_rng(9).uniform(0, toys.TURN, runs)[run][tracks["event"]]
    seen = toys.kept(tracks, toys.outside(tracks, start, 75 * (tracks["pt"] > 1.5)))
    found = measure(events_of(seen) | {"run": run}, methods="qc2", bins={"pt": [0, 1.5, 50]})
    bins = found.methods["qc2"].differential["pt"]
    assert bins.flags.tolist() == [(), ("acceptance_by_run",)]
    # The offsets of short runs are noisy, which lowers the estimate.
    assert (0.8 if runs == 10 else 0.4) < stated_shift(bins.reason[1]) / (bins.value[1] - 0.1) < 1.3


def test_one_bad_run_in_ten_is_found_under_any_usual_name(tracks):
    run = np.arange(20_000) // 2000 + 296_000
    seen = toys.outside(tracks, 1, 50 * (run[tracks["event"]] == 296_003))
    events = events_of(toys.kept(tracks, seen))
    for name, settings in (("fRunNumber", {}), ("period", {"define": {"run": "period"}})):
        found = measure(events | {name: run}, methods="qc2", **settings).methods["qc2"]
        assert found.flags == ("acceptance_by_run",)
        assert stated_shift(found.reason) == pytest.approx(found.value - 0.1, rel=0.3)


def test_without_a_run_number_the_files_are_compared(tracks, tmp_path):
    events = ak.Array(with_holes_by_run(toys.kept(tracks, tracks["event"] < 3000), 3, 40))
    files = [write_tree(tmp_path / f"{k}.root", events[events.run == k][["phi"]]) for k in range(3)]
    assert "acceptance_by_run" in lyzflow.analyze(files).result().classes[0].methods["qc2"].flags


@pytest.mark.parametrize("run", [[[1, 2]], [float("nan")], ["first"], [1e300]])
def test_a_column_called_run_that_is_none_does_no_harm(events, run):
    assert statuses(measure({"phi": events.phi, "run": run * len(events)})) == {"ok"}


def test_runs_that_are_alike_stay_good(tracks):
    entry = measure(with_holes_by_run(tracks, 400, 0), methods="lyz,qc2,qc4,sp", bins={"pt": PT})
    assert statuses(entry) == {"ok"}
    assert not entry.warnings


@pytest.mark.parametrize(("degrees", "names"), [(20, ["qc2", "sp"]), (40, ["qc4"])])
def test_holes_on_the_two_sides_that_cancel_in_the_event_are_doubted(degrees, names):
    tracks = flowing(4, 15_000, 300, 0.08)
    start = 1 + np.pi / 2 * (tracks["eta"] > 0)
    events = events_of(toys.kept(tracks, toys.outside(tracks, start, degrees)))
    settings = {"methods": "lyz,qc2,qc4,sp", "eta_gap": 0.4}
    found = measure(events, **settings).methods
    assert found["lyz"].status == "ok"
    assert all("uneven_acceptance" in found[name].flags for name in ("qc2", "qc4", "sp"))
    for name in names:
        assert stated_shift(found[name].reason) == pytest.approx(
            abs(found[name].value - 0.08), rel=0.2
        )
    for estimate in measure(events, acceptance="recenter", **settings).methods.values():
        assert estimate.status == "ok"
        assert agrees(estimate, 0.08, allowance=0.01)


def test_an_uncorrected_hole_tilts_the_bins_of_the_zeros_by_what_is_stated():
    tracks = flowing(5, 20_000, 400, 0.08, toys.rising)
    settings = {"methods": "lyz", "bins": {"pt": [1.5, 50]}}
    whole, hole = (
        measure(events_of(tracks), track_cut=cut, **settings).methods["lyz"].differential["pt"]
        for cut in (None, "phi < 1 or phi > 2")
    )
    assert (whole.flags[0], hole.flags[0]) == ((), ("uneven_acceptance",))
    assert stated_shift(hole.reason[0]) == pytest.approx(whole.value[0] - hole.value[0], rel=0.35)


def test_a_profile_recentres_its_objects_as_the_one_pass_does(tracks):
    events = events_of(toys.kept(tracks, toys.outside(tracks, 1, 60)))
    result = result_of(events, acceptance="recenter", bins={"pt": PT}, methods="lyz")
    for objects in (None, {"phi": events["phi"], "pt": events["pt"]}):
        profile = lyzflow.Profile(result, {"pt": PT}).fill(events, objects)
        assert profile.cos().values() == pytest.approx(result.differential().values(), abs=1e-6)
        assert agrees(profile.differential(), 0.1, allowance=0.005)
        assert set(profile.differential().status) == {"ok"}


def test_a_profile_is_right_with_holes_by_run_whether_its_objects_share_them_or_not(tracks):
    first = tracks["eta"] < 0.6
    events = with_holes_by_run(toys.kept(tracks, first), 8, 60)
    result = result_of(events, bins={"pt": [0, 50]}, methods="lyz", **BY_RUN)
    shared = lyzflow.Profile(result, {"pt": [0, 50]}).fill(events)
    assert shared.cos().values() == pytest.approx(result.differential().values(), rel=0.006)
    even = lyzflow.Profile(result, {"pt": [0, 50]}).fill(
        events, events_of(toys.kept(tracks, ~first))
    )
    assert agrees(even.differential(), 0.1, sigmas=2.5)


def test_a_profile_has_the_status_of_its_zero(tracks, tmp_path):
    events = with_holes_by_run(tracks, 25, 35)
    lyzflow.Profile(result_of(events), {"pt": [0, 50]}).fill(events).save(tmp_path / "p.root")
    bins = lyzflow.load_profile(tmp_path / "p.root").differential()
    assert (bins.status[0], bins.flags[0][0]) == ("marginal", "acceptance_by_run")


def test_a_hole_of_zero_weights_leaks_harmonics_as_absent_tracks_do(tracks):
    for setting in ("track_weight", "weight", "track_cut"):
        hole = {setting: "phi < 1 or phi > 2.05"}
        found = measure(events_of(tracks), harmonic=3, acceptance="recenter", methods="qc2", **hole)
        assert found.methods["qc2"].value > 0.018
        assert found.methods["qc2"].flags == ("harmonic_leak",)


def test_holes_by_run_leak_harmonics_though_together_they_look_even(tracks):
    found = measure(with_holes_by_run(tracks, 100, 60), harmonic=3, methods="qc2", **BY_RUN)
    assert found.methods["qc2"].value > 0.018
    assert found.methods["qc2"].flags == ("harmonic_leak",)


def test_a_leak_is_doubted_in_the_bin_with_the_hole_and_spares_the_zeros():
    rng, size = np.random.default_rng(10), 12_000
    flows = {2: 0.1 * toys.planes(rng, size), 3: 0.06 * toys.planes(rng, size)}
    tracks = toys.emit(rng, np.full(size, 500), flows)
    events = events_of(toys.kept(tracks, toys.outside(tracks, 1, 85 * (tracks["pt"] > 1))))
    found = measure(events, harmonic=3, acceptance="recenter", bins={"pt": [0, 1, 50]}).methods
    bins = found["qc2"].differential["pt"]
    assert bins.flags.tolist() == [(), ("harmonic_leak",)]
    assert stated_shift(bins.reason[1]) == pytest.approx(bins.value[1] - 0.06, rel=0.6)
    assert found["lyz"].status == "ok"
    assert agrees(found["lyz"], 0.06, allowance=0.01)


def test_holes_bring_doubt_on_a_mixed_harmonic():
    rng, size = np.random.default_rng(11), 5000
    plane = toys.planes(rng, size)
    tracks = toys.emit(rng, np.full(size, 400), {2: 0.12 * plane, 4: 0.03 * plane**2})
    holes = toys.kept(tracks, tracks["phi"] % np.pi > 0.7)
    bins = {"v4": {"axes": {"pt": [0, 50]}, "harmonic": 4}}
    even, uneven = (
        measure(events_of(t), methods="lyz-product", acceptance="recenter", bins=bins).methods[
            "lyz-product"
        ]
        for t in (tracks, holes)
    )
    assert even.differential["v4"].status[0] == "ok"
    assert uneven.differential["v4"].value[0] < 0.027
    assert uneven.differential["v4"].flags[0] == ("harmonic_leak",)


def test_another_collection_is_turned_with_the_tracks_as_the_manual_says():
    rng, size = np.random.default_rng(12), 4000
    tracks, jets = (
        ak.zip(
            toys.lists(toys.emit(rng, np.full(size, count), {2: np.full(size, flow + 0j)}), size)
        )
        for count, flow in ((300, 0.1), (30, 0.15))
    )
    bins = {"jets": {"axes": {"pt": [0, 50]}, "collection": "Jet"}}
    found = measure(
        {"Track": tracks, "Jet": jets}, collection="Track", random_plane=True, bins=bins
    )
    assert agrees(found.methods["lyz"].differential["jets"], 0.15)


@pytest.mark.parametrize("spread", [0, 0.03])
def test_a_fixed_plane_is_named_and_the_remedy_works(cli, tmp_path, spread):
    rng, size = np.random.default_rng(6), 6000
    flow = 0.1 + spread * toys.gaussian(rng, size)
    path = write_tree(tmp_path / "f.root", events_of(toys.emit(rng, np.full(size, 300), {2: flow})))
    for mode in ("recenter", "weights", "none"):
        (entry,) = cli("run", path, "--acceptance", mode, "--json").json["classes"]
        for found in entry["methods"].values():
            assert found["status"] != "ok"
            assert "fixed_plane" in found["flags"]
            assert "Use --acceptance" not in found["reason"]
    (warning,) = entry["warnings"]
    assert ("the plane may be fixed" if spread else "the plane is fixed") in warning
    assert "--random-plane" in warning
    lyz = cli("run", path, "--random-plane", "--json").json["classes"][0]["methods"]["lyz"]
    assert (lyz["status"], lyz["value"]) == ("ok", pytest.approx(0.1, abs=0.003))


def test_an_acceptance_is_not_taken_for_a_fixed_plane(tracks):
    flowless = flowing(7, 3000, 300, 0)
    entry = measure(events_of(toys.kept(flowless, toys.outside(flowless, 1.05, 60))))
    assert "--acceptance recenter" in entry.warnings[0]
    assert "fixed" not in entry.warnings[0]
    luck = np.random.default_rng(8).random(len(tracks["phi"]))
    smooth = events_of(toys.kept(tracks, luck < 0.7 + 0.3 * np.cos(2 * tracks["phi"])))
    assert statuses(measure(smooth, acceptance="recenter")) == {"ok"}
