"""Derived values, shifts and systematic errors, against runs that leave each subsample out."""

import csv

import awkward as ak
import brute_force as brute
import numpy as np
import pytest
import uproot
from matplotlib.figure import Figure
from support import PT

import lyzflow

VARIATIONS = {
    "soft": {"track_cut": "pt < 1.5", "source": "pt"},
    "hard": {"track_cut": "pt > 0.2", "source": "pt"},
    "half": {"event_cut": "psi < 3", "source": "events"},
    "check": {"weight": "pt"},
}
CONFIG = lyzflow.Config(
    harmonic=[2, 4],
    bins={"pt": PT[:3]},
    subsamples=10,
    angles=2,
    methods="lyz,qc2,qc4,ep",
    variations=VARIATIONS,
)


@pytest.fixture(scope="module")
def result(events):
    return lyzflow.Accumulator(CONFIG).fill(events).result()


def of(result, method="qc2"):
    return result.classes[0].methods[method]


def mixture(r):
    v2, other = of(r).value, r.select(variation="soft")
    bins = of(r, "lyz").differential["pt"].value
    return [
        of(r, "qc4").value / v2,
        bins[1] - bins[0],
        of(other).value - v2,
        of(r.select(harmonic=4)).cumulant / v2**2,
        of(r, "lyz").chi,
        r.classes[0].tracks / r.classes[0].events,
    ]


def test_the_errors_are_those_of_running_again_without_each_subsample(events, result):
    padded = ak.to_numpy(ak.pad_none(events.phi, 250))
    subsample = brute.subsamples(padded.data, ~padded.mask, 10)
    config = lyzflow.Config(
        **CONFIG.to_dict() | {"methods": "lyz,qc2,qc4", "variations": {"soft": VARIATIONS["soft"]}}
    )
    again = np.array(
        [
            mixture(lyzflow.Accumulator(config).fill(events[subsample != k]).result())
            for k in range(10)
        ]
    )
    found, expected = result.derive(mixture), 9 * np.cov(again.T, ddof=0)
    assert found.value.tolist() == mixture(result)
    assert found.error == pytest.approx(np.diag(expected) ** 0.5, rel=0.01)
    scale = np.outer(found.error, found.error)
    assert found.covariance / scale == pytest.approx(expected / scale, abs=0.02)
    assert of(result).shifts["soft"].error == pytest.approx(found.error[2])
    assert found.error[2] < of(result).error / 2


@pytest.mark.parametrize("method", CONFIG.methods)
def test_a_value_itself_keeps_its_errors(result, method):
    found, estimate = result.derive(lambda r: of(r, method).value), of(result, method)
    expected = estimate.value, estimate.error, estimate.error_systematic
    assert (found.value, found.error, found.error_systematic) == pytest.approx(expected)
    assert (found.covariance, found.status) == (pytest.approx(estimate.error**2), "ok")
    bins = result.derive(lambda r: r.differential("pt", method))
    assert bins.error == pytest.approx(estimate.differential["pt"].error)


def test_the_systematic_error_adds_the_largest_shift_of_each_source(result):
    for pick in (of, lambda r: of(r).differential["pt"]):
        found = pick(result)
        shift = {k: pick(result.select(variation=k)).value - found.value for k in VARIATIONS}
        assert {k: s.source for k, s in found.shifts.items()} == {
            k: v.get("source") for k, v in VARIATIONS.items()
        }
        assert found.shifts["check"].value == pytest.approx(shift["check"])
        largest = np.maximum(abs(shift["soft"]), abs(shift["hard"]))
        assert found.error_systematic == pytest.approx(np.hypot(largest, shift["half"]))
    whole = of(result)
    assert abs(whole.shifts["half"].value) < 2 * whole.shifts["half"].error
    assert whole.error_systematic_significant == pytest.approx(abs(whole.shifts["soft"].value))
    assert of(result.select(variation="soft")).error_systematic is None


def test_what_is_not_known_or_not_ok_is_passed_on(events):
    variations = {"none": {"event_cut": "cent > 50", "source": "events"}}
    config = lyzflow.Config(
        classes={"cent": [0, 50, 50.3, 100, 200]}, variations=variations, methods="qc2,qc4"
    )
    result = lyzflow.Accumulator(config).fill(events).result()
    found = result.derive(
        lambda r: [c.methods["qc4"].value / c.methods["qc2"].value for c in r.classes]
    )
    assert found.status.tolist() == ["ok", "marginal", "ok", "undetermined"]
    assert np.isnan([found.value[3], found.error[3], found.error_systematic[0]]).all()
    assert found.error_systematic[2] < 1e-13  # the same events, added in another order
    assert of(result).error_systematic is None
    assert "systematic error is not known" in str(result.warnings)
    with pytest.raises(lyzflow.InputError, match="not a dict"):
        result.derive(lambda r: {"v2": of(r).value})


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_systematic_errors_and_every_harmonic_reach_the_exports(cli, tmp_path):
    pytest.importorskip("hepdata_lib")
    yaml = pytest.importorskip("yaml")
    config = lyzflow.Config(
        harmonic=[2, 4], methods="qc2", bins={"pt": PT[:4]}, variations=VARIATIONS
    )
    flowing = lyzflow.simulate(
        events=1000, multiplicity=200, flow={2: 0.1, 4: 0.1}, saturation=0, seed=2
    )
    state = lyzflow.Accumulator(config).fill(flowing)
    state.save(path := tmp_path / "s.root")
    fourth = state.result().select(harmonic=4)
    expected = of(fourth).differential["pt"].error_systematic
    assert (expected > 0).all()
    flags = [f"--{name}={tmp_path / name}" for name in ("csv", "root", "hepdata")]
    assert [cli("report", path, *flags).code for _ in range(2)] == [0, 0]
    with (tmp_path / "csv").open() as stream:
        rows = [
            r
            for r in csv.DictReader(stream)
            if (r["harmonic"], r["variation"], r["bins"]) == ("4", "", "pt")
        ]
    assert [float(row["error_systematic"]) for row in rows] == pytest.approx(expected)
    with uproot.open(tmp_path / "root") as file:
        assert file["qc2/class0/v4_pt_systematic"].errors() == pytest.approx(expected)
    table = yaml.safe_load((tmp_path / "hepdata" / "v4_class0_pt.yaml").read_text())
    errors = [row["errors"][1] for row in table["dependent_variables"][0]["values"]]
    assert [e["symerror"] for e in errors if e["label"] == "sys"] == pytest.approx(
        expected, rel=1e-3
    )
    boxes = lyzflow.plot.differential(fourth, ax=Figure().subplots()).ax.patches
    assert [box.get_height() / 2 for box in boxes] == pytest.approx(expected)


def test_derive_gives_no_error_that_it_cannot_know(result):
    ratio = result.derive(lambda r: of(r.select(variation="check")).value / of(r).value)
    assert (ratio.status, np.isnan(ratio.error_systematic)) == ("ok", True)
    found = result.derive(lambda r: [of(r).shifts["soft"].value, of(r).interval[1]])
    assert np.isnan(found.error).all()
    edge = of(result).cumulant * (1 - 1e-9)
    assert result.derive(lambda r: float(of(r).cumulant - edge) ** 0.5).status == "marginal"


def test_a_source_that_changes_nothing_or_the_column_is_warned_of(events):
    variations = {"slip": {"define": {"ptt": "2 * pt"}}, "axis": {"classes": {"psi": [0, 9]}}}
    variations = {name: changes | {"source": name} for name, changes in variations.items()}
    config = lyzflow.Config(methods="qc2", classes={"cent": [0, 9]}, variations=variations)
    first, second = lyzflow.Accumulator(config).fill(events).result().warnings
    assert '"slip" changes no value' in first
    assert '"axis" has psi in place of cent' in second
