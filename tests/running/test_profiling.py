"""The second pass from files."""

import awkward as ak
import decay_toys
import numpy as np
import pytest
from support import agrees, assert_same, write_tree

import lyzflow
from lyzflow._running import checkpoint, tasks

OBJECTS = """
define = { fast = "pt > 1" }

[bins]
pt = [0, 1, 9]

[bins.k]
collection = "K"
axes = { mass = "0.44:0.56:24" }
fit = { axis = "mass", peak = 0.5 }

[bins.pairs]
axes = { dphi = "0:6.28:4" }
pairs = { first = "pt > 2", second = "fast" }
"""
PAIRS = {"axes": {"dphi": "0:6.28:4"}, "pairs": {"first": "pt > 2", "second": "pt > 1"}}
K = {"collection": "K", "axes": {"mass": "0.44:0.56:24"}, "fit": {"axis": "mass", "peak": 0.5}}
BINS = {"pt": [0, 1, 9], "k": K, "pairs": PAIRS}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two files, and the state of a run over them that has the same bins."""
    folder, events = tmp_path_factory.mktemp("profile"), decay_toys.decays(1, events=6000)
    events["cent"] = np.where(np.arange(6000) % 50, 5.0, 15.0)
    files = [write_tree(folder / f"{k}.root", events[k::2], basket=1000) for k in (0, 1)]
    config = lyzflow.Config(
        collection="Track", methods="lyz", bins=BINS, classes={"cent": [0, 10, 20]}
    )
    (state := lyzflow.analyze(files, config)).save(folder / "state.root")
    (folder / "objects.toml").write_text(OBJECTS)
    return (
        files,
        state.result(),
        ["--calibration", folder / "state.root", "-c", folder / "objects.toml"],
    )


@pytest.fixture(scope="module")
def whole(run):
    return lyzflow.profile(run[0], run[1], BINS)


def test_it_gives_what_the_one_pass_does(run, whole):
    result = whole.result()
    found, expected = (each.classes[0].methods["lyz"] for each in (result, run[1]))
    assert (found.value, found.status) == (expected.value, "ok")
    pick = [lambda d: d["pt"], lambda d: d["k"].signal, lambda d: d["pairs"].in_plane]
    for part in (*pick, lambda d: d["pairs"].sine):
        own, theirs = part(found.differential), part(expected.differential)
        assert own.value == pytest.approx(theirs.value, rel=1e-4, abs=1e-6)
        assert set(own.status.flat) == {"ok"}
    assert whole.sin(0, "pairs").values() == pytest.approx(found.differential["pairs"].sine.value)
    lost = result.classes[1].methods["lyz"].differential
    assert {*lost["pt"].status, *lost["pairs"].in_plane.status, lost["k"].signal.status[()]} == {
        "undetermined"
    }
    assert result.cut_flow["events"]["dropped"] == {"in no class with a zero": 120}


@pytest.mark.slow
def test_the_command_runs_in_jobs_that_merge_and_report(run, whole, cli, tmp_path):
    files, _, words = run
    for k, file in enumerate(files):
        assert (
            cli("profile", file, *words, "-o", tmp_path / f"p{k}.root", "--chunk-size", 700).code
            == 0
        )
    total = tmp_path / "total.root"
    assert cli("merge", tmp_path / "p?.root", "-o", total).code == 0
    exports = [x for k in ("csv", "root", "plots") for x in (f"--{k}", tmp_path / k)]
    assert_same(cli("report", total, "--json", *exports).json, whole.result(), rel=1e-4)
    assert (tmp_path / "plots" / "class0_v2_pairs_in_plane.png").exists()
    joined = cli("report", total, "--bins", "pt=0,9", "--fit", "k.flow=pol0", "--json").json
    assert_same(joined, whole.result(bins={"pt": [0, 9]}, fit={"k": {"flow": "pol0"}}), rel=1e-4)
    assert "yield per trigger" in cli("report", total, "--details").out
    assert cli("report", total, "--classes", "cent=0,20").refused("Give --classes to profile")
    assert cli("merge", total, tmp_path / "p0.root", "-o", tmp_path / "twice.root").code == 2
    assert cli("profile", files[0], *words, "-o", words[1]).code == 2
    other = cli("profile", files[1], *words[:2], "--bins", "pt=0,2", "-o", tmp_path / "p1.root")
    assert other.code == 0
    assert cli("merge", tmp_path / "p?.root", "-o", tmp_path / "mixed.root").refused(
        "different objects"
    )


def test_events_unlike_those_of_the_zeros_are_doubted_and_like_ones_are_not(run):
    events = ak.with_field(decay_toys.decays(7, events=4000), 5.0, "cent")
    flowless = ak.with_field(events, events.Track.phi * 7 % (2 * np.pi), ("Track", "phi"))
    bins = {"k": {"collection": "K", "axes": {"mass": [0.49, 0.51]}}}
    like, unlike = (
        lyzflow.Profile(run[1], bins=bins).fill(x).differential(0) for x in (events, flowless)
    )
    assert like.flags[0] == ()
    assert "other_events" in unlike.flags[0]


def test_settings_that_would_change_the_planes_are_refused(run, cli, tmp_path):
    (path := tmp_path / "o.toml").write_text('track-cut = "pt > 1"\n' + OBJECTS)
    assert cli("profile", *run[0], *run[2][:3], path).refused("only bins", "track")
    assert cli("profile", *run[0], *run[2][:2]).refused("give the bins")
    assert cli("profile", *run[0], *run[2][:2], "--bins", "nothing=0,1").refused("nothing")


def test_workers_give_the_same(run, whole):
    found = lyzflow.profile(run[0], run[1], BINS, workers=2, chunk_size=1000)
    assert_same(found.result(), whole.result(), rel=1e-4)


def test_it_resumes_without_reading_anything_twice(run, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoint, "_BYTES_A_SECOND", 1e99)
    monkeypatch.setattr(tasks, "_PIECES_PER_TASK", 1)
    take, taken = lyzflow.Profile._take, []

    def interrupted(self, events, piece):
        taken.append(piece)
        if len(taken) == 3:
            raise KeyboardInterrupt
        take(self, events, piece)

    monkeypatch.setattr(lyzflow.Profile, "_take", interrupted)
    options = {"checkpoint": tmp_path / "checkpoint", "chunk_size": 1000}
    with pytest.raises(KeyboardInterrupt):
        lyzflow.profile(run[0], run[1], BINS, **options)
    with pytest.raises(lyzflow.InputError, match="different objects"):
        lyzflow.profile(run[0], run[1], {"pt": [0, 1]}, resume=True, **options)
    found = lyzflow.profile(run[0], run[1], BINS, resume=True, **options)
    assert len(taken) == 7
    assert_same(found.result(), whole.result(), rel=1e-4)
    assert not found.result().warnings


def test_the_objects_are_corrected_for_a_hole(tmp_path):
    events = decay_toys.decays(2, events=12000, tracks=200, signal=12, background=0)
    events = ak.Array({k: events[k][events[k].phi % (2 * np.pi) > 1] for k in ("Track", "K")})
    file = write_tree(tmp_path / "hole.root", events)
    config = lyzflow.Config(collection="Track", methods="lyz", acceptance="recenter")
    bins = {"k": {"collection": "K", "axes": {"mass": [0, 1]}}}
    found = lyzflow.profile(file, lyzflow.analyze(file, config).result(), bins).differential()
    assert agrees(found, decay_toys.SIGNAL, sigmas=3)
    assert found.status[0] == "ok"
