"""Settings as people type and paste them."""

import copy
import dataclasses
import json
import pickle
import tracemalloc

import numpy as np
import pytest
from support import PT, assert_same

import lyzflow


@pytest.mark.parametrize(
    "words",
    [
        ["--track-cut", "-0.5<=eta<0.5", "--bins", "eta=-0.5:0.5:2"],
        ["--track-cut", "−0.5 ≤ eta < 0.5", "--bins", "eta=−0.5:0.5:2"],
        ["--track-cut", "“eta≥–0.5 and 2×eta<1”", "--bins", "eta=–0.5,0,0.5"],
        ["—track-cut", "-eta <= 0.5 and eta < 0.5 and pt ≠ -1", "–bins=eta=-0.5,0,0.5", "-n2"],
    ],
)
def test_a_cut_means_the_same_however_it_is_typed(cli, files, words):
    config = lyzflow.Config(track_cut="eta >= -0.5 and eta < 0.5", bins={"eta": [-0.5, 0, 0.5]})
    assert_same(cli("run", files[0], *words, "--json").json, lyzflow.analyze(files[0], config))


def test_a_value_that_starts_like_a_flag_is_taken_and_a_missing_one_is_not(cli, files):
    assert (
        cli("run", files[0], "--weight", "-charge", "--json").json["config"]["weight"] == "-charge"
    )
    for flag in ("--json", "-j", "-j2"):
        assert cli("run", files[0], "--weight", flag).refused("expected one argument")
    assert cli("run", files[0], "--track-cut", "“pt", "1”").refused("straight quotes")


@pytest.mark.parametrize(
    "table",
    [
        '[define]\nx = "pt"',
        '[bins]\npt = "0:2:2"',
        "[classes]\ncent = [0, 50]",
        "[bins.a]\naxes = {pt = [0, 1]}",
        "[bins.a.axes]\npt = [0, 1]",
        "[bins.a]\naxes = {pt = [0, 1]}\n[bins.a.define]",
    ],
)
@pytest.mark.parametrize(
    "line", ['track-cut = "pt > 1"', 'weight = "pt"', "eta_gap = 0.4", 'methods = ["qc2"]']
)
def test_a_setting_below_a_table_is_refused(cli, files, tmp_path, table, line):
    (tmp_path / "a.toml").write_text(f"{table}\n{line}\n")
    outcome = cli("run", files[0], "-c", tmp_path / "a.toml")
    assert outcome.refused(line.split()[0], "above the first [table]")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ('weight = "weight"\n[define]\nweight = "pt"', []),
        ('[define]\nscale = "pt"', ["--track-cut", "scale > 1"]),
        ('[define]\nweight = "pt"\n[bins]\nweight = "0:2:2"', []),
        ("[bins.reference]\naxes = {pt = [0, 1]}\nharmonic = 2", []),
    ],
)
def test_a_name_that_is_also_a_setting_may_still_be_used(cli, files, tmp_path, text, flags):
    (tmp_path / "a.toml").write_text(text)
    assert cli("run", files[0], "-c", tmp_path / "a.toml", *flags).code == 0


def test_a_tilde_is_the_home_folder_everywhere(cli, files, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    (home / "a.toml").write_text("harmonic = 3")
    (home / "files").write_text(str(files[0]))
    words = ["@~/files", "--config=~/a.toml", "--output=~/s.root", "--plots=~/x", "--csv=~/a.csv"]
    assert cli("run", *words).code == 0
    lyzflow.load("~/s.root").save("~/t.root")
    assert {path.name for path in home.iterdir()} == {
        "a.toml",
        "files",
        "s.root",
        "t.root",
        "x",
        "a.csv",
    }
    assert list(tmp_path.iterdir()) == [home]


def test_a_config_cannot_change_but_is_still_plain_data():
    given = {"pt": PT, "plus": {"axes": {"pt": PT}, "select": "charge > 0"}}
    config = lyzflow.Config(bins=given, define={"x": "pt"})
    given["plus"]["select"] = "charge < 0"
    for same in (config, copy.deepcopy(config), pickle.loads(pickle.dumps(config))):
        assert same.bins["plus"]["select"] == "charge > 0"
        for part in (same.bins, same.define, same.classes, same.bins["plus"]["axes"]):
            with pytest.raises(TypeError, match="cannot change"):
                part["eta"] = [0, 1]
            with pytest.raises(TypeError, match="cannot change"):
                part.clear()
    assert json.loads(json.dumps(config.bins)) == config.to_dict()["bins"]
    assert list(dataclasses.replace(config, bins=config.bins | {"eta": [0, 1]}).bins)[-1] == "eta"


def test_a_long_cut_takes_no_more_memory_than_a_short_one():
    events = {"phi": np.ones((1000, 100)), "id": np.arange(100_000).reshape(1000, 100)}
    peaks = []
    for terms in (2, 2, 200):
        state = lyzflow.Accumulator(
            lyzflow.Config(track_cut=" or ".join(f"id == {k}" for k in range(terms)))
        )
        tracemalloc.start()
        state.fill(events)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert state.result().classes[0].tracks == terms
    assert peaks[2] < peaks[1] + 2e6  # all the terms together take 20 MB
