"""The comparisons that other tests rely on cannot pass for want of a number."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import agrees, differs


def estimate(value, error):
    return SimpleNamespace(value=value, error=error)


@pytest.mark.parametrize("claim", [agrees, differs])
@pytest.mark.parametrize(
    ("value", "error"),
    [(None, None), (np.nan, 0.001), (0.1, np.nan), (0.1, np.inf), (0.1, 0), ([0.2, np.nan], 0.001)],
)
def test_an_unknown_value_neither_agrees_nor_differs(claim, value, error):
    with pytest.raises(AssertionError):
        claim(estimate(value, error), 0.1)


def test_a_large_error_is_no_agreement_unless_it_is_expected():
    with pytest.raises(AssertionError, match="above"):
        agrees(estimate(0.12, 0.01), 0.1)
    assert agrees(estimate(0.12, 0.01), 0.1, max_error=0.02)


def test_one_bin_that_is_off_makes_a_difference():
    found = estimate(np.array([0.1, 0.11]), np.array([0.001, 0.001]))
    assert (agrees(found, 0.1), differs(found, 0.1)) == (False, True)
    assert (agrees(found, 0.1, allowance=0.1), differs(found, 0.1, allowance=0.1)) == (True, False)
