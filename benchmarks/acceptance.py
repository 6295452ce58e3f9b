"""What is left of a dead sector of 60°, with and without the correction.

python benchmarks/acceptance.py

Each residual is against the same method on the same events without the hole, which cancels most
of the statistical error. Its error is the spread over independent samples.
"""

from dataclasses import replace

import numpy as np

import lyzflow

SAMPLES, EVENTS = 10, 40_000
CONFIG = lyzflow.Config(methods="lyz,qc2,qc4,sp", bins={"pt": [0, 0.5, 1, 1.5, 5]})
HOLE = replace(CONFIG, track_cut="phi < 1 or phi > 1 + pi / 3")


def values(events, config):
    calibration = None if config.acceptance == "none" else lyzflow.calibrate(events, config)
    (entry,) = lyzflow.Accumulator(config, calibration=calibration).fill(events).result().classes
    return np.array([[e.value, *e.differential["pt"].value] for e in entry.methods.values()], float)


def main():
    residuals = {mode: [] for mode in ("none", "recenter", "weights")}
    for seed in range(SAMPLES):
        events = lyzflow.simulate(events=EVENTS, multiplicity=300, flow={2: 0.08}, seed=seed)
        whole = values(events, CONFIG)
        for mode, found in residuals.items():
            found.append(100 * (values(events, replace(HOLE, acceptance=mode)) / whole - 1))
    print("| correction | method | integrated | pT 0–0.5 | 0.5–1 | 1–1.5 | 1.5–5 |")
    print("|---" * 7 + "|")
    for mode, found in residuals.items():
        means, errors = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / SAMPLES**0.5
        for name, mean, error in zip(CONFIG.methods, means, errors, strict=True):
            cells = (f"{m:+.1f} ± {e:.1f}" for m, e in zip(mean, error, strict=True))
            print(f"| {mode} | `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
