"""Histograms as functions in expressions."""

import shutil

import awkward as ak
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
