"""Long arrays are filled in windows."""

import tracemalloc

import awkward as ak
import numpy as np
import pytest
from support import PT, assert_same

import lyzflow
from lyzflow._reading import windows
from lyzflow._state import base

SETTINGS = {
    "collection": "Track",
    "methods": "qc2,sp,ep",
    "event_cut": "abs(vz) < 8",
    "track_cut": "nhits > 70",
    "track_weight": "1 + pt",
    "subsamples": 10,
    "bins": {"pt": "0:3:3", "k0": {"axes": {"mass": "0.44:0.56:2"}, "collection": "K0"}},
    "variations": {"tight": {"track_cut": "nhits > 90", "source": "hits"}},
}


def in_windows(monkeypatch, tracks):
    """Return the list to which the ends of every fill's windows will be added."""
    found = []
    monkeypatch.setattr(windows, "_TRACKS", tracks)
    monkeypatch.setattr(windows, "_FEW_EVENTS", 0)
    monkeypatch.setattr(
        base,
        "window_ends",
        lambda events, least: found.append(windows.window_ends(events, 0)) or found[-1],
    )
    return found


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
@pytest.mark.parametrize("chosen", [slice(None), slice(7, None), np.arange(2400)[::-2]])
def test_windows_give_what_the_whole_gives(collisions, monkeypatch, chosen, acceptance):
    events, config = collisions[1][chosen], lyzflow.Config(**SETTINGS, acceptance=acceptance)
    calibration = lyzflow.calibrate(events, config)
    whole = lyzflow.Accumulator(config, calibration=calibration).fill(events).result()
    ends = in_windows(monkeypatch, 30_000)
    state = lyzflow.Accumulator(config, calibration=calibration).fill(events[:100])
    found = state.fill(events[100:]).result()
    assert len(ends[-1]) > 2
    assert_same(found, whole, rel=1e-7)
    assert (found.cut_flow, found.warnings) == (whole.cut_flow, whole.warnings)


def test_a_refusal_in_the_last_window_adds_nothing(events, monkeypatch):
    ends, config = in_windows(monkeypatch, 100_000), lyzflow.Config(true_plane="psi")
    state = lyzflow.Accumulator(config).fill(events[:50])
    before = state.result().to_dict()
    with pytest.raises(lyzflow.InputError, match="degrees"):
        state.fill(ak.with_field(events, np.append(events.psi[:-1], 200.5), "psi"))
    assert len(ends[-1]) > 2
    assert state.result().to_dict() == before


def test_the_memory_does_not_grow_with_the_arrays_even_if_they_begin_empty(events, monkeypatch):
    monkeypatch.setattr(windows, "_TRACKS", 100_000)
    config = lyzflow.Config(methods="qc2", track_weight="1 + pt", bins={"pt": PT})
    lyzflow.Accumulator(config).fill(events)

    def peak(times):
        tracks = ak.zip({"phi": events.phi, "pt": events.pt})
        many = ak.to_packed(ak.concatenate([tracks[:1000, :0], *[tracks] * times]))
        tracemalloc.start()
        lyzflow.Accumulator(config).fill(many)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(8) < 1.5 * peak(2)
