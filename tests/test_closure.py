"""A few configurations of the closure study, and that the whole study lets every pair meet."""

import closure
import pytest


@pytest.mark.parametrize("seed", range(1, 9))
def test_settings_drawn_at_random_move_no_good_value_of_a_perfect_detector(seed):
    counts, misses = closure.experiment(seed)
    assert counts["ok"] > 5
    assert not any(counts[kind] for kind in ("moved", "warned", "bad advice")), misses
    # Chance puts one value in a thousand beyond 4σ, and the methods share their noise.
    assert counts["wrong"] <= 2, misses


@pytest.mark.slow
def test_every_pair_of_choices_meets_in_the_study():
    assert not closure.pairs_that_never_met(range(600))
    assert closure.pairs_that_never_met(range(20))
