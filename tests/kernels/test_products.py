"""The kernel that adds each event's sums in bins to the tables, against plain loops."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lyzflow._kernels.products import add_products
from lyzflow._plan.terms import COUNT_IN_BINS, Particle
from lyzflow._sums.noted import Noted, Place, Times, products_of

VECTOR = (Particle(harmonic=2, of_interest=True),)
PLACES = {COUNT_IN_BINS: Place(0), VECTOR: Place(1, 2)}


@given(st.lists(st.integers(1, 60), min_size=1, max_size=3), st.integers(1, 40), st.integers(0, 99))
def test_every_bin_gets_its_own_products_however_many_bins_there_are(sizes, events, seed):
    rng = np.random.default_rng(seed)
    count, x, y = rng.integers(0, 3, (3, events, sum(sizes)))
    group, order = rng.integers(0, 3, events), rng.permutation(events)
    factor = rng.normal(size=events) + 1j * rng.normal(size=events)
    rows = [
        [(VECTOR, factor), (COUNT_IN_BINS, factor.imag)],
        [],
        [(Times(COUNT_IN_BINS), factor.real)],
        [(Times(VECTOR, COUNT_IN_BINS), factor)],
    ]
    tables = [np.ones((4, len(rows), size)) for size in sizes]
    noted = Noted(list(zip(tables, np.cumsum([0, *sizes[:-1]]), strict=True)), group, rows)
    products = products_of([noted], PLACES, order, (3, events, sum(sizes)), VECTOR)
    products.sums[:3] = count[order], x[order], y[order]
    add_products(products)

    expected = np.ones((4, len(rows), sum(sizes)))
    for k, f in enumerate(factor):
        along = (f * (x[k] + 1j * y[k])).real
        expected[group[k], 0] += along + f.imag * count[k]
        expected[group[k], 2] += f.real * (count[k] >= 1)
        expected[group[k], 3] += along * count[k]
    np.testing.assert_allclose(np.concatenate(tables, axis=-1), expected, atol=1e-12)
    np.testing.assert_array_equal(products.vectors, np.stack([x, y], axis=1)[order])
