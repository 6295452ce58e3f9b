"""Small files in the shapes that experiments write. All hold the same tracks."""

import shlex

import awkward as ak
import numpy as np
import pytest
import uproot
from support import pair_cumulant, write_tree, write_trees

import lyzflow

E = lyzflow.simulate(events=24, multiplicity=(5, 30), flow={2: 0.15}, seed=1)
PHI, PT, ETA = (ak.values_astype(E[name], float) for name in ("phi", "pt", "eta"))
PX, PY, PZ = PT * np.cos(PHI), PT * np.sin(PHI), PT * np.sinh(ETA)
COUNTS = ak.to_numpy(ak.num(PHI))
CUT, PASSING = "pt > 0.3 && eta < 0.6", (PT > 0.3) & (ETA < 0.6)
STATUS = 1 + ak.local_index(PHI) % 2


def flat(values):
    return ak.to_numpy(ak.flatten(values))


def padded(values):
    return ak.to_numpy(ak.fill_none(ak.pad_none(values, 40, clip=True), 0.0))


def rows(numbers):
    return {
        "phi": flat(PHI),
        "pt": flat(PT),
        "eta": flat(ETA),
        "event": np.repeat(numbers, COUNTS),
        "cent": np.repeat(E.cent, COUNTS),
    }


def ao2d():
    trees = {}
    for k, part in enumerate([slice(0, 10), slice(10, 10), slice(10, 24)]):
        index = np.repeat(np.arange(len(COUNTS[part]), dtype=np.int32), COUNTS[part])
        columns = {
            "fPx": flat(PX[part]),
            "fPy": flat(PY[part]),
            "fPz": flat(PZ[part]),
            "fIndexUDCollisions": index,
        }
        if len(index):
            columns = {name: np.insert(v, [0, 3], -1) for name, v in columns.items()}
        trees[f"DF_{2000 + k}/O2udtrack"] = columns
        if len(index):
            trees[f"DF_{2000 + k}/O2udcollision"] = {"fCent": E.cent[part]}
    return trees


LAYOUTS = {
    "cartesian": ({"t": {"px": PX, "py": PY, "pz": PZ}}, []),
    "capitals": ({"t": {"Phi": PHI, "pT": PT, "Eta": ETA}}, []),
    "q/p": (
        {
            "t": {
                "trk_phi": PHI,
                "trk_theta": np.arctan2(PT, PZ),
                "trk_qOverP": E.charge / np.hypot(PT, PZ),
            }
        },
        [],
    ),
    "padded": (
        {"t": {"ntracks": COUNTS, "phi": padded(PHI), "pt": padded(PT), "eta": padded(ETA)}},
        [],
    ),
    "padded, with a count of another name": (
        {"t": {"k": COUNTS, "px": padded(PX), "py": padded(PY), "pz": padded(PZ)}},
        ["--define", "track_count=k"],
    ),
    "rows": (
        {"t": rows(np.random.default_rng(1).permutation(24) + 2**60)},
        ["--group-by", "event"],
    ),
    "ao2d": (ao2d(), []),
    "a tree for each event": (
        {
            f"Event{k}/RecTracks": {
                "fP.fX": PX[k],
                "fP.fY": PY[k],
                "fP.fZ": PZ[k],
                "fIndex": np.arange(COUNTS[k]),
            }
            for k in range(24)
        },
        [],
    ),
    "hiforest": (
        {
            "akPu4Calo/t": {"jtphi": PHI[:, :2], "jtpt": PT[:, :2]},
            "anaTrack/trackTree": {
                "trkPhi": PHI,
                "trkPt": PT,
                "trkEta": ETA,
                "highPurity": PT > 0,
                "pfPhi": PHI[:, :3],
            },
            "hiEvtAnalyzer/HiTree": {
                "hiBin": ak.values_astype(2 * E.cent, np.int32),
                "hiEvtPlanePhi": PHI[:, :2],
            },
        },
        [],
    ),
    "unigen": (
        {
            "events": {
                "fPhi": E.psi,
                "fParticles.fPx": PX,
                "fParticles.fPy": PY,
                "fParticles.fPz": PZ,
            }
        },
        [],
    ),
    "hepmc3": (
        {
            "hepmc3_tree": {
                **{f"particles.momentum.m_v{k + 1}": v for k, v in enumerate((PX, PY, PZ))},
                "particles.status": STATUS,
            }
        },
        [],
    ),
    "picodst": (
        {
            "PicoDst": {
                **{f"Track.mPMomentum{k}": v for k, v in zip("XYZ", (PX, PY, PZ), strict=True)},
                "Track.mGMomentumX": PY,
                "Track.mGMomentumY": PX,
            }
        },
        [],
    ),
}


def momenta(pattern, axes="xyz"):
    return {pattern.format(k): v for k, v in zip(axes, (PX, PY, PZ), strict=True)}


def like_tracks(value):
    return ak.full_like(STATUS, value, dtype=type(value))


B, PROTONS, MASS = np.linspace(0, 12, 24), like_tracks(2212), like_tracks(0.938272)
ENERGY = np.sqrt(PT**2 + PZ**2 + MASS**2)
EPOS = {
    "bim": B,
    "phi": E.psi,
    **momenta("p{}"),
    "e": MASS,
    "id": like_tracks(1120),
    "ist": 0 * STATUS,
}
MODELS = {
    "epos": {"teposevent0": EPOS, "teposevent": EPOS},
    "smash": {
        "particles": {
            "ev": np.arange(24),
            "tcounter": np.zeros(24, int),
            "impact_b": B,
            **momenta("p{}"),
            "p0": ENERGY,
            "pdgcode": PROTONS,
        }
    },
    "mcdst": {
        "McDst": {
            **momenta("Particle.fP{}"),
            "Particle.fE": ENERGY,
            "Particle.fPdg": PROTONS,
            "Event.fB": ak.singletons(B),
            "Particle.fX": PY,
            "Particle.fY": PX,
            "Event.fPhi": ak.singletons(E.psi),
        }
    },
    "mcpico": {"mctree": {"bimp": B, **momenta("mom{}"), "ene": ENERGY, "pdg": PROTONS}},
    "analysistree": {
        "rTree": {
            **momenta("SimParticles.channels_.p{}_"),
            "SimParticles.channels_.mass_": MASS,
            "SimParticles.channels_.pid_": PROTONS,
        }
    },
}
FEMTODST = {
    **momenta("Track.mPrimMom{}", "XYZ"),
    "Track.mGlobMomX": PY,
    "Track.mGlobMomY": PX,
    "Track.mNHits": 20 * E.charge,
}
LAYOUTS |= {name: (trees, []) for name, trees in MODELS.items()}
LAYOUTS["femtodst"] = ({"FemtoDst": FEMTODST}, [])


def assert_tracks(outcome, phi):
    (entry,) = outcome.json["classes"]
    assert (entry["events"], entry["tracks"]) == (ak.sum(ak.num(phi) > 0), ak.count(phi))
    assert entry["methods"]["qc2"]["cumulant"] == pytest.approx(pair_cumulant(phi), rel=1e-9)


@pytest.fixture
def written(tmp_path):
    return lambda name: write_trees(tmp_path / "file.root", LAYOUTS[name][0], basket=50)


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("chunks", [[], ["--chunk-size", 7]])
def test_each_layout_gives_the_same_tracks(cli, written, name, chunks):
    flags = [*LAYOUTS[name][1], *chunks, "--track-cut", CUT, "--json"]
    assert_tracks(cli("run", written(name), *flags), PHI[PASSING])


@pytest.mark.parametrize("name", LAYOUTS)
def test_inspect_prints_a_command_that_reads_each_layout(cli, written, name):
    command = shlex.split(cli("inspect", written(name), "--branches").out.splitlines()[-1])
    assert_tracks(cli(*command[1:], "--json"), PHI[STATUS == 1] if name == "hepmc3" else PHI)


@pytest.mark.parametrize(
    ("name", "cut"),
    [
        ("hiforest", "hiBin < 100"),
        ("hiforest", "`hiEvtAnalyzer/HiTree/hiBin` < 100"),
        ("ao2d", "`O2udcollision/fCent` < 50"),
        ("ao2d", "`DF_*/O2udcollision/fCent` < 50"),
        ("rows", "cent < 50"),
    ],
)
def test_event_values_reach_their_tracks(cli, written, name, cut):
    flags = [*LAYOUTS[name][1], "--event-cut", cut, "--chunk-size", 9, "--json"]
    assert_tracks(cli("run", written(name), *flags), PHI[E.cent < 50])


def test_tracks_without_a_collision_are_counted(cli, written):
    assert cli("run", written("ao2d"), "--json").json["cut_flow"]["tracks"]["dropped"] == {
        "in no event": 4
    }


def test_a_collision_table_as_long_as_the_track_table_is_still_indexed(cli, tmp_path):
    trees = {
        "DF_1/O2udtrack": {"fPx": [1.0, 2, 3], "fPy": [1.0, 1, 1], "fIndexUDCollisions": [2, 2, 2]},
        "DF_1/O2udcollision": {"fCent": [0.0, 0, 9]},
        "DF_1/O2udtrackextra": {"fHits": [1, 9, 9]},
    }
    flags = [
        "--event-cut",
        "`O2udcollision/fCent` > 5",
        "--track-cut",
        "`O2udtrackextra/fHits` > 5",
        "--json",
    ]
    assert (
        cli("run", write_trees(tmp_path / "f.root", trees), *flags).json["classes"][0]["tracks"]
        == 2
    )


def test_an_rntuple_gives_what_a_ttree_gives(cli, tmp_path):
    with uproot.recreate(tmp_path / "f.root") as file:
        file["t"] = {
            "tracks": ak.zip({"phi": PHI, "pt": PT, "eta": ETA}),
            "zVtx": ak.singletons(E.cent),
        }
        assert "RNTuple" in file.file.root_directory.classnames()["t;1"]
    flags = ["--track-cut", CUT, "--event-cut", "zVtx[0] < 50", "--chunk-size", 5, "--json"]
    assert_tracks(cli("run", tmp_path / "f.root", *flags), PHI[PASSING][E.cent < 50])


def test_scattered_rows_are_grouped_only_when_the_user_vouches_for_them(cli, tmp_path):
    order = np.random.default_rng(2).permutation(COUNTS.sum())
    path = write_tree(
        tmp_path / "f.root", {k: np.asarray(v)[order] for k, v in rows(np.arange(24)).items()}
    )
    assert cli("run", path).refused("--group-by", "event")
    assert cli("run", path, "--group-by", "event", "--chunk-size", 1).refused("scattered")
    assert_tracks(
        cli("run", path, "--group-by", "event", "--scattered", "--chunk-size", 9, "--json"), PHI
    )
    assert cli("run", path, "--group-by", "event", "--scattered", "--event-cut", "pt > 1").refused(
        "differs between the rows"
    )


def test_padding_is_never_taken_for_tracks(cli, tmp_path):
    unsure = write_tree(tmp_path / "a.root", {"phi": padded(PHI), "npart": COUNTS})
    assert cli("run", unsure).refused("track_count", "npart")
    assert cli("run", write_tree(tmp_path / "b.root", {"phi": padded(PHI)})).refused("padding")


def test_hepmc3_without_a_cut_on_the_status_is_warned_of(cli, written):
    path = written("hepmc3")
    assert "particles.status == 1" in cli("run", path).err
    assert not cli("run", path, "--preset", "hepmc3", "--track-cut", "status == 1").err


def test_rapidity_and_charge_come_from_a_pdg_code(cli, tmp_path):
    pdg = ak.where(E.charge > 0, 2212, ak.where(PT > 1, -211, 111))
    path = write_tree(tmp_path / "f.root", {"px": PX, "py": PY, "pz": PZ, "pdg": pdg})
    energy = np.sqrt(PT**2 + PZ**2 + ak.where(pdg == 2212, 0.938272, 0.13957) ** 2)
    expected = PHI[(pdg != 111) & (abs(0.5 * np.log((energy + PZ) / (energy - PZ))) < 0.3)]
    assert_tracks(
        cli("run", path, "--track-cut", "charge != 0 and abs(rapidity) < 0.3", "--json"), expected
    )


def test_ambiguous_trees_and_collections_are_listed(cli, tmp_path):
    trees = {"reco": {"a_phi": PHI, "b_phi": PHI[:, :2]}, "gen": {"phi": PHI}, "meta": {"x": [1]}}
    path = write_trees(tmp_path / "f.root", trees)
    assert cli("run", path).refused("reco, gen.", "--tree")
    assert cli("run", path, "--tree", "reco").refused("a, b.", "--collection")
    assert_tracks(cli("run", path, "--define", "phi=b_phi", "--json"), PHI[:, :2])


def test_only_the_needed_branches_are_read(cli, written, monkeypatch):
    path, read, array = written("hiforest"), [], uproot.TBranch.array
    monkeypatch.setattr(
        uproot.TBranch, "array", lambda self, **k: read.append(self.name) or array(self, **k)
    )
    assert cli("run", path, "--weight", "pt", "--bins", "pt=0,1").code == 0
    assert sorted(read) == ["trkPhi", "trkPt"]
