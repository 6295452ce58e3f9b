import shlex

import pytest

CMS = ["--track-cut", "charge != 0 and 0.5 < pt < 3 and abs(eta) < 2.4"]
ROWS = [
    ("pfnano.root", CMS, 10, 3861, 0.0032887225),
    ("pfnano_rntuple.root", CMS, 10, 3861, 0.0032887225),
    ("alice_reduced_issue327.root", [], 79, 1421, 0.01988909),
    ("alice_reduced_issue327.root", ["--define", "phi=`fTracks.fP[3]`[1]"], 79, 1421, 0.01988909),
    ("PHYSLITE_example.root", ["--track-cut", "pt > 1"], 98, 1286, 0.35390719),
    ("physlite_rntuple.root", ["--track-cut", "pt > 1"], 100, 2476, 0.27887533),
    ("delphes_issue513.root", [], 10, 818, 0.044648063),
    ("p8_ee_WW_ecm240_edm4hep.root", ["--track-cut", "charge != 0"], 10, 287, 0.099219674),
    ("fcc_rvec_issue589.root", ["--collection", "RP"], 151, 5322, 0.38709862),
    (
        "fcc_rvec_issue589.root",
        ["--define", "px=RP_px", "--define", "py=RP_py"],
        151,
        5322,
        0.38709862,
    ),
    ("HZZ_objects.root", ["--collection", "jetp4"], 1705, 2773, 0.0305308),
    ("nano_dy_empty.root", ["--define", "phi=Muon_phi"], 0, 0, None),
    ("nano_dy_empty_rntuple.root", ["--define", "phi=Muon_phi"], 0, 0, None),
]


@pytest.mark.parametrize(("name", "flags", "events", "tracks", "cumulant"), ROWS)
def test_counts_and_cumulant(cli, shared, name, flags, events, tracks, cumulant):
    (entry,) = cli("run", shared / "data" / name, *flags, "--json").json["classes"]
    assert (entry["events"], entry["tracks"]) == (events, tracks)
    assert entry["methods"]["qc2"]["cumulant"] == (cumulant and pytest.approx(cumulant, rel=1e-5))
    assert entry["methods"]["lyz"]["status"] == "undetermined"


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({row[0] for row in ROWS}))
def test_inspect_prints_a_command_that_works(cli, shared, name):
    command = shlex.split(cli("inspect", shared / "data" / name).out.splitlines()[-1])
    assert command[:2] == ["lyzflow", "run"]
    assert (cli(*command[1:], "--json").json["classes"][0]["tracks"] > 0) == ("empty" not in name)


def test_the_reasons_are_in_words(cli, shared):
    assert (
        "no significant zero: with 10 events" in cli("run", shared / "data/pfnano.root", *CMS).out
    )
    assert (
        "too few tracks"
        in cli("run", shared / "data/HZZ_objects.root", "--collection", "jetp4").out
    )
    assert (
        "too strong" in cli("run", shared / "data/fcc_rvec_issue589.root", "--collection", "RP").out
    )


def test_two_jets_are_not_recommended_as_flow(cli, shared):
    found = cli("run", shared / "data/fcc_rvec_issue589.root", "--collection", "RP", "--json").json
    assert found["classes"][0]["recommended"] is None


def test_a_branch_without_entries_is_refused(cli, shared):
    path = shared / "data/alice_reduced_issue327.root"
    assert cli("run", path, "--define", "phi=fTracks.fTPCPhi").refused("0 entries")


def test_several_collections_are_listed(cli, shared):
    assert cli("run", shared / "data/HZZ_objects.root").refused("jetp4", "muonp4", "--collection")
