import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from support import assert_same

import lyzflow
from lyzflow._kernels.counting import sample_azimuths
from lyzflow._kernels.phase import unit_vectors


@pytest.mark.parametrize("harmonic", [1, 2, 7])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sine_and_cosine_are_double_precision(harmonic, dtype):
    phi = np.random.default_rng(1).uniform(-4 * np.pi, 4 * np.pi, 100_003).astype(dtype)
    x, y = unit_vectors(phi, harmonic)
    assert abs(x + 1j * y - np.exp(1j * harmonic * phi.astype(np.float64))).max() < 4e-13


@pytest.mark.parametrize("size", [1, 7, 8, 16, 17, 255, 256, 257, 511, 512, 513, 1500])
def test_events_of_any_size_against_the_registers_and_tiles(size):
    rng = np.random.default_rng(size)
    phi, x = rng.uniform(0, 6, (3, size + 1)), rng.uniform(0, 1.1, (3, size + 1))
    config = lyzflow.Config(methods="qc2", weight="x", bins={"x": "0:1:9"})
    found = (
        lyzflow.Accumulator(config).fill({"phi": phi, "x": x}).result().classes[0].methods["qc2"]
    )
    z = np.exp(2j * phi)
    others, weights = (x * z).sum(axis=1, keepdims=True) - x * z, x.sum(axis=1, keepdims=True) - x
    sums = [np.histogram(x, 9, (0, 1), weights=w)[0] for w in ((z * others.conj()).real, weights)]
    expected = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    assert found.differential["x"].cumulant == pytest.approx(expected, abs=1e-10, nan_ok=True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the features named are those of x86")
@pytest.mark.slow
def test_a_processor_with_narrow_registers_gives_the_same(files, tmp_path):
    narrow = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    flags = ["--bins", "pt=0:3:10", "--weight", "pt", "--reference", "eta > -0.6", "--json"]
    output = subprocess.check_output(
        [sys.executable, "-m", "lyzflow", "run", files[1], *flags], env=os.environ | narrow
    )
    config = lyzflow.Config(bins={"pt": "0:3:10"}, weight="pt", reference="eta > -0.6")
    assert_same(json.loads(output), lyzflow.analyze(files[1], config))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_quarter_of_an_event_is_sampled_and_wraps_around(weighted):
    rng = np.random.default_rng(4)
    sizes = np.r_[0:40, 700, 0]
    stops, events = sizes.cumsum(), np.arange(len(sizes))
    luck, phi = rng.integers(0, 2**31, len(sizes)), rng.uniform(-7, 7, stops[-1])
    mask, weight = rng.random(len(phi)) < 0.8, rng.normal(size=len(phi) * weighted)
    found, expected = np.zeros((2, 3, 3, 16))
    counts, sums = found[:, 0].copy(), found[:, 1:].copy()
    sample_azimuths(counts, sums, events, events % 3, stops - sizes, stops, luck, phi, mask, weight)
    for event, size, chance in zip(events, sizes, luck, strict=True):
        for k in range((size + (chance >> 8) % 4) // 4):
            i = stops[event] - size + ((chance * size >> 31) + k) % size
            w = weight[i] if weighted else 0
            place = int(phi[i] % (2 * np.pi) / (2 * np.pi) * 16)
            expected[event % 3, :, place] += mask[i] * np.array([1, abs(w), w**2])
    assert np.concatenate([counts[:, None], sums], axis=1) == pytest.approx(expected)
