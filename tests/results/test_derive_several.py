"""Functions of several results, and values that reach a function from outside its arguments."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lyzflow

BINS = {"pt": [0, 0.5, 1, 5]}


def toy(seed, events=800, multiplicity=(80, 120)):
    return lyzflow.simulate(events=events, multiplicity=multiplicity, flow={2: 0.15}, seed=seed)


def run(events, **settings):
    config = lyzflow.Config(**{"methods": "qc2", "bins": BINS} | settings)
    return lyzflow.Accumulator(config).fill(events).result()


def of(result, method="qc2"):
    return result.classes[0].methods[method]


def v(result):
    return of(result).value


def difference(first, second):
    return v(first) - v(second)


@pytest.fixture(scope="module")
def a():
    return run(toy(1))


@pytest.fixture(scope="module")
def b():
    return run(toy(2), subsamples=13)


def test_the_variances_of_independent_samples_add(a, b):
    found = lyzflow.derive(lambda x, y: [v(x), v(y), v(x) - v(y), v(x) / v(y)], a, b)
    first, second, ratio = of(a).error, of(b).error, v(a) / v(b)
    expected = [
        [first**2, 0, first**2],
        [0, second**2, -(second**2)],
        [first**2, -(second**2), first**2 + second**2],
    ]
    assert found.covariance[:3, :3] == pytest.approx(np.array(expected), rel=1e-9, abs=1e-20)
    assert found.error[3] == pytest.approx(ratio * np.hypot(first / v(a), second / v(b)), rel=0.01)
    assert (found.status.tolist(), found.reason.tolist()) == (["ok"] * 4, [None] * 4)


def test_samples_of_one_size_and_multiplicity_are_still_independent():
    first, second = (run(toy(seed, multiplicity=100)) for seed in (1, 2))
    found = lyzflow.derive(difference, first, second)
    assert found.error == pytest.approx(np.hypot(of(first).error, of(second).error), rel=1e-9)


def test_the_error_of_a_ratio_of_two_samples_is_its_spread_over_experiments():
    results = [run(toy(seed, 300, 60), bins={}, subsamples=10) for seed in range(120)]
    pairs = zip(results[::2], results[1::2], strict=True)
    found = [lyzflow.derive(lambda x, y: v(x) / v(y), *pair) for pair in pairs]
    errors = np.array([each.error for each in found])
    spread = np.sqrt(np.mean([(each.value - 1) ** 2 for each in found]))
    assert spread == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)
    assert errors.max() < 0.12


def test_a_result_less_itself_has_no_error(a, b):
    for twin in (a, pickle.loads(pickle.dumps(a)), run(toy(1)[::-1])):
        found = lyzflow.derive(difference, a, twin)
        assert (found.error, found.status) == (pytest.approx(0, abs=1e-14), "ok")
    found = lyzflow.derive(lambda x, y, z: v(x) + v(y) - v(z), a, b, a)
    assert found.error == pytest.approx(of(b).error)


@pytest.mark.parametrize(
    ("change", "multiplicity"),
    [({"track_cut": "pt > 0.1"}, 100), ({"event_cut": "psi < 5.5"}, (80, 120))],
)
def test_two_runs_on_the_same_arrays_differ_as_a_variation_does(change, multiplicity):
    events = toy(3, multiplicity=multiplicity)
    shift = of(run(events, variations={"other": change})).shifts["other"]
    found = lyzflow.derive(difference, run(events, **change), nominal := run(events))
    assert (found.value, found.error) == pytest.approx((shift.value, shift.error))
    assert found.error < 0.6 * of(nominal).error


def test_two_joinings_of_one_state_are_resampled_together():
    config = lyzflow.Config(methods="qc2", classes={"cent": [0, 50, 100]})
    state = lyzflow.Accumulator(config).fill(toy(4, multiplicity=100))
    found = lyzflow.derive(difference, state.result(), state.result(classes=[0, 50]))
    assert found.error < 1e-14


def test_runs_that_share_a_file_are_resampled_together_and_others_apart(files):
    config = lyzflow.Config(methods="qc2")
    one, two, both = (lyzflow.analyze(x, config).result() for x in (files[0], files[1], files[:2]))
    apart = lyzflow.derive(difference, one, two)
    assert apart.error == pytest.approx(np.hypot(of(one).error, of(two).error))
    # The whole is the mean of its parts, so only the higher orders are left of this.
    share = one.classes[0].events / both.classes[0].events
    rest = lyzflow.derive(lambda x, y, z: share * v(x) + (1 - share) * v(y) - v(z), one, two, both)
    assert rest.error < 0.25 * of(both).error
    turned = lyzflow.Config(methods="qc2", define={"phi": "`phi` - 1"})
    with pytest.raises(lyzflow.InputError, match="other azimuths"):
        lyzflow.derive(difference, one, lyzflow.analyze(files[0], turned).result())


@pytest.mark.parametrize(("subsamples", "multiplicity"), [(10, 100), (11, (80, 120))])
def test_the_same_events_in_other_subsamples_are_refused(subsamples, multiplicity):
    events = toy(5, multiplicity=multiplicity)
    with pytest.raises(lyzflow.InputError, match=f"1 and 2 .* 20 and {subsamples} subsamples"):
        lyzflow.derive(difference, run(events), run(events, subsamples=subsamples))


def test_a_variation_is_made_at_once_in_all_results_that_have_it():
    shared = {"soft": {"track_cut": "pt < 1", "source": "pt"}}
    first = run(toy(1), variations=shared | {"half": {"event_cut": "psi < 3", "source": "events"}})
    second = run(toy(2), variations=shared)
    found = lyzflow.derive(difference, first, second)
    ours, theirs, half = (
        of(first).shifts["soft"],
        of(second).shifts["soft"],
        of(first).shifts["half"],
    )
    assert found.shifts["soft"].value == pytest.approx(ours.value - theirs.value)
    assert found.shifts["soft"].error == pytest.approx(np.hypot(ours.error, theirs.error))
    assert found.shifts["half"].value == pytest.approx(half.value)
    assert found.error_systematic == pytest.approx(np.hypot(ours.value - theirs.value, half.value))
    two_at_once = lyzflow.derive(difference, first, first.select(variation="half"))
    assert np.isnan(two_at_once.error_systematic)


def test_bad_arguments_are_named(a):
    for arguments, words in [
        ((a, difference), "function of a result, not a Result"),
        ((difference,), "no result"),
        ((difference, [a, a]), "result 1 is a list"),
        ((difference, a, lyzflow.Accumulator()), "result 2 is a Accumulator"),
        ((difference, a), "one argument for each"),
    ]:
        with pytest.raises(lyzflow.InputError, match=words):
            lyzflow.derive(*arguments)


def outside_reads(a, b):
    estimate, histogram, derived, kept = of(b), b.differential(), b.derive(v), {}
    return {
        "another result": lambda r: v(r) / v(b),
        "the same result": lambda r: v(r) / v(a),
        "an estimate": lambda r: v(r) / estimate.value,
        "a cumulant": lambda r: v(r) / estimate.cumulant,
        "bins": lambda r: v(r) / estimate.differential["pt"].value,
        "a histogram": lambda r: v(r) / histogram.values(),
        "a new histogram": lambda r: v(r) / b.differential().values(),
        "a histogram's bin": lambda r: v(r) / histogram[1].value,
        "a histogram's mean": lambda r: v(r) / histogram.sum().value,
        "a slice": lambda r: v(r) / histogram[1:].values(),
        "a sum of histograms": lambda r: r.differential() + histogram,
        "a derived value": lambda r: v(r) / derived.value,
        "a new derived value": lambda r: v(r) / b.derive(v).value,
        "an earlier argument": lambda r: v(r) / v(kept.setdefault("first", r)),
    }


def test_a_value_from_outside_the_arguments_is_warned_of(a, b):
    for name, function in outside_reads(a, b).items():
        with pytest.warns(UserWarning, match=r"lyzflow\.derive") as caught:
            found = a.derive(function)
        assert [warning.filename for warning in caught] == [__file__], name
        assert np.all(found.status == "marginal"), name
        assert "its arguments" in np.ravel(found.reason)[0], name


def test_edges_lengths_and_errors_may_come_from_outside(a, b):
    def function(r):
        widths = np.diff(of(b).differential["pt"].edges[0]) / b.differential().axes[0].widths
        weights = b.differential().variances() / of(b).error ** 2
        own = r.differential()[1:].sum().value + copy.deepcopy(of(r)).value
        return widths * weights * own * len(b.classes) * b.differential()[1:].shape[0]

    assert a.derive(function).status.tolist() == ["ok"] * 3


def test_a_function_may_derive_from_its_own_argument():
    result = run(toy(1), subsamples=10, bins={})
    found = result.derive(lambda r: r.derive(v).value)
    assert (found.error, found.status) == (pytest.approx(of(result).error), "ok")


def test_what_another_thread_reads_meanwhile_does_not_count(a, b):
    inside, read = threading.Event(), threading.Event()

    def waiting(r):
        inside.set()
        assert read.wait(30)
        return v(r)

    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(a.derive, waiting)
        assert inside.wait(30)
        other = v(b), b.derive(v).status
        read.set()
    assert (found.result().status, other[1]) == ("ok", "ok")


def test_estimates_histograms_and_derived_values_pickle(a):
    estimate, histogram, derived = pickle.loads(
        pickle.dumps((of(a), a.differential(), a.derive(v)))
    )
    assert (estimate.value, derived.value) == (v(a), v(a))
    assert histogram.values() == pytest.approx(of(a).differential["pt"].value)
