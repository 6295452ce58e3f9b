"""Histograms as functions in expressions."""

import gzip
import json
import shutil

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from support import PT, assert_same

import lyzflow

EDGES = {
    "pt": np.array([0.1, 0.5, 1.5, 3]),
    "eta": np.array([-0.7, 0, 0.8]),
    "cent": np.linspace(0, 100, 5),
}


def write(path, scale=1):
    rng = np.random.default_rng(1)
    contents = {
        name: scale * rng.uniform(0.5, 1, (3, 2, 4)[:n])
        for name, n in (("h1", 1), ("h2", 2), ("h3", 3), ("runs/r7", 1), ("runs/r8", 1))
    }
    with uproot.recreate(path) as file:
        for name, values in contents.items():
            file[name] = values, *list(EDGES.values())[: values.ndim]
        file["empty"], file["text"] = (np.zeros(3), EDGES["pt"]), "no histogram"
    return contents


def by_hand(content, events):
    columns = ak.broadcast_arrays(events.pt, events.eta, events.cent)
    places = [
        np.digitize(np.asarray(ak.flatten(x), float), e)
        for x, e in zip(columns, EDGES.values(), strict=True)
    ]
    values = np.pad(content, 1, constant_values=np.nan)[*places[: content.ndim]]
    return ak.unflatten(values, ak.num(events.pt))


def weighted(events, weight, **settings):
    config = lyzflow.Config(track_weight=weight, bins={"pt": PT}, methods="qc2", **settings)
    return lyzflow.Accumulator(config).fill(events)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_map_gives_its_bins_content_and_nothing_outside(events, tmp_path, axes):
    content, events = write(path := tmp_path / "m.root")[f"h{axes}"], events[:300]
    call = f"1 / eff({', '.join(list(EDGES)[:axes])})"
    found = weighted(events, call, maps={"eff": f"{path}:h{axes}"}).result()
    expected = weighted(ak.with_field(events, by_hand(content, events), "e"), "1 / e").result()
    assert_same(found, expected)
    assert found.cut_flow["tracks"]["dropped"] == expected.cut_flow["tracks"]["dropped"] != {}
    assert "not finite" in found.warnings[0]


def test_each_run_has_its_own_and_one_without_is_named(events, tmp_path):
    contents, events = write(path := tmp_path / "m.root"), events[:300]
    events["run"] = 7 + np.arange(300) % 3
    first, second = (by_hand(contents[f"runs/r{run}"], events) for run in (7, 8))
    events["e"] = ak.where(events.run == 7, first, second * np.where(events.run == 8, 1, np.nan))
    found = weighted(events, "e(pt)", maps={"e": f"{path}:runs/r{{run}}"}, acceptance_run="run")
    assert_same(found, weighted(events, "e"))
    assert "no histogram for run 9" in str(found.result().warnings)


def test_a_state_keeps_the_content_and_merges_only_with_the_same(cli, files, events, tmp_path):
    write(first := tmp_path / "a.root")
    write(other := tmp_path / "c.root", scale=2)
    paths, states = [first, shutil.copy(first, tmp_path / "b.root"), other], []
    for k, path in enumerate(paths):
        flags = ["--map", f"e={path}:h1", "--track-weight", "e(pt)", "--methods", "qc2"]
        assert cli("run", files[k], *flags, "-o", path).refused("input")
        states.append(tmp_path / f"s{k}.root")
        assert cli("run", files[k], *flags, "-o", states[-1]).code == 0
    first.unlink()
    assert cli("merge", *states[:2], "-o", tmp_path / "sum.root").code == 0
    assert cli("merge", *states[1:], "-o", tmp_path / "bad.root").refused('the map "e"')
    assert cli("run", files[2], *flags, "--calibration", states[0]).refused('the map "e"')
    again = lyzflow.Accumulator(calibration=lyzflow.load(states[0])).fill(events[:2100])
    assert_same(again, lyzflow.load(tmp_path / "sum.root"))


@pytest.mark.parametrize(
    ("source", "call", "words"),
    [
        ("h2", "e(pt)", "is a TH2"),
        ("h9", "e(pt)", "It has h1, h2"),
        ("text", "e(pt)", "not a TH1"),
        ("empty", "e(pt)", "is empty"),
        ("runs/r{run}", "e(pt)", "acceptance-run"),
        ("", "e(pt)", "FILE.root:HISTOGRAM"),
    ],
)
def test_a_bad_map_is_refused_by_name(cli, files, tmp_path, source, call, words):
    write(path := tmp_path / "m.root")
    assert cli("run", files[0], "--map", f"e={path}:{source}", "--weight", call).refused(
        '"e"', words
    )


def as_a_hist(content):
    histogram = hist.Hist(*map(hist.axis.Variable, list(EDGES.values())[: content.ndim]))
    histogram[...] = content
    return histogram


@pytest.mark.parametrize("kind", ["hist", "uproot"])
def test_a_histogram_in_python_is_the_same_map_as_in_its_file(events, tmp_path, kind):
    content, events = write(path := tmp_path / "m.root")["h2"], events[:300]
    with uproot.open(path) as file:
        histogram = as_a_hist(content) if kind == "hist" else file["h2"]
    given = weighted(events, "1 / e(pt, eta)", maps={"e": histogram})
    from_the_file = weighted(events, "1 / e(pt, eta)", maps={"e": f"{path}:h2"})
    assert_same(given, from_the_file)
    assert (given + from_the_file).result().classes[0].events == 600
    assert len(repr(given.config)) < 250
    given.save(tmp_path / "s.root")
    restored = lyzflow.Config(
        **json.loads(json.dumps(lyzflow.load(path.with_stem("s")).config.to_dict()))
    )
    assert_same(lyzflow.Accumulator(restored).fill(events), from_the_file)


def test_an_axis_of_whole_numbers_holds_the_runs_in_any_order(events):
    events = events[:300]
    events["run"] = np.array([7, 500, 8, 9])[np.arange(300) % 4]
    events["e"] = np.array([0.5, 0.9, 0.7, np.nan])[np.arange(300) % 4]
    by_run = hist.Hist(hist.axis.IntCategory([500, 7, 8]))
    by_run[...] = [0.9, 0.5, 0.7]
    assert_same(weighted(events, "eff(run) * pt", maps={"eff": by_run}), weighted(events, "e * pt"))
    with pytest.raises(lyzflow.InputError, match="has names"):
        lyzflow.Config(maps={"e": hist.Hist(hist.axis.StrCategory(["up"]))})


def test_a_circular_axis_wraps(events):
    turn = hist.Hist(hist.axis.Regular(2, -np.pi, np.pi, circular=True))
    turn[...] = [3, 1]
    expected = weighted(events[:300], "where(sin(phi) > 0, 1, 3)")
    assert_same(weighted(events[:300], "w(phi)", maps={"w": turn}), expected)
    plain = hist.Hist(hist.axis.Regular(2, 0, 2 * np.pi))
    plain[...] = [1, 3]
    assert_same(*(weighted(events[:300], None, phi_weights=each) for each in (turn, plain)))


def test_phi_weights_may_be_a_histogram_in_python(events):
    weights = hist.Hist(hist.axis.Regular(2, 0, 2 * np.pi))
    weights[...] = [1, 3]
    flat = weights * 0 + 1
    by_formula = weighted(events[:300], "where(sin(phi) > 0, 1, 3)", phi_weights=flat)
    assert_same(weighted(events[:300], None, phi_weights=weights), by_formula)


def write_corrections(path, content):
    def variables(**kinds):
        return [{"name": name, "type": kind} for name, kind in kinds.items()]

    def binned(values):
        edges = [EDGES["pt"].tolist(), EDGES["eta"].tolist()]
        node = {"nodetype": "multibinning", "inputs": ["pt", "eta"], "edges": edges}
        return node | {"content": values.ravel().tolist(), "flow": "error"}

    def category(name, values):
        content = [{"key": key, "value": value} for key, value in values.items()]
        return {"nodetype": "category", "input": name, "content": content}

    common = {"version": 1, "output": {"name": "factor", "type": "real"}}
    inputs = variables(shift="string", pt="real", eta="real")
    data = category("shift", {"central": binned(content), "up": binned(content**2)})
    by_run = {"inputs": variables(run="int"), "data": category("run", {7: 0.5, 8: 0.25})}
    both = {"name": "both", "inputs": [*inputs, *by_run["inputs"]], "output": common["output"]}
    both |= {"inputs_update": [], "input_op": "*", "output_op": "*", "stack": ["eff", "by_run"]}
    whole = {
        "schema_version": 2,
        "corrections": [
            common | {"name": "eff", "inputs": inputs, "data": data},
            common | {"name": "by_run", **by_run},
        ],
        "compound_corrections": [both],
    }
    data = json.dumps(whole).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


@pytest.mark.parametrize("name", ["e.json", "e.json.gz"])
def test_a_correction_gives_its_value_and_nothing_where_it_would_fail(events, tmp_path, name):
    pytest.importorskip("correctionlib")
    content, events = write(tmp_path / "m.root")["h2"], events[:300]
    path = write_corrections(tmp_path / name, content)
    events["run"] = 7 + np.arange(300) % 3
    of_the_run = np.array([0.5, 0.25, np.nan])[np.arange(300) % 3]
    events["e"] = by_hand(content**2, events) * of_the_run
    found = weighted(events, "1 / f(pt, eta, run)", maps={"f": f"{path}:both(shift=up)"})
    expected = weighted(events, "1 / e")
    assert_same(found, expected)
    assert found.result().cut_flow == expected.result().cut_flow
    found.save(tmp_path / "s.root")
    path.unlink()
    assert_same(
        lyzflow.Accumulator(calibration=lyzflow.load(tmp_path / "s.root")).fill(events), found
    )


@pytest.mark.parametrize(
    ("source", "call", "words"),
    [
        ("e.json:eff", "pt, eta", r"eff\(shift=TEXT\)"),
        ("e.json:eff(shift=down)", "pt, eta", "one of central, up"),
        ("e.json:eff(shift=up)", "pt", "takes pt, eta"),
        ("e.json:by_rn", "run", 'Did you mean "by_run"'),
        ("e.json:eff_{run}", "pt", "one of its inputs"),
        ("e.json", "pt", "FILE.json:CORRECTION"),
        ("none.json:eff", "pt", "No such file"),
        ("cut.json:eff", "pt", "no valid file of correctionlib"),
    ],
)
def test_a_slip_with_a_correction_is_named(events, tmp_path, source, call, words):
    pytest.importorskip("correctionlib")
    path = write_corrections(tmp_path / "e.json", np.ones((3, 2)))
    (tmp_path / "cut.json").write_bytes(path.read_bytes()[:-20])
    with pytest.raises(lyzflow.InputError, match=words):
        weighted(events[:10], f"e({call})", maps={"e": f"{tmp_path}/{source}"})
