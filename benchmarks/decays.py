"""Do fitted decays give their generated flow, do their errors cover it, and may jets stay in Q?

python benchmarks/decays.py [--only kaons|coverage|jets] [FILE ...]

The files have the branches of `lyzflow simulate --minimum-bias`. Without any, such a file is made.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import awkward as ak
import common
import decay_toys
import numpy as np
import toys
import uproot
from scipy import optimize, special

import lyzflow

PT, LOW, HIGH, EXPERIMENTS = [0.4, 1, 1.5, 2, 4], 20, 40, 400
FIT = {"axis": "mass", "peak": 0.4976}


def generated(files):
    """Return the v2(pT) of the real K0s: as pairs measure it, and as the zeros do."""
    with uproot.open(files[0]) as file:
        (tree,) = file.keys(filter_classname="TTree", cycle=False)
    names, cut = (
        ["mc_cent", "mc_v2", "K0_pt", "K0_mcShape", "K0_mcSignal"],
        f"(mc_cent >= {LOW}) & (mc_cent < {HIGH})",
    )
    events = ak.concatenate(list(uproot.iterate(dict.fromkeys(files, tree), names, cut)))
    real = events.K0_mcSignal == 1
    pt, shape = (ak.to_numpy(ak.flatten(events[name][real])) for name in ("K0_pt", "K0_mcShape"))
    shapes = np.histogram(pt, PT, weights=shape.astype(float))[0] / np.histogram(pt, PT)[0]
    v, cent, count = (
        ak.to_numpy(x).astype(float) for x in (events.mc_v2, events.mc_cent, ak.sum(real, axis=1))
    )
    narrow = [np.floor(cent) == k for k in range(LOW, HIGH)]
    pairs = np.average(
        [np.mean(v[k] ** 2) ** 0.5 for k in narrow], weights=[count[k].sum() for k in narrow]
    )
    zero = optimize.brentq(lambda r: count @ special.j0(r * v), 1 / v.mean(), 4 / v.mean())
    return pairs * shapes, special.jn_zeros(0, 1)[0] / zero * shapes


def kaons(files):
    bare = {"collection": "K0", "axes": {"pt": PT, "mass": "0.44:0.555:23"}, "fit": FIT}
    config = lyzflow.Config(
        collection="Track",
        classes={"mc_cent": f"{LOW}:{HIGH}:4"},
        methods="lyz,qc2,sp",
        bins={"without": bare, "with": bare | {"daughters": ["posIdx", "negIdx"]}},
    )
    (entry,) = lyzflow.analyze(files, config).result(classes=[LOW, HIGH]).classes
    print(f"K0s at {LOW}–{HIGH}%, in the bins {PT} of pT, by method and daughters")
    pairs, zeros = generated(files)
    for method, name in (("qc2", "without"), ("qc2", "with"), ("sp", "with"), ("lyz", "without")):
        found = entry.methods[method].differential[name].signal
        rows = zip(found.value, found.error, zeros if method == "lyz" else pairs, strict=True)
        cells = " | ".join(f"{v:.3f} ± {e:.3f} ({true:.3f})" for v, e, true in rows)
        print(f"| `{method}` | {name} | {cells} |", *{" ".join(flags) for flags in found.flags})


def experiment(seed):
    spec = {
        "collection": "K",
        "axes": {"mass": "0.44:0.56:24"},
        "fit": FIT,
        "daughters": ["a", "b"],
    }
    config = lyzflow.Config(collection="Track", methods="lyz,qc2,qc4,ep,sp", bins={"k": spec})
    state = lyzflow.Accumulator(config).fill(decay_toys.decays(seed, tracks=250))
    signals = {k: e.differential["k"].signal for k, e in state.result().classes[0].methods.items()}
    return {k: (s.status == "ok", s.value - decay_toys.SIGNAL, s.error) for k, s in signals.items()}


def coverage():
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(experiment, range(EXPERIMENTS)))
    print(f"{EXPERIMENTS} experiments: method | ok | truth within 1σ | mean residual")
    for method in found[0]:
        ok, residual, error = np.array([each[method] for each in found], float).T
        mean = (
            100 * np.array([residual.mean(), residual.std() / EXPERIMENTS**0.5]) / decay_toys.SIGNAL
        )
        shares = f"{ok.mean():.0%} | {np.mean(abs(residual) < error):.0%}"
        print(f"| `{method}` | {shares} | {mean[0]:+.1f} ± {mean[1]:.1f}% |")


def jets(blocks=30, size=20_000):
    """One event in three has a flowless jet of 20 tracks, among about 250 with v2 = 0.1."""
    settings = {"methods": "lyz", "bins": {"pt": [4, 100]}}
    states = {
        x: lyzflow.Accumulator(lyzflow.Config(normalize=x, **settings)) for x in ("sum", "forward")
    }
    for rng in map(np.random.default_rng, range(blocks)):
        counts = rng.integers(230, 270, size)
        soft = toys.emit(rng, counts, {2: 0.1 * toys.planes(rng, size)})
        soft["pt"] %= 4
        tracks = toys.joined(soft, toys.jets(rng, (rng.random(size) < 1 / 3).astype(int), 20))
        for state in states.values():
            state.fill(toys.lists(tracks, size) | {"forward": 1.0 * rng.poisson(4 * counts)})
    for name, state in states.items():
        found = state.result().classes[0].methods["lyz"].differential["pt"]
        print(f"jets, {name}: {found.value[0]:.3f} ± {found.error[0]:.3f}, {found.status[0]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--only", choices=("kaons", "coverage", "jets"))
    args = parser.parse_args()
    print(common.machine())
    with tempfile.TemporaryDirectory() as folder:
        if args.only in (None, "kaons") and not args.files:
            args.files = [str(Path(folder) / "collisions.root")]
            lyzflow.simulate(
                args.files[0], minimum_bias=True, events=200_000, compression="lz4", seed=1
            )
        for name, study in (
            ("kaons", lambda: kaons(args.files)),
            ("coverage", coverage),
            ("jets", jets),
        ):
            if args.only in (None, name):
                study()
