"""Branches that only ROOT can write, and that uproot by itself misreads or cannot read."""

import importlib.util
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest
from reading.test_guesses import suggested
from reading.test_layouts import COUNTS, ETA, PHI, assert_tracks, padded
from reading.test_presets import through_coffea

import lyzflow

RANGES = ["d[-1,1,16]", "f[-1,1,16]", "d[-pi,pi]", "d[-pi/2,2pi,20]", "d[0,0,14]", "d[0,0,20]", "f"]
WRITER = """
import sys, numpy as np, ROOT
given = np.load("given.npz")
n, phi, eta, half = np.zeros(1, "i4"), np.zeros(40), np.zeros(40), np.zeros(40, "f4")
record = np.zeros(1, [("n", "i4"), ("phi", "f4", 40), ("eta", "f4", 40)]).view("i4")
jets = ROOT.std.vector["ROOT::Math::PtEtaPhiMVector"](2)
file = ROOT.TFile("f.root", "recreate")
trees = [ROOT.TTree(name, "") for name in ("packed", "list", "varying", "neighbour", "nameless")]
packed, leaf_list, varying, neighbour, nameless = trees
for tree in (packed, neighbour, nameless):
    tree.Branch("n", n, "n/I")
    tree.Branch("phi", phi, "phi[n]/D")
for k, kind in enumerate(sys.argv[1:]):
    packed.Branch(f"eta{k}", eta if kind[0] == "d" else half, f"eta{k}[n]/{kind}")
leaf_list.Branch("ev", record, "n/I:phi[40]/F:eta[40]/F")
varying.Branch("ev", record, "n/I:phi[n]/F")
neighbour.Branch("jets", jets, 32000, 0)
for n[0], phi[:], eta[:] in zip(given["n"], given["phi"], given["eta"]):
    half[:], record[0], record.view("f4")[1:] = eta, n[0], np.append(phi, eta)
    for tree in trees:
        tree.Fill()
for tree in trees[:-1]:
    tree.Write()
for name, tree in (("neighbour.root", neighbour), ("nameless.root", nameless)):
    alone = ROOT.TFile(name, "recreate")
    copy = tree.CloneTree()
    copy.SetName(name.removesuffix(".root").replace("nameless", ""))
    copy.Write()
    alone.Close()
file.Close()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not importlib.util.find_spec("ROOT"):
        pytest.skip("ROOT is not installed")
    folder = tmp_path_factory.mktemp("decoding")
    np.savez(folder / "given.npz", n=COUNTS, phi=padded(PHI), eta=padded(ETA))
    subprocess.run([sys.executable, "-c", WRITER, *RANGES], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("k", range(len(RANGES)), ids=RANGES)
def test_a_packed_array_is_decoded_with_its_range(cli, folder, k):
    flags = ["--tree", "packed", "--track-cut", f"-0.4 < eta{k} < 0.5", "--json"]
    assert_tracks(cli("run", folder / "f.root", *flags), PHI[(ETA > -0.4) & (ETA < 0.5)])


def test_a_packed_array_is_refused_through_coffea(folder):
    with pytest.raises(lyzflow.InputError, match="decode wrongly"):
        through_coffea(folder / "f.root", "packed", track_cut="eta0 > 0")


def test_a_leaf_list_with_arrays_is_read_or_refused(cli, folder):
    outcome = cli("run", folder / "f.root", "--tree", "list", "--track-cut", "eta > 0", "--json")
    assert_tracks(outcome, ak.values_astype(PHI[ETA > 0], np.float32))
    varying = cli("run", folder / "f.root", "--tree", "varying", "--define", "phi=ev")
    assert varying.refused("cannot be read as numbers")


@pytest.mark.parametrize("name", ["neighbour.root", "nameless.root"])
def test_what_uproot_cannot_read_does_not_stop_inspect(cli, folder, name):
    assert_tracks(cli(*suggested(cli, folder / name), "--json"), PHI)
