"""The flow of a peak over a background."""

import csv

import awkward as ak
import decay_toys
import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
from scipy import stats
from support import agrees, assert_same, differs

import lyzflow
from lyzflow._estimates import peak
from lyzflow._reporting.drawing import standard
from lyzflow._settings.measurements import Fit

SIGNAL, FIT = decay_toys.SIGNAL, {"axis": "mass", "peak": 0.498}
K = {"collection": "K", "axes": {"mass": "0.44:0.56:30", "pt": [0, 0.6, 20]}, "fit": FIT}
K |= {"daughters": ["a", "b"]}


def filled(events, spec=K, **given):
    given = {"collection": "Track", "methods": "lyz,qc2,qc4,ep,sp", "bins": {"k": spec}} | given
    return lyzflow.Accumulator(lyzflow.Config(**given)).fill(events)


def signal(result, method="qc2"):
    return result.classes[0].methods[method].differential["k"].signal


@pytest.fixture(scope="module")
def decays():
    return decay_toys.decays(1, events=10000)


@pytest.fixture(scope="module")
def state(decays):
    return filled(decays)


def test_every_method_gives_the_flow_and_the_yield_of_the_peak(state):
    result = state.result()
    for method in result.config.methods:
        found = signal(result, method)
        assert agrees(found, SIGNAL, max_error=0.025), method
        assert (found.axes, list(found.status)) == (("pt",), ["ok", "ok"]), method
    assert found.count.sum() == pytest.approx(20000, rel=0.03)
    assert found.peak == pytest.approx(decay_toys.PEAK, abs=3e-4)
    assert found.width == pytest.approx(decay_toys.WIDTH, rel=0.05)


def test_weights_do_not_change_the_signal_but_widen_its_error(decays, state):
    plain = signal(state.result())
    same = signal(filled(decays, K | {"track_weight": "7"}, methods="qc2").result())
    assert (same.value, same.count) == (pytest.approx(plain.value), pytest.approx(plain.count))
    uneven = signal(filled(decays, K | {"track_weight": "exp(2 * eta)"}, methods="qc2").result())
    assert agrees(uneven, SIGNAL, max_error=0.025)
    assert list(uneven.status) == ["ok", "ok"]
    assert uneven.error.sum() > plain.error.sum()


def test_a_replicas_yield_is_that_of_a_fit_of_its_own():
    rng, edges = np.random.default_rng(2), np.linspace(0, 1, 31)
    x = (edges[1:] + edges[:-1]) / 2
    parts = rng.poisson(60 * (2 - x) + 150 * np.exp(-((x - 0.45) ** 2) / 0.008), (20, 30))
    counts = parts.sum(axis=0) - np.vstack([0 * x, parts])
    found = peak.fitted(Fit("x", 0.5), edges, counts)
    each = np.array([peak.fitted(Fit("x", 0.5), edges, row[None]).signal.sum() for row in counts])
    assert found.signal.sum(axis=1) == pytest.approx(each, abs=0.03 * each[1:].std())


SHAPES = {
    "double-gauss": lambda rng, n: rng.normal(size=n) * rng.choice([0.6, 1.8], n),
    "breit-wigner": lambda rng, n: 0.7 * rng.standard_cauchy(n),
    "voigt": lambda rng, n: 0.7 * rng.normal(size=n) + 0.4 * rng.standard_cauchy(n),
    "crystal-ball": lambda rng, n: 0.8 * stats.crystalball.rvs(1, 4, size=n, random_state=rng),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_wrong_shape_is_doubted_and_the_right_one_is_chosen_afterwards(shape):
    events = decay_toys.decays(3, events=3000, tracks=100, signal=12, shape=SHAPES[shape])
    state = filled(events, K | {"axes": {"mass": "0.44:0.56:40"}}, methods="sp")
    assert signal(state.result(), "sp").flags[()] == ("poor_fit",)
    found = signal(state.result(fit={"k": {"signal": shape, "background": "exp"}}), "sp")
    assert agrees(found, SIGNAL, max_error=0.012)
    assert (found.status, found.value.shape) == ("ok", ())


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"background": "pol0"}, "marginal", "do not describe the yield"),
        ({"range": [0.492, 0.56]}, "marginal", "no sideband"),
        ({"range": [0.49, 0.51]}, "undetermined", "bins or more"),
        ({"range": [0.528, 0.56], "peak": 0.544, "background": "pol1"}, "undetermined", "no peak"),
    ],
)
def test_a_failed_or_poor_fit_is_not_ok(state, changes, status, words):
    found = signal(state.result(bins={"pt": [0, 20]}, fit={"k": changes}))
    assert (found.status[0], np.isnan(found.value[0])) == (status, status == "undetermined")
    assert words in found.reason[0]


def test_a_background_whose_flow_is_not_as_assumed_is_doubted():
    events = decay_toys.decays(4, events=5000, tracks=60, background=40)
    events["K", "phi"] = ak.where(
        abs(events.K.mass - 0.46) < 0.01, events.K.phi + np.pi / 2, events.K.phi
    )
    assert "describe the flow" in signal(filled(events, methods="qc2").result()).reason[0]


def test_a_signal_keeps_the_doubts_of_its_bins(decays):
    found = signal(filled(decays, {**K, "daughters": None}, methods="qc2").result())
    assert differs(found, SIGNAL)
    assert found.flags[0] == ("autocorrelation",)


def test_with_a_gap_the_share_of_the_signal_is_that_outside_it():
    events = decay_toys.decays(6, events=12000, signal=4, background=12)
    events["K", "eta"] = ak.where(events.K.shape > 1.5, events.K.eta, events.K.eta**3 / 0.64)
    spec = K | {"axes": {"mass": "0.44:0.56:30"}}
    found = signal(filled(events, spec, methods="qc2", eta_gap=0.8).result())
    assert agrees(found, SIGNAL, sigmas=3, max_error=0.01)
    assert found.count == pytest.approx(24000, rel=0.04)


def test_spare_parameters_do_not_hide_a_peak():
    edges = np.linspace(0, 1, 41)
    mean = 200 + 4000 * np.diff(stats.norm.cdf(edges, 0.5, 0.06))
    for counts in np.random.default_rng(7).poisson(mean, (40, 1, 40)):
        assert peak.fitted(Fit("x", 0.5, "double-gauss"), edges, counts).significance > 10


def test_no_events_and_no_background(decays):
    assert list(signal(filled(decays[:0]).result()).status) == ["undetermined"] * 2
    found = signal(filled(decay_toys.decays(5, background=0), methods="qc2").result())
    assert agrees(found, SIGNAL, max_error=0.025)
    assert list(found.status) == ["ok", "ok"]


def test_the_fit_is_no_part_of_the_sums(decays, state):
    first = filled(decays[:4000], {**K, "fit": None})
    total = first + filled(decays[4000:], K | {"fit": FIT | {"background": "exp"}})
    assert signal(total.result()) is None
    assert_same(total.result(fit={"k": FIT}), state, rel=1e-4)


def test_a_variation_of_the_fit_gives_a_systematic_error_and_derive_takes_the_signal(decays):
    other = {"shape": {"bins": {"k": K | {"fit": FIT | {"flow": "pol2"}}}, "source": "fit"}}
    state = filled(decays[:4000], methods="qc2", variations=other)
    result = state.result(fit={"k": {"flow": "pol0"}})
    assert result.select(variation="shape").config.bins["k"]["fit"]["flow"] == "pol2"
    found, varied = signal(result), signal(result.select(variation="shape"))
    assert found.error_systematic == pytest.approx(abs(varied.value - found.value))
    assert not result.warnings
    twice = result.derive(lambda r: 2 * signal(r).value)
    assert twice.error == pytest.approx(2 * found.error)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_the_command_redoes_the_fit_and_exports_it(decays, cli, tmp_path):
    pytest.importorskip("hepdata_lib")
    state = filled(decays[:4000], K | {"axes": {"mass": "0.44:0.56:30"}}, methods="lyz,qc2")
    state.save(path := tmp_path / "s.root")
    exports = [
        x for k in ("csv", "root", "html", "plots", "hepdata") for x in (f"--{k}", tmp_path / k)
    ]
    data = cli("report", path, "--fit", "k.background=exp", "--json", *exports).json
    found = data["classes"][0]["methods"]["qc2"]["differential"]["k"]["signal"]
    expected = signal(state.result(fit={"k": {"background": "exp"}}))
    assert (found["value"], found["status"]) == (pytest.approx(expected.value), "ok")
    assert found["value"] != signal(state.result()).value
    with (tmp_path / "csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["bins"] == "k.signal"]
    assert float(rows[1]["value"]) == found["value"]
    with uproot.open(tmp_path / "root") as file:
        assert file["qc2/class0/v2_k_signal"].values()[0] == found["value"]
    assert {"fit_k_lyz.png", "fit_k_qc2.pdf"} <= {
        file.name for file in (tmp_path / "plots/diagnostics").iterdir()
    }
    assert "describe the yield" in cli("report", path, "--fit", "k.background=pol0").out
    assert cli("report", path, "--fit", "k.signal=gaus").refused("double-gauss")
    assert cli("report", path, "--fit", "k.peak=497.6").refused("units")
    assert cli("report", path, "--fit", "x.peak=1").refused('no bins "x"')


def test_a_report_of_many_figures_shows_the_poorest_fit(state):
    result = state.result()
    found = signal(result, result.recommended)
    poorest = np.minimum(found.p_yield, found.p_flow).argmin()
    shown = [own.name for _, own in standard._planned(result) if own.rank != standard._EXTRA]
    assert [name for name in shown if "fit" in name] == [f"fit_k_{result.recommended}_{poorest}"]


def test_the_figure_shows_the_yield_and_the_flow_of_the_chosen_bin(state):
    result = state.result()
    drawing = lyzflow.plot.mass_fit(result, method="qc2", at=[1])
    bins = result.classes[0].methods["qc2"].differential["k"]
    assert drawing.artists["yield"].lines[0].get_ydata() == pytest.approx(bins.count[:, 1])
    assert drawing.artists["qc2"].lines[0].get_ydata() == pytest.approx(bins.value[:, 1])
    assert drawing.artists["fit"].get_ydata().sum() == pytest.approx(bins.count[:, 1].sum(), 1e-3)
    plt.close("all")
