"""An interrupt, a bad event or a second thread loses nothing in silence."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same

import lyzflow
from lyzflow._calibration import Corrections
from lyzflow._reading import flat
from lyzflow._state import filling

PHI = np.random.default_rng(1).uniform(0, 6, (600, 20))


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(flat, "_BATCH_EVENTS", 50)


def one_by_one(state, rows):
    for row in rows:
        state.fill_event(phi=row)
    return state


def at_once(rows):
    return lyzflow.Accumulator().fill({"phi": rows})


def interrupt(*arguments, **options):
    raise KeyboardInterrupt


def test_a_copy_has_sums_and_waiting_events_of_its_own():
    state = one_by_one(lyzflow.Accumulator(), PHI[:120])
    twin = one_by_one(copy.copy(state), PHI[120:])
    assert_same(state, at_once(PHI[:120]))
    assert_same(twin, at_once(PHI))


def test_an_interrupt_before_a_batch_is_summed_loses_none_of_it(monkeypatch):
    state = one_by_one(lyzflow.Accumulator(), PHI[:50])
    with monkeypatch.context() as patch:
        patch.setattr(Corrections, "select", interrupt)
        with pytest.raises(KeyboardInterrupt):
            state.fill_event(phi=PHI[50])
    assert_same(one_by_one(state, PHI[51:]), at_once(PHI))


def test_an_interrupt_in_mid_sum_is_not_passed_over(monkeypatch):
    state = one_by_one(lyzflow.Accumulator(), PHI[:30])
    with monkeypatch.context() as patch:
        patch.setattr(filling, "_add", interrupt)
        with pytest.raises(KeyboardInterrupt):
            state.result()
    with pytest.raises(lyzflow.InputError, match="incomplete"):
        state.result()


def test_bad_events_are_counted_and_the_rest_of_their_batch_is_kept():
    state, rows = (
        lyzflow.Accumulator(lyzflow.Config(acceptance_run="run", methods="qc2,ep")),
        PHI[:40],
    )
    runs = np.where(np.isin(np.arange(40), [7, 8, 31]), 0.5, 1)
    for row, run in zip(rows, runs, strict=True):
        state.fill_event(phi=row, run=run)
    with pytest.raises(lyzflow.InputError, match=r"whole number.* 3 of the last events"):
        state.result()
    result = state.result()
    assert_same(
        result,
        lyzflow.Accumulator(state.config).fill({"phi": rows[runs == 1], "run": runs[runs == 1]}),
    )
    assert result.cut_flow["events"] == {"read": 40, "dropped": {flat.REFUSED: 3}, "used": 37}
    assert "dropped 3 of 40 events" in result.warnings[0]


def test_a_first_event_with_the_wrong_columns_can_be_given_again():
    state = lyzflow.Accumulator()
    with pytest.raises(lyzflow.InputError, match="phi"):
        state.fill_event(angle=PHI[0])
    assert_same(one_by_one(state, PHI), at_once(PHI))


def test_threads_that_share_a_state_lose_nothing():
    state, interval = lyzflow.Accumulator(), sys.getswitchinterval()

    def work(k):
        rows = PHI[k::6]
        if k < 4:
            one_by_one(state, rows)
        for part in np.split(rows, 10) if k >= 4 else ():
            state.fill({"phi": part}) if k == 4 else state.__iadd__(at_once(part))
            assert copy.copy(state).result().classes[0].tracks % 20 == 0

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(work, range(6)))
    finally:
        sys.setswitchinterval(interval)
    assert_same(state, at_once(PHI))


def test_a_state_that_is_filled_while_it_is_pickled_is_refused():
    state = at_once(PHI)
    begun = state.__getstate__()
    state.fill({"phi": PHI})
    with pytest.raises(RuntimeError, match="another thread"):
        pickle.dumps(begun)


@pytest.mark.parametrize("edges", [[0, 3 + 1e-12, 7], [0, 3, 7 - 1e-12]])
def test_profiles_whose_edges_differ_in_the_last_digits_are_refused_and_stay_whole(events, edges):
    result = lyzflow.Accumulator(lyzflow.Config(methods="lyz")).fill(events).result()
    profile = lyzflow.Profile(result, {"phi": [0, 3, 7]}).fill(events[:100])
    before = profile.count().values().tolist()
    with pytest.raises(lyzflow.InputError, match="last digits"):
        profile += lyzflow.Profile(result, {"phi": edges}).fill(events[100:200])
    assert profile.count().values().tolist() == before


def test_numpy_s_errors_and_warnings_cannot_stop_a_fill_halfway():
    state = lyzflow.Accumulator(lyzflow.Config(track_weight="w"))
    with np.errstate(invalid="raise"), pytest.raises(RuntimeWarning, match="were added"):
        state.fill({"phi": PHI, "w": np.full(PHI.shape, 1e-200)})
    assert state.result().classes[0].events == len(PHI)
