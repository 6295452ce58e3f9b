"""Values, bins and errors against a plain calculation, with all weights and cuts on at once."""

from dataclasses import replace
from functools import cache, cached_property

import awkward as ak
import brute_force as brute
import numpy as np
import pytest
from support import measure

import lyzflow

ZEROS = ["lyz", "lyz-bessel", "lyz-product"]
CUMULANTS = ["qc2", "qc4", "qc6", "qc8"]
METHODS = [*ZEROS, *CUMULANTS, "sp", "ep"]
PT, CLASSES = [0.4, 1.0, 1.6, 2.2], [0, 30, 60]
SETTINGS = {
    "methods": METHODS,
    "event_weight": "g",
    "track_weight": "u",
    "weight": "w",
    "track_cut": "quality > 0.05",
    "reference": "pt < 1.9",
    "classes": {"cent": CLASSES},
    "bins": {"pt": PT, "mixed": {"axes": {"pt": PT}, "harmonic": 4}},
    "angles": 3,
    "subsamples": 10,
}
CASES = {
    "recentred": {"acceptance": "recenter", "methods": [m for m in METHODS if m != "sp"]},
    "recentred-gap": {"acceptance": "recenter", "eta_gap": 0.5},
    "weights": {"acceptance": "weights"},
    "even": {},
    "even-gap": {"eta_gap": 0.5, "methods": [*CUMULANTS, "sp"], "bins": {"pt": PT}},
    "signed": {"acceptance": "recenter", "normalize": "none"},
    "by-run": {"acceptance": "recenter", "acceptance_run": "run"},
}
ORDERS = {"qc2": 2, "qc4": 4, "qc6": 6, "qc8": 8, "sp": 2}
# Relative tolerances. The zeros are interpolated on a lattice.
VALUES = dict.fromkeys(METHODS, 1e-9) | dict.fromkeys(ZEROS, 1e-5)
ERRORS = dict.fromkeys(METHODS, 1e-5) | dict.fromkeys(ZEROS, 1e-3)


@cache
def toy(holes, runs, signed):
    """Return the columns of events and of tracks, the latter padded, and which tracks are there.

    Flow and efficiency depend on every weight, and the holes on class, run and side. Some
    events lie on the edges of the classes, and some tracks on those of the gap.
    """
    rng, size, most = np.random.default_rng(1), 2400 * runs, 280
    events = {
        "cent": rng.integers(0, 12, size) * 5.0,
        "g": rng.uniform(0.3, 2.3, size),
        "run": 7 + np.arange(size) % runs,
    }
    pt, u = rng.uniform(0.2, 2.4, (size, most)), rng.uniform(0.6, 1.8, (size, most))
    phi, eta = rng.uniform(0, 2 * np.pi, pt.shape), rng.integers(-20, 20, pt.shape) / 20
    g, outer, run = (x[:, None] for x in (events["g"], events["cent"] >= 30, events["run"]))
    flow = (0.17 + 0.02 * outer + 0.03 * g) * (0.7 + 0.25 * pt) * (0.76 + 0.2 * u)
    # Tracks of negative weight flow the other way, and have a hole of their own.
    sign = np.where(signed & (rng.random(pt.shape) < 0.2), -1, 1)
    flow *= sign
    # The plane turns with pT, which gives the bins a sine.
    angle = phi - rng.uniform(0, np.pi, (size, 1)) - 0.2 * (pt - 1.2)
    chance = (1 + 2 * flow * np.cos(2 * angle) + 0.4 * flow * np.cos(4 * angle)) / 2
    chance *= rng.uniform(0.8, 1, (size, 1))
    if holes:
        behind = (phi - 0.8 * outer - 2 * (run - 7) - 0.3 * (eta > 0) - sign / 2) % (2 * np.pi)
        chance *= np.where(behind < 0.5, 0, np.where(behind < 0.7, 0.2, 1))
        chance *= 1 - 0.05 * g * u * np.cos(phi - pt) ** 2
    seen = rng.random(pt.shape) < chance
    first = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max()]
    tracks = {"phi": phi, "pt": pt, "eta": eta, "u": sign * u, "w": 0.5 + 0.5 * pt}
    tracks |= {"quality": rng.random(pt.shape), "seen": seen}
    tracks = {name: np.take_along_axis(x, first, axis=1) for name, x in tracks.items()}
    return events, tracks, tracks.pop("seen")


def jagged(columns, seen):
    return {name: ak.unflatten(x[seen], seen.sum(axis=1)) for name, x in columns.items()}


class Case:
    """One analysis, by lyzflow and by brute force."""

    def __init__(self, name):
        self.config = config = lyzflow.Config(**SETTINGS | CASES[name])
        self.corrected = config.acceptance != "none"
        events, tracks, seen = toy(self.corrected, 1 + (name == "by-run"), name == "signed")
        self.tracks, self.seen = tracks, seen
        self.events = ak.Array(events | jagged(tracks, seen))
        self.classes = [events["cent"] < 30, events["cent"] >= 30]

        phi, pt, eta = tracks["phi"], tracks["pt"], tracks["eta"]
        used = seen & (tracks["quality"] > 0.05)
        reference, w = used & (pt < 1.9), tracks["w"] * tracks["u"]
        edge = (config.eta_gap or 0) / 2
        side = 1 * (eta >= edge) - (eta < -edge)
        self.raw = brute.Sample(
            g=events["g"],
            cell=2 * events["run"] + self.classes[1],
            subsample=brute.subsamples(phi, seen, config.subsamples),
            phi=phi,
            w=w * reference,
            u=tracks["u"] * used,
            side=side,
            region=side + 1 if config.eta_gap or "sp" in config.methods else 0 * side,
            half=brute.halves(phi),
            bin=np.where(used & (pt < PT[-1]), np.digitize(pt, PT) - 1, -1),
            z=np.exp(2j * phi),
            own=np.exp(2j * phi),
            mixed=np.exp(4j * phi),
        )

    @cached_property
    def result(self):
        needed = self.corrected or "ep" in self.config.methods
        calibration = lyzflow.calibrate(self.events, self.config) if needed else None
        return lyzflow.Accumulator(self.config, calibration=calibration).fill(self.events).result()

    @cached_property
    def recentred(self):
        weights = self.config.acceptance == "weights"
        return brute.recentred(brute.reweighted(self.raw) if weights else self.raw)

    def sample(self, index, method="lyz"):
        whole = self.recentred if self.corrected or method == "ep" else self.raw
        return whole[self.classes[index]]

    def zeros(self, index):
        config = self.config
        normalize = config.normalize == "sum"
        return brute.Zeros(self.sample(index), config.angles, normalize, config.equal_events)

    @cached_property
    def cumulants(self):
        gap = self.config.eta_gap is not None
        return [brute.cumulants(self.sample(k), gap, self.corrected) for k in (0, 1)]

    def measure(self, method, index):
        if method in CUMULANTS:
            return self.cumulants[index][ORDERS[method]]
        if method in ZEROS:
            zeros = self.zeros(index)
            if method == "lyz-product":
                return zeros.product()
            return zeros.sum if method == "lyz" else zeros.bessel
        return (brute.event_plane if method == "ep" else brute.scalar_product)(
            self.sample(index, method)
        )

    def plane(self, index, method="lyz"):
        return self.measure(method, index)(self.sample(index).g)["plane"]


case_named = cache(Case)


@pytest.fixture(scope="module", autouse=True)
def _free_the_samples():
    yield
    case_named.cache_clear()
    toy.cache_clear()


def assert_close(found, expected, rel, what):
    assert np.isfinite(expected).all(), what
    assert found == pytest.approx(expected, rel=rel, abs=0), what


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name, own in CASES.items() for method in (SETTINGS | own)["methods"]],
)
def test_flow_and_its_errors_are_those_of_the_definition(name, method):
    case, rel, order = case_named(name), VALUES[method], ORDERS.get(method)
    root = brute.flow_of_order(order) if order else None
    for index, entry in enumerate(case.result.classes):
        found, sample = entry.methods[method], case.sample(index, method)
        values, errors = brute.jackknife(case.measure(method, index), sample, root)
        bins = found.differential["pt"]
        assert (entry.events, entry.tracks) == (len(sample.g), np.count_nonzero(sample.w))
        assert bins.count.tolist() == sample.by_bin(1).sum(axis=0).tolist()
        for key in values.keys() & {"value", "V", "r_theta", "chi", "resolution", "cumulant"}:
            assert_close(getattr(found, key), values[key], rel, key)
        assert_close(bins.value, values["bins"], rel, "bins")
        if "insignificant" in found.flags:  # then the errors are widened
            assert abs(values["cumulant"]) < 4.3 * errors["cumulant"]
            assert errors["value"] < found.error <= values["value"]
            assert np.all(bins.error > 0.9999 * errors["bins"])
        else:
            assert_close(found.error, errors["value"], ERRORS[method], "error")
            assert_close(bins.error, errors["bins"], ERRORS[method], "errors of the bins")
        if order:
            assert_close(found.cumulant_error, errors["cumulant"], 1e-7, "error of the cumulant")
            assert_close(bins.cumulant, values["own"], rel, "cumulants of the bins")
        if method in ZEROS:
            relative, of_bins = case.zeros(index).analytic_errors(values["chi"])
            assert_close(found.error_analytic, relative * values["value"], rel, "analytic error")
            assert_close(bins.error_analytic, of_bins, rel, "analytic errors of the bins")
        if "mixed" in values:
            mixed = found.differential["mixed"]
            assert_close(mixed.value, values["mixed"], 10 * rel, "v4")
            assert_close(mixed.error, errors["mixed"], ERRORS[method], "errors of v4")


@pytest.mark.parametrize("method", ["lyz", "lyz-bessel"])
@pytest.mark.parametrize("name", ["recentred", "weights", "even"])
def test_each_event_has_the_weight_and_plane_of_its_class(name, method):
    case = case_named(name)
    planes = case.result.event_planes(case.events, method=method)
    found = np.asarray(planes.w_cos + 1j * planes.w_sin)
    for index, own in enumerate(case.classes):
        assert abs(found[own] - case.plane(index, method)).max() < 1e-4


def other_objects(case):
    """Return every fourth track, turned and with other weights, for `fill` and for brute force."""
    tracks, seen = case.tracks, case.seen & (np.arange(case.seen.shape[1]) % 4 == 0)
    phi, x = (tracks["phi"] + 0.25) % (2 * np.pi), tracks["pt"]
    weight = tracks["u"] ** 2 * (2 + np.cos(phi)) * np.where(tracks["quality"] < 0.1, -1, 1)
    place = np.where(seen & (x < PT[-1]), np.digitize(x, PT) - 1, -1)
    sample = replace(case.raw, u=weight * seen, bin=place, own=np.exp(2j * phi))
    return jagged({"phi": phi, "pt": x, "weight": weight}, seen), sample


def test_an_object_of_another_collection_counts_as_often_as_its_weight_says():
    events = case_named("even").events
    columns = {name: events[name] for name in ("phi", "pt", "eta")}
    jets = ak.zip(columns | {"times": 1 + (events.u > 1.2)})[:, ::4]
    arrays = {name: events[name] for name in events.fields}
    arrays |= {"jets": jets, "copies": ak.concatenate([jets, jets[jets.times == 2]], axis=1)}
    bins = {
        "weighted": {"axes": {"pt": PT}, "collection": "jets", "track_weight": "times"},
        "repeated": {"axes": {"pt": PT}, "collection": "copies"},
    }
    settings = SETTINGS | {"bins": bins, "classes": {}}
    for method, found in measure(arrays, **settings).methods.items():
        weighted, repeated = (found.differential[name].value for name in bins)
        assert_close(weighted, repeated, 1e-9, method)


def assert_profile(found, index, sample, values):
    assert abs(values["sin"]).max() > 0.05
    assert found.count(index).values().tolist() == sample.by_bin(1).sum(axis=0).tolist()
    assert found.cos(index).values() == pytest.approx(values["cos"], abs=2e-6)
    assert found.sin(index).values() == pytest.approx(values["sin"], abs=2e-6)


def has_errors(found, index, errors):
    variances = np.array([found.cos(index).variances(), found.sin(index).variances()])
    return variances == pytest.approx(np.array([errors["cos"], errors["sin"]]) ** 2, rel=1e-3)


@pytest.mark.parametrize("method", ["lyz", "lyz-bessel"])
@pytest.mark.parametrize("kind", ["tracks", "objects"])
@pytest.mark.filterwarnings("ignore:some bins are marginal")  # the weights are signed
def test_a_profile_is_the_weighted_mean_against_the_planes(kind, method):
    case = case_named("even")
    objects, whole = (None, case.raw) if kind == "tracks" else other_objects(case)
    found = lyzflow.Profile(case.result, {"pt": PT}, method=method).fill(case.events, objects)
    for index, own in enumerate(case.classes):
        sample = whole[own]
        values, errors = brute.jackknife(brute.profile(sample, case.plane(index, method)), sample)
        assert_profile(found, index, sample, values)
        assert has_errors(found, index, errors)


@pytest.mark.parametrize("kind", ["tracks", "objects"])
@pytest.mark.filterwarnings("ignore:some bins are marginal")  # the weights are signed
def test_a_calibrated_profile_recentres_its_objects_in_each_class_and_bin(kind):
    case = case_named("recentred")
    objects, whole = (None, case.raw) if kind == "tracks" else other_objects(case)
    found = lyzflow.Profile(case.result, {"pt": PT}).fill(case.events, objects)
    for index, own in enumerate(case.classes):
        sample, plane = whole[own], case.plane(index)
        values, held = brute.jackknife(brute.profile(brute.recentred(sample), plane), sample)
        assert_profile(found, index, sample, values)
        # The errors may hold ⟨z⟩ and A fixed, as the one pass does, or resample them too.
        assert has_errors(found, index, held) or has_errors(
            found, index, brute.jackknife(brute.recentring_profile(sample, plane), sample)[1]
        )
