"""Reproduce the table and the three figures of Bilandzic, van der Kolk, Ollitrault and Snellings.

python benchmarks/paper.py [FOLDER]
"""

import sys
from pathlib import Path

import awkward as ak
import matplotlib.pyplot as plt
import numpy as np

import lyzflow
from lyzflow import plot

FLOW, EVENTS = 0.0625, 28_000
CONFIG = lyzflow.Config(bins={"pt": [*np.arange(0, 2, 0.2).round(1), 2, 2.4, 3]}, equal_events=True)
# The paper's values and errors: with flow only, and with every track used twice.
PAPER = {
    "qc2": [(0.0626, 0.0003), (0.0764, 0.0004)],
    "qc4": [(0.0624, 0.0005), (0.0627, 0.0007)],
    "lyz": [(0.0626, 0.0005), (0.0629, 0.0007)],
}


def analyse(multiplicity, split, seed):
    events = lyzflow.simulate(
        events=EVENTS, multiplicity=multiplicity, flow={2: FLOW}, split=split, seed=seed
    )
    result = lyzflow.Accumulator(CONFIG).fill(events).result()
    pt = ak.to_numpy(ak.flatten(events.pt))
    return result, result.event_planes(events), FLOW / np.minimum(pt, 2).mean()


def reproduce(folder):
    """Draw the figures, and return our table in the shape of PAPER."""
    plain, split, sharp = analyse(256, 0, seed=1), analyse(256, 1, seed=2), analyse(576, 0, seed=3)
    folder.mkdir(parents=True, exist_ok=True)

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, (result, planes, _), title in zip(
        axes, (sharp, plain), ("M = 576", "M = 256"), strict=True
    ):
        plot.q_distribution(result, planes=planes, ax=ax)
        ax.set_title(title, loc="left")
    figure.savefig(folder / "paper_weight.png", dpi=100)

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained", sharey=True)
    for ax, (result, _, slope), title in zip(
        axes, (plain, split), ("flow only", "flow and nonflow"), strict=True
    ):
        plot.differential(result, ratio=False, ax=ax)
        ax.plot([0, 2, 3], [0, 2 * slope, 2 * slope], color="black", linewidth=1, label="generated")
        ax.set_title(title, loc="left")
        ax.legend(frameon=False, fontsize="large")
    figure.savefig(folder / "paper_flow.png", dpi=100)

    plot.plane_difference(plain[0], plain[1]).figure.savefig(folder / "paper_planes.png", dpi=90)
    plt.close("all")
    found = [result.classes[0].methods for result, _, _ in (plain, split)]
    return {name: [(own[name].value, own[name].error) for own in found] for name in PAPER}


if __name__ == "__main__":
    ours = reproduce(Path(sys.argv[1] if len(sys.argv) > 1 else "paper-figures"))
    print("| | flow only | the paper | flow and nonflow | the paper |")
    for name, entries in PAPER.items():
        cells = (
            f"{v:.4f} ± {e:.4f}" for pair in zip(ours[name], entries, strict=True) for v, e in pair
        )
        print(f"| `{name}` | {' | '.join(cells)} |")
