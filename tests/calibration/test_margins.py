"""A calibration that is too large for all its cells keeps their margins."""

import awkward as ak
import numpy as np
import pytest
import toys
from samples import flowing
from support import agrees

import lyzflow
from lyzflow._calibration import passes

EVENTS, FLOW = 16_000, 0.12
SETTINGS = {
    "methods": "lyz,qc2,qc4",
    "classes": {"cent": [0, 50, 100]},
    "bins": {"pt": [0, 0.6, 50], "soft": {"axes": {"pt": [0, 0.6, 50]}, "select": "eta > 0"}},
    "correlators": {"third": "3 -3"},
}
CORRECTED = {"acceptance": "recenter", "acceptance_run": "run", "acceptance_by": {"vz": [0, 1, 2]}}


@pytest.fixture(scope="module")
def events():
    """Holes by run and vertex, by run and class, and by pT. The runs differ in their events too."""
    rng, tracks = np.random.default_rng(5), flowing(4, EVENTS, 150, FLOW)
    run = rng.integers(0, 8, EVENTS)
    central = rng.random(EVENTS) < np.where(run % 2, 0.8, 0.2)
    upstream = rng.random(EVENTS) < np.where(run % 4 < 2, 0.7, 0.3)
    chance = np.ones(len(tracks["phi"]))
    for cell in (2 * run + upstream, 2 * run + central):
        direction = rng.uniform(0, toys.TURN, 16)[cell][tracks["event"]]
        chance *= 0.85 + 0.15 * np.cos(2 * tracks["phi"] - direction)
    chance *= toys.outside(tracks, 1, 40 * (tracks["pt"] > 0.6))
    seen = toys.kept(tracks, rng.random(len(chance)) < chance)
    columns = {"run": run, "cent": 25 + 50 * central, "vz": 0.5 + upstream}
    return ak.Array(toys.lists(seen, EVENTS) | columns)


def calibrated(events, whole_bytes, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passes, "WHOLE_BYTES", whole_bytes)
        return lyzflow.calibrate(events, lyzflow.Config(**SETTINGS | CORRECTED), **options)


def test_the_margins_correct_as_all_cells_do(events, tmp_path):
    calibrated(events, 0).save(tmp_path / "margins.root")
    margins, whole = lyzflow.load(tmp_path / "margins.root"), calibrated(events, 2**30)
    assert "centres/run and place" in margins._calibration.arrays
    assert "centres" in whole._calibration.arrays
    found, expected = (
        lyzflow.Accumulator(calibration=x).fill(events).result() for x in (margins, whole)
    )
    raw = lyzflow.Accumulator(lyzflow.Config(**SETTINGS)).fill(events).result()
    assert raw.classes[0].methods["qc2"].value > 1.2 * FLOW
    assert not found.warnings
    for mine, theirs in zip(found.classes, expected.classes, strict=True):
        assert mine.correlators["third"].value == pytest.approx(
            theirs.correlators["third"].value, abs=2e-5
        )
        for name, estimate in mine.methods.items():
            other = theirs.methods[name]
            assert estimate.status == "ok", estimate.reason
            assert agrees(estimate, FLOW, allowance=0.015)
            assert estimate.value == pytest.approx(other.value, abs=0.25 * other.error)
            for key, bins in estimate.differential.items():
                shift = bins.value - other.differential[key].value
                assert np.all(abs(shift) < 0.5 * bins.error), (name, key)


def test_it_does_not_matter_when_the_runs_become_too_many(events, tmp_path, monkeypatch):
    """Each part has few enough runs for all cells, but for the last."""
    events = events[:4000]
    limit = passes.bytes_of(calibrated(events[:50], 0)._plan.analyses, 4).total()
    expected = calibrated(events, limit)._calibration.arrays
    run, late = events.run, np.arange(len(events)) > 3000
    chosen = (run < 3) & ~late, (run >= 3) & (run < 6) & ~late, (run >= 6) & ~late, late
    monkeypatch.setattr(passes, "WHOLE_BYTES", limit)
    for k, mask in enumerate(chosen):
        calibrated(events[mask], limit, step=True).save(tmp_path / f"part{k}.root")
    parts = [lyzflow.load(tmp_path / f"part{k}.root") for k in range(4)]
    for order in (parts, parts[::-1]):
        found = sum(order)._calibration_for_use().arrays
        assert found.keys() == expected.keys()
        for name, array in expected.items():
            assert found[name] == pytest.approx(array, abs=1e-7, nan_ok=True), name


def test_too_few_events_are_left_as_they_are(events):
    few = events[:60]
    found = lyzflow.Accumulator(calibration=calibrated(few, 0)).fill(few).result()
    assert any(
        "100% of the tracks or objects were not corrected" in text for text in found.warnings
    )
