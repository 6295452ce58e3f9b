import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from lyzflow._kernels.layers import Wanted, layers


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(2, 6), st.sampled_from([0, 5, 2048, 5000]), st.booleans())
def test_the_layers_hold_each_object_once_for_each_bin_that_it_is_in(seed, count, objects, nest):
    rng, wanted, expected = np.random.default_rng(seed), [], []
    species = rng.integers(0, count, objects)
    axes = [(rng.integers(0, size + 1, objects, np.int32), size) for size in (3, 7)]
    for k in range(count):
        mask = [None, species == k, rng.random(objects) < 0.001][rng.integers(3)]
        place, size = axes[rng.integers(2)]
        wanted.append(Wanted(place, mask, size))
        inside = place[:, None] == np.arange(size)
        expected.append(inside if mask is None else inside & mask[:, None])
    ends = np.cumsum([each.size for each in wanted])
    counts, (numbers, nested) = np.zeros((objects, ends[-1] + 1), int), layers(wanted, nest)
    for layer in numbers:
        counts[np.arange(objects), layer] += 1
    found = np.split(counts, ends, axis=1)
    for whole, part in nested:
        found[whole] += found[part]
    assert nest or not nested
    assert np.array_equal(np.hstack(found[:-1]), np.hstack(expected))


def test_species_share_a_layer_and_if_nested_so_do_all_tracks():
    place, species = np.zeros(30, np.int32), np.arange(30) % 4
    wanted = [*(Wanted(place, species == k, 1) for k in range(3)), Wanted(place, None, 1)]
    assert [len(layers(wanted, nest)[0]) for nest in (False, True)] == [2, 1]
