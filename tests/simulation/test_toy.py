import awkward as ak
import numpy as np
import pytest
import uproot
from support import true_flow

import lyzflow


def test_each_harmonic_has_its_mean_and_rises_with_pt():
    events = lyzflow.simulate(events=2000, multiplicity=1000, flow={2: 0.06, 3: 0.03}, seed=1)
    for n, expected in ((1, 0), (2, 0.06), (3, 0.03), (4, 0)):
        assert true_flow(events, harmonic=n)[0] == pytest.approx(expected, abs=0.0016)
    low, high, flat = true_flow(events, [0.4, 0.6, 0.9, 1.1, 2, 9])[1][::2]
    assert (high / low, flat / low) == pytest.approx((2, 4), rel=0.12)
    assert ak.mean(events.pt) == pytest.approx(0.7, rel=0.01)


def test_splitting_jets_and_the_dead_sector():
    events = lyzflow.simulate(
        events=2000, multiplicity=60, split=1, jets=0.5, dead_sector=60, seed=2
    )
    assert ak.all(events.phi[:, ::2] == events.phi[:, 1::2])
    assert not ak.any((events.phi > 1.001) & (events.phi < 2.046))
    assert ak.mean(ak.sum(events.from_jet, axis=1)) == pytest.approx(2 * 5 * 5 / 6, rel=0.1)
    assert ak.min(events.pt[events.from_jet]) >= 3
    assert abs(ak.mean(np.cos(2 * (events.phi - events.psi))[events.from_jet])) < 0.08


def test_the_command_writes_what_the_function_returns(cli, tmp_path):
    path = tmp_path / "a::b é.root"
    flags = ["--events", 3000, "--multiplicity", "300:400", "--v2", 0.05, "--v3", 0.02, "--seed", 3]
    assert cli("simulate", path, *flags).code == 0
    expected = lyzflow.simulate(
        events=3000, multiplicity=(300, 400), flow={2: 0.05, 3: 0.02}, seed=3
    )
    with path.open("rb") as stream, uproot.open(stream) as file:
        assert file["events/phi"].num_baskets > 1
        assert ak.array_equal(file["events"].arrays(expected.fields), expected)
    assert (ak.min(ak.num(expected.phi)), ak.max(ak.num(expected.phi))) == (300, 400)


@pytest.mark.parametrize(
    "flags",
    [
        ["--events", "-1"],
        ["--multiplicity", "9:3"],
        ["--multiplicity", "x"],
        ["--v2", "0.4"],
        ["--split", "nan"],
    ],
)
def test_impossible_toys_are_refused(cli, tmp_path, flags):
    assert cli("simulate", tmp_path / "toy.root", *flags).refused()
    assert not list(tmp_path.iterdir())
