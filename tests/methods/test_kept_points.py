"""A large state keeps, for its bins, only the points of the lattice near each class's zero."""

import pickle

import numpy as np
import pytest
from support import PT, assert_same

import lyzflow
from lyzflow._observables.zeros import kept_points

SETTINGS = {
    "methods": "lyz,qc2",
    "track_weight": "1 + 0.5 / (1 + pt)",
    "classes": {"cent": "0:100:4"},
    "acceptance": "recenter",
    "acceptance_run": "run",
    "bins": {"pt": PT, "positive": {"axes": {"pt": PT}, "select": "charge > 0"}},
}


@pytest.fixture(scope="module")
def sample():
    """Four classes, whose multiplicities differ enough for their points to differ."""
    options = {"multiplicity": (60, 500), "flow": {2: 0.12}, "saturation": 0, "dead_sector": 20}
    events = lyzflow.simulate(events=8000, seed=3, **options)
    events["run"] = np.arange(len(events)) % 2
    return events


def filled(events, large, calibration=None, **changes):
    config = lyzflow.Config(**SETTINGS | changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept_points, "LARGE", 0 if large else kept_points.LARGE)
        calibration = calibration or lyzflow.calibrate(events, config)
        return lyzflow.Accumulator(config, calibration=calibration).fill(events)


@pytest.fixture(scope="module")
def both(sample):
    return filled(sample, large=True), filled(sample, large=False)


def bins_of(result, index):
    return result.classes[index].methods["lyz"].differential["pt"]


def test_half_of_the_points_give_the_same_values_and_errors(both):
    less, whole = both
    assert less._size < 0.7 * whole._size
    assert np.isfinite(bins_of(less.result(), 1).value).all()
    assert_same(less, whole, rel=1e-6)


@pytest.mark.parametrize("combine", ["pool", "average"])
def test_like_classes_and_bins_can_be_joined(both, combine):
    assert len({*both[0]._corrections["nominal", 2].spreads}) > 1
    wanted = {"classes": [0, 100], "bins": {"pt": [0, 1, 5]}, "combine": combine}
    less, whole = (state.result(**wanted) for state in both)
    assert np.isfinite(bins_of(less, 0).value).all()
    assert_same(less, whole, rel=1e-6)


def test_a_zero_outside_the_kept_points_says_so_and_keeps_its_integrated_value():
    def toy(multiplicity, flow):
        options = {"multiplicity": multiplicity, "flow": {2: flow}, "saturation": 0, "seed": 2}
        return lyzflow.simulate(events=2000, **options)

    settings = {"classes": None, "acceptance_run": None, "bins": {"pt": PT}}
    known = lyzflow.calibrate(toy(1500, 0.01), lyzflow.Config(**SETTINGS | settings))
    less, whole = (filled(toy(200, 0.2), large, known, **settings) for large in (True, False))
    found, expected = (state.result().classes[0].methods["lyz"] for state in (less, whole))
    assert found.value == expected.value == pytest.approx(0.2, rel=0.05)
    assert np.isfinite(expected.differential["pt"].value).all()
    bins = found.differential["pt"]
    assert np.isnan(bins.value).all()
    assert set(bins.status) == {"undetermined"}
    assert all("outside_lattice" in flags for flags in bins.flags)


def test_at_the_edge_of_the_kept_points_bins_are_the_same_or_undetermined(sample, monkeypatch):
    events, settings = sample[:1500], {"classes": None, "bins": {"pt": PT}, "methods": "lyz"}
    whole = filled(events, False, **settings)
    expected, known = bins_of(whole.result(), 0), []
    for step in range(4, 10):
        monkeypatch.setattr(kept_points, "_MIDDLE", 2.2 * 2 ** (step / 6))
        found = bins_of(filled(events, True, whole, **settings).result(), 0)
        known.append(np.isfinite(found.value).all())
        if known[-1]:
            assert found.value == pytest.approx(expected.value, rel=1e-10)
            assert found.error == pytest.approx(expected.error, rel=1e-9)
    assert set(known) == {True, False}


def test_such_states_save_pickle_and_merge(sample, both, tmp_path, monkeypatch):
    less, _ = both
    first, second = (filled(part, True, less) for part in (sample[:2500], sample[2500:]))
    monkeypatch.setattr(kept_points, "LARGE", 0)
    first.save(tmp_path / "first.root")
    total = lyzflow.load(tmp_path / "first.root") + pickle.loads(pickle.dumps(second))
    assert total._size == less._size
    for index in range(3):
        found, expected = bins_of(total.result(), index), bins_of(less.result(), index)
        assert found.value == pytest.approx(expected.value, rel=1e-9, nan_ok=True)


def test_without_a_measured_acceptance_all_points_are_kept(monkeypatch):
    config = lyzflow.Config(bins={"pt": PT})
    size = lyzflow.Accumulator(config)._size
    monkeypatch.setattr(kept_points, "LARGE", 0)
    assert lyzflow.Accumulator(config)._size == size
