import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lyzflow
from lyzflow._expression import parse
from lyzflow._reading import events_from_arrays

DATA = {
    "a": [2.0, -3.0],
    "flags": np.array([5, 2], np.uint8),
    "big": np.array([2**62 + 1, 3]),
    "x.y": [1.5, np.nan],
    "odd name": [7, 8],
    "v": [[1.0, 2.0], []],
    "pdg": [-211, 2212],
    "small": np.array([0.1, 0.3], np.float32),
}


def value(text, **define):
    return events_from_arrays(DATA, lyzflow.Config(define=define)).evaluate(text).values.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + a * 3", [7, -8]),
        ("-a^2", [-4, -9]),
        ("2**-a", [0.25, 8]),
        ("1 / 2 + a - 1 - 1", [0.5, -4.5]),
        ("flags - 6", [-1, -4]),
        ("flags * flags * flags * flags", [625, 16]),
        ("(flags & 4) == 4", [True, False]),
        ("flags >> 1 & 0x1", [0, 1]),
        ("-5 < a < 0", [False, True]),
        ("a > 0 || flags == 2 && a > 5", [True, False]),
        ("not a > 0", [False, True]),
        ("!(a > 0) && !false", [False, True]),
        ("~(a > 0) | (flags > 9)", [False, True]),
        ("TMath::Abs(a) + fabs(a) + np.abs(a)", [6, 9]),
        ("min(a, 1.5f)", [1.5, -3]),
        ("where(a > 0, TMath::Pi(), `odd name`)", [math.pi, 8]),
        ("x.y != 0", [True, False]),
        ("v[-1]", [2, np.nan]),
        ("v[:, 0] + 1", [2, np.nan]),
        ("atan2(a - 2, 0)", [np.nan, -math.pi / 2]),
        ("pdg_charge(pdg)", [-1, 1]),
        ("small > 0.1", [True, True]),  # as in C++, where 0.1f is above 0.1
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, nan_ok=True)


def test_large_event_numbers_stay_exact():
    assert value("big + 1") == [2**62 + 2, 4]
    assert value("big * 4")[0] == pytest.approx(2.0**64)


def test_root_and_python_spellings_mean_the_same():
    assert parse("0.2 < pt and pt < 3 and abs(eta) < .8") == parse(
        "0.2<pt && pt<3 && fabs(eta)<0.8"
    )


@pytest.mark.parametrize(
    "text",
    [
        "!a == b",
        "flags & 4 == 4",
        "pt > 1 & eta < 2",
        "a^b^c",
        "a == b == c",
        "a < b > c",
        "!a + 1",
    ],
)
def test_what_cpp_and_python_read_differently_asks_for_parentheses(text):
    with pytest.raises(lyzflow.InputError, match="parentheses"):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')", "open(a)", "a.sum()", "lambda: 1", "[a for a in b]", "a; b",
        "a = 1", "", "(a", "a in b", "a in [b]", "a in [1] == 1", "a < b in [1]", "a[",
        "a b", "sum(a, b)", "max(a, 1, 2)", "010", "1e999", "a[1.5]", "a[0][]", "a ? 1 : 2",
        "(" * 5000 + "a" + ")" * 5000, "-" * 5000 + "a", "+".join("a" * 5000), "a" * 60_000,
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(lyzflow.InputError):
        lyzflow.Config(track_cut=text)


def test_a_long_list_of_runs_is_accepted():
    assert value(" || ".join(f"flags == {run}" for run in range(3, 2000))) == [True, False]


def test_definitions_cannot_loop_or_explode():
    assert value("a", a="a * 2") == [4, -6]
    with pytest.raises(lyzflow.InputError, match="leads back to itself"):
        value("b", b="c", c="b")
    with pytest.raises(lyzflow.InputError, match="more than"):
        value("d40", d0="a", **{f"d{k + 1}": f"d{k} + d{k}" for k in range(40)})
    with pytest.raises(lyzflow.InputError, match="more than"):
        value("d900", d0="a", **{f"d{k + 1}": f"d{k}" for k in range(900)})


PIECES = [
    *"()[],+-*/%^<>!~&|`:. ",
    "a",
    "v",
    "flags",
    "1",
    "0.5",
    "**",
    "==",
    "&&",
    "min",
    "not ",
    "abs",
]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_has_a_value_or_a_clear_error(text):
    try:
        found = value(text)
    except lyzflow.InputError:
        return
    assert value(parse(text).canonical) == pytest.approx(found, nan_ok=True)


def _combined(parts):
    operator = st.sampled_from([" + ", " - ", " * "])
    return (
        st.tuples(parts, operator, parts).map("".join)
        | parts.map("-{}".format)
        | parts.map("({})".format)
        | parts.map("({})**2".format)
    )


@given(st.recursive(st.sampled_from(["a", "2", "0.5", "3"]), _combined, max_leaves=8))
def test_arithmetic_has_pythons_precedence(text):
    assert value(text) == pytest.approx([eval(text, {"a": a}) for a in DATA["a"]])


@given(st.floats(-3, 3), st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), st.booleans())
def test_single_precision_columns_compare_as_doubles_would(limit, op, swapped):
    near = np.float32(limit)
    x = np.array([np.nextafter(near, np.float32(-9)), near, np.nextafter(near, np.float32(9))])
    text = f"{limit!r} {op} x" if swapped else f"x {op} {limit!r}"
    found = events_from_arrays({"x": x}, lyzflow.Config()).evaluate(text).values
    assert found.tolist() == [eval(text, {"x": float(value)}) for value in x]


@given(
    st.sampled_from([np.int8, np.uint8, np.int16, np.int32, np.uint32]),
    st.sampled_from([-(2**40), -129, -1, 0, 0.5, 100, 127, 256, 2**32, 1e30, 3.0]),
    st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
)
def test_narrow_integers_compare_with_any_number_as_in_python(kind, limit, op):
    x = np.array([np.iinfo(kind).min, 0, 3, 100, np.iinfo(kind).max], kind)
    text = f"x {op} {limit!r}"
    found = events_from_arrays({"x": x}, lyzflow.Config()).evaluate(text).values
    assert found.tolist() == [eval(text, {"x": int(value)}) for value in x]


def test_a_long_column_gives_what_numpy_does_across_its_slabs():
    x = np.random.default_rng(1).uniform(0, 3, 100_001).astype(np.float32)
    events, wide = events_from_arrays({"x": x}, lyzflow.Config()), x.astype(float)
    found = events.evaluate("1 / (0.88 - 0.55 * tanh(x / 0.35)) + x").values
    assert np.array_equal(found, 1 / (0.88 - 0.55 * np.tanh(wide / 0.35)) + wide)


def test_whole_numbers_that_grow_too_large_in_a_late_slab_do_not_wrap():
    k = np.ones(100_001, np.int64)
    k[-1] = 2**40
    found = events_from_arrays({"k": k}, lyzflow.Config()).evaluate("k * k * k + k").values
    assert (found[0], found[-1]) == (2, 2.0**120)
