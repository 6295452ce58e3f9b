"""Sums over lists, indices into them, and membership, against plain Python."""

import math

import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, write_tree

import lyzflow
from lyzflow._expression import parse
from lyzflow._reading import events_from_arrays

LISTS = st.lists(st.lists(st.integers(-5, 5), max_size=5), min_size=1, max_size=5)
PLAIN = {
    "sum(x)": sum,
    "mean(x)": lambda x: sum(x) / len(x) if x else math.nan,
    "count(x > 1)": lambda x: sum(v > 1 for v in x),
    "any(x > 1)": lambda x: any(v > 1 for v in x),
    "all(x > 1)": lambda x: all(v > 1 for v in x),
    "min(x)": lambda x: min(x, default=math.nan),
    "max(min(x, 2))": lambda x: max((min(v, 2) for v in x), default=math.nan),
    "sum(x * index(x))": lambda x: sum(k * v for k, v in enumerate(x)),
    "sum(index(x) * is_copy(x))": lambda x: sum(k for k, v in enumerate(x) if v in x[:k]),
    "count(x > mean(x))": lambda x: sum(v > sum(x) / len(x) for v in x),
    "count(x not in [-2, 0, 3])": lambda x: sum(v not in (-2, 0, 3) for v in x),
    "x[count(x < 9) - 1]": lambda x: x[-1] if x else math.nan,
}


def values(text, **columns):
    return events_from_arrays(columns, lyzflow.Config()).evaluate(text).values.tolist()


@given(LISTS, st.sampled_from(sorted(PLAIN)))
def test_each_event_gets_what_python_gives_for_its_list(lists, text):
    x = ak.values_astype(ak.Array([[0], *lists]), np.int8)[1:]
    assert values(text, x=x, phi=x) == pytest.approx(
        [PLAIN[text](own) for own in lists], nan_ok=True
    )
    assert parse(parse(text).canonical) == parse(text)


def test_one_collection_is_reached_by_anothers_indices():
    columns = {"phi": [[0.5, 1.5, 2.5], [], [3.5]], "k": [[2, 0, -1], [0], [0, 1]]}
    expected = [2.5, 0.5, math.nan, math.nan, 3.5, math.nan]
    assert values("phi[k]", **columns) == pytest.approx(expected, nan_ok=True)
    for text, words in [
        ("phi[phi]", "whole number"),
        ("phi[phi > 1]", "count"),
        ("sum(sum(k))", "one value"),
    ]:
        with pytest.raises(lyzflow.InputError, match=words):
            values(text, **columns)


def test_membership_is_exact_and_a_missing_value_has_none():
    big = np.array([2**62 + 1, 2**62, 3])
    assert values(f"n in [{2**62 + 1}, 3.0, 0.5]", n=big) == [True, False, True]
    assert values("n in (-1, 300)", n=np.array([255, 44], np.uint8)) == [False, False]
    assert values("x not in [1]", x=[1, 2, np.nan]) == [False, True, False]
    assert values("not in in [2] and in > 0", **{"in": [1, 2]}) == [True, False]
    assert values(f"n in {list(range(100_001, 110_000, 2))}", n=[100_003, 100_004]) == [True, False]


def test_padding_and_rows_of_tracks_are_summed_as_their_lists(events, tmp_path):
    events, settings = events[:100], {"event_cut": "count(pt < 0.3) > 42", "methods": "qc2"}
    expected = lyzflow.Accumulator(lyzflow.Config(**settings)).fill(events)
    assert expected.result().classes[0].events == ak.sum(ak.sum(events.pt < 0.3, axis=1) > 42) > 10
    padded = {k: ak.to_numpy(ak.fill_none(ak.pad_none(events[k], 250), 0)) for k in ("phi", "pt")}
    path = write_tree(tmp_path / "a.root", padded | {"ntracks": ak.num(events.pt)})
    assert_same(lyzflow.analyze(path, lyzflow.Config(**settings)), expected)
    rows = {k: ak.flatten(events[k]) for k in ("phi", "pt")}
    rows["event"] = np.repeat(np.arange(100), ak.num(events.pt))
    assert_same(
        lyzflow.Accumulator(lyzflow.Config(**settings, group_by="event")).fill(rows), expected
    )
