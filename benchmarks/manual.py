"""Draw the figures of the README and the manual: python benchmarks/manual.py docs/figures"""

import contextlib
import re
import shlex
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

RECIPES = Path(__file__).parents[1] / "docs" / "recipes.md"
# Of the figures that each recipe writes, those that its page shows.
SHOWN = {
    "kaons": ["diagnostics/class0_fit_k0s_qc2_1", "class0_v2_k0s_signal"],
    "jets": ["v2_jets_in_plane", "derived_without_flow_jets_in_plane"],
    "harmonics": ["correlator_chi422", "derived_v24_over_v22"],
    "mean_pt": ["correlator_rho", "class0_correlator_v0_pt"],
    "shapes": ["flow_by_class"],
    "in_bins": ["class0_correlator_r2_pt_pt", "class0_correlator_r2_eta_eta"],
    "distribution": ["class2_flow_distribution"],
    "scan": ["class0_v1_eta", "derived_delta_gamma"],
    "ridge": [
        "class0_correlation_ridge_surface",
        "class0_correlation_ridge_projection",
        "correlation_ridge_v2",
    ],
    "systems": ["derived_neon_over_oxygen"],
}


def side_by_side(paths, output, height=330):
    images = [Image.open(path).convert("RGB") for path in paths]
    images = [each.resize((each.width * height // each.height, height)) for each in images]
    row = Image.fromarray(np.hstack(images))
    row.quantize(255, Image.Quantize.FASTOCTREE).save(output, optimize=True)  # a third of the bytes


def of_the_demo(folder):
    with tempfile.TemporaryDirectory() as scratch:
        common.python("-m", "lyzflow", "demo", "-o", scratch)
        side_by_side([Path(scratch, "nonflow.png")], folder / "demo.png", height=480)


def of_a_paper(folder):
    config = lyzflow.Config(
        collection="Track",
        harmonic=[2, 3, 4],
        centrality="sum(V0A_amp)",
        classes={"centrality": "0:60:12"},
        methods="qc4,sp",
        eta_gap=0.2,
        bins={"pt": "0:3:6"},
        variations={"tight": {"track_cut": "nhits > 90", "source": "hits"}},
    )
    with tempfile.TemporaryDirectory() as scratch:
        events = Path(scratch, "collisions.root")
        sample = {"events": 40_000, "multiplicity": 2000, "compression": "lz4"}
        lyzflow.simulate(events, minimum_bias=True, seed=1, **sample)
        result = lyzflow.analyze(events, config).result(classes="0:60:6")
    methods = {2: "sp,qc4", 3: "sp", 4: "sp"}
    by_class = plot.harmonics_by_class(result, methods=methods, band=True)
    by_class.figure.savefig(folder / "harmonics.png", dpi=80)
    plot.differential_grid(result, methods="sp").figure.savefig(folder / "grid.png", dpi=80)


def of_the_recipes(folder):
    """Run the page's own settings and commands."""
    blocks = re.findall(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", RECIPES.read_text("utf-8"), re.M)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for language, name, text in blocks:
            if language == "toml":
                Path(name).write_text(text)
            for command in text.splitlines() if language == "sh" else ():
                common.python("-m", *shlex.split(command))
        for recipe, names in SHOWN.items():
            paths = [Path(recipe, f"{name}.png") for name in names]
            side_by_side(paths, folder / f"recipe_{recipe}.png")


def with_and_without_flow(folder):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    for ax, flow in zip(axes, (0.08, 0), strict=True):
        events = lyzflow.simulate(events=10_000, multiplicity=400, flow={2: flow}, seed=1)
        plot.generating_function(lyzflow.Accumulator().fill(events).result(), ax=ax)
        ax.set_title(f"v2 = {flow}", loc="left")
    figure.savefig(folder / "zero.png", dpi=80)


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
        side_by_side([Path(scratch, "runs.png")], folder / "runs.png", height=620)


if __name__ == "__main__":
    for draw in (of_the_demo, with_and_without_flow, of_a_paper, of_the_recipes, of_a_weak_run):
        draw(Path(sys.argv[1]).resolve())
