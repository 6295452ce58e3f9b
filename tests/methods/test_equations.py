"""The fast paths against the paper's equations in plain NumPy."""

import awkward as ak
import numpy as np
import pytest

import lyzflow
from lyzflow._paper import equations


def test_the_sums_and_the_zeros_are_those_of_the_equations(events):
    config = lyzflow.Config(weight="pt", methods="lyz,lyz-bessel", bins={"pt": [0, 100]})
    state = lyzflow.Accumulator(config).fill(events)
    phi, w = (
        ak.to_numpy(ak.fill_none(ak.pad_none(x, 250), 0)).astype(float)
        for x in (events.phi, events.pt)
    )
    total, result = w.sum(axis=1), state.result()
    q = equations.flow_vector(phi, w / total[:, None], 2)
    planes = result.event_planes(events)
    assert np.asarray(planes.qx + 1j * planes.qy) == pytest.approx(q, abs=1e-11)

    q_theta = equations.projection(q, equations.angles_of(5))
    table = state.histograms["v2/nominal/lyz"][{"class": 0, "subsample": sum}]
    assert 2 * table.axes["angle"].centers == pytest.approx(equations.angles_of(5))
    for k, r in enumerate(table.axes["r"].centers):
        summed = [1, 1j] @ table[{"r": k}].project("part", "angle").values() / total.sum()
        assert summed == pytest.approx(equations.generating_function(q_theta, r, total), abs=1e-9)

    zero, simple = (result.classes[0].methods[name] for name in config.methods)
    r = np.array(zero.r_theta)
    below, at, above = (
        abs(equations.generating_function(q_theta, r * f, total)) for f in (0.9999, 1, 1.0001)
    )
    assert np.all(at < np.minimum(below, above))
    assert zero.value == pytest.approx(equations.integrated_flow(r))
    d = equations.denominator(q_theta, r, total)
    assert zero.d_theta == pytest.approx(d, rel=1e-6)

    norm = equations.normalization(q, zero.value, total)
    weights = (
        equations.weight_and_plane(q, r, d),
        equations.simplified_weight(q, zero.value, norm) * q / abs(q),
    )
    for found, plane in zip((zero, simple), weights, strict=True):
        expected = equations.differential_flow(phi[w > 0], np.repeat(plane, ak.num(events.pt)), 2)
        assert found.differential["pt"].value == pytest.approx([expected], rel=1e-6)
