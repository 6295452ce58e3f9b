"""Whether any two settings together give a wrong number, on a perfect detector with known flow.

python benchmarks/closure.py [--configurations 600] [--first SEED] [--misses]

Each configuration draws one choice for every setting in `CHOICES`. Its sample is analysed as drawn,
and once more plainly: without any correction, and in the classes that the narrow ones are joined
to. A value has *moved* if it is `ok` and differs from the plain one by both 4σ and 2%. It is
*wrong* if it differs so from the generated flow; with errors from 20 subsamples, chance does that
to 8 values in 10,000. To add a setting, add its choices there.
"""

import argparse
import re
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from unittest.mock import patch

import common  # first, since it sets one BLAS thread

# isort: split
import awkward as ak
import numpy as np
import toys
import uproot
from traps import filled

import lyzflow
from lyzflow._calibration import passes
from lyzflow._observables.zeros import kept_points
from lyzflow._settings.values import METHOD_NAMES

SIGMAS, SHARE = 4, 0.02
MOST_CELLS = 500_000  # of a calibration, for speed. The events beyond them make one long run
PT, VERTEX, ETA = [0, 0.5, 1, 2, 20], "-10:10:10", "-0.8:0.8:4"
CHANNELS = "(index({0}) % 16 + 0.5) * pi / 8"
ARRAYS = {name: {"amplitude": name, "phi": CHANNELS.format(name)} for name in ("left", "right")}
HALVES = {"classes": [0, 50, 100]}
RIDGE = {"deta": "-1.6:1.6:8", "dphi": 16, "gap": 0.4, "eta": [-0.8, 0.8]}
THIRDS = {"a": "eta < -0.3", "b": "-0.3 <= eta < 0.3", "c": "eta >= 0.3"}

# For each setting, its choices by name. A key with "_" in front describes the sample or the result.
CHOICES = {
    "harmonic": {n: {"harmonic": n} for n in (1, 2, 3, 4)} | {"2,3": {"harmonic": [2, 3]}},
    "size": {
        "small": {"_events": 600, "_tracks": 400, "_flow": 0.11},
        "many tracks": {"_events": 3000, "_tracks": 500, "_flow": 0.07},
        "usual": {"_events": 8000, "_tracks": 200, "_flow": 0.1},
        "weak": {"_events": 16_000, "_tracks": 100, "_flow": 0.06},
    },
    "methods": {
        name: {"methods": ["lyz", "qc2", "qc4", "sp", name]}
        for name in ("ep", "qc6", "lyz-bessel", "rp", "distribution")
    }
    | {"product": {"methods": ["lyz-product", "qc2"]}, "pairs": {"methods": ["sp", "ep"]}},
    "gap": {"none": {}, "0.4": {"eta_gap": 0.4}},
    "acceptance": {name: {"acceptance": name} for name in ("none", "recenter", "weights")},
    "runs": {"none": {}}
    | {size: {"acceptance_run": "run", "_run": size} for size in (3, 20, 100, 1000)},
    "regions": {
        "none": {},
        "vertex": {"acceptance_by": {"vz": VERTEX}},
        "fine vertex": {"acceptance_by": {"vz": "-10:10:40"}},
        "eta": {"acceptance_by": {"eta": ETA}},
        "vertex and charge": {"acceptance_by": {"vz": "-8:8:4", "charge": [-2, 0, 2]}},
    },
    "classes": {
        "none": {},
        "three": {"classes": {"cent": "0:100:3"}},
        "averaged": {"classes": {"cent": "0:100:20"}, "_joined": "average"},
        "very narrow": {"classes": {"cent": "0:100:60"}, "_joined": "average"},
        "pooled": {"classes": {"cent": "0:100:20"}, "_joined": "pool"},
        "two axes": {"classes": {"cent": "0:100:4", "g": [0, 1, 100]}, "_joined": "average"},
        "percentiles": {
            "centrality": "sum(left) + sum(right)",
            "classes": {"centrality": "0:100:10"},
            "_joined": "average",
        },
        "shapes": {"classes": {"q": [0, 50, 100]}, "_shapes": True},
        "joined shapes": {
            "classes": {"cent": "0:100:4", "q": [0, 20, 100]},
            "_shapes": True,
            "_joined": "average",
        },
    },
    "bins": {
        "pt": {"bins": {"of": {"axes": {"pt": PT}}}},
        "pt and eta": {"bins": {"of": {"axes": {"pt": PT, "eta": ETA}}}},
        "sine": {"bins": {"of": {"axes": {"pt": PT}, "sine": True}}},
        "vertex": {"bins": {"of": {"axes": {"vz": VERTEX}}}},
        "rare": {"bins": {"of": {"axes": {"pt": PT}, "select": "kind < 0.05"}}},
        "others": {"bins": {"of": {"axes": {"pt": PT}, "collection": "Jet", "daughters": []}}},
    },
    "weight": {"none": {}, "pt": {"weight": "min(pt, 1)"}},
    "track weight": {
        "none": {},
        "column": {"track_weight": "u"},
        "signed": {"track_weight": "u", "signed_weights": True},
        "map": {"track_weight": "level(pt)", "maps": {"level": "{folder}:level"}},
    },
    "φ weights": {"none": {}, "flat": {"phi_weights": "{folder}:flat"}},
    "event weight": {"none": {}, "column": {"event_weight": "g"}},
    "cuts": {
        "none": {},
        "reference": {"reference": "pt < 1.5"},
        "both": {"track_cut": "kind < 0.9", "event_cut": "abs(vz) < 9"},
    },
    "normalize": {
        "sum": {},
        "none": {"normalize": "none"},
        "equal": {"equal_events": True},
        "forward": {"normalize": "(sum(left) + sum(right)) / 8"},
    },
    "plane": {
        "none": {},
        "tracks": {
            "subevents": {name: {"select": cut} for name, cut in THIRDS.items()},
            "plane": "a",
            "resolution": ["b", "c"],
            "_shifted": True,
        },
        "channels": {
            "subevents": ARRAYS,
            "plane": "left",
            "resolution": ["right"],
            "_shifted": True,
        },
        "stored": {"_stored": True, "plane": "one", "resolution": ["two"]},
    },
    "correlators": {"none": {}, "own": {"_observable": True}}
    | {name: {"_correlators": name} for name in ("pairs", "in bins", "of three", "with values")},
    "correlations": {
        "none": {},
        "all": {"correlations": {"ridge": RIDGE}},
        "of triggers": {
            "correlations": {
                "ridge": RIDGE | {"first": "pt > 0.5", "bins": "of", "mix_by": {"vz": "-10:10:2"}}
            }
        },
    },
    "variations": {"none": {}, "cut": {"variations": {"few": {"track_cut": "kind < 0.8"}}}},
    "random plane": {"off": {}, "on": {"random_plane": True}},
    "subsamples": {count: {"subsamples": count} for count in (20, 50)},
    "angles": {count: {"angles": count} for count in (3, 5)},
    "restrict": {
        "none": {},
        "bins": {"restrict": {"bins": HALVES}},
        "zeros": {"restrict": {"lyz": HALVES, "acceptance": HALVES}},
        "pairs": {"restrict": {"qc2": HALVES | {"harmonic": 2}}},
    },
    "as if large": {"off": {}, "on": {"_large": True}},
}
TAKING_TURNS = ("methods", "acceptance")
_PLAIN = {"acceptance": "none", "acceptance_run": None, "acceptance_by": {}}
_PLAIN |= {"variations": {}, "restrict": {}, "plane_shift": 0}


class Pairs(lyzflow.Observable):
    """v_n², as a user would write it."""

    def __init__(self, n):
        self.n = n

    def sums(self, events):
        pairs, weight = events.correlate(f"{self.n} -{self.n}")
        return {"pairs": pairs.real, "weight": weight}

    def estimate(self, sums):
        return sums["pairs"] / sums["weight"]


def correlators(n):
    """Return the settings of each choice. `right_values` knows what they should give."""
    three = f"vn4({n}, a, b, c)"
    return {
        "pairs": {"correlators": {"pairs": f"{n} -{n}"}, "derived": {"root": "sqrt(pairs)"}},
        "in bins": {"correlators": {"binned": {"spec": f"poi{{{n}}} c{{-{n}}}", "bins": "of"}}},
        "of three": {"correlators": {"four": three, "four in bins": {"spec": three, "bins": "of"}}},
        "with values": {"correlators": {"with a value": f"a{{{n}}} c{{-{n}}} b{{0:(kind < 0.1)}}"}},
    }


def right_values(name, config, truth):
    """Return them in a row, given the generated flow of the reference and in the bins."""
    flow, has_sine = truth[:1], config.bins["of"].get("sine")
    of_a_method = np.append(truth, 0 * truth[1:]) if has_sine else truth
    share = 0.1 / (0.9 if config.track_cut else 1)
    of_others = {"pairs": flow**2, "own": flow**2, "binned": flow * truth, "four in bins": truth}
    of_others |= {"with a value": share * flow**2}
    of_others |= dict.fromkeys(("root", "four", "distribution"), flow)
    return of_others.get(name, of_a_method)


def configured(picks, folder):
    """Return the settings of some choices, and what they say of the sample."""
    given = {"collection": "Track", "true_plane": "psi"}
    for setting, pick in picks.items():
        given |= CHOICES[setting][pick]
    sample = {name[1:]: given.pop(name) for name in list(given) if name.startswith("_")}
    n = sample["n"] = int(np.ravel(given["harmonic"])[0])
    if sample.get("stored"):
        vectors = {k: {"qx": f"{k}_x", "qy": f"{k}_y", "harmonic": n} for k in ("one", "two")}
        given["subevents"] = vectors
    if sample.get("shifted") and "ep" in given["methods"] and given["acceptance"] != "none":
        given["plane_shift"] = 12
    if sample.get("shapes"):
        own = {"third": {"amplitude": "third", "phi": CHANNELS.format("third")}}
        given["subevents"] = given.get("subevents", {}) | own
        given["percentiles"] = {
            "q": {"of": f"reduced_q(third, {n})", "within": {"cent": "0:100:2"}}
        }
    if kind := sample.get("correlators"):
        thirds = {name: {"select": cut} for name, cut in THIRDS.items()}
        given["subevents"] = given.get("subevents", {}) | thirds
        given |= correlators(n)[kind]
    if sample.get("observable"):
        given["observables"] = {"own": Pairs(n)}
    if "phi_weights" in given:
        given["phi_weights"] = given["phi_weights"].format(folder=folder)
    given["maps"] = {k: v.format(folder=folder) for k, v in given.get("maps", {}).items()}
    config = lyzflow.Config(**given)
    axes = [*config.classes.values(), *config.acceptance_by.values()]
    cells = np.prod([len(edges) for edges in (*axes, *config.bins["of"]["axes"].values())])
    sample["most runs"] = MOST_CELLS // (cells * (8 if picks["plane"] == "tracks" else 1))
    return config, sample


def draw(seed):
    """Return the choices of a valid configuration.

    Some methods and "none" rule out many other choices, and would be rare. So they take turns.
    """
    rng, turns = np.random.default_rng([seed, 0]), list(product(*map(CHOICES.get, TAKING_TURNS)))
    fixed = dict(zip(TAKING_TURNS, turns[seed % len(turns)], strict=True))
    while True:
        picks = {name: list(each)[rng.integers(len(each))] for name, each in CHOICES.items()}
        if is_valid(picks | fixed):
            return picks | fixed


def is_valid(picks):
    try:
        configured(picks, "maps.root")
    except lyzflow.InputError:
        return False
    return True


def collide(rng, sample):
    """Return events with one flow, which rises with pT, as a perfect detector sees them."""
    size, n, flow = sample["events"], sample["n"], sample["flow"]
    plane = toys.planes(rng, size)
    run = np.minimum(np.arange(size) // sample.get("run", 500), sample["most runs"])
    events = {"psi": np.angle(plane) / n, "run": run}
    events |= {"vz": rng.uniform(-10, 10, size), "cent": rng.uniform(0, 100, size)}
    events["g"], flat = rng.lognormal(0, 0.3, size), {}
    for name, mean in (("Track", sample["tracks"]), ("Jet", 8)):
        own = toys.emit(rng, rng.poisson(mean, size), {n: flow * plane}, gently_rising)
        count = len(own["event"])
        own |= {"charge": rng.choice([-1, 1], count), "kind": rng.random(count)}
        flat[name] = own | {"u": rng.uniform(0.8, 1.2, count)}
        events[name] = ak.zip(toys.lists(flat[name], size))
    wave = 2 * flow * (plane[:, None] * np.exp(-1j * n * (np.arange(16) + 0.5) * np.pi / 8)).real
    for array, vector in (("left", "one"), ("right", "two"), ("third", "three")):
        events[array] = ak.from_regular(rng.poisson(sample["tracks"] / 4 * (1 + wave)) * 1.0)
        q = plane + 0.45 * toys.gaussian(rng, size)
        events[f"{vector}_x"], events[f"{vector}_y"] = q.real, q.imag
    return events, flat


def gently_rising(tracks):
    return 0.5 + 0.5 * toys.rising(tracks)


def generated(config, sample, events, flat):
    """Return the flow of the reference tracks, and then that in each bin."""
    tracks, bins = flat["Track"], config.bins["of"]
    weight = np.minimum(tracks["pt"], 1) if config.weight else 1 + 0 * tracks["pt"]
    in_q = (tracks["pt"] < 1.5) | (not config.reference)
    whole = np.average(tracks["shape"], weights=weight * in_q)
    objects = flat[bins.get("collection", "Track")]
    columns = [
        events[name][objects["event"]] if name == "vz" else objects[name] for name in bins["axes"]
    ]
    edges = list(bins["axes"].values())
    total, count = (np.histogramdd(columns, edges, weights=w)[0] for w in (objects["shape"], None))
    return sample["flow"] * np.append(whole, total / np.maximum(count, 1))


def of_the_ridge(config, sample, events, flat):
    """A correlation takes no reference tracks and no weight, but its own first particles."""
    is_of_triggers, tracks = "bins" in config.correlations["ridge"], flat["Track"]
    triggers = {"Track": toys.kept(tracks, tracks["pt"] > 0.5 * is_of_triggers)}
    found = generated(replace(config, weight=None, reference=None), sample, events, flat | triggers)
    return found if is_of_triggers else found[:1]


def in_a_row(estimate, field):
    parts = (x for each in estimate.differential.values() for x in (each, each.sine) if x)
    bins = [x for each in parts for x in getattr(each, field).ravel()]
    return np.array([getattr(estimate, field), *bins], object)


def estimates_of(entry):
    raw = entry.correlations.get("ridge", {}).get("raw", {})
    ridge = {f"ridge {name}": each for name, each in raw.items()}
    return entry.methods | entry.correlators | entry.observables | entry.derived | ridge


def texts_of(result):
    """Yield every warning, piece of advice and reason."""
    for each in result.analyses:
        yield from (*each.warnings, each.advice)
        for entry in each.classes:
            yield entry.advice
            for estimate in estimates_of(entry).values():
                yield from filter(None, in_a_row(estimate, "reason"))


def bad_advice(result):
    """Return the flags that were given, and the methods that were not run, which a text names."""
    given, default = result.config.to_dict(), lyzflow.Config().to_dict()
    words = [name for name in METHOD_NAMES if name not in given["methods"]]
    for name in (name for name in given if given[name] != default[name]):
        with_value = f" {given[name]}" * (name in ("acceptance", "normalize"))
        words.append(f"--{name.replace('_', '-')}{with_value}")
    text = "\n".join(set(texts_of(result)))
    return [word for word in words if re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)]


@contextmanager
def as_if_large():
    """The bins then keep only some points of r, and the calibration only its margins."""
    with patch.object(kept_points, "LARGE", 0), patch.object(passes, "WHOLE_BYTES", 0):
        yield


def experiment(seed):
    """Return counts of the outcomes, and a line for each one that is bad."""
    picks = draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        with uproot.recreate(path := Path(folder) / "maps.root") as file:
            file["flat"] = np.ones(8), np.linspace(0, toys.TURN, 9)
            file["level"] = np.full(2, 1.1), np.array([0.0, 1, 100])
        config, sample = configured(picks, path)
        events, flat = collide(np.random.default_rng([seed, 1]), sample)
        whole = dict.fromkeys(config.classes, (0, 100))
        joining = {"classes": whole, "combine": sample["joined"]} if "joined" in sample else {}
        with as_if_large() if sample.get("large") else nullcontext():
            result = filled(events, config).result(**joining)
        wide = {"classes": {}, "centrality": None, "percentiles": {}} if joining else {}
        plain = filled(events, replace(config, **_PLAIN, **wide)).result()
    truth = generated(config, sample, events, flat)

    counts, misses = Counter(configurations=1), []
    # That small classes are not shifted is as it should be.
    warned = [text for text in result.warnings if "plane-shift leaves" not in text]
    for kind, found in (("warned", warned), ("bad advice", bad_advice(result))):
        counts[kind] += bool(found)
        misses += [f"{kind}: {text}" for text in found[:1]]
    for entry, other in zip(result.classes, plain.classes, strict=True):
        plainly = estimates_of(other)
        for name, found in estimates_of(entry).items():
            value, error, before = (
                in_a_row(*each).astype(float)
                for each in ((found, "value"), (found, "error"), (plainly[name], "value"))
            )
            ok, was_ok = (in_a_row(each, "status") == "ok" for each in (found, plainly[name]))
            if name.startswith("ridge"):
                right = of_the_ridge(config, sample, events, flat) * name.endswith(str(sample["n"]))
            else:
                right = right_values(name, config, truth)
            right = right * (1 + (getattr(found, "bias", None) or 0) / truth[0])
            counts.update(ok=int(ok.sum()), lost=int((was_ok & ~ok).sum()))
            for kind, target in (("moved", before), ("wrong", right)):
                far = ok & (abs(value - target) > np.maximum(SIGMAS * error, SHARE * abs(target)))
                counts[kind] += int(far.sum())
                misses += [
                    f"{kind}: {name}[{k}] {value[k]:.4f} ± {error[k]:.4f} for {target[k]:.4f}"
                    for k in np.flatnonzero(far)[:3]
                ]
            if was_ok[0] and not ok[0]:
                misses.append(f"lost: {name} {found.flags}")
    chosen = {name: pick for name, pick in picks.items() if pick not in ("none", "off")}
    return counts, [f"seed {seed}: {chosen}", *misses] * bool(misses)


def pairs_that_never_met(seeds):
    """Return the valid pairs of choices that no configuration has."""
    drawn = list(map(draw, seeds))
    missing = []
    for first, second in combinations(CHOICES, 2):
        met = {(picks[first], picks[second]) for picks in drawn}
        for pair in set(product(CHOICES[first], CHOICES[second])) - met:
            wanted = dict(zip((first, second), pair, strict=True))
            if any(is_valid(picks | wanted) for picks in drawn):
                missing.append(wanted)
    return missing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configurations", type=int, default=600)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--misses", action="store_true", help="list what went wrong")
    args = parser.parse_args()
    print(common.machine())
    total, seeds = Counter(), range(args.first, args.first + args.configurations)
    with ProcessPoolExecutor() as pool:
        for counts, misses in pool.map(experiment, seeds):
            total.update(counts)
            if misses and args.misses:
                print(*misses, sep="\n    ", flush=True)
    print(f"{total['configurations']} configurations")
    print(f"pairs of choices that never met: {pairs_that_never_met(seeds) or 'none'}")
    print(f"{total['ok']:,} values are ok, and {total['lost']:,} only when analysed plainly")
    print(f"moved: {total['moved']}; wrong: {total['wrong']}")
    print(f"with a warning: {total['warned']}; with unfit advice: {total['bad advice']}")


if __name__ == "__main__":
    main()
