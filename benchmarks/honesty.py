"""How often the errors cover the truth, and how often noise passes for flow.

python benchmarks/honesty.py [--experiments 1000] [--only coverage|noise]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product, repeat

import common  # first, since it sets one BLAS thread

# isort: split
import numpy as np

import lyzflow
from lyzflow._observables import sample
from lyzflow._observables.registry import METHODS
from lyzflow._plan.terms import Particle, norm
from lyzflow._selection import Selection
from lyzflow._sums import BlockSums, Corrected

FLOWS = np.array([0.025, 0.05, 0.075, 0.1])  # in four equally filled bins; the mean is 0.0625
COVERAGE = [(576, 2000), (256, 5000), (256, 28_000), (164, 20_000)]  # multiplicity and events
SIZES = [10, 30, 100, 1000, 10_000, 100_000]
MULTIPLICITIES = [1, 2, 3, 5, 10, 30, 100, 1000]
MOST_TRACKS = 1e6  # in a sample without flow; beyond, Q is drawn directly, from a Gaussian


def quantiles(points=4096):
    """Return evenly spaced quantiles of 1 + 2 v cos 2φ for each bin, and the bin of each."""
    grid, wanted = (
        np.linspace(0, 2 * np.pi, 100_001),
        2 * np.pi * (np.arange(points) + 0.5) / points,
    )
    phi = np.concatenate([np.interp(wanted, grid + v * np.sin(2 * grid), grid) for v in FLOWS])
    return phi.astype(np.float32), np.repeat(np.arange(len(FLOWS), dtype=np.float32), points)


def coverage(setting, experiments):
    (multiplicity, events), copies = setting
    rng, (phi, column) = np.random.default_rng([multiplicity, events, copies]), quantiles()
    config, found = lyzflow.Config(methods="lyz", bins={"x": "0:4:4"}), []
    for _ in range(experiments):
        picks = rng.integers(0, len(phi), (events, multiplicity), np.uint16).repeat(copies, axis=1)
        plane = rng.uniform(-np.pi, 0, (events, 1)).astype(np.float32)
        state = lyzflow.Accumulator(config).fill({"phi": phi[picks] + plane, "x": column[picks]})
        found.append(state.result().classes[0].methods["lyz"])
    good = [e for e in found if e.status == "ok"]
    cells = [
        multiplicity,
        f"{events:,}",
        "yes" if copies > 1 else "no",
        f"{len(good) / experiments:.1%}",
    ]
    if len(good) < 30:
        return cells
    value, error, analytic, known = np.array(
        [(e.value, e.error, e.error_analytic, e.bias) for e in good]
    ).T
    bins = [e.differential["x"] for e in good]
    miss = abs(value - FLOWS.mean())
    shares = [
        np.mean(miss < error),
        np.mean(abs(value - known - FLOWS.mean()) < error),
        np.mean([abs(b.value - FLOWS) < b.error for b in bins]),
        np.mean(miss < analytic),
        np.mean([abs(b.value - FLOWS) < b.error_analytic for b in bins]),
    ]
    bias = value.mean() / FLOWS.mean() - 1
    cells += [f"{share:.1%}" for share in shares]
    return [*cells, f"{bias:+.2%}", f"{error.mean() / FLOWS.mean():.2%}"]


def from_q(q, multiplicity, rng):
    """Return a state with the sums that events of these Q-vectors give."""
    state, size = lyzflow.Accumulator(lyzflow.Config(methods="lyz")), len(q)
    zero, one, nothing = np.zeros(size, np.int64), np.ones(size), Selection.nothing()
    tracks = replace(nothing.tracks, starts=zero, stops=zero, phi=np.empty(0, np.float32))
    hashes = rng.integers(0, 2**31, size)
    block = replace(nothing, class_index=zero, event_weight=one, fingerprint=hashes, tracks=tracks)
    block = replace(block, multiplicity=zero + multiplicity, heaviest=one)
    sums = BlockSums(block, state._plan.first, Corrected())
    sums._totals = {(Particle(harmonic=2),): q}
    sums._totals |= {norm(power): multiplicity * one for power in (1, 2)}
    for method in (sample, METHODS["lyz"]):
        method.fill(sums, state._sums[state._plan.first.key].tables())
    return state


def noise(setting, experiments):
    events, multiplicity = setting
    rng, counts = np.random.default_rng(setting), {}
    for _ in range(experiments):
        if events * multiplicity <= MOST_TRACKS:
            phi = rng.random((events, multiplicity), np.float32) * np.float32(2 * np.pi)
            state = lyzflow.Accumulator().fill({"phi": phi})
        else:
            state = from_q(
                rng.normal(0, (multiplicity / 2) ** 0.5, (events, 2)) @ [1, 1j], multiplicity, rng
            )
        for name, estimate in state.result().classes[0].methods.items():
            counts[name, estimate.status] = counts.get((name, estimate.status), 0) + 1
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=1000)
    parser.add_argument("--only", choices=["coverage", "noise"])
    args = parser.parse_args()
    print(common.machine(), f"\n{args.experiments} experiments for each setting\n")
    with ProcessPoolExecutor() as pool:
        if args.only != "noise":
            print(
                "M | events | split | ok | v | v - bias | bins | analytic v | bins | high | error"
            )
            for cells in pool.map(coverage, product(COVERAGE, (1, 2)), repeat(args.experiments)):
                print(*cells, sep=" | ", flush=True)
        if args.only != "coverage":
            settings = list(product(SIZES, MULTIPLICITIES))
            found = list(pool.map(noise, settings, repeat(args.experiments)))
            for key in (("lyz", "ok"), ("lyz", "marginal"), ("qc2", "ok"), ("qc4", "ok")):
                print(f"\nWithout flow, {key[0]} is {key[1]} so often (events by M):")
                print(" " * 8 + "".join(f"{m:6}" for m in MULTIPLICITIES))
                for size, row in zip(SIZES, np.reshape(found, (len(SIZES), -1)), strict=True):
                    cells = (c.get(key, 0) if any(k[0] == key[0] for k in c) else "-" for c in row)
                    print(f"{size:8}" + "".join(f"{cell:>6}" for cell in cells))


if __name__ == "__main__":
    main()
