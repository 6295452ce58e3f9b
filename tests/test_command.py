import os
import subprocess
import sys

import lyzflow
from lyzflow._cli.arguments import build_parser


def test_the_demo_finds_its_flow_and_writes_a_report(cli, tmp_path):
    outcome = cli("demo", "-o", tmp_path / "new")
    found = lyzflow.load(tmp_path / "new/state.root").result().classes[0].methods
    assert abs(found["lyz"].value - 0.08) < 3 * found["lyz"].error < found["qc2"].value - 0.08
    assert "Quote lyz" in outcome.out
    assert "Quote lyz" in (tmp_path / "new/report.html").read_text()
    assert (tmp_path / "new/plots/v2_pt.pdf").read_bytes().startswith(b"%PDF")


def test_every_setting_has_a_flag():
    commands = build_parser()._subparsers._group_actions[0].choices
    assert lyzflow.Config().to_dict().keys() <= {action.dest for action in commands["run"]._actions}


def imported(*words):
    command = [sys.executable, "-X", "importtime", "-m", "lyzflow", *map(str, words)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_and_a_plain_run_import_no_more_than_they_need(files):
    assert "numpy" not in imported("run", "--help")
    modules = imported("run", files[0])
    assert "numba" in modules
    assert not modules & {
        "matplotlib",
        "pandas",
        "coffea",
        "distributed",
        "hepdata_lib",
        "particle",
    }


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
