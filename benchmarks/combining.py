"""Do averaged classes give the generated flow, and do derived errors cover the truth?

python benchmarks/combining.py [--experiments N] [--events N] [--only classes|coverage]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import awkward as ak
import common
import numpy as np
import toys

import lyzflow

BLOCK = 10_000  # events in memory at a time
# In the toy experiments: v2 along the plane, its Gaussian spread, and two factors of `shape`.
FLOW, SPREAD, SPLITTING, SECONDARY_FLOW = 0.1, 0.02, 0.05, 0.9


def minimum_bias(events):
    for seed in range(events // BLOCK):
        yield lyzflow.simulate(minimum_bias=True, events=BLOCK, seed=seed)


def generated(events):
    """Return v2{2}, v2{4} and v3{2} by 10%: the true values of each 1%, averaged by tracks."""
    cent, tracks, v2, v3 = np.concatenate(events, axis=1)
    narrow = [np.floor(cent) == k for k in range(80)]
    cumulants = [
        [
            np.mean(v2[own] ** 2),
            2 * np.mean(v2[own] ** 2) ** 2 - np.mean(v2[own] ** 4),
            np.mean(v3[own] ** 2),
        ]
        for own in narrow
    ]
    weights = np.reshape([tracks[own].sum() for own in narrow], (8, 10, 1))
    values = np.reshape(cumulants, (8, 10, 3)) ** np.array([1 / 2, 1 / 4, 1 / 2])
    return (values * weights).sum(axis=1) / weights.sum(axis=1)


def classes(size):
    """The reference leaves out pairs of pions from K0s, which are nonflow."""
    config = lyzflow.Config(
        collection="Track",
        harmonic=[2, 3],
        methods="qc2,qc4",
        classes={"mc_cent": "0:80:80"},
        reference="not daughter",
    )
    state, truth = lyzflow.Accumulator(config), []
    for events in minimum_bias(size):
        real = events.K0[events.K0.mcSignal == 1]
        daughter = np.zeros(ak.sum(ak.num(events.Track)), np.bool_)
        starts = np.cumsum(ak.num(events.Track)) - ak.num(events.Track)
        daughter[ak.flatten(ak.concatenate([real.posIdx + starts, real.negIdx + starts]))] = True
        events["daughter"] = ak.unflatten(daughter, ak.num(events.Track))
        state.fill(events)
        shape = ak.mean(events.Track.mcShape[~events.daughter])
        truth.append(
            [events.mc_cent, ak.num(events.Track), shape * events.mc_v2, shape * events.mc_v3]
        )
    expected = generated([np.array(part) for part in truth])
    for combine in ("average", "pool"):
        result = state.result(classes="0:80:8", combine=combine)
        print(
            f"\n{combine}: class | v2{{2}} | v2{{4}} | v3{{2}}, each with its truth | c3{{4}} in σ"
        )
        for k, (second, third) in enumerate(
            zip(*(r.classes for r in result.analyses), strict=True)
        ):
            found = second.methods["qc2"], second.methods["qc4"], third.methods["qc2"]
            cells = [
                f"{e.value or 0:.4f} ± {e.error or 0:.4f} ({true:.4f}) {e.status}"
                for e, true in zip(found, expected[k], strict=True)
            ]
            four = third.methods["qc4"]
            print(
                second.edges,
                *cells,
                f"{four.cumulant / four.cumulant_error:+.1f} {four.status}",
                sep=" | ",
            )
        four = state.result(classes=[0, 80], combine=combine).select(3).classes[0].methods["qc4"]
        print(
            f"0 to 80 as one: c3{{4}} is {four.cumulant / four.cumulant_error:+.1f}σ, {four.status}"
        )


def shape(tracks):
    """One track in five is a proton or an antiproton, and those with a large dca flow less."""
    rng = np.random.default_rng(len(tracks["pt"]))
    tracks["baryon"] = rng.choice([-1, 0, 1], len(tracks["pt"]), p=[0.1, 0.8, 0.1])
    tracks["dca"] = rng.random(len(tracks["pt"]))
    return (1 + SPLITTING * tracks["baryon"]) * np.where(tracks["dca"] > 0.8, SECONDARY_FLOW, 1)


def derived(result):
    methods = result.classes[0].methods
    bins = methods["qc2"].differential["baryon"].value
    return [methods["qc4"].value / methods["qc2"].value, bins[2] - bins[0]]


def experiment(seed):
    """Return three values and their errors, from five classes with a falling multiplicity."""
    rng, size = np.random.default_rng(seed), 4000
    cent = rng.uniform(0, 10, size)
    flow = (FLOW + SPREAD * toys.gaussian(rng, size)) * toys.planes(rng, size)
    tracks = toys.emit(rng, rng.poisson(250 - 10 * cent), {2: flow}, shape)
    tracks = toys.kept(tracks, rng.random(len(tracks["pt"])) < 0.6 + 0.3 * np.tanh(tracks["pt"]))
    config = lyzflow.Config(
        methods="qc2,qc4",
        track_weight="1 / (0.6 + 0.3 * tanh(pt))",
        classes={"cent": "0:10:5"},
        bins={"baryon": "-1.5:1.5:3"},
        variations={"dca": {"track_cut": "dca < 0.8"}},
    )
    state = lyzflow.Accumulator(config).fill(toys.lists(tracks, size) | {"cent": cent})
    result = state.result(classes=[0, 10])
    found, shift = result.derive(derived), result.classes[0].methods["qc2"].shifts["dca"]
    return [*found.value, shift.value], [*found.error, shift.error]


def coverage(experiments):
    with ProcessPoolExecutor() as pool:
        values, errors = np.swapaxes(list(pool.map(experiment, range(experiments))), 0, 1)
    rms, mean_shape = np.sqrt(FLOW**2 + 2 * SPREAD**2), 0.8 + 0.2 * SECONDARY_FLOW
    truths = [FLOW / rms, 2 * SPLITTING * mean_shape * rms, (1 - mean_shape) * rms]
    names = ["v2{4}/v2{2}", "protons less antiprotons", "a variation's shift"]
    print(f"\n{experiments} experiments: truth | mean | spread | mean error | within 1σ")
    for name, truth, value, error in zip(names, truths, values.T, errors.T, strict=True):
        numbers = (f"{x:.5f}" for x in (truth, value.mean(), value.std(), error.mean()))
        print(name, *numbers, f"{np.mean(abs(value - truth) < error):.1%}", sep=" | ")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=600)
    parser.add_argument("--events", type=int, default=400_000)
    parser.add_argument("--only", choices=["classes", "coverage"])
    args = parser.parse_args()
    print(common.machine())
    if args.only != "coverage":
        classes(args.events)
    if args.only != "classes":
        coverage(args.experiments)


if __name__ == "__main__":
    main()
