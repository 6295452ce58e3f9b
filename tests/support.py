"""What the tests share: writing files, comparing results, and the paper's recipe done literally."""

import importlib.util
import subprocess
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from scipy import optimize, special

import lyzflow
from lyzflow._settings.values import METHOD_NAMES

J01 = special.jn_zeros(0, 1)[0]
METHODS = tuple(name for name in METHOD_NAMES if name not in ("rp", "distribution"))
PT = [0.0, 0.5, 1.0, 2.0, 5.0]


ROOT = importlib.util.find_spec("ROOT")
needs_root = pytest.mark.skipif(
    ROOT is None, reason="ROOT is not installed: pip install --pre root"
)


def hadd(output, *inputs):
    program = Path(ROOT.origin).parent / "bin" / "hadd"
    done = subprocess.run([program, "-f", output, *inputs], capture_output=True, text=True)
    return done.returncode == 0 and "Error" not in done.stderr


def write_trees(path, trees, basket=None):
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        for name, data in trees.items():
            keys = data.fields if isinstance(data, ak.Array) else data
            columns = {key: ak.Array(data[key]) for key in keys}
            tree = file.mktree(name, {key: v.type.content for key, v in columns.items()})
            size = len(next(iter(columns.values())))
            for start in range(0, size, basket or max(size, 1)):
                stop = start + (basket or size)
                tree.extend({key: ak.to_packed(v[start:stop]) for key, v in columns.items()})
    return path


def write_tree(path, data, name="events", basket=None):
    return write_trees(path, {name: data}, basket)


def measure(events, **settings):
    """Return the only class of a result."""
    config = lyzflow.Config(**settings)
    needs = config.acceptance != "none" or "ep" in config.methods
    calibration = lyzflow.calibrate(events, config) if needs else None
    (entry,) = lyzflow.Accumulator(config, calibration=calibration).fill(events).result().classes
    return entry


def assert_same(first, second, rel=1e-9, but=()):
    """Compare the classes of two states, results or JSON objects, number by number."""

    def classes(item):
        item = item.result() if isinstance(item, lyzflow.Accumulator) else item
        return (item if isinstance(item, dict) else item.to_dict())["classes"]

    def compare(a, b, path):
        if isinstance(a, dict):
            assert a.keys() - set(but) == b.keys() - set(but), path
            for key in a.keys() - set(but):
                compare(a[key], b[key], f"{path}.{key}")
        elif isinstance(a, list):
            for k, (x, y) in enumerate(zip(a, b, strict=True)):
                compare(x, y, f"{path}[{k}]")
        else:
            assert a == (pytest.approx(b, rel=rel, abs=1e-12) if isinstance(b, float) else b), path

    compare(classes(first), classes(second), "classes")


def true_flow(events, edges=PT, harmonic=2):
    """Return ⟨cos n(φ − Ψ)⟩ against the generated plane: over all tracks, and in bins of pT."""
    cosine = ak.to_numpy(ak.flatten(np.cos(harmonic * (events.phi - events.psi))))
    pt = ak.to_numpy(ak.flatten(events.pt))
    return cosine.mean(), np.histogram(pt, edges, weights=cosine)[0] / np.histogram(pt, edges)[0]


def _within(estimate, truth, sigmas, allowance):
    value, error, truth = (np.asarray(x, float) for x in (estimate.value, estimate.error, truth))
    assert value.size, "there is nothing to compare"
    assert np.isfinite(value + error + truth).all(), f"cannot compare {value} ± {error} to {truth}"
    assert np.all(error > 0), f"the error {error} is not positive"
    return bool(np.all(abs(value - truth) <= sigmas * error + allowance * abs(truth)))


def agrees(estimate, truth, sigmas=3.5, allowance=0.0, *, max_error=None):
    """Whether every value is within its errors of the truth. For the opposite, use `differs`.

    Anything agrees within a large error, so one above `max_error` fails the test. By default that
    is 0.005, or 3% of the truth if that is more.
    """
    within = _within(estimate, truth, sigmas, allowance)
    bound = np.maximum(0.005, 0.03 * np.abs(truth)) if max_error is None else max_error
    assert np.all(estimate.error <= bound), f"the error {estimate.error} is above {bound}"
    return within


def differs(estimate, truth, sigmas=3.5, allowance=0.0):
    """Whether all values are known, and at least one is beyond its errors from the truth."""
    return not _within(estimate, truth, sigmas, allowance)


def pair_cumulant(phi, harmonic=2):
    """c_n{2} by a loop over events."""
    lists = [np.asarray(event, np.float64) for event in ak.to_list(phi)]
    pairs = sum(abs(np.exp(1j * harmonic * e).sum()) ** 2 - len(e) for e in lists)
    return pairs / sum(len(e) * (len(e) - 1) for e in lists)


def two_passes(events, *, n=2, angles=5, w=None, u=None, g=None, normalize=True, equal=False):
    """Appendix A of the paper, step by step. `w` is the weight in Q, zero for other tracks."""
    phi = ak.values_astype(events.phi, np.float64)
    w, u = (ak.ones_like(phi) * (1 if x is None else x) for x in (w, u))
    g = np.ones(len(phi)) if g is None else np.asarray(g)
    total = ak.to_numpy(ak.sum(abs(w), axis=1))
    q = ak.to_numpy(ak.sum(w * np.cos(n * phi), axis=1) + 1j * ak.sum(w * np.sin(n * phi), axis=1))
    q = q / total if normalize else q
    weight = g * total if normalize and not equal else g
    variance = np.average(abs(q) ** 2, weights=weight) - abs(np.average(q, weights=weight)) ** 2

    zeros, plane = [], 0
    for alpha in np.pi * np.arange(angles) / angles:
        projection = (q * np.exp(-1j * alpha)).real

        def size(r, projection=projection):
            return abs(np.average(np.exp(1j * r * projection), weights=weight)) ** 2

        grid = np.arange(1, 200) * 0.03 / np.sqrt(variance)
        k = next(k for k in range(1, len(grid)) if size(grid[k + 1]) > size(grid[k]))
        r = optimize.minimize_scalar(size, bracket=grid[k - 1 : k + 2], tol=1e-10).x
        phase = np.exp(1j * r * projection)
        d = np.average(r * projection * phase, weights=weight) / J01
        plane = plane + (phase / d).real * np.exp(1j * alpha) / angles
        zeros.append(r)

    flow = np.mean(J01 / np.array(zeros))
    terms = g * u * (plane.real * np.cos(n * phi) + plane.imag * np.sin(n * phi))
    pt = ak.to_numpy(ak.flatten(events.pt))
    sums = [
        np.histogram(pt, PT, weights=ak.to_numpy(ak.flatten(x)))[0] for x in (terms, g * abs(u))
    ]
    chi = flow / np.sqrt(variance - flow**2)
    return {"V": flow, "r": zeros, "chi": chi, "plane": plane, "differential": sums[0] / sums[1]}
