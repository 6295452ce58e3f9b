import pickle

import awkward as ak
import numpy as np
import pytest
import uproot
from support import PT, write_tree, write_trees

import lyzflow

FIELDS = "w_cos w_sin weight psi psi_std qx qy multiplicity class_index valid".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def result(events):
    config = lyzflow.Config(
        bins={"pt": PT},
        event_cut="cent > 5",
        classes={"cent": [0, 99.8, 100]},
        track_weight="1 + abs(eta)",
    )
    return lyzflow.Accumulator(config).fill(events).result()


def test_both_signs_describe_the_same_vector(events, result):
    positive, nearest = (result.event_planes(events, sign=sign) for sign in ("positive", "nearest"))
    for planes in (positive, nearest):
        vector = np.asarray(planes.weight * np.exp(2j * planes.psi))
        assert vector == pytest.approx(np.asarray(planes.w_cos + 1j * planes.w_sin))
        assert ak.all((planes.psi >= 0) & (planes.psi < np.pi) & (planes.psi_std < np.pi))
    assert ak.min(positive.weight) == 0 > ak.min(nearest.weight)
    assert ak.all(np.cos(2 * (nearest.psi - nearest.psi_std))[nearest.valid] >= 0)


def test_the_weight_corrects_for_the_resolution(events, result):
    planes = result.event_planes(events)
    assert ak.mean(
        (planes.weight * np.cos(2 * (planes.psi - events.psi)))[planes.valid]
    ) == pytest.approx(1, abs=0.03)


def test_cut_events_and_classes_without_a_zero_are_not_valid(events, result):
    planes = result.event_planes(events)
    assert ak.all(planes.valid == ((events.cent > 5) & (events.cent < 99.8)))
    assert ak.all(planes.weight[~planes.valid] == 0)
    assert ak.all(planes.class_index == np.where(events.cent > 5, 1 * (events.cent >= 99.8), -1))


def test_the_friend_tree_has_an_entry_for_each_event(cli, files, events, tmp_path):
    state, friend = tmp_path / "state.root", tmp_path / "friend.root"
    cli("run", *files, "--event-cut", "cent > 5", "-o", state)
    assert cli("tag", files[1], "--calibration", state, "-o", friend, "--sign", "nearest").code == 0
    expected = lyzflow.load(state).result().event_planes(events[700:2100], sign="nearest")
    with uproot.open(friend) as file:
        assert file.classnames() == {"lyz;1": "TTree"}
        assert file["lyz"].keys() == [f"lyz_{name}" for name in FIELDS]
        for name in FIELDS:
            assert file["lyz"][f"lyz_{name}"].array(library="np") == pytest.approx(
                np.asarray(expected[name])
            )
    assert cli("tag", files[1], "--calibration", state, "-o", files[1]).refused("replace an input")
    assert (
        cli(
            "tag",
            write_tree(tmp_path / "empty.root", events[:0]),
            "--calibration",
            state,
            "-o",
            friend,
        ).code
        == 0
    )
    with uproot.open(friend) as file:
        assert (file["lyz"].num_entries, len(file["lyz"].keys())) == (0, len(FIELDS))


def test_the_friend_of_track_tables_holds_the_keys(tmp_path):
    trees = {f"DF_{k}/tracks": {"phi": [0.1, 0.2, 0.3], "event": [5 + k, 5 + k, 2]} for k in (1, 2)}
    path = write_trees(tmp_path / "rows.root", trees)
    result = lyzflow.analyze(path, lyzflow.Config(group_by="event")).result()
    assert lyzflow.tag(path, result, tmp_path / "friend.root") == (0, 4)
    with uproot.open(tmp_path / "friend.root") as file:
        found = file["lyz"].arrays()
    assert found.lyz_event.tolist() == [6, 2, 7, 2]
    assert found.lyz_entry.tolist() == [0, 2, 0, 2]
    assert found.lyz_tree.tolist() == ["DF_1/tracks"] * 2 + ["DF_2/tracks"] * 2
    assert found.lyz_multiplicity.tolist() == [2, 1, 2, 1]


def test_the_profile_of_the_tracks_is_the_one_pass_result(events, result):
    profile = lyzflow.Profile(result, {"pt": PT}).fill(events)
    one_pass = result.classes[0].methods["lyz"].differential["pt"]
    assert profile.cos(0).values() == pytest.approx(one_pass.value, abs=1e-6)
    assert profile.count(0).values().tolist() == one_pass.count.tolist()
    assert np.all(abs(profile.sin(0).values()) < 4 * profile.sin(0).variances() ** 0.5)
    assert np.isnan(profile.cos(1).values()).all()
    assert profile.cut_flow["events"]["without a zero"] == result.classes[1].events


def test_pairs_in_bins_of_their_opening_angle(events, result):
    first, second = events.phi[:, 0:140:2], events.phi[:, 1:140:2]
    opening = (second - first) % np.pi
    profile = lyzflow.Profile(result, {"dphi": [0, 0.5, 1.3, 1.8]})
    found = profile.fill(events, {"phi": first, "dphi": opening}).cos(0)
    true = np.cos(2 * (first - events.psi))
    truth = [ak.mean(true[(opening >= low) & (opening < high)]) for low, high in found.axes[0]]
    assert np.all(abs(found.values() - truth) < 3.5 * found.variances() ** 0.5)
    assert found.values()[0] > 0.15 > 0.05 > abs(found.values()[2])


def test_profiles_merge_pickle_and_save(cli, events, result, tmp_path):
    axes = {"pt": PT, "eta": "-1:1:2"}
    whole = lyzflow.Profile(result, axes).fill(events)
    parts = [lyzflow.Profile(result, axes).fill(part) for part in (events[:999], events[999:])]
    for k, part in enumerate(parts):
        pickle.loads(pickle.dumps(part)).save(tmp_path / f"p{k}.root")
    assert cli("merge", tmp_path / "p?.root", "-o", tmp_path / "all.root").code == 0
    refilled = lyzflow.load_profile(tmp_path / "p0.root").fill(events[999:])
    for merged in (sum(parts), lyzflow.load_profile(tmp_path / "all.root"), refilled):
        assert merged.cos(0).values() == pytest.approx(whole.cos(0).values(), rel=1e-9)
        assert merged.sin(0).variances() == pytest.approx(whole.sin(0).variances(), rel=1e-9)
    other = lyzflow.Accumulator(result.config).fill(events[1:]).result()
    with pytest.raises(lyzflow.InputError, match="event planes"):
        whole + lyzflow.Profile(other, axes)


def test_tag_without_a_zero_names_the_method_that_needs_none(cli, tmp_path):
    lyzflow.simulate(file := tmp_path / "none.root", events=300, flow={2: 0.0}, seed=1)
    lyzflow.analyze(file, lyzflow.Config(methods="lyz,sp")).save(state := tmp_path / "state.root")
    outcome = cli("tag", file, "--calibration", state, "-o", tmp_path / "friend.root")
    assert "0 of 300 events" in outcome.out + outcome.err
    assert "--method sp" in outcome.out + outcome.err
