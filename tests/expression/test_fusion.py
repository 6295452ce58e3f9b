"""A formula on long columns runs as one loop, and gives what it gives on short ones."""

import numpy as np
import pytest

import lyzflow
from lyzflow._expression import operations
from lyzflow._kernels import formula
from lyzflow._reading import events_from_arrays

SIZE = 2**15 + 37
ODD = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-40, 3e38]


@pytest.fixture
def both(monkeypatch):
    """Evaluate step by step, and as a long column is; and say whether that was one loop."""
    rng, calls, evaluated = np.random.default_rng(1), [], formula.evaluated
    data = {
        "x": np.append(rng.uniform(-3, 3, SIZE - len(ODD)), ODD).astype(np.float32),
        "y": np.append(ODD, rng.uniform(-760, 760, SIZE - len(ODD))),
        "k": rng.integers(-(2**31), 2**31, SIZE, np.int32),
        "small": rng.integers(-128, 128, SIZE, np.int8),
        "unsigned": rng.integers(0, 256, SIZE, np.uint8),
        "flag": rng.random(SIZE) < 0.5,
    }
    monkeypatch.setattr(formula, "evaluated", lambda *a: calls.append(a) or evaluated(*a))

    def found(text):
        short = events_from_arrays(data, lyzflow.Config()).evaluate(text).values
        assert not calls
        monkeypatch.setattr(operations, "_LONG", SIZE)
        return short, events_from_arrays(data, lyzflow.Config()).evaluate(text).values, bool(calls)

    return found


@pytest.mark.parametrize(
    ("text", "fused"),
    [
        ("1 / (0.3 - 0.7 * x) + x * y", True),
        ("sqrt(x * x + abs(y)) - -x", True),
        ("k / small * 3 + x", True),
        ("1 / -x", True),
        ("k * k + x", False),
        ("k + small - 1", False),
        ("unsigned * x + 1", False),
        ("flag * x + 1", True),
        ("flag * flag + x", False),
        ("2 * log(x)", False),
    ],
)
def test_every_bit_is_the_same(both, text, fused):
    short, long, was_fused = both(text)
    assert (was_fused, long.dtype) == (fused, short.dtype)
    assert np.array_equal(long, short, equal_nan=True)


@pytest.mark.parametrize("text", ["exp(-y)", "exp(x / 0.35)", "exp(small * 1.0)"])
def test_the_exponential_is_right_to_its_last_bits_also_where_it_overflows(both, text):
    short, long, fused = both(text)
    assert fused
    np.testing.assert_allclose(long, short, rtol=5e-16, atol=5e-324)
    assert np.all(long[short == 1] == 1)
