import pickle
from itertools import pairwise

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import METHODS, PT, assert_same, write_tree

import lyzflow

CONFIG = lyzflow.Config(
    bins={"pt": PT}, classes={"cent": [0, 50, 100]}, weight="min(pt, 2)", event_cut="psi > 0.3"
)


@pytest.fixture(scope="module")
def whole(events):
    return lyzflow.Accumulator(CONFIG).fill(events).result().to_dict()


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 3000), max_size=5), seed=st.integers(0, 99))
def test_any_split_order_and_grouping_gives_the_same_result(events, whole, cuts, seed):
    rng = np.random.default_rng(seed)
    states = [
        lyzflow.Accumulator(CONFIG).fill(events[part])
        for part in np.split(rng.permutation(3000), sorted(cuts))
    ]
    while len(states) > 1:
        states.append(states.pop(rng.integers(len(states))) + states.pop(rng.integers(len(states))))
    assert_same(states[0], whole)
    assert states[0].result().cut_flow == whole["cut_flow"]


@settings(max_examples=5)
@given(size=st.integers(60, 2000), order=st.permutations(range(3)))
def test_chunk_size_and_file_order_do_not_matter(files, whole, size, order):
    assert_same(lyzflow.analyze([files[k] for k in order], CONFIG, chunk_size=size), whole)


def test_every_method_is_independent_of_chunking(files, events, tmp_path):
    config = lyzflow.Config(
        methods=METHODS, bins={"pt": [0, 1, 3]}, acceptance="weights", eta_gap=0.1
    )
    one_file = write_tree(tmp_path / "all.root", events[:2100])
    assert_same(
        lyzflow.analyze(files[:2], config, chunk_size=333), lyzflow.analyze(one_file, config)
    )


def test_adding_changes_neither_state(events, whole):
    first, second = (
        lyzflow.Accumulator(CONFIG).fill(part) for part in (events[:1000], events[1000:])
    )
    before = first.result()
    assert_same(sum([first, pickle.loads(pickle.dumps(second))]), whole)
    sum([first]).fill(events)
    assert_same(first, before)


def test_different_settings_refuse_to_merge_and_are_named():
    first = lyzflow.Accumulator(lyzflow.Config(track_cut="pt>1 && eta<2"))
    first += lyzflow.Accumulator(lyzflow.Config(track_cut="pt > 1.0 and eta < 2"))
    with pytest.raises(lyzflow.InputError, match=r"track-cut .*; angles \(5 against 4\)"):
        first + lyzflow.Accumulator(lyzflow.Config(angles=4))


def test_overlapping_states_refuse_to_merge(files):
    first = lyzflow.analyze(files[:2])
    before = first.result()
    with pytest.raises(lyzflow.InputError, match=r"part1\.root.*twice"):
        first += lyzflow.analyze(files[1:])
    assert_same(first, before)


def test_a_refused_fill_adds_nothing(events, whole):
    state = lyzflow.Accumulator(CONFIG).fill(events)
    for bad in (events[["phi", "pt", "psi"]], {"phi": [[1.0]], "pt": [1, 2]}, "events.root", None):
        with pytest.raises(lyzflow.InputError):
            state.fill(bad)
    assert state.result().to_dict() == whole


def test_flat_arrays_and_single_events(events, whole):
    counts = ak.to_numpy(ak.num(events.phi))
    phi, pt = (ak.to_numpy(ak.flatten(events[name])) for name in ("phi", "pt"))
    own = {"cent": ak.to_numpy(events.cent), "psi": ak.to_numpy(events.psi)}
    assert_same(lyzflow.Accumulator(CONFIG).fill_flat(counts, {"phi": phi, "pt": pt}, own), whole)
    with pytest.raises(lyzflow.InputError, match="counts add up"):
        lyzflow.Accumulator().fill_flat(counts, {"phi": phi[1:]})

    state, reused = lyzflow.Accumulator(CONFIG), np.empty((2, 250), np.float32)
    for k, (stop, count) in enumerate(zip(np.cumsum(counts), counts, strict=True)):
        reused[:, :count] = phi[stop - count : stop], pt[stop - count : stop]
        state.fill_event(
            phi=reused[0, :count], pt=reused[1, :count], cent=own["cent"][k], psi=own["psi"][k]
        )
    assert_same(pickle.loads(pickle.dumps(state)), whole)
    assert_same(lyzflow.Accumulator(CONFIG) + state, whole)


def test_the_shapes_that_arrays_come_in(events):
    phi, pt = (ak.values_astype(events[name][:500, :100], float) for name in ("phi", "pt"))
    config = lyzflow.Config(weight="pt")
    expected = lyzflow.Accumulator(config).fill({"phi": phi, "pt": pt}).result().classes[0]
    tracks = ak.zip({"phi": phi, "pt": pt})
    for arrays in (
        tracks,
        ak.Array({"Track": tracks}),
        ak.mask(ak.concatenate([tracks, tracks]), np.arange(1000) < 500),
        {"phi": ak.to_numpy(phi), "pt": ak.to_numpy(pt).astype(">f8")},
        ak.zip({"rho": pt, "phi": phi}, with_name="Momentum2D"),
        ak.zip({"x": pt * np.cos(phi), "y": pt * np.sin(phi)}, with_name="Momentum2D"),
    ):
        found = lyzflow.Accumulator(config).fill(arrays).result().classes[0]
        assert found.methods["qc2"].cumulant == pytest.approx(
            expected.methods["qc2"].cumulant, rel=1e-9
        )


@given(
    st.lists(st.floats(-5, 5, width=32), min_size=2, max_size=8, unique=True),
    st.sampled_from(["f4", "f8"]),
)
def test_bins_are_half_open(numbers, dtype):
    edges = np.unique(np.round(numbers, 1) + 0.0).tolist()
    edges = edges if len(edges) > 1 else [0.1, 0.3]
    x = np.array([*edges, *numbers, np.nan], dtype)
    config = lyzflow.Config(methods="qc2", bins={"x": edges})
    state = lyzflow.Accumulator(config).fill_event(phi=np.ones(len(x)), x=x)
    expected = [sum(low <= float(v) < high for v in x) for low, high in pairwise(edges)]
    assert state.result().classes[0].methods["qc2"].differential["x"].count.tolist() == expected


def test_numpys_masks_are_honoured():
    phi = np.ma.masked_greater(np.random.default_rng(1).uniform(0, 6, (40, 10)), 4)
    one_by_one = lyzflow.Accumulator()
    for row in phi:
        one_by_one.fill_event(phi=row)
    flat = lyzflow.Accumulator().fill_flat([10] * 40, {"phi": phi.ravel()})
    for state in (lyzflow.Accumulator().fill({"phi": phi}), flat, one_by_one):
        assert_same(state, lyzflow.Accumulator().fill({"phi": [row.compressed() for row in phi]}))


def test_the_cut_flow_ends_at_what_the_bins_hold(events):
    config = lyzflow.Config(bins={"slow": {"axes": {"pt": [0, 1]}, "select": "charge > 0"}})
    flow, plus = (
        lyzflow.Accumulator(config).fill(events).result().cut_flow,
        events.pt[events.charge > 0],
    )
    assert flow["bins slow"] == {
        "read": ak.count(events.pt),
        "dropped": {"select": ak.sum(events.charge < 0), "outside the bins": ak.sum(plus >= 1)},
        "used": ak.sum(plus < 1),
    }
