"""Percentiles of an estimator."""

import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lyzflow
from lyzflow._calibration import centrality


def ranked(*parts):
    total = centrality.Ranking()
    for values in parts:
        (part := centrality.Ranking()).add(np.array(values), np.ones(len(values)))
        total += part
    return total.table()


NUMBERS = st.lists(st.floats(-1e30, 1e30) | st.integers(-3, 3).map(float), min_size=1, max_size=30)


@given(NUMBERS, NUMBERS)
def test_the_percentile_is_the_share_above_and_half_of_the_equal(first, second):
    values = np.array(first + second)
    expected = 100 * (stats.rankdata(-values) - 0.5) / len(values)
    table = ranked(first, second)
    assert centrality.percentile(table, values) == pytest.approx(expected)
    assert centrality.percentile(table, np.array([2e30, -2e30])) == pytest.approx([0, 100])


def test_many_values_need_a_bounded_table_that_does_not_depend_on_their_order():
    values = np.random.default_rng(1).normal(1e6, 1, 200_000)
    table = ranked(values)
    assert table.shape[1] < 140_000
    assert np.array_equal(table, ranked(*np.split(np.sort(values), [10, 150_000])))
    exact = 100 * stats.rankdata(-values) / len(values)
    assert abs(centrality.percentile(table, values) - exact).max() < 0.02


def class_sizes(events, edges="0:100:4", **settings):
    config = lyzflow.Config(
        collection="Track", methods="qc2", classes={"centrality": edges}, **settings
    )
    state = lyzflow.Accumulator(calibration=lyzflow.calibrate(events, config)).fill(events)
    return [entry.events for entry in state.result().classes]


def test_the_classes_are_percentiles_of_the_events_that_pass(collisions):
    events = collisions[1]
    passing = events[abs(events.vz) < 4]
    total = np.asarray(ak.sum(ak.values_astype(passing.V0A_amp, float), axis=1))
    percent = 100 * (stats.rankdata(-total) - 0.5) / len(total)
    expected = np.histogram(percent[(passing.nTrack > 0) & (percent < 60)], [0, 25, 50, 75, 100])[0]
    cut = "abs(vz) < 4 and centrality < 60"
    assert class_sizes(events, centrality="sum(V0A_amp)", event_cut=cut) == expected.tolist()
    cut = "(abs(vz) < 4) & (centrality < 60)"
    assert class_sizes(events, centrality="sum(V0A_amp)", event_cut=cut) == expected.tolist()
    assert expected[0] == round(len(passing) / 4)


def test_event_weights_count_and_a_branch_of_that_name_can_be_ranked():
    events = {"Track_phi": [[1.0]] * 40, "centrality": np.arange(40), "g": np.repeat([1, 3], 20)}
    assert class_sizes(events, [0, 75, 100], centrality="centrality", event_weight="g") == [20, 20]
    assert class_sizes(
        events, [0, 75, 100], centrality="centrality", event_weight="centrality"
    ) == [30, 10]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"centrality": "V0A_amp"}, "take its sum"),
        (
            {"centrality": "multiplicity", "track_cut": "centrality < 50"},
            "cannot use multiplicity",
        ),
        ({}, "--centrality"),
    ],
)
def test_a_centrality_that_cannot_be_made_is_refused(collisions, settings, words):
    config = lyzflow.Config(collection="Track", classes={"centrality": [0, 50]}, **settings)
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.analyze(collisions[0], config)


def test_events_without_a_centrality_are_counted_and_warned_of():
    events = {"phi": [[1.0]] * 3, "energy": [1, np.nan, 2]}
    config = lyzflow.Config(centrality="energy", classes={"centrality": [0, 50]})
    result = (
        lyzflow.Accumulator(calibration=lyzflow.calibrate(events, config)).fill(events).result()
    )
    assert result.cut_flow["events"]["dropped"] == {"no centrality": 1, "outside the classes": 1}
    assert "missing centrality" in result.warnings[0]


def test_fill_asks_for_the_calibration():
    with pytest.raises(lyzflow.InputError, match="centrality needs a calibration"):
        lyzflow.Accumulator(lyzflow.Config(centrality="b"))
