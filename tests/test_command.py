import os
import subprocess
import sys

import awkward as ak
import pytest
import uproot

import lyzflow
from lyzflow._cli.arguments import build_parser


@pytest.mark.slow
def test_the_demo_goes_from_collisions_to_curves_with_systematic_errors(cli, tmp_path):
    outcome = cli("demo", "-o", folder := tmp_path / "new")
    entry = lyzflow.load(folder / "state.root").result().classes[2]
    with uproot.open(folder / "events.root") as file:
        truth = file["events"].arrays(["mc_cent", "mc_v2", "Track_mcShape"], entry_stop=6000)
    own = truth[(truth.mc_cent > 20) & (truth.mc_cent < 30)]
    found = entry.methods["lyz"]
    # The efficiency weights favour slow tracks, which flow less than those that are seen.
    assert 0.8 < found.value / ak.mean(own.mc_v2 * own.Track_mcShape) < 1
    assert found.error < found.error_systematic < 0.05 * found.value
    assert "Quote lyz for the whole curve" in outcome.out
    assert "Quote lyz for the whole curve" in (folder / "report.html").read_text()
    assert (folder / "plots/harmonics_by_class.pdf").read_bytes().startswith(b"%PDF")
    assert "[variations]" in (folder / "analysis.toml").read_text()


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
