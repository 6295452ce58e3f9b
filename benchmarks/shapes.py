"""Whether the errors of ρ(v2², [pT]) and of the distribution of v2 cover the truth.

python benchmarks/shapes.py [--experiments 400] [--events 6000]

v2 follows an elliptic-power law, or a Bessel-Gaussian without a zero. Each event's scale of pT is
correlated with v2², and tracks are lost with an efficiency that depends on pT.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import common  # first, since it sets one BLAS thread

# isort: split
import numpy as np
import toys
from scipy import stats

import lyzflow

THIRDS = {"left": "eta < -0.27", "middle": "abs(eta) <= 0.27", "right": "eta > 0.27"}
SUBEVENTS = {name: {"select": cut} for name, cut in THIRDS.items()}
EFFICIENCY = "(0.9 - 0.5 * exp(-pt / 0.5))"
PT_SPREAD = 0.06


def elliptic_power(rng, size, kappa=0.35, alpha=12, mean=0.35):
    """Draw v e^{2iΨ} about the x axis, by rejection from the published density."""
    ceiling, found = (1 - mean**2) ** (-alpha - 2) * 3, np.empty(0, complex)
    while len(found) < size:
        z = np.sqrt(rng.random(20 * size)) * toys.planes(rng, 20 * size)
        density = (1 - abs(z) ** 2) ** (alpha - 1) / (1 - mean * z.real) ** (2 * alpha + 1)
        assert density.max() < ceiling
        found = np.append(found, z[rng.random(len(z)) * ceiling < density])
    return kappa * found[:size]


def central(rng, size):
    """Most of this flow is fluctuation, so G has no zero."""
    return 0.03 + 0.05 * toys.gaussian(rng, size)


@cache
def moments_of(law):
    """Return the mean, width and skewness of v2, and the mean and spread of v2²."""
    v = abs(law(np.random.default_rng(0), 1_000_000))
    return v.mean(), v.std(), stats.skew(v), np.mean(v**2), np.std(v**2)


def collide(rng, size, correlation, law=elliptic_power, tracks=400, efficiency=True):
    """Return the tracks that are seen."""
    flow = law(rng, size) * toys.planes(rng, size)
    pull = (abs(flow) ** 2 - moments_of(law)[3]) / moments_of(law)[4]
    own = np.sqrt(1 - correlation**2) * rng.normal(size=size)
    made = toys.emit(rng, rng.poisson(tracks, size), {2: flow})
    made["pt"] = made["pt"] * (1 + PT_SPREAD * (correlation * pull + own))[made["event"]]
    if not efficiency:
        return made
    return toys.kept(made, rng.random(len(made["pt"])) < 0.9 - 0.5 * np.exp(-made["pt"] / 0.5))


def experiment(law, model, correlation, events, seed):
    """Return the pulls of ρ and of the mean, width and skewness of v2, and which are ok."""
    config = lyzflow.Config(
        methods="distribution",
        distribution_model=model,
        track_weight=f"1 / {EFFICIENCY}",
        subevents=SUBEVENTS,
        correlators={"rho": "rho(2, left, right, middle)"},
    )
    tracks = collide(np.random.default_rng([seed, 1]), events, correlation, law)
    (entry,) = lyzflow.Accumulator(config).fill(toys.lists(tracks, events)).result().classes
    rho, found = entry.correlators["rho"], entry.methods["distribution"]
    values = np.array([rho.value, found.value, found.width, found.skewness], float)
    errors = np.array([rho.error, found.error, found.width_error, found.skewness_error], float)
    pulls = (values - [correlation, *moments_of(law)[:3]]) / errors
    return [*pulls, rho.status == "ok", found.status == "ok"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--events", type=int, default=6000)
    args = parser.parse_args()
    print(common.machine())
    cases = (elliptic_power, "elliptic-power", 0.3), (central, "bessel-gaussian", 0)
    with ProcessPoolExecutor() as pool:
        for law, model, correlation in cases:
            one = partial(experiment, law, model, correlation, args.events)
            *pulls, rho_ok, fit_ok = np.array(list(pool.map(one, range(args.experiments)))).T
            print(f"{model}, ρ = {correlation}: ρ is ok in {rho_ok.mean():.0%},", end=" ")
            print(f"and the distribution in {fit_ok.mean():.0%}")
            for name, pull in zip(("ρ", "mean", "width", "skewness"), pulls, strict=True):
                known = pull[np.isfinite(pull)]
                covered = f"covered in {np.mean(abs(known) < 1):.1%} of {len(known)}"
                print(f"  {name:10}{covered}; the mean pull is {known.mean():+.2f}", flush=True)


if __name__ == "__main__":
    main()
