"""A dry run tells what the run then does."""

import re

import pytest

import lyzflow

FLAGS = "--collection", "Track", "--centrality", "sum(V0A_amp)", "--classes", "centrality=0:80:4"
FLAGS += "--bins", "pt=0:4:20", "--acceptance", "recenter", "--acceptance-run", "run", "-n", "2,3"


def topics(outcome):
    assert outcome.code == 0, outcome.err
    return dict(line.split(None, 1) for line in re.sub(r"\n +", " ", outcome.out).splitlines())


def test_it_writes_nothing_and_foresees_the_sizes(cli, collisions, tmp_path):
    path, output = collisions[0], tmp_path / "state.root"
    found = topics(cli("run", path, *FLAGS, "-o", output, "--dry-run"))
    assert not list(tmp_path.iterdir())
    assert found["input"] == "1 file with 2,400 entries"
    assert found["branches"] == "Track_phi, Track_pt, V0A_amp, run"
    assert found["analyses"] == "2: v2, v3 for nominal"
    assert re.fullmatch("3: .*centrality, .*centres, sums", found["passes"])

    cli("run", path, *FLAGS, "-o", output)
    state = lyzflow.load(output)
    sizes = {name: table.view().nbytes for name, table in state.histograms.items()}
    held = sum(h.view().nbytes for sums in state._sums.values() for h in sums.allocated().values())
    assert float(found["state"].split()[0]) == pytest.approx(held / 2**20, abs=0.5)
    share = 2 * sizes["v2/nominal/lyz/pt"] / held
    assert f"are: lyz in bins {share:.0%}" in found["state"]
    maps = sum(x.nbytes for name, x in state._calibration.arrays.items() if "centres" in name)
    assert float(found["calibration"].split()[0]) == pytest.approx(maps / 4 / 2**20, rel=0.05)
    assert topics(cli("run", path, "--calibration", output, "--dry-run"))["passes"] == "1: sums"


def test_it_checks_the_names_and_describes_a_state_that_a_run_refuses(cli, collisions):
    path = collisions[0]
    assert cli("run", path, *FLAGS, "--track-cut", "nhit > 3", "--dry-run").refused('"nhit"')
    large = *FLAGS, "--subsamples", 1000, "--angles", 100
    assert "over the limit" in topics(cli("run", path, *large, "--dry-run"))["state"]
    assert cli("run", path, *large).refused("GB of sums", "lyz in bins")
