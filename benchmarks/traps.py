"""How often a value is `ok` and wrong, in experiments that mix the traps at random.

python benchmarks/traps.py [--experiments 500] [--clean 150] [--first SEED] [--misses]

A value is wrong if it is off by more than both 4σ and 3% from what its method gives in an ideal
narrow class, averaged over the tracks or objects of the real class. For qc2, sp and ep, that comes
from the same events before any hole, pile-up or splitting, in narrow classes. For the zeros and the
higher cumulants it is the generated flow along the reaction plane, to which Gaussian fluctuations
add nothing. Their remaining nonflow then counts against them; the zeros' reported `bias` does not.
"""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import repeat

import common  # first, since it sets one BLAS thread

# isort: split
import numpy as np
import toys

import lyzflow

TRAPS = ("falling", "centrality", "fluctuations", "runs", "sides", "decays", "jets", "weights")
TRAPS += ("vertex", "pile-up", "split")
BINS = {"pt": [0, 0.5, 1, 2, 4, 20], "eta": [-0.8, 0, 0.8]}
TWO_PARTICLE = ("qc2", "sp", "ep")
NARROW = 24  # classes of the ideal analysis
# The flags that say that an assumption fails, as opposed to those of too little signal.
ASSUMPTIONS = {
    "wide_class",
    "event_weighting",
    "uneven_acceptance",
    "acceptance_by_run",
    "harmonic_leak",
    "small_calibration",
    "fixed_plane",
    "unequal_sides",
    "heavy_objects",
    "negative_weights",
    "too_large",
    "rounding",
    "acceptance_by_vertex",
    "pile_up",
    "copied_tracks",
    "double_harmonic",
    "bins_of_events",
    "methods_disagree",
    "conserved_momentum",
}


def collide(rng, traps, n):
    """Return an ideal detector's tracks, the events' columns, and their flow along the plane."""
    size = int(rng.integers(6000, 20_000))
    cent, mean = rng.uniform(0, 100, size), np.full(size, rng.uniform(120, 400))
    if "falling" in traps:
        fall = np.exp(-cent / rng.uniform(20, 100))
        mean = mean * fall / fall.mean() + 3
    flow = np.full(size, rng.uniform(0.06, 0.11))
    if "centrality" in traps:
        flow *= 0.3 + 0.9 * np.sin(np.pi * cent / rng.uniform(105, 200))
    spread = rng.uniform(0.1, 0.4) * flow.mean() * ("fluctuations" in traps)
    flows = {2: flow * toys.planes(rng, size) + spread * toys.gaussian(rng, size)}
    flows[3] = rng.uniform(0.01, 0.025) * toys.gaussian(rng, size)
    # The yield stays positive where the flow is largest.
    tracks = toys.emit(
        rng, rng.poisson(mean), flows, lambda t: 0.3 + 0.7 * np.minimum(t["pt"], 1.5) / 0.68
    )
    if "decays" in traps:
        decays = rng.random(len(tracks["event"])) < rng.uniform(0.05, 0.3)
        daughters = toys.scattered(rng, toys.kept(tracks, decays), 2, 0.25, n)
        tracks = toys.joined(toys.kept(tracks, ~decays), daughters)
    if "jets" in traps:
        counts = rng.poisson(rng.uniform(0.1, 1) * mean / mean.mean())
        tracks = toys.joined(tracks, toys.jets(rng, counts, rng.integers(3, 15)))
    columns = {"cent": cent, "run": np.arange(size) * rng.integers(4, 40) // size}
    columns["vz"] = rng.uniform(-10, 10, size)
    columns["g"], tracks["u"] = np.ones(size), np.ones(len(tracks["event"]))
    if "weights" in traps:
        columns["g"] = rng.lognormal(rng.uniform(-0.01, 0.01) * cent, 0.3)
        tracks["u"] = 1 / (0.9 - 0.5 * np.exp(-tracks["pt"] / 0.4))
        tracks = toys.kept(tracks, rng.random(len(tracks["u"])) * tracks["u"] < 1)
    return tracks, columns, flow * (n == 2)


def detected(rng, traps, tracks, columns):
    """Return the tracks as a faulty detector finds them."""
    if "pile-up" in traps:
        tracks = toys.piled_up(rng, tracks, len(columns["run"]), rng.uniform(0.002, 0.02))
    if "split" in traps:
        tracks = toys.split(rng, tracks, rng.uniform(0.005, 0.1), rng.uniform(0, 0.002))
    seen, widest = np.ones(len(tracks["event"]), bool), rng.uniform(5, 60)
    vertex = (columns["vz"] // 4 + 3).astype(int)
    if rng.random() < 0.5:  # each run has its own holes along the vertex
        vertex += 6 * columns["run"]
    parts = {"runs": columns["run"][tracks["event"]], "sides": 1 * (tracks["eta"] > 0)}
    for trap, part in (parts | {"vertex": vertex[tracks["event"]]}).items():
        if trap in traps:
            start, width = rng.uniform(0, [[toys.TURN], [widest]], (2, part.max() + 1))
            width *= rng.random(len(width)) < rng.uniform(0.3, 1.3)
            seen &= toys.outside(tracks, start[part], width[part])
    return toys.kept(tracks, seen)


def settings(rng, traps, n):
    """Return what a user might choose, who may or may not know of the traps."""
    extra = [name for name in ("ep", "lyz-product", "lyz-bessel", "qc6") if rng.random() < 0.2]
    chosen = {"harmonic": n, "bins": BINS, "methods": ["lyz", "qc2", "qc4", "sp", *extra]}
    chosen["eta_gap"] = 0.4 if rng.random() < 0.4 else None
    classes = rng.choice([0, 1, 2, 4, 8])
    # Flow that changes with nothing that the analysis sees is a fluctuation like any other.
    if classes or ("centrality" in traps and "falling" not in traps):
        chosen["classes"] = {"cent": f"0:100:{classes or 1}"}
    if "weights" in traps:
        chosen |= {"track_weight": "u", "event_weight": "g"}
        chosen["weight"] = "min(pt, 2)" if rng.random() < 0.5 else None
    if rng.random() < (0.7 if {"runs", "sides", "vertex"} & traps else 0.15):
        chosen["acceptance"] = "recenter" if rng.random() < 0.8 else "weights"
        chosen["acceptance_run"] = "run" if rng.random() < 0.7 else None
        if rng.random() < (0.7 if "vertex" in traps else 0.3):
            chosen["acceptance_by"] = {"vz": "-12:12:6"}
    return lyzflow.Config(**chosen)


def filled(events, config):
    needed = config.acceptance != "none" or "ep" in config.methods
    needed = needed or config.centrality or config.percentiles
    calibration = lyzflow.calibrate(events, config) if needed else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(events)


def analysed(events, config):
    return filled(events, config).result()


def in_a_row(estimate, field):
    """Return the integrated number, and then those of all bins."""
    return [
        getattr(estimate, field),
        *(x for b in BINS for x in getattr(estimate.differential[b], field)),
    ]


def ideal(tracks, columns, flow, config):
    """Return each method's ideal values as [class, value], with None for the generated flow."""
    event, classes = tracks["event"], len(config.classes.get("cent", (0, 1))) - 1
    narrow = (columns["cent"] * NARROW / 100).astype(int)[event]
    own, truth = columns["g"][event] * tracks["u"], tracks["shape"] * flow[event]
    in_q = own * (np.minimum(tracks["pt"], 2) if config.weight else 1)
    sums = []
    for factor in (1, truth):
        parts = [np.bincount(narrow, in_q * factor, NARROW)[:, None]]
        for name, edges in BINS.items():
            size, index = len(edges) - 1, np.searchsorted(edges[1:-1], tracks[name], "right")
            cells = np.bincount(narrow * size + index, own * factor, NARROW * size)
            parts.append(cells.reshape(NARROW, size))
        sums.append(np.hstack(parts))

    def averaged(values):
        weights = sums[0] * np.isfinite(values)
        total, weight = (
            x.reshape(classes, -1, x.shape[1]).sum(axis=1)
            for x in (np.nan_to_num(values) * weights, weights)
        )
        return total / weight

    methods = [name for name in config.methods if name in TWO_PARTICLE]
    plain = {"acceptance": "none", "acceptance_run": None, "acceptance_by": {}, "methods": methods}
    narrow_config = replace(config, classes={"cent": f"0:100:{NARROW}"}, **plain)
    events = toys.lists(tracks, len(flow)) | columns
    found = lyzflow.Accumulator(narrow_config).fill(events).result().classes
    values = {
        name: np.array([in_a_row(c.methods[name], "value") for c in found], float)
        for name in methods
    }
    return {name: averaged(v) for name, v in (values | {None: sums[1] / sums[0]}).items()}


def experiment(seed, clean):
    """Return counts by method, kind of value and outcome, and a line for each wrong `ok` value."""
    traps, state, right = measured(seed, clean)
    return judged(f"seed {seed} {sorted(traps)}", state.result(), right, clean)


def measured(seed, clean):
    """Return an experiment's traps, its state, and its ideal values."""
    rng = np.random.default_rng([seed, clean])
    traps = {trap for trap in TRAPS if rng.random() < 0.5 and not clean}
    n = 3 if rng.random() < 0.15 else 2
    tracks, columns, flow = collide(rng, traps, n)
    seen, config = detected(rng, traps, tracks, columns), settings(rng, traps, n)
    state = filled(toys.lists(seen, len(flow)) | columns, config)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return traps, state, ideal(tracks, columns, flow, config)


def judged(label, result, right, clean):
    counts, misses = Counter(), []
    for index, entry in enumerate(result.classes):
        for name, found in entry.methods.items():
            scale = 1 - (getattr(found, "bias", None) or 0) / (found.value or 1)
            fields = (in_a_row(found, field) for field in ("status", "flags", "value", "error"))
            truths = right[name if name in TWO_PARTICLE else None][index]
            for k, (status, flags, value, error, truth) in enumerate(
                zip(*fields, truths, strict=True)
            ):
                if status == "undetermined" or set(flags) - ASSUMPTIONS or np.isnan(truth):
                    continue
                wrong = abs(value * scale - truth) > max(4 * error, 0.03 * abs(truth))
                counts[name, "bins" if k else "integrated", status, bool(wrong)] += 1
                if wrong == (status == "ok") and (wrong or clean):
                    misses.append(
                        f"{label} {name} class {index} value {k}: {value:.4f} "
                        f"± {error:.4f} for {truth:.4f} {flags}"
                    )
    return counts, misses


def row(label, counts, methods, kind):
    def number(status, wrong):
        return sum(counts[name, kind, status, w] for name in methods for w in wrong)

    ok, doubted = (number(status, (False, True)) for status in ("ok", "marginal"))
    wrong, caught = (number(status, (True,)) for status in ("ok", "marginal"))
    cells = [
        label,
        kind,
        f"{ok:,}",
        f"{wrong} ({wrong / max(ok, 1):.2%})",
        f"{doubted:,}",
        f"{caught:,}",
    ]
    right_and_doubted = (doubted - caught) / max(ok - wrong + doubted - caught, 1)
    print("|", " | ".join([*cells, f"{right_and_doubted:.1%}"]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=500)
    parser.add_argument("--clean", type=int, default=150, help="further ones, with no trap")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--misses", action="store_true", help="list what was misjudged")
    args = parser.parse_args()
    print(common.machine())
    with ProcessPoolExecutor() as pool:
        for clean, number in ((False, args.experiments), (True, args.clean)):
            total, seeds = Counter(), range(args.first, args.first + number)
            for counts, misses in pool.map(experiment, seeds, repeat(clean)):
                total.update(counts)
                print(*misses * args.misses, sep="\n", end="\n" * bool(misses * args.misses))
            print(f"\n{number} experiments {'without' if clean else 'with'} traps\n")
            print("| method | values | ok | wrong | doubted | wrong | of the right ones, doubted |")
            methods = sorted({key[0] for key in total})
            for label, chosen in [*((name, [name]) for name in methods), ("all", methods)]:
                for kind in ("integrated", "bins"):
                    row(label, total, chosen, kind)


if __name__ == "__main__":
    main()
