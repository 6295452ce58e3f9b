"""Pair correlations: whether the template's error covers the truth, and their speed against C++.

python benchmarks/ridge.py [--experiments 300] [--rounds 3]

The toy has events of 30 and of 150 tracks with one flow. A fifth of the tracks are in dijets. The
edge of the detector in η moves in five steps with the vertex, and so does a weak sector in φ.
"""

import argparse
import ctypes
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
import awkward as ak
import numpy as np
import toys
import uproot

import lyzflow

RIDGE = {"deta": "-4.8:4.8:48", "mix_by": {"vz": "-10:10:5"}, "gap": 2, "eta": [-2.4, 2.4]}
SETTINGS = {
    "methods": "qc2",
    "classes": {"size": [0, 100, 200]},
    "correlations": {"ridge": RIDGE | {"template": [0, 100]}},
}
FLOW, IN_JETS, JET_TRACKS, WIDE = 0.12, 0.2, 5, 3.2
TRUTH = FLOW * (1 - IN_JETS)  # the jets have no flow


def collide(rng, size, flow=FLOW, in_jets=IN_JETS, sizes=(30, 150), away_width=0.5):
    """Return the tracks that are seen, and the columns of the events."""
    events = {"size": rng.choice(sizes, size), "vz": rng.uniform(-10, 10, size)}
    made = events["size"] * WIDE / 2.4
    bulk = toys.emit(rng, rng.poisson(made * (1 - in_jets)), {2: flow * toys.planes(rng, size)})
    near = toys.emit(rng, rng.poisson(made * in_jets / (2 * JET_TRACKS)), {})
    away = near | {"phi": near["phi"] + rng.normal(np.pi, away_width, len(near["phi"]))}
    parts = [bulk | {"eta": rng.uniform(-WIDE, WIDE, len(bulk["eta"]))}]
    for axes in (near, away):
        eta = rng.uniform(-WIDE, WIDE, len(axes["eta"]))
        jet = toys.scattered(rng, axes, JET_TRACKS, 0.2)
        parts.append(jet | {"eta": eta.repeat(JET_TRACKS) + rng.normal(0, 0.2, len(jet["eta"]))})
    tracks = toys.joined(*parts)
    vertex = np.rint(events["vz"] / 4)[tracks["event"]]
    is_weak = ~toys.outside(tracks, 2 + 0.5 * vertex, 40) & (rng.random(len(vertex)) < 0.5)
    inside = (abs(tracks["eta"]) < 2.4) & (abs(tracks["eta"] + 0.15 * vertex) < 2.4)
    return toys.kept(tracks, inside & ~is_weak), events


def as_events(tracks, columns):
    return toys.lists(tracks, len(columns["vz"])) | columns


def experiment(seed):
    """Return the pulls of v2 by each method, and whether that of the template is ok."""
    events = as_events(*collide(np.random.default_rng([seed, 2]), 12_000))
    entry = lyzflow.Accumulator(lyzflow.Config(**SETTINGS)).fill(events).result().classes[1]
    found = [entry.correlations["ridge"][name]["v2"] for name in ("raw", "peripheral", "template")]
    return [*((each.value - TRUTH) / each.error for each in found), found[2].status == "ok"]


def coverage(experiments):
    with ProcessPoolExecutor() as pool:
        *pulls, ok = np.array(list(pool.map(experiment, range(experiments)))).T
    print(f"The template's v2 is ok in {ok.mean():.1%} of {experiments}")
    for name, pull in zip(("raw", "peripheral", "template"), pulls, strict=True):
        print(f"  {name:12}covered in {np.mean(abs(pull) < 1):.1%}; mean pull {pull.mean():+.2f}")


def compiled(folder):
    source, library = Path(__file__).with_name("mixing.cpp"), Path(folder) / "mixing.so"
    flags = "-O3", "-march=native", "-shared", "-fPIC"
    subprocess.run(["g++", *flags, source, "-o", library], check=True)
    correlate = ctypes.CDLL(str(library)).correlate
    correlate.restype = None
    return correlate


def with_a_pool(correlate, events):
    """Return the real and the mixed pairs as [vertex bin, Δη, Δφ]."""
    offsets = np.append(0, np.cumsum(np.asarray(ak.num(events["phi"]))))
    vertex_bin = ((events["vz"] + 10) // 4).astype(np.int64)
    flat = [np.asarray(ak.flatten(events[name]), np.float32) for name in ("eta", "phi")]
    same, mixed = np.zeros((2, 5, 48, 32))
    arrays = (ctypes.c_void_p(x.ctypes.data) for x in (offsets, vertex_bin, *flat, same, mixed))
    correlate(ctypes.c_int64(len(vertex_bin)), *arrays)
    return same, mixed


def even(size, tracks):
    rng = np.random.default_rng(1)
    ends = {"phi": (0, toys.TURN), "eta": (-2.4, 2.4)}
    flat = {k: rng.uniform(*x, (size, tracks)).astype(np.float32) for k, x in ends.items()}
    return {k: ak.from_regular(x) for k, x in flat.items()} | {"vz": rng.uniform(-10, 10, size)}


def speed(folder, rounds):
    """Both sides have the same events in memory. Only lyzflow goes on to a result with errors."""
    correlate, config = compiled(folder), lyzflow.Config(methods="qc2", correlations={"r": RIDGE})
    for tracks, size in ((200, 5000), (2000, 300)):
        events = even(size, tracks)
        sides = {
            "C++": lambda events=events: with_a_pool(correlate, events),
            "lyzflow": lambda events=events: lyzflow.Accumulator(config).fill(events).result(),
        }
        times = common.medians(sides, rounds)
        each = ", ".join(f"{name} {1e6 * t / size:,.0f} µs" for name, t in times.items())
        print(f"{tracks} tracks: {each} an event; {times['C++'] / times['lyzflow']:.0f}× as fast")


def memory(folder):
    flags = ["--methods=qc2", "--correlation=r.deta=-4.8:4.8:48", "--chunk-size=5000"]
    flags += ['--correlation=r.mix-by={vz = "-10:10:5"}', "--collection=Track"]
    events = even(10_000, 200)
    block = {"Track": ak.zip({k: events[k] for k in ("phi", "eta")}), "vz": events["vz"]}
    for blocks in (2, 20):
        with uproot.recreate(path := Path(folder) / "events.root", compression=None) as file:
            tree = file.mktree("events", {k: ak.Array(v).type.content for k, v in block.items()})
            for _ in range(blocks):
                tree.extend(block)
        peak = common.peak_megabytes("run", path, *flags)
        print(f"{blocks * 10_000:,} events: a peak of {peak:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(common.machine())
    with tempfile.TemporaryDirectory() as folder:
        if args.rounds:
            speed(folder, args.rounds)
            memory(folder)
    if args.experiments:
        coverage(args.experiments)


if __name__ == "__main__":
    main()
