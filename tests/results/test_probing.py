"""A derived value is doubted if, within the errors, its function has a pole or no value."""

import math

import numpy as np
import pytest

import lyzflow


@pytest.fixture(scope="module", params=[1, 2, 3])
def result(request):
    events = lyzflow.simulate(events=1000, multiplicity=100, flow={2: 0.15}, seed=request.param)
    config = lyzflow.Config(methods="qc2", bins={"pt": [0, 0.4, 0.8, 5]})
    return lyzflow.Accumulator(config).fill(events).result()


def pulls(result):
    """Return a function of a result that gives three nearly independent numbers, each 0 ± 1."""
    bins = result.classes[0].methods["qc2"].differential["pt"]
    value, error = bins.value, bins.error
    return lambda r: (r.classes[0].methods["qc2"].differential["pt"].value - value) / error


def derived(result, function):
    of = pulls(result)
    return result.derive(lambda r: function(*of(r)))


@pytest.mark.parametrize("root", [lambda x: x**0.25, lambda x: float(x) ** 0.25, math.sqrt, np.log])
def test_a_root_is_doubted_where_its_argument_may_be_negative(result, root):
    for sigmas in (0.1, 0.6, 3.3):
        found = derived(result, lambda x, y, z, sigmas=sigmas: root(sigmas + x))
        assert found.status == "marginal"
        assert ("domain" if sigmas > 3 else "") in found.reason
    assert derived(result, lambda x, y, z: root(3.9 + x)).status == "ok"


def test_the_root_of_a_correlator_that_is_consistent_with_zero_is_doubted():
    config = lyzflow.Config(methods="qc2", correlators={"c4": [2, 2, -2, -2], "c2": [2, -2]})
    events = lyzflow.simulate(events=1000, multiplicity=20, flow={2: 0.1}, seed=11)
    result = lyzflow.Accumulator(config).fill(events).result()

    def c4(r):
        found = r.classes[0].correlators
        return found["c4"].value - 2 * found["c2"].value ** 2

    cumulant, root = result.derive(c4), result.derive(lambda r: (-c4(r)) ** 0.25)
    assert (cumulant.status, cumulant.reason) == ("ok", None)
    assert 0.5 < -cumulant.value / cumulant.error < 2
    assert (root.status, np.isfinite(root.error)) == ("marginal", True)
    assert "domain" in root.reason


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("numerator", [0, 1, 30])
def test_a_ratio_is_doubted_where_its_denominator_may_be_zero(result, numerator, power):
    sigmas = np.array([0.05, -0.3, 1, -2, 2.5, 3.9, -5, 30])
    found = derived(result, lambda x, y, z: (numerator + x) / (sigmas + y) ** power)
    assert found.status.tolist() == ["marginal"] * 5 + ["ok"] * 3
    assert all("pole" in reason for reason in found.reason[:5])


def test_a_denominator_may_be_a_difference_of_two_samples(result):
    events = lyzflow.simulate(events=1000, multiplicity=100, flow={2: 0.15}, seed=9)
    config = lyzflow.Config(**result.config.to_dict() | {"subsamples": 15})
    other = lyzflow.Accumulator(config).fill(events).result()
    ours, theirs, sigmas = pulls(result), pulls(other), np.array([1, 2.8, 5])
    found = lyzflow.derive(
        lambda a, b: 1 / (sigmas + (ours(a)[0] - theirs(b)[0]) / 2**0.5), result, other
    )
    assert found.status.tolist() == ["marginal", "marginal", "ok"]


def test_functions_without_a_pole_stay_ok_near_zero(result):
    def functions(x, y, z):
        x, y = x + 0.4, y - 1
        products = [x * y, x**2, x**3, x**4, x * y * z, (x - y) ** 2, x / (20 + y)]
        others = [x - y, abs(x), max(x, y), np.hypot(x, y), np.exp(x), np.arctan2(x, 5 + z)]
        return [*products, *others, float(x > 0.5), x * y / y - x, 1]

    found = derived(result, functions)
    assert found.reason.tolist() == [None] * 16


def test_each_cause_has_its_own_reason(events):
    config = lyzflow.Config(classes={"cent": [0, 50, 50.3, 100, 200]}, methods="qc4")
    result = lyzflow.Accumulator(config).fill(events).result()

    def function(r):
        found = [entry.methods["qc4"] for entry in r.classes]
        return [[found[0].value, found[1].value], [found[3].value, found[0].interval[1]]]

    (fine, doubted), (unknown, fixed) = result.derive(function).reason
    assert fine is None
    assert 'not "ok"' in doubted
    assert "no finite number" in unknown
    assert "not resampled" in fixed
