"""Several harmonics and variations in one pass are the runs that they stand for."""

import collections
import json
import pickle
from dataclasses import replace

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from support import PT, assert_same

import lyzflow
from lyzflow._reading.trees import TreeTable

SYSTEMATIC = ("shifts", "error_systematic", "error_systematic_significant")
VARIATIONS = {
    "vertex": {"event_cut": "abs(vz) < 5", "source": "vertex"},
    "hits": {"track_cut": "nhits > 110", "source": "tracks"},
    "plain": {"track_weight": None, "acceptance": "weights", "source": "tracks"},
    "estimator": {"centrality": "multiplicity", "reference": "pt < 1"},
    "other": {"methods": "qc2,ep", "define": {"pt": "2 * pt"}, "bins": {"eta": "-1:1:2"}},
}


def nominal(path):
    return {
        "collection": "Track",
        "event_cut": "abs(vz) < 10",
        "track_cut": "nhits > 70",
        "maps": {"efficiency": f"{path}:efficiency"},
        "track_weight": "1 / efficiency(pt, eta)",
        "centrality": "sum(V0A_amp)",
        "classes": {"centrality": [0, 30, 60]},
        "methods": "lyz,qc2,sp",
        "eta_gap": 0.2,
        "angles": 2,
        "acceptance": "recenter",
        "acceptance_run": "run",
        "bins": {"pt": PT, "k0": {"collection": "K0", "axes": {"mass": "0.44:0.56:3"}}},
    }


@pytest.fixture(scope="module")
def joint(collisions):
    config = lyzflow.Config(**nominal(collisions[0]), harmonic=[3, 2], variations=VARIATIONS)
    return lyzflow.analyze(collisions[0], config)


@pytest.fixture(scope="module")
def result(joint):
    return joint.result()


@pytest.mark.parametrize(
    ("name", "n"), [(None, 3), (None, 2), *zip(VARIATIONS, [2, 3, 2, 3, 2], strict=True)]
)
def test_each_analysis_equals_a_run_of_its_own(collisions, result, name, n):
    changes = {k: v for k, v in VARIATIONS.get(name, {}).items() if k != "source"}
    config = lyzflow.Config(**nominal(collisions[0]) | changes, harmonic=n)
    alone, found = lyzflow.analyze(collisions[0], config).result(), result.select(n, name)
    assert np.isfinite(alone.classes[0].methods["qc2"].cumulant_error)
    assert_same(found, alone, but=SYSTEMATIC)
    assert (found.config, found.cut_flow) == (config, alone.cut_flow)


def test_without_a_choice_a_result_is_its_first_analysis(result):
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    listed = [(each["variation"], each["harmonic"]) for each in data["analyses"]]
    assert listed == [(name, n) for name in (None, *VARIATIONS) for n in (3, 2)]
    assert listed == [(each.variation, each.harmonic) for each in result.analyses]
    assert (data["harmonic"], data["classes"]) == (3, data["analyses"][0]["classes"])
    assert lyzflow.Config(**data["config"]) == result.config
    assert result.select(variation="hits").select(harmonic=2) is result.select(2, "hits")
    for choice, words in [({"harmonic": 4}, "It has 3, 2"), ({"variation": "hit"}, '"hits"')]:
        with pytest.raises(lyzflow.InputError, match=words):
            result.select(**choice)


def test_parts_on_any_engine_add_to_the_whole_and_survive_a_file(collisions, joint, tmp_path):
    path, events = collisions
    shuffled = dict(reversed(VARIATIONS.items()))
    second = lyzflow.Accumulator(replace(joint.config, variations=shuffled), calibration=joint)
    second.fill(events[900:]).save(tmp_path / "second.root")
    first = pickle.loads(pickle.dumps(lyzflow.Accumulator(calibration=joint).fill(events[:900])))
    added = first + lyzflow.load(tmp_path / "second.root")
    parallel = lyzflow.analyze(path, joint.config, workers=2, chunk_size=1300)
    for name, expected in joint.histograms.items():
        for state in (added, parallel):
            found = state.histograms[name].values()
            assert np.allclose(found, expected.values(), 1e-8, 1e-9 * abs(found).max()), name


def test_each_column_is_read_once(collisions, joint, monkeypatch):
    loads, load = collections.Counter(), TreeTable.load

    def counted(table, name, start, stop):
        loads[name, start] += 1
        return load(table, name, start, stop)

    monkeypatch.setattr(TreeTable, "load", counted)
    lyzflow.analyze(collisions[0], calibration=joint)
    assert ("Track_nhits", 0) in loads
    assert set(loads.values()) == {1}


@pytest.mark.parametrize("changed", ["centrality", "event_cut", "maps"])
def test_equal_words_follow_a_variation_of_what_they_mean(collisions, changed, tmp_path):
    with uproot.recreate(path := tmp_path / "map.root") as file:
        file["steep"] = np.array([[0.2], [0.9]]), np.array([0, 1.0, 99]), np.array([-9.0, 9])
    changes = {"centrality": "sum(V0C_amp)", "event_cut": "vz > 0"}
    other = {changed: changes.get(changed, {"efficiency": f"{path}:steep"})}
    bins = {"pt": PT, "some": {"axes": {"pt": PT}, "select": "pt < centrality / 30"}}
    settings = nominal(collisions[0]) | {"track_cut": "nhits > 70 + centrality", "bins": bins}
    both = lyzflow.analyze(collisions[0], lyzflow.Config(**settings, variations={"c": other}))
    alone = lyzflow.analyze(collisions[0], lyzflow.Config(**settings | other))
    assert_same(both.result().select(2, "c"), alone, but=SYSTEMATIC)


def test_an_event_has_the_same_subsample_in_every_variation(events):
    variations = {"cut": {"track_cut": "pt > 0.5", "weight": "pt", "define": {"phi": "phi + 1"}}}
    state = lyzflow.Accumulator(lyzflow.Config(methods="qc2", variations=variations)).fill(events)
    first, second = (
        state.histograms[f"v2/{name}/sample"][{"field": "events", "class": 0}].values()
        for name in ("nominal", "cut")
    )
    assert first.tolist() == second.tolist()
    assert first.min() > 100


@pytest.mark.parametrize("even", [True, False])
def test_calorimeter_cells_are_resampled_by_their_weights(even):
    rng = np.random.default_rng(1)
    phi = np.arange(32) * np.pi / 16 + (0 if even else rng.normal(0, 0.01, 32))
    energy = rng.poisson(10 + 2 * np.cos(2 * (phi - rng.uniform(0, np.pi, (400, 1)))))
    cells = ak.Array({"phi": np.tile(phi, (400, 1)), "e": energy})
    config = lyzflow.Config(weight="e", methods="qc2", define={"track_count": "32"})
    whole, parts = lyzflow.Accumulator(config).fill(cells), lyzflow.Accumulator(config)
    assert whole.histograms["v2/nominal/sample"][{"field": "events"}].values().min() > 5
    cut = 1 if even else 2
    assert_same(parts.fill(cells[:cut]).fill(cells[cut:]), whole)


def test_the_sums_are_histograms_with_names(events):
    bins = {"both": {"axes": {"pt": PT, "r": [-1, 0, 1]}}}
    config = lyzflow.Config(classes={"cent": "0:100:2"}, bins=bins, define={"r": "eta"})
    state = lyzflow.Accumulator(config).fill(events)
    names = set(state.histograms["v2/nominal/lyz/both"].axes.name)
    assert names == {"class", "subsample", "angle", "pt", "r (bins)", "part", "r"}
    counts = state.histograms["v2/nominal/sample/both"][{"field": "count", "class": hist.loc(70)}]
    own = events[events.cent >= 50]
    expected = np.histogram2d(
        *(np.asarray(ak.flatten(x)) for x in (own.pt, own.eta)), [PT, [-1, 0, 1]]
    )
    assert counts.project("pt", "r (bins)").values().tolist() == expected[0].tolist()
    counts.reset()
    state.histograms["v2/nominal/sample"].reset()
    assert "3,000 events" in repr(state)


def test_bins_of_a_mixed_harmonic_go_with_the_planes_that_can_measure_them(events):
    bins = {"v4": {"harmonic": 4, "axes": {"pt": [0, 5]}}, "pt": [0, 5]}
    config = lyzflow.Config(harmonic="2,3,4", methods="lyz-product", angles=1, bins=bins)
    found = lyzflow.Accumulator(config).fill(events[:50]).result().analyses
    assert [list(each.config.bins) for each in found] == [["v4", "pt"], ["pt"], ["v4", "pt"]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trak_cut": "pt > 1"}, "track_cut"),
        ({"track_cut": "pt >"}, "cannot read"),
        ({"harmonic": 3}, "cannot vary"),
        ({"source": "none"}, "changes no setting"),
        ({"bins": {"pt": [0, 2]}, "source": "s"}, 'the bins "pt"'),
        ({"methods": "qc2", "source": "s"}, "the method lyz"),
        ({"weight": "e(pt)"}, 'no function "e"'),
        ({"track_cut": "nhits > 1"}, 'no branch "nhits"'),
        ({"maps": {"e": "nowhere.root:h"}}, 'map "e"'),
        ("pt > 1", "table of settings"),
    ],
)
def test_a_bad_variation_is_refused_by_name_before_the_run(files, changes, words, monkeypatch):
    monkeypatch.setattr(lyzflow.Accumulator, "_take", None)
    with pytest.raises(lyzflow.InputError, match=f'variation "odd".*{words}'):
        lyzflow.analyze(files, lyzflow.Config(bins={"pt": PT}, variations={"odd": changes}))


def test_a_variation_can_switch_things_off_and_keeps_the_other_definitions():
    variations = {"a": {"acceptance": "none", "methods": "lyz", "weight": "", "define": {"y": "2"}}}
    settings = {"acceptance": "recenter", "acceptance_run": "x", "eta_gap": 1, "weight": "x * y"}
    config = lyzflow.Config(**settings, define={"x": "1", "y": "1"}, variations=variations)
    state = lyzflow.calibrate({"phi": [[1.0]], "eta": [[1.0]]}, config)
    expected = lyzflow.Config(methods="lyz", define={"x": "1", "y": "2"})
    assert state.result().select(variation="a").config == expected


def test_the_command_takes_harmonics_and_variations_and_reports_any(cli, files, tmp_path):
    (toml := tmp_path / "a.toml").write_text(
        'methods = ["qc2"]\n[variations.soft]\ntrack-cut = "pt < 1"\n'
        "[variations.soft.bins]\neta = [0, 1]\n"
    )
    flags = ["-c", toml, "-n", "2,4", "--vary", "gap.eta-gap=0.4", "--vary", "gap.source=gap"]
    outcome = cli("run", files[0], *flags, "-o", state := tmp_path / "s.root")
    assert all(word in outcome.out for word in ("v2\n==", "v4\n==", "shift of qc2", "systematic"))
    found = cli("report", state, "--harmonic", 4, "--variation", "soft", "--json").json
    alone = ["-n4", "--methods=qc2", "--track-cut=pt<1", "--bins=eta=0,1", "--json"]
    assert_same(found, cli("run", files[0], *alone).json)
    assert cli("report", state, "--variation", "hard").refused("soft")
    assert cli("run", files[0], "-n", "2,2").refused("each once")
