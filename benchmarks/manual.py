"""Draw the figures of the README and the manual: python benchmarks/manual.py docs/figures"""

import sys
import tempfile
import warnings
from pathlib import Path

import common
import matplotlib.pyplot as plt
import numpy as np
import toys
from PIL import Image

import lyzflow
from lyzflow import plot


def of_the_demo(folder):
    with tempfile.TemporaryDirectory() as scratch:
        common.python("-m", "lyzflow", "demo", "-o", scratch)
        result = lyzflow.load(Path(scratch, "state.root")).result()
    methods = {2: "sp,lyz", 3: "sp", 4: "sp"}
    plot.harmonics_by_class(result, methods=methods, band=True).figure.savefig(folder / "demo.png")
    plot.differential_grid(result).figure.savefig(folder / "demo_grid.png", dpi=80)


def with_and_without_flow(folder):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    for ax, flow in zip(axes, (0.08, 0), strict=True):
        events = lyzflow.simulate(events=10_000, multiplicity=400, flow={2: flow}, seed=1)
        plot.generating_function(lyzflow.Accumulator().fill(events).result(), ax=ax)
        ax.set_title(f"v2 = {flow}", loc="left")
    figure.savefig(folder / "zero.png", dpi=80)


def of_the_ridge(folder):
    jets = {"dijets": 0.25, "jet_size": 4, "jet_pt": 0.5, "eta_max": 2.4, "saturation": 0}
    events = lyzflow.simulate(events=20_000, multiplicity=(10, 150), flow={2: 0.1}, seed=1, **jets)
    ridge = {"deta": "-4.8:4.8:24", "gap": 2, "template": [80, 100]}
    config = lyzflow.Config(classes={"cent": [0, 30, 60, 80, 100]}, correlations={"ridge": ridge})
    result = lyzflow.Accumulator(config).fill(events).result()
    figure, axes = plt.subplots(1, 3, figsize=(16, 4.8), layout="constrained")
    plot.pair_surface(result, class_index=0, ax=axes[0])
    plot.pair_projection(result, class_index=0, ax=axes[1])
    plot.correlator(
        result, [f"ridge.{k}.v2" for k in ("raw", "peripheral", "template")], ax=axes[2]
    )
    figure.savefig(folder / "ridge.png", dpi=70)


def of_a_weak_run(folder):
    """Of twelve runs, one loses a third of its tracks in one sector."""
    rng, size = np.random.default_rng(1), 24_000
    run = 1001 + np.arange(size) * 12 // size
    tracks = toys.emit(rng, rng.poisson(400, size), {2: 0.08 * toys.planes(rng, size) ** 2})
    is_weak = (run[tracks["event"]] == 1008) & ~toys.outside(tracks, 1, 40)
    tracks = toys.kept(tracks, ~is_weak | (rng.random(len(is_weak)) > 1 / 3))
    state = lyzflow.Accumulator(lyzflow.Config(monitor="pt"))
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        state.fill(toys.lists(tracks, size) | {"run": run}).result().export(qa=scratch)
        figure = Image.open(Path(scratch, "runs.png"))
        figure.resize((figure.width * 3 // 5, figure.height * 3 // 5)).save(folder / "runs.png")


if __name__ == "__main__":
    for draw in (of_the_demo, with_and_without_flow, of_the_ridge, of_a_weak_run):
        draw(Path(sys.argv[1]))
