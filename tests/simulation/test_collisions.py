"""The minimum-bias sample has the truth that it states."""

import awkward as ak
import numpy as np
import pytest
import uproot

import lyzflow


@pytest.fixture(scope="module")
def sample():
    return lyzflow.simulate(minimum_bias=True, events=2500, seed=2)


def assert_mean(seen, expected, most):
    residual = np.asarray(ak.flatten(seen - expected, axis=None))
    assert abs(residual.mean()) < 3.5 * residual.std() / len(residual) ** 0.5 < most


@pytest.mark.parametrize("n", [2, 3, 4])
def test_tracks_have_their_shape_times_the_events_flow(sample, n):
    tracks, flow = sample.Track, sample[f"mc_v{n}"]
    for chosen in (tracks.pid == 321, (tracks.pid == 2212) & (tracks.pt > 1)):
        seen = np.cos(n * (tracks.phi - sample[f"mc_psi{n}"]))
        assert_mean(seen[chosen], (tracks.mcShape * flow)[chosen], 0.02)
    assert_mean(np.cos(2 * (tracks.phi - sample.mc_psi2)), tracks.mcShape * sample.mc_v2, 0.004)


def test_candidates_are_pairs_of_tracks_and_the_real_ones_flow(sample):
    k0 = sample.K0
    first, second = sample.Track[k0.posIdx], sample.Track[k0.negIdx]
    assert ak.all((first.charge == 1) & (second.charge == -1))
    both = first.pt * np.exp(1j * first.phi) + second.pt * np.exp(1j * second.phi)
    assert ak.max(abs(both - k0.pt * np.exp(1j * k0.phi))) < 1e-4
    real = k0[k0.mcSignal == 1]
    assert (ak.mean(real.mass), ak.std(real.mass)) == pytest.approx((0.4976, 0.004), abs=2e-4)
    assert 0.2 < ak.mean(k0.mcSignal) < 0.7
    assert_mean(np.cos(2 * (real.phi - sample.mc_psi2)), real.mcShape * sample.mc_v2, 0.04)


def test_the_forward_detectors_see_the_centrality_and_the_planes(sample):
    amplitudes = np.asarray(sample.V0C_amp)
    assert np.corrcoef(np.log(1 + amplitudes.sum(axis=1)), sample.mc_cent)[0, 1] < -0.95
    middle = np.asarray((sample.mc_cent > 10) & (sample.mc_cent < 50))
    q = (
        amplitudes[middle]
        @ np.exp(0.5j * np.pi * (np.arange(32) % 8 + 0.5))
        / amplitudes[middle].sum(axis=1)
    )
    response = 0.75 * np.sinc(1 / 4)
    assert_mean(
        (q * np.exp(-2j * np.asarray(sample.mc_psi2)[middle])).real,
        response * sample.mc_v2[middle],
        0.008,
    )
    along = sample.zdca_qx * np.cos(sample.mc_plane) + sample.zdca_qy * np.sin(sample.mc_plane)
    assert_mean(along, 1, 0.08)


def test_the_efficiency_in_the_file_makes_eta_flat_and_the_file_can_be_made_again(
    cli, collisions, tmp_path
):
    path, events = collisions
    with uproot.open(path) as file:
        table = file["efficiency"].to_hist()
    pt, eta = (np.asarray(ak.flatten(x)) for x in (events.Track_pt, events.Track_eta))
    efficiency = table.values()[table.axes[0].index(pt), table.axes[1].index(eta)]
    raw, corrected = (
        np.histogram(abs(eta), [0, 0.4, 0.8], weights=w)[0] for w in (None, 1 / efficiency)
    )
    assert raw[1] / raw[0] < 0.95
    assert corrected[1] / corrected[0] == pytest.approx(1, abs=0.02)
    command = ["simulate", tmp_path / "f.root", "--minimum-bias", "--events"]
    assert [cli(*command, size).code for size in (0, 3)] == [0, 0]
    assert cli(*command, 3, "--v2", 0.1).refused("take no flow")


def test_the_effects_are_as_generated():
    effects = {"pt_spread": 0.05, "pt_correlation": 0.5, "twist": 0.3, "v1_slope": 0.1}
    effects |= {"charge_separation": 0.05, "polarisation": 0.2}
    events = lyzflow.simulate(minimum_bias=True, events=2500, multiplicity=600, seed=1, **effects)
    tracks, lambdas = events.Track, events.Lambda[events.Lambda.mcSignal == 1]
    angle = tracks.phi - events.mc_plane
    slope = ak.mean(tracks.eta * np.cos(angle)) / ak.mean(tracks.eta**2)
    assert slope == pytest.approx(0.1, abs=0.012)
    separation = ak.mean(tracks.charge * np.sin(angle) * np.sign(events.mc_a1))
    assert separation == pytest.approx(0.05, abs=0.006)
    assert ak.mean(np.sin(events.mc_plane - lambdas.phistar)) == pytest.approx(0.2, abs=0.04)
    second = 2 * (tracks.phi - events.mc_psi2)
    twisted, straight = (np.cos(second - k * 2 * events.mc_twist * tracks.eta) for k in (1, -1))
    assert ak.mean(twisted) > 1.08 * ak.mean(straight)
    narrow = events[abs(events.mc_cent - 35) < 15]
    assert np.corrcoef(narrow.mc_v2**2, narrow.mc_scale)[0, 1] == pytest.approx(0.5, abs=0.1)
    central = events[events.mc_cent < 20]
    assert np.corrcoef(ak.mean(central.Track.pt, axis=1), central.mc_scale)[0, 1] > 0.6
    with pytest.raises(lyzflow.InputError, match="only minimum-bias"):
        lyzflow.simulate(events=1, twist=0.1)


def test_a_seed_gives_the_events_of_release_0_2():
    events = lyzflow.simulate(minimum_bias=True, events=20, multiplicity=300, seed=3)
    found = ak.sum(ak.num(events.Track)), ak.sum(np.float64(1) * events.Track.phi), events.vz[-1]
    assert found == pytest.approx((955, 2954.4797, -8.2866602), rel=1e-6)
