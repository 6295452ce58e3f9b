from itertools import permutations

import awkward as ak
import numpy as np
import pytest
from support import agrees, differs, measure

import lyzflow

# The cumulant of order 2k from the moments ⟨2⟩, ⟨4⟩, ..., and the same with one track of interest.
REFERENCE = {
    2: lambda m: m[2],
    4: lambda m: m[4] - 2 * m[2] ** 2,
    6: lambda m: m[6] - 9 * m[4] * m[2] + 12 * m[2] ** 3,
    8: lambda m: (
        m[8] - 16 * m[6] * m[2] - 18 * m[4] ** 2 + 144 * m[4] * m[2] ** 2 - 144 * m[2] ** 4
    ),
}
DIFFERENTIAL = {
    2: lambda d, m: d[2],
    4: lambda d, m: d[4] - 2 * d[2] * m[2],
    6: lambda d, m: d[6] - 6 * d[4] * m[2] - 3 * d[2] * m[4] + 12 * d[2] * m[2] ** 2,
}


@pytest.fixture(scope="module")
def tiny():
    rng, counts = np.random.default_rng(1), [9, 8, 3, 1, 0, 9]
    size = sum(counts)
    columns = {
        "phi": rng.uniform(0, 2 * np.pi, size),
        "pt": rng.uniform(0.2, 2, size),
        "eta": np.resize([-1, 1], size) * rng.uniform(0.3, 1, size),
        "eff": rng.uniform(0.5, 1.5, size),
    }
    columns["eta"][[8, 18]] = 0.05
    arrays = {name: ak.unflatten(values, counts) for name, values in columns.items()}
    return ak.Array({**arrays, "g": rng.uniform(0.5, 2, len(counts))})


def moment(events, w, order, gap, first=None):
    """Average Π w cos(2 Σ ±φ) over all tuples of distinct tracks. `first` weights the first."""
    total = norm = 0
    for k, event in enumerate(events):
        if len(event.phi) < order:
            continue
        tuples = np.array(list(permutations(range(len(event.phi)), order)))
        signs = np.repeat([1, -1], order // 2)
        weights = np.asarray(w[k])[tuples]
        if first is not None:
            weights[:, 0] = np.asarray(first[k])[tuples[:, 0]]
        weight = event.g * weights.prod(axis=1)
        if gap:
            eta = np.asarray(event.eta)[tuples] * signs
            weight *= (eta > gap / 2).all(axis=1) | (eta < -gap / 2).all(axis=1)
        total += weight @ np.cos(2 * np.asarray(event.phi)[tuples] @ signs)
        norm += abs(weight).sum()
    return total / norm


@pytest.mark.parametrize("gap", [None, 0.4])
@pytest.mark.parametrize("case", ["unit", "signed", "overlap", "overlap and weights"])
def test_cumulants_equal_sums_over_distinct_tuples(tiny, case, gap):
    one = ak.ones_like(tiny.pt)
    settings, w, u = {
        "unit": ({}, one, one),
        "signed": ({"weight": "pt - 1", "track_weight": "eff"}, (tiny.pt - 1) * tiny.eff, tiny.eff),
        "overlap": ({"reference": "eff < 1.4"}, one * (tiny.eff < 1.4), one),
        "overlap and weights": (
            {"reference": "eff < 1.4", "weight": "pt"},
            tiny.pt * (tiny.eff < 1.4),
            one,
        ),
    }[case]
    orders = [2, 4, 6] if "overlap" in case else [2, 4, 6, 8]
    methods = [f"qc{order}" for order in orders]
    entry = measure(
        tiny, methods=methods, eta_gap=gap, event_weight="g", bins={"pt": [0.7, 1.8]}, **settings
    )
    m = {order: moment(tiny, w, order, gap) for order in orders}
    chosen = u * (tiny.pt >= 0.7) * (tiny.pt < 1.8)
    d = {order: moment(tiny, w, order, gap, chosen) for order in DIFFERENTIAL}
    for order in orders:
        found = entry.methods[f"qc{order}"]
        assert found.cumulant == pytest.approx(REFERENCE[order](m), abs=1e-10)
        if order in DIFFERENTIAL and (gap is None or order == 2):
            expected = DIFFERENTIAL[order](d, m)
            assert found.differential["pt"].cumulant[0] == pytest.approx(expected, abs=1e-10)


def test_differential_qc4_with_a_gap_equals_sums_over_tuples(tiny):
    w, chosen = tiny.pt, 1.0 * (tiny.eta > 0.2) * (tiny.eff > 0.8)
    bins = {"x": {"axes": {"eta": [0.2, 1]}, "select": "eff > 0.8"}}
    entry = measure(tiny, methods="qc4", eta_gap=0.4, event_weight="g", weight="pt", bins=bins)
    m = {2: moment(tiny, w, 2, 0.4)}
    d = {order: moment(tiny, w, order, 0.4, chosen) for order in (2, 4)}
    found = entry.methods["qc4"].differential["x"].cumulant[0]
    assert found == pytest.approx(DIFFERENTIAL[4](d, m), abs=1e-10)


def test_a_cumulant_of_the_wrong_sign_is_undetermined_and_reported():
    found = measure({"phi": [[0, np.pi / 2]] * 30}).methods
    assert (found["qc2"].status, found["qc2"].value) == ("undetermined", None)
    assert found["qc2"].cumulant == pytest.approx(-1)
    assert (found["qc4"].status, found["qc4"].cumulant) == ("undetermined", None)


def test_fluctuations_raise_qc2_and_lower_qc4():
    events = lyzflow.simulate(
        events=8000, multiplicity=400, flow={2: 0.08}, flow_fluctuation=0.3, seed=2
    )
    found = measure(events).methods
    assert agrees(found["qc2"], 0.08 * (1 + 0.3**2) ** 0.5)
    assert agrees(found["qc4"], 0.08 * (1 - 2 * 0.3**2 - 0.3**4) ** 0.25)


def test_a_gap_removes_the_nonflow_of_split_tracks():
    events = lyzflow.simulate(events=6000, multiplicity=150, flow={2: 0.08}, split=1, seed=3)
    assert differs(measure(events).methods["qc2"], 0.08)
    for found in measure(events, methods="qc2,qc4,sp", eta_gap=0.2).methods.values():
        assert agrees(found, 0.08)


def test_the_error_of_a_cumulant_within_the_noise_reaches_zero():
    samples = (
        lyzflow.simulate(events=500, multiplicity=100, flow={}, seed=seed) for seed in range(8)
    )
    found = [measure(events, methods="qc8").methods["qc8"] for events in samples]
    within = [e for e in found if e.value and abs(e.cumulant) < e.cumulant_error]
    assert within
    assert all(e.status == "marginal" and e.error >= e.value for e in within)
