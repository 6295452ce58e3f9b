import os
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest
import uproot
from support import agrees

import lyzflow
from lyzflow._cli.arguments import build_parser


@pytest.mark.slow
def test_the_demo_shows_pairs_above_the_generated_flow_and_the_zeros_on_it(cli, tmp_path):
    outcome = cli("demo", "-o", folder := tmp_path / "new")
    classes = lyzflow.load(folder / "state.root").result().classes
    with uproot.open(folder / "events.root") as file:
        events = file["events"].arrays(["cent", "psi", "phi"])
    for entry in classes:
        own = events[(events.cent >= entry.edges[0]) & (events.cent < entry.edges[1])]
        truth = ak.mean(np.cos(2 * (own.phi - own.psi)))
        zeros, pairs, generated = (entry.methods[name] for name in ("lyz", "qc2", "rp"))
        assert generated.value == pytest.approx(truth, rel=1e-5)
        assert agrees(zeros, truth, sigmas=2)
        assert pairs.value > truth + 7 * pairs.error
        assert agrees(zeros.differential["pt"], generated.differential["pt"].value, max_error=0.01)
        for each in entry.methods.values():
            assert {each.status, *each.differential["pt"].status} == {"ok"}
    assert len((outcome.out + outcome.err).splitlines()) < 30
    assert "lyz is free of nonflow, and is ok in all classes" in outcome.out
    assert (folder / "nonflow.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "report.html").exists()
    assert (folder / "plots/flow_by_class.pdf").read_bytes().startswith(b"%PDF")


def test_help_shows_the_everyday_options_first(cli):
    everyday, _, rare = cli("run", "--help").out.partition("less often")
    assert len(everyday.splitlines()) < 50
    assert all(f"{flag} " in everyday for flag in ("--track-cut", "--classes", "--bins", "--html"))
    assert all(f"{flag} " in rare for flag in ("--angles", "--scattered", "--chunk-size"))


def test_every_setting_has_a_flag():
    commands = build_parser()._subparsers._group_actions[0].choices
    assert lyzflow.Config().to_dict().keys() <= {action.dest for action in commands["run"]._actions}


def imported(*words):
    command = [sys.executable, "-X", "importtime", "-m", "lyzflow", *map(str, words)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_and_a_plain_run_import_no_more_than_they_need(files):
    assert not imported("run", "--help") & {"numpy", "lyzflow._settings"}
    modules = imported("run", files[0])
    assert "numba" in modules
    assert not modules & {
        "matplotlib",
        "pandas",
        "coffea",
        "distributed",
        "hepdata_lib",
        "particle",
        "tqdm",
        "lyzflow._kernels.text",
    }


@pytest.mark.slow
def test_a_run_needs_neither_a_writable_cache_nor_unicode(files, tmp_path):
    (blocked := tmp_path / "file").touch()
    # With only this locator, and its folder impossible, Numba has nowhere to keep the kernels.
    environment = os.environ | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(blocked / "cache"),
        "PYTHONIOENCODING": "ascii",
    }
    done = subprocess.run(
        [sys.executable, "-m", "lyzflow", "run", files[0], "--methods", "qc2"],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "700 events" in done.stdout
