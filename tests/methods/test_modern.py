"""The recipes on the reference samples, whose truth is known."""

import importlib
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot
from support import agrees, differs

import lyzflow

pytestmark = pytest.mark.slow


@pytest.fixture
def written(shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "reference")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    write = importlib.import_module("make_modern").write
    return lambda kind, events: write(kind, str(tmp_path / f"{kind}.root"), events)


def test_lead_has_its_rho_v0_twist_and_distribution(written):
    path = written("lead", 30_000)
    cuts = {"left": "eta < -0.8", "middle": "abs(eta) < 0.8", "right": "eta > 0.8"}
    cuts |= {"far": "eta > 2"}
    config = lyzflow.Config(
        collection="Track",
        methods="distribution",
        classes={"cent": "20:40:4"},
        bins={"pt": "0:2:4", "eta": {"axes": {"abs(eta)": [0, 1, 2]}}},
        subevents={name: {"select": cut} for name, cut in cuts.items()},
        correlators={
            "rho": "rho(2, left, right, middle)",
            "mean": "pt_cumulant(1)",
            "variance": "pt_cumulant(2)",
            "v0": {"spec": "v0(left, right)", "bins": "pt"},
            "r2": {"spec": "r_eta(2, backward, forward, far)", "bins": "eta"},
        },
        derived={"spread": "sqrt(variance) / mean"},
    )
    (entry,) = lyzflow.analyze(path, config).result(classes=[20, 40]).classes
    assert agrees(entry.correlators["rho"], 0.3, max_error=0.035)
    assert agrees(entry.derived["spread"], 0.03, max_error=3e-4)
    pt, edges = np.random.default_rng(1).gamma(2, 0.33, 10**6), np.linspace(0, 2, 5)
    mean_pt = np.histogram(pt, edges, weights=pt)[0] / np.histogram(pt, edges)[0]
    assert agrees(entry.correlators["v0"].differential["pt"], 0.03 * (mean_pt / 0.33 - 2))
    # A twist t of the spread 0.04 gives ⟨cos 2tΔη⟩ = exp(−2 (0.04 Δη)²).
    twist = np.exp(-8 * 0.04**2 * np.array([0.5, 1.5]) * 2.2)
    assert agrees(entry.correlators["r2"].differential["eta"], twist, max_error=0.012)

    truth = uproot.open(path)["Events"].arrays(["mc_v2", "mc_twist"], library="np")
    v = truth["mc_v2"] * np.sinc(2 * 2.4 * truth["mc_twist"] / np.pi)
    found = entry.methods["distribution"]
    assert agrees(found, v.mean(), max_error=4e-4)
    assert agrees(
        SimpleNamespace(value=found.width, error=found.width_error), v.std(), max_error=4e-4
    )
    assert {found.status, entry.correlators["rho"].status, entry.derived["spread"].status} == {"ok"}


def test_the_scan_has_its_slope_charge_separation_and_polarisation(written):
    def array(name):
        return {"amplitude": name, "phi": f"(index({name}) % 12 + 0.5) * pi / 6", "harmonic": 1}

    cuts = {"protons": "pid == 2212", "plus": "pid == 211 and charge > 0"}
    cuts |= {"minus": "pid == 211 and charge < 0"}
    lambdas = {"collection": "Lambda", "define": {"phi": "Lambda_phistar"}, "daughters": []}
    lambdas |= {"axes": {"mass": "1.1:1.132:32"}, "sine": True}
    lambdas["fit"] = {"axis": "mass", "peak": 1.1157, "background": "pol1", "flow": "pol0"}
    config = lyzflow.Config(
        collection="Track",
        harmonic=1,
        methods="sp",
        acceptance="recenter",
        acceptance_run="run",
        plane="west",
        resolution="east",
        subevents={"east": array("EPDE_amp"), "west": array("EPDW_amp")}
        | {name: {"select": cut} for name, cut in cuts.items()},
        bins={"lambda": lambdas},
        correlators={
            "y_cos": "protons{1:y} west{-1}",
            "y_squared": "protons{0:(y * y)}",
            "arrays": "west{1} east{-1}",
            "opposite": "plus{1} minus{1} reference{-2}",
            "both_plus": "plus{1 1} reference{-2}",
            "both_minus": "minus{1 1} reference{-2}",
            "pairs": "2 -2",
        },
        derived={
            "slope": "y_cos / y_squared / sqrt(abs(arrays))",
            "delta_gamma": "(opposite - (both_plus + both_minus) / 2) / sqrt(pairs)",
            "sine": "-v1.sp.lambda.sine.signal",
        },
    )
    found = lyzflow.analyze(written("scan", 60_000), config).result().classes[0].derived
    assert agrees(found["slope"], 0.2, max_error=0.002)
    assert agrees(found["delta_gamma"], 2 * 0.03**2, max_error=4e-4)
    assert agrees(found["sine"], 0.023, max_error=0.003)
    assert {each.status for each in found.values()} == {"ok"}


def test_oxygen_and_neon_have_their_flow_once_the_template_is_subtracted(written):
    ridge = {"deta": "-4.8:4.8:48", "mix_by": {"vz": "-10:10:5"}, "gap": 2, "template": [15, 60]}
    config = lyzflow.Config(
        collection="Track",
        methods="qc2",
        classes={"multiplicity": [15, 30, 45, 60, 150, 400]},
        correlations={"ridge": ridge},
    )
    results, truths = {}, {}
    for kind in ("oxygen", "neon"):
        results[kind] = lyzflow.analyze(path := written(kind, 80_000), config).result()
        with uproot.open(path) as file:
            v2, jets = (file["Events"][name].array() for name in ("mc_v2", "Track_mcJet"))
        chosen = ak.num(jets) >= 150
        truths[kind] = np.sqrt(np.mean(v2[chosen] ** 2)) * (1 - np.mean(jets[chosen]))
        found = results[kind].classes[-1].correlations["ridge"]
        # Its classes of few tracks have fewer jets, and so 7% more flow, which costs 3% here.
        assert agrees(found["template"]["v2"], truths[kind], allowance=0.03, max_error=0.003)
        assert differs(found["raw"]["v2"], truths[kind])
    formula = "ridge.template.v2 / oxygen.ridge.template.v2"
    ratio = results["neon"].with_derived("ratio", formula, others={"oxygen": results["oxygen"]})
    assert agrees(ratio.classes[-1].derived["ratio"], 1.12, max_error=0.06)
