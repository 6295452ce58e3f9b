"""Analyses as an experiment runs them, against reading their branches with plain uproot.

python benchmarks/realistic.py [--events 60000] [--rounds 5]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
import awkward as ak
import loky
import uproot

import lyzflow
from lyzflow._common.memory import keep_freed_memory
from lyzflow._state import filling

PT = {"pt": "0.2:4.2:20"}
SPECIES = {"pions": 211, "kaons": 321, "protons": 2212}
BRANCHES = ["vz", "mc_cent", *(f"Track_{x}" for x in ("pt", "eta", "phi", "nhits", "dca", "pid"))]


def quality(nhits=70, dca=2):
    return f"abs(eta) < 0.8 and nhits > {nhits} and dca < {dca}"


def workloads(path):
    ordinary = {
        "collection": "Track",
        "event_cut": "abs(vz) < 10",
        "track_cut": quality(),
        "reference": "pt < 3",
        "track_weight": "1 / (0.9 - 0.7 * exp(-pt / 0.4))",
        "classes": {"mc_cent": "0:80:8"},
        "methods": "lyz,qc2,qc4,sp",
        "eta_gap": 0.4,
        "bins": PT | {name: {"axes": PT, "select": f"pid == {k}"} for name, k in SPECIES.items()},
    }
    recentred = ordinary | {"acceptance": "recenter", "acceptance_run": "run"}
    k0s = {
        "collection": "K0",
        "axes": {"pt": [0.4, 1, 1.5, 2, 4], "mass": "0.44:0.56:24"},
        "daughters": ["posIdx", "negIdx"],
        "fit": {"axis": "mass", "peak": 0.4976},
    }
    paper = recentred | {
        "harmonic": [2, 3, 4],
        "maps": {"efficiency": f"{path}:efficiency"},
        "track_weight": "1 / efficiency(pt, eta)",
        "centrality": "sum(V0A_amp) + sum(V0C_amp)",
        "classes": {"centrality": "0:80:8"},
        "bins": ordinary["bins"] | {"k0s": k0s},
        "variations": {
            "vertex": {"event_cut": "abs(vz) < 7", "source": "vertex"},
            "tight": {"track_cut": quality(nhits=90), "source": "hits"},
            "loose": {"track_cut": quality(nhits=60), "source": "hits"},
            "primary": {"track_cut": quality(dca=1), "source": "dca"},
            "one_side": {"centrality": "sum(V0A_amp)", "source": "centrality"},
            "gap": {"eta_gap": 0.8},
        },
    }
    restricted = paper | {"restrict": {"lyz": {"harmonic": 2}}}
    fixed = paper | {"restrict": {"lyz": {"harmonic": 2, "classes": "0:80:8"}}}
    thirds = {"left": "eta < -0.4", "middle": "abs(eta) < 0.4", "right": "eta > 0.4"}
    mean_pt = ordinary | {
        "subevents": {name: {"select": cut} for name, cut in thirds.items()},
        "correlators": {
            "rho": "rho(2, left, right, middle)",
            **{f"pt{k}": f"pt_cumulant({k}, middle)" for k in (1, 2, 3, 4)},
            "v0": {"spec": "v0(left, right)", "bins": "pt"},
        },
    }
    return {
        "ordinary": ordinary,
        "mean_pt": mean_pt,
        "recentred": recentred,
        "paper": paper,
        "restricted": restricted,
        "fixed": fixed,
    }


def timed(files, tree, settings):
    start = time.perf_counter()
    if settings is None:
        for _ in uproot.iterate(dict.fromkeys(files, tree), BRANCHES):
            pass
    else:
        lyzflow.analyze(files, lyzflow.Config(**settings)).result()
    return time.perf_counter() - start


def from_files(files, tree, analyses, rounds):
    """Each side has a process of its own, since the memory that one leaves speeds up the next.

    Much of plain reading is spent on getting fresh memory. "tuned" is spared that. So are the
    analyses, as in the command. "library" is the ordinary one as any Python program runs it.
    """
    counts = uproot.concatenate(dict.fromkeys(files, tree), "nTrack", library="np")
    print(f"{(tracks := counts['nTrack'].sum()):,} tracks")
    keep = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(10**9))
    starts = dict.fromkeys(analyses, keep_freed_memory)
    with ExitStack() as stack:

        def side(name, settings):
            pool = loky.ProcessPoolExecutor(
                1,
                env=keep if name == "tuned" else None,
                initializer=starts.get(name),
            )
            stack.enter_context(pool)
            return lambda: pool.submit(timed, files, tree, settings).result()

        wanted = {"uproot": None, "tuned": None, "library": analyses["ordinary"], **analyses}
        times = common.medians({name: side(name, own) for name, own in wanted.items()}, rounds)
    for name, seconds in times.items():
        ratios = f"{seconds / times['uproot']:7.2f} × uproot{seconds / times['tuned']:7.2f} × tuned"
        ratios += f"{seconds / times['ordinary']:7.2f} × ordinary"
        print(f"  {name:12}{seconds:7.2f} s{seconds * 1e9 / tracks:8.1f} ns a track{ratios}")


def shares_of_the_quality_plots(path, rounds):
    """Run with and without them, many times and in either order."""
    arguments = [path], "events", workloads(path)["ordinary"]
    fillers = {"with": filling.QualityFiller, "without": lambda *_: None}
    shares = []
    for k in range(rounds + 1):
        times = {}
        for side in sorted(fillers, reverse=k % 2):
            filling.QualityFiller = fillers[side]
            times[side] = timed(*arguments)
        shares.append(times["with"] / times["without"] - 1)
    return shares[1:]


def cost_of_the_quality_plots(path, rounds):
    """One process runs both sides, since two that do the same work can differ by 5%."""
    with loky.ProcessPoolExecutor(1, initializer=keep_freed_memory) as pool:
        shares = pool.submit(shares_of_the_quality_plots, path, rounds).result()
    low, median, high = statistics.quantiles(shares)
    print(f"  the quality plots add {median:.1%}; half of the rounds give {low:.1%} to {high:.1%}")


def in_memory(rounds):
    toy = lyzflow.simulate(events=60_000, multiplicity=300, flow={2: 0.08}, seed=1)
    events = ak.to_packed(ak.with_field(toy[["phi", "pt", "eta"]], 1 + 0.2 * toy.pt, "w"))

    def fill(**settings):
        return lyzflow.Accumulator(lyzflow.Config(bins=PT, **settings)).fill(events).result()

    print("in memory, at 300 tracks an event; with weights, the cumulants get a gap too")
    for methods in ("lyz", "qc2,qc4"):
        plain, gap = partial(fill, methods=methods), None if methods == "lyz" else 0.4
        sides = {
            "plain": plain,
            "weights": partial(plain, track_weight="w", eta_gap=gap),
            "a formula": partial(plain, track_weight="1 + 0.2 * pt", eta_gap=gap),
        }
        times = common.medians(sides, 2 * rounds)
        ratios = (f"{name} {seconds / times['plain']:.2f} ×" for name, seconds in times.items())
        print(f"  {methods}: {times['plain'] / 18e-3:.1f} ns a track;", ", ".join(list(ratios)[1:]))


def toml_of(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_of(own)}" for key, own in value.items()) + "}"
    return json.dumps(value)


def settings_file(path, name):
    lines = (f"{k.replace('_', '-')} = {toml_of(v)}" for k, v in workloads(path)[name].items())
    (file := path.with_name(f"{name}.toml")).write_text("\n".join(lines), encoding="utf-8")
    return file


def first_run(folder):
    """A run with an empty cache, less the same run again."""
    path = folder / "small.root"
    lyzflow.simulate(path, minimum_bias=True, events=2000, multiplicity=300, seed=1)
    for name in ("ordinary", "recentred", "paper"):
        command = [sys.executable, "-m", "lyzflow", "run", path, "-c", settings_file(path, name)]
        env, times = os.environ | {"NUMBA_CACHE_DIR": str(folder / name)}, [time.perf_counter()]
        for _ in range(2):
            subprocess.run(command, env=env, capture_output=True, check=True)
            times.append(time.perf_counter())
        print(f"  the first run of {name} compiles for {2 * times[1] - times[0] - times[2]:.0f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=60_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--compression", default="zstd")
    args = parser.parse_args()
    print(common.machine())
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "collisions.root")
        options = {"events": args.events, "compression": args.compression, "seed": 1}
        lyzflow.simulate(path, minimum_bias=True, multiplicity=1900, **options)
        from_files([path], "events", workloads(path), args.rounds)
        for name in workloads(path):
            words = "run", path, "-c", settings_file(path, name), "-o", path.with_stem(name)
            print(f"  {name} peaks at {common.peak_megabytes(*words):,.0f} MB", flush=True)
        cost_of_the_quality_plots(path, 16 * args.rounds)
        in_memory(args.rounds)
        first_run(path.parent)


if __name__ == "__main__":
    main()
