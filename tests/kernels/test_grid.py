"""The two ways to sum on the lattice of r: event by event, and by a grid in Q_θ."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same
from traps import analysed

import lyzflow
from lyzflow._observables.zeros import finding
from lyzflow._observables.zeros.kernels.grid import add_by_grid
from lyzflow._observables.zeros.kernels.lattice import add_lattice


class Case:
    """Groups of these sizes with |Q| up to these, signed weights, and bins from full to empty."""

    def __init__(self, seed, sizes, largest, bins=(5,), angles=3, points=48):
        rng, ends = np.random.default_rng(seed), np.cumsum(sizes)
        self.groups = np.column_stack([ends - sizes, ends, 2 * np.arange(len(sizes)) + 1])
        radius = np.repeat(largest, sizes) * np.minimum(rng.uniform(0, 1.2, ends[-1]), 1)
        alpha = np.pi * np.arange(angles) / angles
        self.directions = tuple(np.array([np.cos(m * alpha), np.sin(m * alpha)]) for m in (1, 2))
        psi = rng.integers(0, 12, ends[-1]) * np.pi / 6  # some lie along θ, and reach farthest
        self.q = radius * np.array([np.cos(psi), np.sin(psi)])
        self.weights = tuple(rng.uniform(-0.5, 2, (2, ends[-1])))
        self.r = 3 * 2 ** (np.arange(points) / 6)
        layers = rng.normal(size=(ends[-1], 3, sum(bins)))
        layers *= rng.random(layers.shape) < np.linspace(1, 0, sum(bins)) ** 4
        self.vectors = np.split(layers[:, 1:], np.cumsum(bins), axis=2)[:-1]
        first, last = (2 * len(sizes) + 1, angles), (2, points)
        shapes = [(*first, *last), *((*first, size, *last) for size in bins)]
        self.tables = [np.ones(shape) for shape in shapes]

    def add(self, how, groups):
        parts = list(zip(self.tables, [None, *self.vectors], strict=True))
        return how(parts, groups, self.q, self.weights, self.directions, self.r)

    def check(self, groups, tolerance):
        """These groups, and no others, were added once, to so much of each row's weights."""
        for table, own in zip(self.tables, [None, *self.vectors], strict=True):
            expected, room = np.ones(table.shape), np.zeros(table.shape)
            for begin, end, group in groups:
                phase = (self.directions[0].T @ self.q[:, begin:end])[..., None] * self.r
                waves = np.stack([np.cos(phase), np.sin(phase)], axis=2)
                factor = np.broadcast_to(self.weights[0][begin:end], phase.shape[:2])
                if own is not None:
                    weighted = own[begin:end] * self.weights[1][begin:end, None, None]
                    factor = np.einsum("eib,ia->aeb", weighted, self.directions[1])
                expected[group] += np.einsum("ae...,aepr->a...pr", factor, waves)
                room[group] = tolerance * abs(factor).sum(axis=1)[..., None, None] + 1e-15
            assert np.all(abs(table - expected) <= room)


@given(
    seed=st.integers(0, 2**32),
    groups=st.lists(st.tuples(st.integers(1, 300), st.floats(0, 0.2)), min_size=1, max_size=4),
    bins=st.lists(st.integers(1, 19), max_size=3),
    angles=st.integers(1, 5),
)
def test_both_ways_give_the_plain_sums(seed, groups, bins, angles):
    case = Case(seed, *zip(*groups, strict=True), bins, angles)
    left = case.add(add_by_grid, case.groups)
    case.check(case.groups[~np.isin(case.groups[:, 2], left[:, 2])], 4e-11)
    case.add(add_lattice, left)
    case.check(case.groups, 1e-10)


@pytest.mark.parametrize("points", [48, 96])
def test_the_grid_takes_the_groups_that_are_large_and_fit_on_it(points):
    unit = np.pi / 2 / (3 * 2 ** ((points - 1) / 6))
    nodes = np.array([504.99, 505.01, 0, 20, 20, 0.5])
    case = Case(1, [1600, 1600, 30, 50, 100, 30], nodes * unit, points=points)
    assert case.add(add_by_grid, case.groups).tolist() == case.groups[[1, 3]].tolist()
    case.check(case.groups[[0, 2, 4, 5]], 4e-11)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e200, 50])
def test_one_wild_event_keeps_its_group_off_the_grid(wild):
    case = Case(2, [200, 200], [0.05, 0.05])
    case.q[1, 77] = wild
    assert case.add(add_by_grid, case.groups).tolist() == case.groups[:1].tolist()
    case.check(case.groups[1:], 4e-11)


def test_a_bin_that_is_not_a_number_shows_and_spoils_no_other():
    case = Case(3, [200, 200], [0.05, 0.05])
    case.vectors[0][77, 0, 4] = np.nan
    assert not len(case.add(add_by_grid, case.groups))
    spoilt = np.zeros(case.tables[1].shape, bool)
    spoilt[1, :, 4] = True
    assert np.array_equal(np.isnan(case.tables[1]), spoilt)


@pytest.mark.parametrize("forward", [False, True], ids=["minimum bias", "a forward plane"])
def test_results_do_not_depend_on_the_way(forward, monkeypatch):
    settings = {
        "methods": "lyz",
        "subsamples": 10,
        "scale": 3,
        "track_weight": "1 + 0.2 * pt",
        "bins": {"pt": "0.2:3:9"},
        "acceptance": "recenter",
    }
    if forward:
        events = lyzflow.simulate(events=4000, flow={2: 0.15}, dead_sector=20, seed=2)
        settings |= {"plane": "ahead", "subevents": {"ahead": {"select": "eta > 0"}}}
        settings |= {"event_weight": "1 + 0.01 * cent"}
    else:
        events = lyzflow.simulate(minimum_bias=True, events=9000, dead_sector=20, seed=2)
        settings |= {"collection": "Track", "classes": {"mc_cent": [10, 50, 100]}}
        settings |= {"acceptance_run": "run", "event_weight": "1 + 0.02 * vz"}
    taken = []

    def counting(parts, groups, *given):
        left = add_by_grid(parts, groups, *given)
        taken.append(len(groups) - len(left))
        return left

    monkeypatch.setattr(finding, "add_by_grid", counting)
    by_grid = analysed(events, lyzflow.Config(**settings))
    assert sum(taken) >= 10
    estimate = by_grid.classes[0].methods["lyz"]
    assert estimate.value is not None, estimate.reason
    monkeypatch.setattr(finding, "add_by_grid", lambda _, groups, *given: groups)
    assert_same(by_grid, analysed(events, lyzflow.Config(**settings)))
