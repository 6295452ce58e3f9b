"""What the commands show of the input, and of a calibration."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lyzflow

DATA = Path(__file__).parents[1] / "data"
SETTINGS = {
    "collection": "Track",
    "methods": "lyz,sp",
    "centrality": "sum(V0A_amp)",
    "classes": {"centrality": [0, 30, 60]},
    "acceptance": "recenter",
    "acceptance_run": "run",
    "subevents": {"v0a": {"amplitude": "V0A_amp", "phi": "(index(V0A_amp) % 8 + 0.5) * pi / 4"}},
    "plane": "v0a",
    "resolution": "backward,forward",
}


def test_a_calibration_is_shown_as_what_it_is(cli, collisions, tmp_path):
    path, events = collisions
    lyzflow.calibrate(path, lyzflow.Config(**SETTINGS)).save(saved := tmp_path / "c.root")
    shown = cli("report", saved, "--qa", tmp_path / "qa", "--html", tmp_path / "c.html")
    assert shown.code == 0
    assert shown.out == cli("inspect", saved).out
    assert all(word in shown.out for word in ("a calibration", "v0a: 32 channels", "recentring"))
    limit = float(shown.out.partition("30% at ")[2].partition(",")[0])
    assert limit == pytest.approx(np.quantile(np.sum(events.V0A_amp, axis=1), 0.7), rel=0.01)
    assert len(list((tmp_path / "qa").glob("calibration_*.png"))) == 3
    assert (tmp_path / "c.html").read_text().count("<img") == 3
    assert cli("report", saved, "--html", tmp_path / "c.html").code == 0
    assert cli("report", saved, "--correctionlib", tmp_path / "w.json").code == 2
    assert cli("report", saved, "--json").json["classes"][0]["events"] == 0


@pytest.mark.parametrize(("silent", "limit"), [(8, 93), (150, 1)])
def test_the_limits_of_the_centrality_are_values_that_events_have(cli, tmp_path, silent, limit):
    """The most peripheral events leave no signal, and the others 1, 2, 3 and so on."""
    signal = np.maximum(np.arange(1.0, 1001) - silent, 0)
    events = {"phi": np.random.default_rng(1).uniform(0, 6, (1000, 5)), "signal": signal}
    config = lyzflow.Config(centrality="signal", classes={"centrality": [0, 90, 100]})
    lyzflow.calibrate(events, config).save(saved := tmp_path / "c.root")
    shown = cli("report", saved, "--qa", tmp_path / "qa")
    assert shown.code == 0
    assert " ".join(shown.out.split()).partition("90% at ")[2].split()[0].strip(",") == str(limit)
    assert (tmp_path / "qa" / "calibration_centrality.png").exists()


def test_a_step_and_a_state_say_what_they_are(cli, collisions, tmp_path):
    lyzflow.calibrate(collisions[0], lyzflow.Config(**SETTINGS), step=True).save(
        tmp_path / "p.root"
    )
    assert "pass for the centrality" in cli("inspect", tmp_path / "p.root").out
    assert "30% at" in cli("report", tmp_path / "p.root").out
    assert "a state of 2,000 events" in cli("inspect", DATA / "format1.root").out
    assert "a profile of" in cli("inspect", DATA / "format2_profile.root").out


def test_an_old_state_says_that_it_has_no_plots_of_its_input(cli, tmp_path):
    assert cli("report", DATA / "format1.root", "--html", tmp_path / "r.html").code == 0
    assert "have 0 of the 2,000 events" in (tmp_path / "r.html").read_text()


def test_qa_writes_the_figures_and_replaces_only_its_own(cli, files, tmp_path):
    words = "run", files[0], "--methods", "qc2", "--monitor", "cent", "--qa", tmp_path
    assert cli(*words).code == 0
    written = {path.stem for path in tmp_path.iterdir()}
    assert written == {"tracks", "acceptance", "events", "monitor", "reference_q2"}
    for name in written:
        own = (tmp_path / f"{name}.png").read_bytes()
        (tmp_path / f"{name}.png").write_bytes(b"mine")
        assert cli(*words).refused(f"{name}.png", "--force")
        (tmp_path / f"{name}.png").write_bytes(own)
    assert cli("run", files[0], "--monitor", "cents").refused('Did you mean "cent"')


@pytest.mark.slow
def test_the_weak_sector_of_the_reference_sample_is_found(cli, shared, tmp_path):
    script = shared / "reference" / "make_minbias.py"
    subprocess.run([sys.executable, script, tmp_path, "4000"], check=True)
    settings, state = script.with_name("realistic.toml"), tmp_path / "s.root"
    flags = "--acceptance", "recenter", "--acceptance-run", "run", "--qa", tmp_path / "qa"
    outcome = cli("run", tmp_path / "run*.root", "-c", settings, *flags, "-o", state)
    assert "run not in [1003]" in outcome.err
    quality = lyzflow.load(state).quality
    assert "its yield from φ = 1.05 to" in quality.outlying_runs[1003]
    raw, recentred = quality["reference/plane2"].values()
    assert recentred.var() / recentred.mean() < 1.6 < raw.var() / raw.mean()
