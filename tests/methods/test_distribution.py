"""The distribution of v_n, from the whole of G(r)."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapes
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import events_of, flowing
from scipy import special, stats
from support import agrees, assert_same, measure

import lyzflow
from lyzflow._observables.distribution.models import Model, Tracks

MANY = Tracks(0, 0)
CONFIG = lyzflow.Config(methods="qc2,distribution", bins={"pt": [0, 1, 9]})


def sample(seed, size, law=shapes.elliptic_power, counts=300):
    rng = np.random.default_rng(seed)
    flow = law(rng, size) * toys.planes(rng, size)
    return toys.emit(rng, rng.poisson(counts, size), {2: flow}), abs(flow)


def fitted(tracks, **changes):
    return measure(events_of(tracks), methods="distribution", **changes).methods["distribution"]


def has_the_width(found, truth, max_error=0.001):
    assert 0 < found.width_error < max_error
    return abs(found.width - truth) < 3.5 * found.width_error


@pytest.fixture(scope="module")
def skewed():
    tracks, v = sample(1, 12_000)
    return lyzflow.Accumulator(CONFIG).fill(events_of(tracks)), v


def test_the_model_is_the_published_elliptic_power():
    v = abs(shapes.elliptic_power(np.random.default_rng(1), 300_000))
    model = Model(0.35 * 0.35, 0.35 / np.sqrt(24), 0.35**-2)
    mean, variance, third = model.moments()
    assert [mean, variance**0.5] == pytest.approx([v.mean(), v.std()], rel=0.004)
    assert third / variance**1.5 == pytest.approx(stats.skew(v), abs=0.015)
    assert model.expected_ratio(np.array([20.0]), MANY) == pytest.approx(
        special.j0(20 * v).mean(), abs=0.002
    )
    density, edges = np.histogram(v, 40, (0, 0.36), density=True)
    assert model.density((edges[1:] + edges[:-1]) / 2) == pytest.approx(density, abs=0.15)


def test_its_limit_is_the_bessel_gaussian():
    model, r = Model(0.08, 0.03, 0), np.linspace(0, 40, 9)
    assert model.expected_ratio(r, MANY) == pytest.approx(
        special.j0(0.08 * r) * np.exp(-((0.03 * r) ** 2) / 2)
    )
    rice = stats.rice(0.08 / 0.03, scale=0.03)
    assert model.moments()[:2] == pytest.approx([rice.mean(), rice.var()], rel=1e-5)


@pytest.mark.parametrize("v4", [0, 0.03])
def test_a_finite_number_of_tracks_is_allowed_for(v4):
    """Take G and N from the characteristic function of one track, for a fixed flow."""
    v2, tracks, r = 0.15, 200, np.linspace(1, 20, 6)
    phi = np.arange(64) * np.pi / 32
    density = (1 + 2 * v2 * np.cos(phi) + 2 * v4 * np.cos(2 * phi)) / 64
    one = np.exp(1j * np.multiply.outer(r / tracks, np.cos(phi[:, None] - phi))) @ density
    exact = (one**tracks).mean(axis=1).real / (abs(one) ** tracks).mean(axis=1)
    model = Model(v2, 0, 0)
    assert abs(model.expected_ratio(r, MANY) - exact).max() > 5e-4
    assert model.expected_ratio(r, Tracks(1 / tracks, v4 * v2**2)) == pytest.approx(exact, abs=1e-4)


def test_the_mean_the_width_and_the_skewness_are_the_generated_ones(skewed):
    state, v = skewed
    found = state.result().classes[0].methods["distribution"]
    assert (found.status, found.model, found.differential) == ("ok", "elliptic-power", {})
    assert agrees(found, v.mean(), max_error=0.001)
    assert has_the_width(found, v.std())
    assert abs(found.skewness - stats.skew(v)) < 3.5 * found.skewness_error < 0.2
    assert abs(found.parameters["kappa"] - 0.35) < 3.5 * found.parameter_errors["kappa"]


def test_a_wrong_model_is_a_poor_fit_and_can_be_chosen_on_a_saved_state(skewed, cli, tmp_path):
    skewed[0].save(path := tmp_path / "state.root")
    reported = cli("report", path, "--distribution-model", "bessel-gaussian", "--json").json
    found = reported["classes"][0]["methods"]["distribution"]
    assert (found["status"], found["flags"]) == ("marginal", ["poor_fit"])
    assert found["parameters"].keys() == {"v0", "sigma"}
    other = lyzflow.Config(**CONFIG.to_dict() | {"distribution_model": "bessel-gaussian"})
    assert_same(lyzflow.load(path) + lyzflow.Accumulator(other), skewed[0])


def test_it_works_where_there_is_no_zero():
    tracks, v = sample(2, 6000, shapes.central, 500)
    entry = measure(
        events_of(tracks), methods="lyz,distribution", distribution_model="bessel-gaussian"
    )
    found = entry.methods["distribution"]
    assert (entry.methods["lyz"].status, found.status) == ("undetermined", "ok")
    assert agrees(found, v.mean(), max_error=0.001)
    assert has_the_width(found, v.std())


def test_the_noise_that_it_divides_out_is_what_the_pairs_leave_out():
    """With so few tracks, the noise is as large as the flow."""
    tracks, _ = sample(7, 20_000, shapes.central, counts=120)
    found = measure(events_of(tracks), methods="qc2,distribution").methods
    square = found["distribution"].value ** 2 + found["distribution"].width ** 2
    assert square == pytest.approx(found["qc2"].cumulant, abs=1.8e-4)


def test_short_range_nonflow_is_noise_only_with_a_gap():
    tracks, v = sample(3, 6000, counts=120)
    tripled = toys.scattered(np.random.default_rng(4), tracks, 3, 0.02)
    with_a_gap, without = fitted(tripled, eta_gap=0.1), fitted(tripled)
    assert agrees(with_a_gap, v.mean(), max_error=0.002)
    assert has_the_width(with_a_gap, v.std(), 0.003)
    assert without.value > v.mean() + 10 * without.error


def test_uneven_weights_and_sorted_tracks_leave_it_unbiased():
    tracks, v = sample(5, 6000)
    tracks["w"] = np.random.default_rng(6).lognormal(0, 0.6, len(tracks["pt"]))
    found = fitted(toys.kept(tracks, np.lexsort([tracks["phi"], tracks["event"]])), weight="w")
    assert agrees(found, v.mean(), max_error=0.002)
    assert has_the_width(found, v.std(), 0.002)


def test_too_little_data_is_never_ok():
    assert fitted(flowing(1, 2000, 100, flow=0)).flags == ("insignificant",)
    assert fitted(flowing(1, 50)).flags == ("few_events",)
    assert fitted(flowing(1, 500, counts=1)).flags == ("no_tuples",)
    assert "unconstrained" in fitted(sample(1, 1000, counts=30)[0]).flags


def test_flow_that_changes_across_the_class_is_not_taken_for_a_width():
    counts = np.random.default_rng(1).integers(200, 400, 4000)
    assert "wide_class" in fitted(flowing(1, 4000, counts, flow=0.25 - counts / 2500)).flags


@settings(max_examples=4)
@given(st.integers(1, 799))
def test_the_random_halves_do_not_depend_on_the_chunks(events, cut):
    parts = (lyzflow.Accumulator(CONFIG).fill(each) for each in (events[cut:800], events[:cut]))
    total, whole = next(parts) + next(parts), lyzflow.Accumulator(CONFIG).fill(events[:800])
    name = "v2/nominal/distribution"
    assert total.histograms[name].values() == pytest.approx(whole.histograms[name].values())


def test_the_figure_has_the_fit_beside_the_distribution(skewed, tmp_path):
    state, v = skewed
    drawing = lyzflow.plot.distribution(result := state.result())
    r, ratio = drawing.artists["points"].lines[0].get_data()
    assert ratio == pytest.approx(special.j0(np.outer(r, v)).mean(axis=1), abs=0.02)
    x, density = drawing.artists["density"].get_data()
    assert np.trapezoid(x * density, x) == pytest.approx(v.mean(), rel=0.01)
    plt.close(drawing.figure)
    row = result.to_pandas().query("method == 'distribution'").iloc[0]
    assert row["width"] == result.classes[0].methods["distribution"].width
    assert lyzflow.plot.differential(result, "pt").artists.keys() == {"qc2"}
    plt.close("all")
