"""Counts, offsets and indices that point outside their values are refused before any kernel."""

import struct

import awkward as ak
import numpy as np
import pytest
import uproot
from awkward import contents
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same

import lyzflow
from lyzflow._common.errors import UnreadableFileError

FAR = 10**9
CONFIG = lyzflow.Config(methods="qc2")
PHI = np.linspace(0.1, 3, 6)
VALUES = contents.NumpyArray(PHI)


def index(*numbers):
    return ak.index.Index64(np.array(numbers, np.int64))


def lists(*offsets, content=VALUES):
    return contents.ListOffsetArray(index(*offsets), content)


def lazy(layout, read=None, **replaced):
    """Return the array with buffers that are read on demand, and then named in `read`."""
    form, length, buffers = ak.to_buffers(layout)
    buffers |= {key.replace("_", "-"): values for key, values in replaced.items()}

    def reader(key):
        def values():
            if read is not None:
                read.add(key)
            return buffers[key]

        return values

    return ak.from_buffers(form, length, {key: reader(key) for key in buffers})


GOOD, FALLING = lists(0, 2, 4, 6), lists(0, FAR, 3, 6)
STRAY = contents.IndexedArray(index(0, 1, 2, FAR, 4, 5), VALUES)
BROKEN = {
    "falling offsets": FALLING,
    "offsets that fall by one": lists(0, 3, 2, 6),
    "a negative offset": lists(-FAR, 2, 4, 6),
    "one value too few": lists(0, 2, 4, 7),
    "unsigned offsets": contents.ListOffsetArray(
        ak.index.IndexU32(np.array([0, 2**32 - 1, 3, 6], "u4")), VALUES
    ),
    "a start after its stop": contents.ListArray(index(0, 5, 4), index(2, 3, 6), VALUES),
    "a list beyond the values": contents.ListArray(index(0, FAR, 4), index(2, FAR + 5, 6), VALUES),
    "an index one too large": contents.IndexedArray(index(0, 3, 1), GOOD),
    "a negative index": contents.IndexedArray(index(0, -1, 1), GOOD),
    "an optional index": contents.IndexedOptionArray(index(0, FAR, -1), GOOD),
    "an index of tracks": lists(0, 2, 4, 6, content=STRAY),
    "within regular lists": contents.RegularArray(STRAY, 2),
    "under a mask": contents.ByteMaskedArray(ak.index.Index8(np.ones(3, "i1")), FALLING, True),
    "inner lists": lists(0, 1, 2, 3, content=FALLING),
    "lists of records": lists(0, FAR, 3, 6, content=contents.RecordArray([VALUES], ["phi"])),
    "an index of records": contents.IndexedArray(
        index(0, -FAR, FAR),
        contents.RecordArray([contents.IndexedOptionArray(index(0, 1, -1), GOOD)], ["phi"]),
    ),
}


@pytest.fixture(scope="module")
def result(events):
    return lyzflow.Accumulator(lyzflow.Config(methods="lyz")).fill(events).result()


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_layout_is_refused_wherever_arrays_are_taken(name, result):
    array, good = ak.Array(BROKEN[name]), ak.Array(GOOD)
    state, profile = (
        lyzflow.Accumulator(CONFIG).fill(good),
        lyzflow.Profile(result, {"phi": [0, 7]}),
    )
    for refused in (
        lambda: state.fill(array),
        lambda: state.fill_flat([1, 2], {"phi": array}),
        lambda: state.fill_flat(array, {"phi": PHI}),
        lambda: state.fill_event(phi=array),
        lambda: profile.fill(array),
        lambda: profile.fill(good, array),
        lambda: result.event_planes(array),
        lambda: lyzflow.calibrate(array, lyzflow.Config(acceptance="recenter")),
    ):
        with pytest.raises(lyzflow.InputError, match="not a valid awkward array"):
            refused()
    assert_same(state, lyzflow.Accumulator(CONFIG).fill(good))
    assert profile.count().values().tolist() == [0]


def test_offsets_are_checked_before_long_arrays_are_divided():
    offsets = np.arange(2001)
    offsets[1500] = 2**62
    array = ak.Array(lists(*offsets, content=contents.NumpyArray(np.ones(2000))))
    with pytest.raises(lyzflow.InputError, match="list 1,500 starts at"):
        lyzflow.Accumulator(CONFIG).fill(array)


def test_a_column_of_text_or_of_mixed_types_is_refused():
    tags = ak.index.Index8(np.array([0, 1, 7], "i1"))
    broken = contents.UnionArray(tags, index(0, FAR, 0), [GOOD, VALUES])
    for column in (broken, [[1.0], 2.0], [[1.0, True]], ["a"]):
        with pytest.raises(lyzflow.InputError, match="cannot be read as numbers"):
            lyzflow.Accumulator(CONFIG).fill({"phi": ak.Array(column)})


def test_empty_lists_may_point_anywhere():
    array = ak.Array(contents.ListArray(index(0, FAR, -FAR), index(6, FAR, -FAR), VALUES))
    assert lyzflow.Accumulator(CONFIG).fill(array).result().classes[0].tracks == 6


def test_lazy_columns_are_checked_only_if_they_are_used():
    read = set()
    events = lazy(contents.RecordArray([GOOD, FALLING], ["phi", "dca"]), read)
    assert lyzflow.Accumulator(CONFIG).fill(events).result().classes[0].tracks == 6
    assert read == {"node1-offsets", "node2-data"}
    with pytest.raises(lyzflow.InputError, match='"dca" is not a valid'):
        lyzflow.Accumulator(lyzflow.Config(track_cut="dca < 1")).fill(events)


@pytest.mark.parametrize("offsets", [[0, 2, 4, 60], [0, 2], [0, 2, 4, -6]])
def test_lazy_buffers_that_do_not_fit_each_other_are_refused(offsets):
    with pytest.raises(lyzflow.InputError, match="phi"):
        lyzflow.Accumulator(CONFIG).fill(lazy(GOOD, node0_offsets=np.array(offsets)))


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (np.diff(np.array([0, FAR, 3], "u8")), "event 1 is -999,999,997"),
        (np.array([2, -1, 2]).astype("u8"), "event 1 is -1"),
        (np.array([2, -1, 2]).astype("u4"), "add up to 4294967299"),
        ([2**63 - 1, 2**63 - 1, 5], "more than 2"),
        (ak.Array([1, None, 2]), "none missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "none missing"),
        ([[1], [1, 1]], "flat array"),
    ],
)
def test_bad_counts_are_refused(counts, words):
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.Accumulator().fill_flat(counts, {"phi": [0.1, 0.2, 0.3]})


def test_a_missing_value_in_a_flat_column_is_dropped_as_in_a_list():
    flat = lyzflow.Accumulator(CONFIG).fill_flat([3], {"phi": ak.Array([0.1, None, 0.3])})
    assert_same(flat, lyzflow.Accumulator(CONFIG).fill(ak.Array([[0.1, None, 0.3]])))


NUMBERS = st.integers(-1, 7) | st.sampled_from([FAR, -FAR, 2**62, 2**63 - 1, -(2**63)])


@given(st.lists(NUMBERS, min_size=2, max_size=4), st.booleans(), st.sampled_from(["i8", "u8"]))
def test_any_offsets_give_their_tracks_or_are_refused(offsets, rising, kind):
    offsets = sorted(offsets) if rising else offsets
    size, in_order = offsets[-1] - offsets[0], offsets == sorted(offsets)
    inside = size == 0 or (offsets[0] >= 0 and offsets[-1] <= len(PHI))
    counts, phi = np.diff(np.array(offsets).astype(kind)), PHI[: max(size, 0)]
    for fill, valid in (
        (lambda state: state.fill(ak.Array(lists(*offsets))), in_order and inside),
        (lambda state: state.fill_flat(counts, {"phi": phi}), in_order and size <= len(PHI)),
    ):
        state = lyzflow.Accumulator(CONFIG)
        if valid:
            fill(state)
        else:
            with pytest.raises(lyzflow.InputError):
                fill(state)
        assert state.result().cut_flow["tracks"]["read"] == (size if valid else 0)


@pytest.mark.parametrize("wrong", [2**30, 0])
def test_a_root_file_with_a_damaged_offset_is_unreadable(tmp_path, wrong):
    path = tmp_path / "damaged.root"
    with uproot.recreate(path, compression=None) as file:
        file.mktree("events", {"phi": "var * float64"}).extend({"phi": ak.Array(GOOD)})
    with uproot.open(path) as file:
        first = file["events/phi"].basket(0).member("fKeylen")
    data, offsets = path.read_bytes(), struct.pack(">3i", first, first + 16, first + 32)
    assert data.count(offsets) == 1
    path.write_bytes(data.replace(offsets, struct.pack(">3i", first, first + 16, first + wrong)))
    with pytest.raises(UnreadableFileError, match=r"damaged\.root.*starts at"):
        lyzflow.analyze(path, CONFIG)
