"""Each format's own meanings and units, from a file and through coffea."""

import awkward as ak
import numpy as np
import pytest
import uproot
from reading.test_guesses import suggested
from reading.test_layouts import (
    COUNTS,
    ENERGY,
    EPOS,
    ETA,
    LAYOUTS,
    MASS,
    MODELS,
    PHI,
    PT,
    PX,
    PY,
    PZ,
    STATUS,
    B,
    E,
    assert_tracks,
    flat,
    momenta,
)
from support import write_tree, write_trees

import lyzflow

pytestmark = pytest.mark.filterwarnings("ignore:::coffea")
CENTRAL = abs(np.arctanh(PZ / ENERGY)) < 0.3


def through_coffea(path, tree, schema="BaseSchema", entries=(0, None), **settings):
    nanoevents = pytest.importorskip("coffea.nanoevents")
    from lyzflow.coffea import FlowProcessor

    with uproot.open(path) as file:
        start, stop = entries[0], entries[1] or file[tree].num_entries
        about = {"filename": str(path), "treename": tree, "fileuuid": "one"}
        events = nanoevents.NanoEventsFactory.from_root(
            file,
            treepath=tree,
            entry_start=start,
            entry_stop=stop,
            schemaclass=getattr(nanoevents, schema),
            metadata=about | {"entrystart": start, "entrystop": stop},
            mode="virtual",
        ).events()
        return FlowProcessor(lyzflow.Config(**settings)).process(events)[""]


def counts(state):
    (entry,) = state.result().to_dict()["classes"]
    return entry["events"], entry["tracks"], pytest.approx(entry["methods"]["qc2"]["cumulant"])


@pytest.mark.parametrize("name", MODELS)
def test_models_give_rapidity_charge_and_impact_parameter(cli, tmp_path, name):
    path = write_trees(tmp_path / "f.root", MODELS[name])
    flags = ["--track-cut", "abs(rapidity) < 0.3 and charge == 1 and pdg == 2212", "--json"]
    chosen = (13 if name == "analysistree" else 9) > B
    flags += [] if chosen.all() else ["--event-cut", "b < 9"]
    assert f"preset {name}" in cli("inspect", path).out
    assert_tracks(cli("run", path, *flags), PHI[CENTRAL][chosen])


@pytest.mark.parametrize("e", [MASS, ENERGY])
def test_epos_e_is_the_mass_or_the_energy(cli, tmp_path, e):
    path = write_tree(tmp_path / "f.root", EPOS | {"e": e, "ist": STATUS - 1}, "teposevent")
    assert "ist == 0" in cli("run", path).err
    assert_tracks(cli(*suggested(cli, path), "--json"), PHI[STATUS == 1])
    cut = "abs(rapidity) < 0.3 and energy > p"
    assert_tracks(cli("run", path, "--track-cut", cut, "--json"), PHI[CENTRAL])


ENTRY = np.arange(24)
STEPS = {
    "in turn": ({"ev": ENTRY // 3, "tcounter": ENTRY % 3}, ENTRY % 3 == 2),
    "joined jobs of one event": ({"ev": 0 * ENTRY, "tcounter": ENTRY % 3}, ENTRY % 3 == 2),
    "ensembles": ({"ev": ENTRY // 6, "ens": ENTRY % 2, "tcounter": ENTRY % 6 // 2}, ENTRY % 6 > 3),
}


@pytest.mark.parametrize("name", STEPS)
def test_only_the_last_step_of_smash_is_an_event(cli, tmp_path, name):
    numbers, last = STEPS[name]
    path = write_tree(tmp_path / "f.root", MODELS["smash"]["particles"] | numbers, "particles")
    outcome = cli(*suggested(cli, path), "--chunk-size", 5, "--json")
    assert_tracks(outcome, PHI[last])
    assert outcome.json["cut_flow"]["events"]["dropped"] == {"not the last time step": 16}
    first = PHI[numbers["tcounter"] == 0]
    assert_tracks(cli("run", path, "--event-cut", "tcounter == 0", "--json"), first)
    assert counts(through_coffea(path, "particles", entries=(4, 13)))[0] == last[4:13].sum()


def test_only_the_last_step_of_unigen_is_an_event(cli, tmp_path):
    columns = LAYOUTS["unigen"][0]["events"] | {"fEventNr": ENTRY // 2, "fStepNr": ENTRY % 2}
    assert_tracks(cli("run", write_tree(tmp_path / "f.root", columns), "--json"), PHI[1::2])


def test_hepmc3_is_in_gev_and_has_a_mass_even_where_none_is_set(cli, tmp_path):
    unit = ENTRY % 2
    parts = enumerate((PX, PY, PZ, ENERGY), 1)
    columns = {f"particles.momentum.m_v{k}": v * np.where(unit, 1, 1000) for k, v in parts}
    columns |= {"momentum_unit": unit, "particles.is_mass_set": STATUS == 1}
    columns["particles.mass"] = (STATUS == 1) * MASS * np.where(unit, 1, 1000)
    path = write_tree(tmp_path / "f.root", columns, "hepmc3_tree")
    cut = "pt > 0.5 and abs(rapidity) < 0.3"
    assert_tracks(cli("run", path, "--track-cut", cut, "--json"), PHI[(PT > 0.5) & CENTRAL])


def test_alice_tracklets_and_innermost_updates_are_warned_of(cli, tmp_path):
    tracks = {
        "fIndexCollisions": np.repeat(ENTRY, COUNTS),
        "fAlpha": flat(PHI),
        "fSnp": 0 * flat(PHI),
        "fSigned1Pt": 1 / flat(PT),
        "fTrackType": 253 + flat(STATUS),
    }
    path = write_tree(tmp_path / "a.root", tracks, "DF_1/O2track")
    assert "fTrackType != 255" in cli("run", path).err
    assert_tracks(cli(*suggested(cli, path), "--json"), PHI[STATUS == 1])
    path = write_tree(
        tmp_path / "b.root", tracks | {"fTrackType": 0 * flat(STATUS)}, "DF_1/O2track_iu"
    )
    assert "innermost update" in cli("inspect", path).out
    assert "innermost update" in (warned := cli("run", path).err)
    assert "fTrackType" not in warned


def test_hiforest_reaches_its_event_tree_also_through_coffea(cli, tmp_path):
    trees = LAYOUTS["hiforest"][0].copy()
    trees["ppTracks/trackTree"] = trees.pop("anaTrack/trackTree")
    path = write_trees(tmp_path / "f.root", trees)
    assert_tracks(cli("run", path, "--event-cut", "hiBin < 100", "--json"), PHI[E.cent < 50])
    state = through_coffea(path, "ppTracks/trackTree", entries=(5, 20), event_cut="hiBin < 100")
    assert counts(state)[1] == COUNTS[5:20][E.cent[5:20] < 50].sum()


@pytest.mark.parametrize(
    ("track", "pattern", "axes", "hits"),
    [
        ("Track", "mPMomentum{}", "XYZ", "mNHitsFit"),
        ("Tracks", "mPMomentum.mX{}", "123", "mNHitsFit"),
        ("Track", "mPrimMom{}", "XYZ", "mNHits"),
    ],
)
def test_star_members_need_no_prefix_under_either_naming(track, pattern, axes, hits):
    members = {**momenta(pattern, axes), hits: 20 * E.charge, "mNHitsDedx": STATUS}
    members |= {"mGMomentumX": PY, "mGMomentumY": PX}
    config = lyzflow.Config(track_cut="mNHitsDedx == 1 and charge > 0 and nhits == 20 and eta > 0")
    for start in (f"{track}.", f"{track}/{track}."):
        events = ak.Array({start + name: values for name, values in members.items()})
        tracks = counts(lyzflow.Accumulator(config).fill(events))[1]
        assert tracks == ak.sum((STATUS == 1) & (E.charge > 0) & (ETA > 0))


def test_every_collection_of_physlite_is_in_gev(cli, tmp_path):
    columns = {"EventInfoAuxDyn.runNumber": ENTRY, "AnalysisJetsAuxDyn.pt": 1000 * PT}
    columns |= {"AnalysisJetsAuxDyn.phi": PHI, "GSFTrackParticlesAuxDyn.phi": PHI}
    columns["GSFTrackParticlesAuxDyn.theta"] = np.arctan2(PT, PZ)
    columns["GSFTrackParticlesAuxDyn.qOverP"] = 1e-3 / np.hypot(PT, PZ)
    path = write_tree(tmp_path / "f.root", columns, "CollectionTree")
    for name in ("AnalysisJetsAuxDyn", "GSFTrackParticlesAuxDyn"):
        flags = ["--collection", name, "--track-cut", "pt > 0.5", "--event-cut", "run < 9"]
        assert_tracks(cli("run", path, *flags, "--json"), PHI[PT > 0.5][:9])


@pytest.mark.parametrize("schema", ["BaseSchema", "PHYSLITESchema"])
def test_physlite_is_in_gev_through_coffea(tmp_path, schema):
    members = {"phi": PHI, "theta": np.arctan2(PT, PZ), "qOverP": 1e-3 / np.hypot(PT, PZ)}
    columns = {f"InDetTrackParticlesAuxDyn.{name}": values for name, values in members.items()}
    path = write_tree(tmp_path / "f.root", columns, "CollectionTree")
    state = through_coffea(path, "CollectionTree", schema, track_cut="pt > 0.5 and p < 1")
    assert counts(state)[1] == ak.sum((PT > 0.5) & (np.hypot(PT, PZ) < 1))


@pytest.mark.parametrize(
    ("name", "tree", "schema", "event_cut"),
    [
        ("delphes_issue513", "Delphes", "BaseSchema", "generator_weight > 0"),
        ("p8_ee_WW_ecm240_edm4hep", "events", "BaseSchema", "isfinite(run)"),
        ("alice_reduced_issue327", "DstTree", "BaseSchema", "run > 0"),
    ],
)
def test_real_files_give_the_same_through_coffea(shared, name, tree, schema, event_cut):
    path = shared / "data" / f"{name}.root"
    settings = {"track_cut": "1 < pt < 5 and abs(eta) < 1", "event_cut": event_cut}
    expected = counts(lyzflow.analyze(path, lyzflow.Config(**settings)))
    assert expected[1] > 0
    assert counts(through_coffea(path, tree, schema, **settings))[:2] == expected[:2]


def test_epos_nuclei_are_charged_and_an_unknown_code_is_warned_of(cli, tmp_path):
    cut = ["--track-cut", "ist == 0 and charge > 0", "--json"]
    path = write_tree(tmp_path / "a.root", EPOS | {"id": 16 + STATUS}, "teposevent")
    assert_tracks(outcome := cli("run", path, *cut), PHI)
    assert "code" not in outcome.err
    path = write_tree(tmp_path / "b.root", EPOS | {"id": 119 + STATUS**3}, "teposevent")
    assert "does not know" in cli("run", path, *cut).err
    assert "does not know" not in cli("run", path, *cut[2:]).err


def test_a_state_whose_momenta_were_left_in_mev_does_not_merge_in_silence():
    def states(columns, in_format_1, **settings):
        config = lyzflow.Config(track_cut="pt > 0.5", **settings)
        new, old = (lyzflow.Accumulator(config).fill(columns) for _ in range(2))
        assert not [text for text in (new + old).result().warnings if "MeV" in text]
        old._provenance.nominal.definitions = {("pt", in_format_1)}
        return new, old

    jets = {"EventInfoAuxDyn.runNumber": ENTRY, "Jets.pt": 1000 * PT, "Jets.phi": PHI}
    new, old = states(jets, "Jets.pt", collection="Jets")
    with pytest.raises(lyzflow.InputError, match="in MeV in the other"):
        new + old
    hepmc = {"particles.momentum.m_v1": PX, "particles.momentum.m_v2": PY, "momentum_unit": B > 0}
    new, old = states(hepmc, "hypot(particles.momentum.m_v1, particles.momentum.m_v2)")
    assert [text for text in (new + old).result().warnings if "If that was MeV" in text]


def test_a_cut_that_keeps_several_steps_of_an_event_is_warned_of(cli, tmp_path):
    columns = MODELS["smash"]["particles"] | STEPS["ensembles"][0]
    path = write_tree(tmp_path / "f.root", columns, "particles")
    assert "several time steps" in cli("run", path, "--event-cut", "tcounter > 0").err
    assert "several time steps" not in cli("run", path, "--event-cut", "tcounter == 1").err
