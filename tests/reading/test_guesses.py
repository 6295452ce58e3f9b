"""What a name suggests is checked against the values, or asked."""

import shlex
from functools import partial

import awkward as ak
import numpy as np
import pytest
from reading.test_layouts import (
    COUNTS,
    ENERGY,
    MASS,
    PHI,
    PROTONS,
    PT,
    PX,
    PY,
    PZ,
    STATUS,
    E,
    assert_tracks,
    flat,
    momenta,
    padded,
    rows,
)
from support import assert_same, write_tree, write_trees

import lyzflow

POSITIVE = E.charge > 0


def suggested(cli, path):
    return shlex.split(cli("inspect", path).out.splitlines()[-1])[1:]


def test_joined_jobs_are_asked_about_and_never_merged(cli, tmp_path):
    path = write_tree(tmp_path / "f.root", rows(np.arange(24) % 6))
    command = suggested(cli, path)
    assert "--blocks" in cli("inspect", path).out
    assert cli(*command).refused("--blocks", "--scattered")
    assert_tracks(cli(*command, "--blocks", "--chunk-size", 50, "--json"), PHI)
    assert cli(*command, "--blocks", "--scattered").refused("one of the two")


def test_an_index_that_comes_back_is_warned_of(cli, tmp_path):
    columns = {"phi": flat(PHI), "event_index": np.repeat(np.arange(24) % 6, COUNTS)}
    command = suggested(cli, write_tree(tmp_path / "f.root", columns))
    assert "--blocks" in cli(*command).err
    assert_tracks(cli(*command, "--blocks", "--json"), PHI)


def test_inspect_does_not_choose_between_two_groupings(cli, tmp_path):
    columns = {"ncoll": np.repeat(np.arange(24) // 2, COUNTS), **rows(np.arange(24))}
    assert_tracks(cli(*suggested(cli, write_tree(tmp_path / "a.root", columns)), "--json"), PHI)
    path = write_tree(tmp_path / "b.root", {"evt_id": columns["ncoll"], **columns})
    assert cli(*suggested(cli, path)).refused("--group-by")


def test_inspect_takes_the_count_that_the_padding_bears_out(cli, tmp_path):
    columns = {"npart": COUNTS // 2, "nch": COUNTS, "phi": padded(PHI)}
    assert_tracks(cli(*suggested(cli, write_tree(tmp_path / "f.root", columns)), "--json"), PHI)


def test_negative_hashes_are_event_numbers(cli, tmp_path):
    hashes = np.random.default_rng(3).integers(-(2**31), 2**31, 24)
    assert_tracks(
        cli(*suggested(cli, write_tree(tmp_path / "f.root", rows(hashes))), "--json"), PHI
    )


@pytest.mark.parametrize("codes", [(8, 14), (14, 14), (11, 12), (120, 1120), (1, 101), (2, 3)])
def test_other_codes_are_not_taken_for_pdg_codes(cli, tmp_path, codes):
    columns = {**momenta("p{}"), "pid": ak.where(POSITIVE, *codes)}
    path = write_tree(tmp_path / "f.root", columns)
    assert cli("run", path, "--track-cut", "charge != 0").refused('"pid"', "no PDG codes")
    assert_tracks(cli("run", path, "--track-cut", "pid > 0", "--json"), PHI)
    with pytest.raises(lyzflow.InputError, match="no PDG codes"):
        lyzflow.Accumulator(lyzflow.Config(track_cut="abs(rapidity) < 1")).fill(columns)


@pytest.mark.parametrize(
    ("columns", "cut", "words"),
    [
        ({**momenta("p{}"), "e": MASS}, "abs(rapidity) < 1", "below the momentum"),
        ({**momenta("p{}"), "q": 50 * PT}, "charge > 0", "units of e"),
        ({"px": 1e3 * PX, "py": 1e3 * PY, "pz": 1e3 * PZ, "pdg": PROTONS}, "rapidity < 1", "MeV"),
    ],
)
def test_a_column_that_its_values_contradict_is_refused(cli, tmp_path, columns, cut, words):
    assert cli("run", write_tree(tmp_path / "f.root", columns), "--track-cut", cut).refused(words)


def test_a_true_energy_is_used(cli, tmp_path):
    path = write_tree(tmp_path / "f.root", {**momenta("p{}"), "e": ENERGY})
    assert_tracks(cli("run", path, "--track-cut", "0.93 < mass < 0.94", "--json"), PHI)


def test_limits_in_gev_on_momenta_in_mev_are_warned_of(cli, tmp_path):
    path = write_tree(tmp_path / "f.root", {"phi": PHI, "pt": 1000 * PT})
    assert "MeV" in cli("run", path, "--track-cut", "0.2 < pt").err
    assert not cli(*suggested(cli, path), "--track-cut", "pt > 200").err


@pytest.mark.parametrize("member", ["fCoordinates.f", "fP.f"])
def test_positions_are_not_taken_for_momenta(cli, tmp_path, member):
    columns = {f"trk.vertex_.{member}X": PT, f"trk.vertex_.{member}Y": PZ}
    path = write_tree(tmp_path / "f.root", columns | momenta(f"trk.momentum_.{member}{{}}", "XYZ"))
    assert_tracks(cli(*suggested(cli, path), "--json"), PHI)
    assert_tracks(cli("run", path, "--json"), PHI)


def test_a_vector_of_unknown_kind_is_warned_of(cli, tmp_path):
    path = write_tree(tmp_path / "f.root", momenta("r.fCoordinates.f{}", "XYZ"))
    assert "may be a position" in cli("run", path).err


@pytest.mark.parametrize(
    ("pattern", "axes", "charge"),
    [
        ("mom{}", "xyz", "fSign"),
        ("mMom{}", "XYZ", "mPdgCode"),
        ("p{}", "xyz", "mPdgCode"),
        ("Track.mMomentum.mX{}", "123", "Track.mPdgCode"),
        ("tracks.p{}_", "xyz", "tracks.charge_"),
    ],
)
def test_other_usual_names_are_found(cli, tmp_path, pattern, axes, charge):
    columns = {
        **momenta(pattern, axes),
        charge: ak.where(POSITIVE, 1, -1) * (211 if "Pdg" in charge else 1),
    }
    command = suggested(cli, write_tree(tmp_path / "f.root", columns))
    assert_tracks(cli(*command, "--track-cut", "charge > 0", "--json"), PHI[POSITIVE])


def test_momenta_of_a_rarer_name_do_not_outrank_another_collection(cli, tmp_path):
    path = write_tree(tmp_path / "f.root", {**momenta("mom{}"), "jet_phi": PHI[:, :2]})
    assert cli("run", path).refused("--collection")
    assert_tracks(cli(*suggested(cli, path), "--json"), PHI)


def test_trees_that_repeat_each_other_are_not_added_up(cli, tmp_path):
    path = write_trees(tmp_path / "f.root", {"event0": {"phi": PHI}, "event1": {"phi": PHI}})
    assert cli("run", path, "--tree", "event*").refused("repeats event0")
    assert_tracks(cli(*suggested(cli, path), "--json"), PHI)


def test_trees_with_the_same_cells_but_other_weights_are_added_up(cli, tmp_path):
    trees = {f"event{k}": {"phi": PHI, "w": STATUS + k} for k in range(3)}
    found = cli("run", write_trees(tmp_path / "f.root", trees), "--json").json
    assert found["classes"][0]["events"] == 72


def test_p_and_m_are_a_momentum_and_a_mass_only_if_their_values_are(cli, tmp_path):
    columns = {"phi": PHI, "pt": PT, "p": PT / 2, "m": STATUS}
    path = write_tree(tmp_path / "a.root", columns)
    assert cli("run", path, "--track-cut", "energy > 1").refused("--define")
    assert cli("run", path, "--define", "p=pt", "--track-cut", "mass > 1").refused("mothers")
    assert cli("run", path, "--define", "mass=0", "--track-cut", "energy > 1").refused("below pt")
    path = write_tree(tmp_path / "b.root", columns | {"p": 2 * PT, "m": MASS})
    heavy = np.hypot(2 * PT, MASS) > 1.5
    assert_tracks(cli("run", path, "--track-cut", "energy > 1.5", "--json"), PHI[heavy])


@pytest.mark.parametrize(
    ("columns", "define"),
    [
        ({"pt": 1000 * PT, "m": 1000 * MASS}, ["--define", "pt=pt/1000"]),
        ({"pt": PT, "mass": 1000 * MASS}, []),
        ({"pt": 1000 * PT, "mass": MASS}, []),
        ({"pt": PT, "e": 1000 * ENERGY}, []),
        ({"px": 1000 * PX, "py": 1000 * PY, "pdg": PROTONS}, ["--define", "pt=pt/1000"]),
        ({"pt": PT, "m": MASS**2 / 4, "pdg": PROTONS}, []),
    ],
)
def test_a_mass_that_does_not_go_with_the_momenta_is_refused(cli, tmp_path, columns, define):
    path = write_tree(tmp_path / "f.root", {"phi": PHI, "eta": E.eta, **columns})
    assert cli("run", path, "--track-cut", "abs(rapidity) < 0.3", *define).refused("mass=")


def test_the_codes_outrank_the_events_charge_and_a_flag_called_q(cli, tmp_path):
    columns = {"phi": PHI, "pdg": ak.where(POSITIVE, 2212, 2112)}
    path = write_tree(tmp_path / "a.root", columns | {"charge": COUNTS})
    assert_tracks(cli("run", path, "--track-cut", "charge != 0", "--json"), PHI[POSITIVE])
    path = write_tree(tmp_path / "b.root", columns | {"q": STATUS})
    assert cli("run", path, "--track-cut", "charge != 0").refused("--define charge")


@pytest.mark.parametrize(
    ("columns", "flags", "words"),
    [
        ({"phi": PHI, "pt": 1000 * PT}, ["--bins", "pt=0:4:4"], "pt seems to be in MeV"),
        ({"phi": PHI, "pt": E.charge * PT}, ["--track-cut", "pt > 0.5"], "often negative"),
        ({"phi": PHI, "pt": PT}, ["--track-cut", "abs(pt < 0.5)"], "parenthesis"),
        ({"phi": PHI + np.where(COUNTS % 2, np.nan, 0)}, [], "only tracks without a valid"),
        (
            rows(np.arange(24) // 2) | {"ensemble": np.repeat(np.arange(24) % 2, COUNTS)},
            ["--group-by", "event"],
            "ensemble changes",
        ),
    ],
)
def test_what_looks_like_a_slip_is_warned_of(cli, tmp_path, columns, flags, words):
    assert words in cli("run", write_tree(tmp_path / "f.root", columns), *flags).err


def test_inspect_names_what_is_odd_or_lacking(cli, tmp_path):
    path = write_tree(tmp_path / "a.root", {"phi": PHI + 2, **momenta("p{}")})
    assert "not the azimuth" in cli("inspect", path).out
    path = write_tree(tmp_path / "b.root", {"npart": COUNTS // 2, "phi": padded(PHI)})
    assert "track_count" in cli("inspect", path).out


@pytest.mark.parametrize("empty", [49, 50, 777, 40_000])
@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_guess_is_checked_however_many_events_begin_empty(empty, in_a_file, tmp_path):
    rng, counts = np.random.default_rng(1), np.r_[np.zeros(empty, int), np.full(300, 3)]
    geant = rng.choice([8, 9, 11, 12, 14, 15], 900)
    columns = {"phi": rng.uniform(-3, 3, 900), "pid": geant}
    events = {name: ak.unflatten(values, counts) for name, values in columns.items()}
    config = lyzflow.Config(track_cut="charge > 0")
    run = partial(lyzflow.Accumulator(config).fill, events)
    if in_a_file:
        run = partial(lyzflow.analyze, write_tree(tmp_path / "geant.root", events), config)
    with pytest.raises(lyzflow.InputError, match="GEANT3"):
        run()


@pytest.mark.parametrize("empty", [0, 60, 900])
@pytest.mark.parametrize("pad", [0, -1, -999, 12345678, np.nan])
@pytest.mark.parametrize("in_a_file", [False, True])
def test_padding_has_no_say_in_a_guess(empty, pad, in_a_file, tmp_path):
    rng, counts = np.random.default_rng(1), np.r_[np.zeros(empty, int), np.full(100, 4)]
    real = np.arange(80) < counts[:, None]

    def tracks_kept(codes):
        columns = {"phi": rng.uniform(-3, 3, real.shape), "pid": np.resize(codes, real.shape)}
        events = {name: np.where(real, values, pad) for name, values in columns.items()}
        events["ntracks"], config = counts, lyzflow.Config(track_cut="charge > 0", methods="qc2")
        if in_a_file:
            state = lyzflow.analyze(write_tree(tmp_path / "padded.root", events), config)
        else:
            state = lyzflow.Accumulator(config).fill(events)
        return state.result().classes[0].tracks

    assert tracks_kept([211, -211, 321, 2212]) == 300
    with pytest.raises(lyzflow.InputError, match="GEANT3"):
        tracks_kept([8, 9, 11, 14])


@pytest.mark.parametrize("empty", [0, 300])
@pytest.mark.parametrize("pad", [0, -999, np.nan, None])
@pytest.mark.parametrize("fixed", [True, False])
def test_nor_has_padding_without_a_count(empty, pad, fixed):
    rng, counts = np.random.default_rng(2), np.r_[np.zeros(empty, int), np.full(100, 4)]
    px, py, pz = rng.normal(0, 0.5, (3, 400))

    def tracks_kept(cut, **columns):
        events = {}
        for name, values in (columns | {"px": px, "py": py, "pz": pz}).items():
            full = ak.pad_none(ak.unflatten(np.resize(values, 400), counts), 80, clip=fixed)
            events[name] = full if pad is None else ak.fill_none(full, pad)
        config = lyzflow.Config(track_cut=f"0 < abs(px) < 99 and {cut}", methods="qc2")
        return lyzflow.Accumulator(config).fill(events).result().classes[0].tracks

    assert tracks_kept("charge > 0", pid=[211, -211, 321, 2212]) == 300
    assert tracks_kept("energy > 0", e=np.sqrt(px**2 + py**2 + pz**2 + 0.02)) == 400
    assert tracks_kept("rapidity > 0", pid=211) == np.sum(pz > 0)
    with pytest.raises(lyzflow.InputError, match="GEANT3"):
        tracks_kept("charge > 0", pid=[8, 9, 11, 14])
    with pytest.raises(lyzflow.InputError, match="below the momentum"):
        tracks_kept("energy > 0", e=0.14)


@pytest.mark.parametrize("way", ["lists", "flat", "events", "file"])
@pytest.mark.parametrize("cut", [None, "index(phi) < track_count"])
def test_lists_that_are_used_beyond_their_count_give_a_warning(way, cut, tmp_path):
    rng = np.random.default_rng(3)
    phi, n = rng.uniform(-3, 3, (30, 9)), np.r_[np.full(29, 9), 8]
    config = lyzflow.Config(define={"track_count": "n"}, track_cut=cut, methods="qc2")
    state, lists = lyzflow.Accumulator(config), {"phi": ak.from_regular(phi), "n": n}
    ways = {
        "lists": lambda: state.fill(lists),
        "flat": lambda: state.fill_flat([9] * 30, {"phi": phi.ravel()}, {"n": n}),
        "events": lambda: [state.fill_event(phi=phi[k], n=n[k]) for k in range(30)],
        "file": lambda: lyzflow.analyze(write_tree(tmp_path / "a.root", lists), config),
    }
    filled = ways[way]()
    result = (filled if way == "file" else state).result()
    assert result.classes[0].tracks == (269 if cut else 270)
    assert any("beyond track_count" in warning for warning in result.warnings) == (not cut)


@pytest.mark.parametrize(("count", "warns"), [("n", False), ("n + 1", False), ("absent", True)])
def test_a_count_that_changes_nothing_warns_only_if_it_is_missing(count, warns):
    config = lyzflow.Config(define={"track_count": count}, methods="qc2")
    result = lyzflow.Accumulator(config).fill({"phi": PHI, "n": COUNTS}).result()
    assert result.classes[0].tracks == np.sum(COUNTS)
    assert any("track_count" in warning for warning in result.warnings) == warns


def test_padded_hits_are_told_what_a_subevent_can_take():
    config = lyzflow.Config(
        collection="Trk", subevents={"h": {"collection": "Hit"}}, correlators={"c": "h{2} h{-2}"}
    )
    events = {"Trk_phi": PHI, "Hit_phi": padded(PHI)}
    with pytest.raises(lyzflow.InputError, match=r'"h" are arrays.*such as nhit'):
        lyzflow.Accumulator(config).fill(events | {"nn": COUNTS})
    state = lyzflow.Accumulator(config).fill(events | {"nhit": COUNTS})
    unpadded = lyzflow.Accumulator(config).fill(events | {"Hit_phi": PHI})
    assert_same(state, unpadded)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_limit_in_gev_is_noticed_in_a_measurement_too(unit):
    config = lyzflow.Config(bins={"hard": {"axes": {"phi": "-4:7:1"}, "select": "pt > 0.5"}})
    result = lyzflow.Accumulator(config).fill({"phi": PHI, "pt": PT * unit}).result()
    assert any("MeV" in warning for warning in result.warnings) == (unit > 1)
