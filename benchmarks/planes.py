"""Do forward arrays and ZDCs give the generated flow of minimum-bias events?

python benchmarks/planes.py [FILE ...]

The files have the branches of `lyzflow simulate --minimum-bias`. Without any, such a file is made.
"""

import argparse
import tempfile
from pathlib import Path

import awkward as ak
import common
import numpy as np
import uproot
from scipy import optimize, special

import lyzflow

PT, LOW, HIGH = [0.2, 0.5, 1, 2, 4], 20, 30
PARTS = {
    "middle": {"select": "abs(eta) < 0.5"},
    **{
        name: {"amplitude": f"{name}_amp", "phi": f"(index({name}_amp) % 8 + 0.5) * pi / 4"}
        for name in ("V0A", "V0C")
    },
    **{name: {"qx": f"{name}_qx", "qy": f"{name}_qy", "harmonic": 1} for name in ("zdca", "zdcc")},
}
PLANES = {"V0A": ["V0C", "middle"], "V0C": ["V0A", "middle"], "zdca": ["zdcc"]}


def generated(files):
    """Return the true v2(pT) of each method: with infinitely many events, and no noise in Q."""
    names = ["mc_cent", "mc_v2", "mc_psi2", "mc_plane", "Track_pt", "Track_mcShape"]
    with uproot.open(files[0]) as file:
        (tree,) = file.keys(filter_classname="TTree", cycle=False)
    cut = f"(mc_cent >= {LOW}) & (mc_cent < {HIGH})"
    events = ak.concatenate(list(uproot.iterate(dict.fromkeys(files, tree), names, cut)))
    pt, shape = (ak.to_numpy(ak.flatten(events[name])) for name in names[-2:])
    shapes = np.histogram(pt, PT, weights=shape.astype(float))[0] / np.histogram(pt, PT)[0]
    v, tracks = ak.to_numpy(events.mc_v2).astype(float), ak.to_numpy(ak.num(events.Track_pt))
    along = v * np.cos(2 * ak.to_numpy(events.mc_psi2 - events.mc_plane))
    narrow = [np.floor(ak.to_numpy(events.mc_cent)) == k for k in range(LOW, HIGH)]
    pairs = np.average(
        [np.mean(v[own] ** 2) ** 0.5 for own in narrow],
        weights=[tracks[own].sum() for own in narrow],
    )
    zero = optimize.brentq(lambda r: tracks @ special.j0(r * v), 1 / v.mean(), 4 / v.mean())
    flows = {"sp": pairs, "lyz": special.jn_zeros(0, 1)[0] / zero}
    flows["zdc"] = np.average(along, weights=tracks)
    return {name: flow * shapes for name, flow in flows.items()}


def main(files):
    truth = generated(files)
    print(f"{common.machine()}\nv2 at {LOW}–{HIGH}% in the bins {PT} of pT, with the truth")
    for plane, others in PLANES.items():
        config = lyzflow.Config(
            collection="Track",
            classes={"mc_cent": f"{LOW}:{HIGH}:5"},
            methods="lyz,sp",
            bins={"pt": PT},
            acceptance="recenter",
            acceptance_run="run",
            subevents=PARTS,
            plane=plane,
            resolution=others,
        )
        (entry,) = lyzflow.analyze(files, config).result(classes=[LOW, HIGH]).classes
        for method, found in entry.methods.items():
            bins, expected = found.differential["pt"], truth["zdc" if plane == "zdca" else method]
            rows = zip(bins.value, bins.error, expected, strict=True)
            cells = " | ".join(f"{v:.4f} ± {e:.4f} ({true:.4f})" for v, e, true in rows)
            print(f"| {plane} | `{method}` | {cells} | {found.status} {' '.join(found.flags)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    with tempfile.TemporaryDirectory() as folder:
        if not (given := parser.parse_args().files):
            given = [str(Path(folder) / "collisions.root")]
            lyzflow.simulate(given[0], minimum_bias=True, events=200_000, compression="lz4", seed=1)
        main(given)
