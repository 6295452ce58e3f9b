"""lyzflow against reading the file, against two-pass codes, and against itself.

python benchmarks/speed.py [--tracks 5e7] [--sparkx PYTHON_THAT_HAS_SPARKX]
"""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
import awkward as ak
import numpy as np
import peers
import uproot

import lyzflow
from lyzflow._common.memory import keep_freed_memory

LYZ = lyzflow.Config(methods="lyz", bins={"pt": "0:4:20"})
FLAGS = ["--methods", "lyz", "--bins", "pt=0:4:20"]
EDGES = np.linspace(0, 4, 21)


def row(name, seconds, tracks, ratio=None):
    print(f"  {name:42}{seconds * 1e9 / tracks:10.2f} ns a track   {ratio or ''}", flush=True)


def toy(tracks, multiplicity):
    """The flow keeps χ at 1.4, so that every side has a zero to find."""
    flow = 1.4 / multiplicity**0.5
    options = {"multiplicity": multiplicity, "flow": {2: flow}, "saturation": 0, "seed": 1}
    events = lyzflow.simulate(events=-(-tracks // multiplicity), **options)
    return ak.to_packed(events[["phi", "pt", "cent"]]), 2 * peers.J01 / flow


def write(path, events, compression):
    """Baskets of half a million tracks: a megabyte or two, as ROOT's own clusters give."""
    step = 2**19 // len(events.phi[0])
    with uproot.recreate(path, compression=compression) as file:
        tree = file.mktree("events", {"phi": "var * float32", "pt": "var * float32"})
        for start in range(0, len(events), step):
            tree.extend(
                {name: ak.to_packed(events[name][start : start + step]) for name in ("phi", "pt")}
            )
    return path


def plain_uproot(path):
    for _ in uproot.iterate({path: "events"}, ["phi", "pt"]):
        pass


def from_files(events, tracks, folder, rounds):
    for compression in (uproot.ZLIB(1), uproot.ZSTD(5), uproot.LZ4(4)):
        path = write(folder / f"{compression.name}.root", events, compression)
        sides = {
            "uproot": partial(plain_uproot, path),
            "lyzflow": lambda path=path: lyzflow.analyze(path, LYZ).result(),
        }
        t = common.medians(sides, 5 * rounds if compression.name == "LZ4" else rounds)  # it varies
        row(f"{compression.name}: uproot reads", t["uproot"], tracks)
        row(
            f"{compression.name}: lyzflow analyses",
            t["lyzflow"],
            tracks,
            f"{t['lyzflow'] / t['uproot']:.2f} × reading",
        )


def in_memory(events, r_max, tracks, cpp, rounds):
    found = {}

    def ours(config):
        return lyzflow.Accumulator(config).fill(events).result()

    sides = {
        "lyz": lambda: ours(LYZ),
        "lyz,qc2,qc4": lambda: ours(replace(LYZ, methods="lyz,qc2,qc4")),
        "lyz, 10 classes": lambda: ours(replace(LYZ, classes={"cent": "0:100:10"})),
        "two passes in NumPy": lambda: found.update(
            numpy=peers.numpy_two_pass(events, EDGES, r_max)
        ),
        "two passes in C++": lambda: found.update(cpp=cpp(events, EDGES, r_max)),
    }
    t = common.medians(sides, rounds)
    for name, seconds in t.items():
        row(f"in memory: {name}", seconds, tracks, f"{seconds / t['lyz']:.2f} × lyz")
    expected = ours(LYZ).differential().values()
    for flow in found.values():
        np.testing.assert_allclose(flow, expected, atol=1e-3)


def against_sparkx(events, folder, interpreter, rounds):
    few, many, size = events[:100], events[:5000], len(events.phi[0])
    np.save(folder / "phi.npy", ak.to_numpy(few.phi).astype(float))
    command = [interpreter, "-W", "ignore", "-c", peers.SPARKX, folder / "phi.npy"]
    config = lyzflow.Config(methods="lyz-product")
    sides = {
        "sparkx": lambda: float(subprocess.check_output(command).split()[-1]),
        "same": lambda: lyzflow.Accumulator(config).fill(few).result(),
        "more": lambda: lyzflow.Accumulator(config).fill(many).result(),
    }
    t = common.medians(sides, rounds)
    theirs = t["sparkx"] / len(few)
    row(f"SPARKX, {len(few)} events", t["sparkx"], len(few) * size)
    for key, sample in (("same", few), ("more", many)):
        faster = theirs * len(sample) / t[key]
        row(
            f"lyz-product, {len(sample)} events",
            t[key],
            len(sample) * size,
            f"{faster:.0f} × faster",
        )


def growth(events, folder, rounds):
    paths = [
        write(folder / "tenth.root", events[: len(events) // 10], uproot.ZLIB(1)),
        folder / "ZLIB.root",
    ]
    t = common.medians({p: lambda p=p: lyzflow.analyze(p, LYZ).result() for p in paths}, rounds)
    small, large = (common.peak_megabytes("run", path, *FLAGS) for path in paths)
    print(f"  all the data against a tenth: {t[paths[1]] / t[paths[0]]:.1f} × the time, ", end="")
    print(f"{large / small:.2f} × the memory ({large:.0f} MB)")


def start_up(folder, rounds):
    lyzflow.simulate(folder / "tiny.root", events=100, multiplicity=100, seed=1)
    commands = {
        "python": ["-c", "pass"],
        "--help": ["-m", "lyzflow", "--help"],
        "imports": ["-c", "import uproot, hist, numba"],
        "tiny run": ["-m", "lyzflow", "run", folder / "tiny.root", *FLAGS],
    }
    t = common.medians(
        {name: partial(common.python, *words) for name, words in commands.items()}, 2 * rounds + 1
    )
    print("start-up")
    for ours, base in (("--help", "python"), ("tiny run", "imports")):
        print(f"  {ours}: {t[ours]:.3f} s, {t[ours] / t[base]:.2f} × {base} ({t[base]:.3f} s)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=float, default=5e7)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--multiplicities", type=int, nargs="*", default=[300, 50, 2000])
    parser.add_argument("--sparkx", metavar="PYTHON", help="an interpreter that has sparkx")
    args = parser.parse_args()
    keep_freed_memory()  # as the command does
    print(common.machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder, tracks = Path(scratch), int(args.tracks)
        cpp = peers.compile_cpp(folder)
        for k, multiplicity in enumerate(args.multiplicities):
            print(f"{tracks:,} tracks, {multiplicity} in an event")
            events, r_max = toy(tracks, multiplicity)
            from_files(events, tracks, folder, args.rounds)
            in_memory(events, r_max, tracks, cpp, args.rounds)
            if k == 0:
                growth(events, folder, args.rounds)
            if k == 0 and args.sparkx:
                against_sparkx(events, folder, args.sparkx, args.rounds)
        start_up(folder, args.rounds)


if __name__ == "__main__":
    main()
