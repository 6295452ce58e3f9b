"""e^x against NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lyzflow._kernels.exponential import exponential


@given(st.lists(st.floats(-800, 800) | st.floats(), max_size=40))
def test_it_is_numpys_whatever_stands_beside_a_number(numbers):
    x = np.array(numbers)
    with np.errstate(all="ignore"):
        found, expected = exponential(x), np.exp(x)
        alone = [exponential(x[k : k + 1])[0] for k in range(len(x))]
        close = abs(found - expected) <= 3e-16 * (1 + abs(x)) * expected
    assert np.all(close | (found == expected) | (np.isnan(found) & np.isnan(x)))
    assert np.array_equal(found, alone, equal_nan=True)
