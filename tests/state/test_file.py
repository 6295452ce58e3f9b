import json
import resource
import shutil
import signal
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toys
import uproot
from support import PT, assert_same

import lyzflow
from lyzflow._observables.zeros import kept_points
from lyzflow._state import file as state_file

DATA = Path(__file__).parents[1] / "data"


def test_a_saved_state_is_whole_and_plain(files, tmp_path):
    state = lyzflow.analyze(files, lyzflow.Config(bins={"pt": PT}, methods="lyz,ep,qc4"))
    state.save(path := tmp_path / "a::b é.root")
    assert lyzflow.load(path).result().to_dict() == state.result().to_dict()
    assert list(tmp_path.iterdir()) == [path]
    with path.open("rb") as stream, uproot.open(stream) as file:
        assert set(file.classnames().values()) == {"TH2D", "TObjString"}


@pytest.mark.parametrize("harmonic", [2, [2, 3]])
def test_a_table_too_large_for_one_histogram_is_split(events, tmp_path, monkeypatch, harmonic):
    monkeypatch.setattr(state_file, "_SLICE", 2000 if harmonic == 2 else 64_000)
    state = lyzflow.Accumulator(lyzflow.Config(harmonic=harmonic)).fill(events)
    state.save(tmp_path / "s.root")
    assert_same(lyzflow.load(tmp_path / "s.root"), state)
    with uproot.open(tmp_path / "s.root") as file:
        assert "lyz_from4" in file


@pytest.fixture
def sliced_calibration(files, tmp_path, monkeypatch):
    monkeypatch.setattr(state_file, "_TEXT_SLICE", 50)
    state = lyzflow.analyze(files, lyzflow.Config(bins={"pt": PT}, acceptance="recenter"))
    state.save(path := tmp_path / "s.root")
    with uproot.open(path) as file:
        return state, path, file.keys(filter_name="lyzflow_calibration_*", cycle=False)


def test_a_calibration_too_large_for_one_string_is_split(sliced_calibration):
    state, path, slices = sliced_calibration
    assert len(slices) > 11  # so that their order is not that of their names
    state.save(path)  # the file is still known as a state, which may be replaced
    loaded = lyzflow.load(path)
    assert loaded._calibration.to_text() == state._calibration.to_text()
    assert_same(loaded, state)


@pytest.mark.parametrize("lost", [slice(1), slice(3, 4), slice(-1, None), slice(None)])
def test_a_calibration_that_lacks_a_slice_is_refused(sliced_calibration, lost):
    _, path, slices = sliced_calibration
    with uproot.update(path) as file:
        for name in slices[lost]:
            del file[name]
    with pytest.raises(lyzflow.InputError, match="its header"):
        lyzflow.load(path)


@pytest.mark.parametrize("large", [kept_points.LARGE, 0])
def test_format_1_still_opens(monkeypatch, large):
    monkeypatch.setattr(kept_points, "LARGE", large)
    expected = json.loads((DATA / "format1.json").read_text())
    result = lyzflow.load(DATA / "format1.root").result()
    for name, (value, error, binned) in expected["methods"].items():
        found = result.classes[0].methods[name]
        assert (found.value, found.error) == pytest.approx((value, error), rel=1e-8)
        assert found.differential["pt"].value == pytest.approx(binned, rel=1e-8)
    assert result.cut_flow == expected["cut_flow"]
    assert result.to_dict()["files"] == expected["files"]
    profile = lyzflow.load_profile(DATA / "format1_profile.root")
    assert profile.cos().values() == pytest.approx(expected["profile"], rel=1e-8)


def test_format_1_merges_with_new_events_and_says_what_is_not_tested():
    old = lyzflow.load(DATA / "format1.root")
    (warning,) = [text for text in old.result().warnings if "format 1" in text]
    assert "2,000 events" in warning
    events = lyzflow.simulate(events=2000, multiplicity=190, flow={2: 0.125}, seed=3)
    both = (old + lyzflow.Accumulator(calibration=old).fill(events)).result()
    assert both.classes[0].events == 4000
    assert [text for text in both.warnings if "format 1" in text] == [warning]
    assert both.classes[0].methods["lyz"].status == "ok"


def test_format_2_still_opens():
    expected = json.loads((DATA / "format2.json").read_text())
    found = lyzflow.load(DATA / "format2.root").result().analyses
    for result, saved in zip(found, expected["analyses"], strict=True):
        newer_keys = "where", "observables", "derived", "correlations", "means"
        assert_same(result, saved, rel=1e-8, but=("reason", "flags", "advice", *newer_keys))
    profile = lyzflow.load_profile(DATA / "format2_profile.root").differential(0)
    assert profile.value == pytest.approx(expected["profile"], rel=1e-8)


def test_format_2_merges_with_new_events_whose_copies_are_then_found():
    old = lyzflow.load(DATA / "format2_by_eta.root")
    events = lyzflow.simulate(events=500, multiplicity=75, flow={2: 0.1}, seed=3)
    twice = {name: ak.concatenate([events[name]] * 2, axis=1) for name in ("phi", "eta")}
    new = lyzflow.Accumulator(calibration=old).fill(twice | {"run": [1] * 500})
    assert "copied_tracks" in (old + new).result().classes[0].methods["qc2"].flags


def test_format_3_still_opens():
    """Its events have v2 = 0.1, and a fifth of their tracks twice."""
    result = lyzflow.load(DATA / "format3.root").result()
    found = result.classes[0].methods["qc2"]
    assert (found.value, found.error) == pytest.approx((0.113957320, 0.0021382581), rel=1e-6)
    assert found.flags == ("copied_tracks",)


def test_the_correlators_of_format_2_were_not_recentred_and_so_no_sum_with_them_is():
    """Its events have v2 = 0.1 behind a hole, which raises the pairs from 0.01."""
    old = lyzflow.load(DATA / "format2_correlator.root")
    found = old.result().classes[0].correlators["pairs"]
    assert (found.value, found.error) == pytest.approx((0.0229874443, 0.00045796114), rel=1e-7)
    rng = np.random.default_rng(2)
    tracks = toys.emit(rng, np.full(6000, 200), {2: 0.1 * toys.planes(rng, 6000)})
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 40)), 6000)
    both = (old + lyzflow.Accumulator(calibration=old).fill(events)).result().classes[0]
    for correlator in (found, both.correlators["pairs"]):
        assert (correlator.status, correlator.flags) == ("marginal", ("uneven_acceptance",))
        assert "format 2" in correlator.reason


def test_format_3_with_an_observable_and_two_axes_still_opens():
    """Its events are those of the last test, and their mean pT was taken with awkward."""

    class MeanPt(lyzflow.Observable):
        def sums(self, events):
            pt, tracks = events.correlate("reference{0:pt}")
            return {"pt": pt, "tracks": tracks}

        def estimate(self, sums):
            return sums["pt"] / sums["tracks"]

    entry = lyzflow.load(DATA / "format3_observable.root").result().classes[1]
    assert entry.where == {"c": (0, 1), "d": (1, 2)}
    assert entry.observables["pt"].value == pytest.approx(0.7007947684554224, rel=1e-12)
    assert entry.correlators["pairs"].value == pytest.approx(0.00966699229, rel=1e-7)
    assert entry.correlators["pairs"].status == "ok"


def test_format_3_with_event_shapes_still_opens():
    """Its events are those of benchmarks/shapes.py, in two halves of q2."""
    state = lyzflow.load(DATA / "format3_shapes.root")
    lower = state.result().classes[0]
    assert (lower.events, lower.methods["distribution"].flags) == (1500, ("self_selection",))
    (entry,) = state.result(classes=[0, 100]).classes
    found = entry.methods["distribution"]
    assert (found.value, found.width) == pytest.approx((0.136418, 0.053572), rel=1e-3)
    assert entry.derived["spread"].value == pytest.approx(0.0419387304, rel=1e-7)
    v0 = entry.correlators["v0"].differential["pt"].value
    assert v0 == pytest.approx([-0.0345683301, 0.1215151785], rel=1e-7)


def test_format_3_with_mixed_events_still_opens():
    """Its events are those of benchmarks/ridge.py, whose v2 is 0.096."""
    entry = lyzflow.load(DATA / "format3_pairs.root").result().classes[1]
    ridge, jets = entry.correlations["ridge"], entry.methods["qc2"].differential["j"]
    found = ridge["template"]["v2"]
    assert (found.value, found.error) == pytest.approx((0.0954494323, 0.0042663133), rel=1e-6)
    assert ridge["yield"].value[1, 0] == pytest.approx(4.5347675268, rel=1e-7)
    assert jets.in_plane_flow.value == pytest.approx([47.3473041, 82.7529605], rel=1e-7)


def test_format_3_with_quality_plots_and_a_shifted_plane_still_opens():
    """Its events were counted, and their pT averaged, with NumPy."""
    state = lyzflow.load(DATA / "format3_quality.root")
    assert state.quality["runs/events"].values().tolist() == [[400] * 3, [379, 374, 378]]
    found = state.result().classes[0].methods["ep"]
    assert found.differential["pt"].means[0] == pytest.approx([0.49046925, 1.43728088])
    events = lyzflow.simulate(events=1200, multiplicity=60, flow={2: 0.15}, seed=4)[:2]
    events["run"] = [1, 2]
    assert state.result().event_planes(events).a_psi.tolist() == pytest.approx([2.486495, 1.039521])


def test_format_2_with_kept_points_still_opens(monkeypatch):
    """The sample counts as large, and the values are those of the whole lattice."""
    monkeypatch.setattr(kept_points, "LARGE", 0)
    classes = lyzflow.load(DATA / "format2_kept.root").result().classes
    found = [x for entry in classes for x in entry.methods["lyz"].differential["pt"].value]
    assert found == pytest.approx([0.121363927, 0.118648947, 0.121403628, 0.123083266], rel=1e-6)


def test_the_state_of_ten_classes_and_twenty_bins_is_small(tmp_path, events):
    config = lyzflow.Config(classes={"cent": "0:100:10"}, bins={"pt": "0:4:20"})
    state = lyzflow.Accumulator(config).fill(events)
    state.save(tmp_path / "s.root")
    assert (tmp_path / "s.root").stat().st_size < 32e6
    assert sum(table.view().nbytes for table in state.histograms.values()) < 32e6


def test_a_full_disk_leaves_the_earlier_output_whole(cli, files, tmp_path):
    cli("run", files[0], "-o", output := tmp_path / "s.root")
    before, limits = output.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    state, handler = lyzflow.analyze(files), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(lyzflow.InputError, match="cannot write"):
            state.save(output)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert output.read_bytes() == before
    assert list(tmp_path.iterdir()) == [output]


def test_what_is_no_whole_state_is_refused(cli, files, tmp_path, events, monkeypatch):
    assert cli("report", files[0]).refused("not a lyzflow state")
    state, path = lyzflow.Accumulator().fill(events), tmp_path / "s.root"
    state.save(path)
    assert cli(
        "merge", path, shutil.copy(path, tmp_path / "t.root"), "-o", tmp_path / "u.root"
    ).refused("same state")
    with uproot.open(path) as file:
        place = file.key("lyz").fSeekKey + 5000
    data = path.read_bytes()
    path.write_bytes(data[:place] + b"\1" * 8 + data[place + 8 :])
    assert cli("report", path).refused("s.root", 'histogram "lyz"')
    with monkeypatch.context() as patch:
        patch.setattr(state_file, "FORMAT", 4)
        state.save(path)
    assert cli("report", path).refused("format 4", "Update")


def test_an_expression_in_a_state_file_runs_no_code(cli, tmp_path):
    state = lyzflow.Accumulator()
    object.__setattr__(state.config, "weight", f"open('{tmp_path}/ran', 'w')")
    state.save(tmp_path / "s.root")
    assert cli("report", tmp_path / "s.root").refused("s.root", "weight")
    assert not (tmp_path / "ran").exists()
