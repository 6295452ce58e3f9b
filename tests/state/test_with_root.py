"""Against ROOT itself, from the `root` wheel."""

import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from support import PT, assert_same, hadd, needs_root, pair_cumulant

import lyzflow

pytestmark = needs_root
CONFIG = lyzflow.Config(bins={"pt": PT}, methods="lyz,qc2,qc4,ep", classes={"cent": [0, 50, 100]})


def in_root(code, *arguments):
    command = [sys.executable, "-c", f"import sys, ROOT\n{code}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture(scope="module")
def states(files, tmp_path_factory):
    folder, calibration = tmp_path_factory.mktemp("states"), lyzflow.calibrate(files, CONFIG)
    for k, file in enumerate(files):
        lyzflow.analyze(file, calibration=calibration).save(folder / f"{k}.root")
    return sorted(folder.iterdir())


def test_hadd_merges_also_in_steps(states, files, tmp_path):
    assert hadd(tmp_path / "two.root", *states[:2])
    assert hadd(tmp_path / "all.root", states[2], tmp_path / "two.root")
    found, expected = (
        lyzflow.load(tmp_path / "all.root").result(),
        lyzflow.analyze(files, CONFIG).result(),
    )
    assert_same(found, expected)
    assert (found.cut_flow, found.to_dict()["files"]) == (
        expected.cut_flow,
        expected.to_dict()["files"],
    )


def test_hadd_merges_format_1_with_a_new_state(events, tmp_path):
    old = Path(__file__).parents[1] / "data" / "format1.root"
    new = lyzflow.Accumulator(calibration=lyzflow.load(old)).fill(events)
    new.save(tmp_path / "new.root")
    assert hadd(tmp_path / "sum.root", old, tmp_path / "new.root")
    found, expected = (
        lyzflow.load(tmp_path / "sum.root").result(),
        (lyzflow.load(old) + new).result(),
    )
    assert_same(found, expected)
    assert "2,000 events" in found.warnings[-1]


def test_a_sum_of_which_hadd_took_only_part_is_refused(cli, states, tmp_path):
    with uproot.open(states[1]) as file:
        end = file.key("q_length").fSeekKey
    (cut := tmp_path / "cut.root").write_bytes(states[1].read_bytes()[:end])
    hadd(tmp_path / "sum.root", states[0], cut, states[2])
    assert cli("report", tmp_path / "sum.root").refused("sum.root", "only part")


def test_what_hadd_should_not_have_added_is_found_on_loading(cli, states, files, tmp_path):
    lyzflow.analyze(files[0], calibration=lyzflow.load(states[0])).save(tmp_path / "again.root")
    other = lyzflow.Config(**{**CONFIG.to_dict(), "track_cut": "pt > 0.1"})
    lyzflow.analyze(files[1], other).save(tmp_path / "other.root")
    for second, cause in (
        (states[0], "twice"),
        (tmp_path / "again.root", "twice"),
        (tmp_path / "other.root", "track-cut"),
    ):
        hadd(tmp_path / "sum.root", states[0], second)
        assert cli("report", tmp_path / "sum.root").refused("sum.root", cause)


def test_root_opens_the_state_the_friend_and_the_export(cli, files, tmp_path):
    state, friend, export = (
        tmp_path / name for name in ("state.root", "friend.root", "export.root")
    )
    found = cli("run", files[1], "--bins", "pt=0.5,1", "-o", state, "--root", export, "--json").json
    cli("tag", files[1], "--calibration", state, "-o", friend)
    code = """
data, state, friend, export = (ROOT.TFile(name) for name in sys.argv[1:])
tree = data.Get("events")
tree.AddFriend(friend.Get("lyz"))
tree.SetEstimate(10**6)
n = tree.Draw("lyz_weight * cos(2 * (phi - lyz_psi))", "pt >= 0.5 && pt < 1", "goff")
print(state.Get("sample").Integral(1, 1, 1, 20), ROOT.TMath.Mean(n, tree.GetV1()))
print(export.Get("lyz/class0/v2_pt").GetBinContent(1))
"""
    expected = found["classes"][0]["methods"]["lyz"]["differential"]["pt"]["value"][0]
    printed = in_root(code, files[1], state, friend, export)
    assert list(map(float, printed)) == pytest.approx([1400, expected, expected], abs=1e-6)


def test_layouts_that_only_root_writes(cli, tmp_path):
    code = """
ROOT.gInterpreter.ProcessLine('''
void write(const char *path) {
  TFile file(path, "recreate");
  TTree tree("t", "");
  struct { float cent; int run; } head;
  std::vector<float> phi;
  ROOT::RVec<double> angle;
  int n; float fixed[9];
  tree.Branch("head", &head, "cent/F:run/I");
  tree.Branch("trk_phi", &phi);
  tree.Branch("vec_phi", &angle);
  tree.Branch("n", &n);
  tree.Branch("pad_phi", fixed, "pad_phi[9]/F");
  for (int e = 0; e < 20; e++) {
    head = {float(e), 7}; n = 2 + e % 5; phi.clear(); angle.clear();
    for (int i = 0; i < n; i++) {
      fixed[i] = (e + i * i) / 8.f; phi.push_back(fixed[i]); angle.push_back(fixed[i]);
    }
    tree.Fill();
  }
  file.Write();
}''')
ROOT.write(sys.argv[1])
"""
    in_root(code, path := tmp_path / "f.root")
    phi = ak.Array([(e + np.arange(2 + e % 5) ** 2) / 8 for e in range(12)])
    for collection in ("trk", "vec", "pad"):
        found = cli(
            "run",
            path,
            "--collection",
            collection,
            "--event-cut",
            "head.cent < 12 && head.run == 7",
            "--json",
        ).json
        assert found["classes"][0]["methods"]["qc2"]["cumulant"] == pytest.approx(
            pair_cumulant(phi)
        )


def test_fill_event_takes_pyroot_vectors():
    code = """
import lyzflow
state, phi = lyzflow.Accumulator(), ROOT.std.vector["float"]()
for k in range(5):
    state.fill_event(phi=phi)
    phi.push_back(k / 4)
print(state.result().classes[0].methods["qc2"].cumulant)
"""
    assert float(*in_root(code)) == pytest.approx(
        pair_cumulant([np.arange(k) / 4 for k in range(5)])
    )


def test_hadd_merges_a_calibration_in_slices_with_itself_and_whole(files, tmp_path, monkeypatch):
    calibration = lyzflow.calibrate(files, lyzflow.Config(acceptance="recenter"))
    parts = [lyzflow.analyze([path], calibration=calibration) for path in files[:3]]
    paths = [tmp_path / f"{k}.root" for k in range(3)]
    parts[0].save(paths[0])
    monkeypatch.setattr("lyzflow._state.file._TEXT_SLICE", 50)
    for part, path in zip(parts[1:], paths[1:], strict=True):
        part.save(path)
    assert hadd(tmp_path / "slices.root", *paths[1:])
    assert_same(lyzflow.load(tmp_path / "slices.root"), parts[1] + parts[2])
    assert hadd(tmp_path / "both.root", *paths)
    assert_same(lyzflow.load(tmp_path / "both.root"), parts[0] + parts[1] + parts[2])
