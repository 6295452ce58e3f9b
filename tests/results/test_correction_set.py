"""The correctionlib file alone gives each event's weight, and the flow, from raw columns."""

import json

import awkward as ak
import hist
import numpy as np
import pytest
import toys

import lyzflow
from lyzflow._common.output import Destination
from lyzflow._reading.kinds import CORRECTIONS
from lyzflow._results.correction_set import writing

correctionlib = pytest.importorskip("correctionlib")
schema = pytest.importorskip("correctionlib.schemav2")

PT = [0.2, 0.7, 1.5, 3]
BASE = {"collection": "Track", "methods": "lyz", "bins": {"pt": PT}}
CLASSES = {"classes": {"mc_cent": [10, 30, 50]}}
BY_RUN = CLASSES | {"acceptance": "recenter", "acceptance_run": "run"}
SECTORS = (np.arange(32) % 8 + 0.5) * np.pi / 4
V0A = {"amplitude": "V0A_amp", "phi": "(index(V0A_amp) % 8 + 0.5) * pi / 4"}


@pytest.fixture(scope="module")
def raw():
    """One run has a hole on one side, so that the maps differ between runs and regions."""
    rng, size = np.random.default_rng(1), 3000
    plane, run = toys.planes(rng, size), 7 + np.arange(size) % 2
    tracks = toys.emit(rng, rng.integers(150, 250, size), {2: 0.13 * plane**2}, toys.rising)
    tracks = ak.zip(toys.lists(tracks, size))
    tracks = tracks[(run == 7) | (tracks.eta < 0.1) | (np.cos(tracks.phi) < 0.9)]
    hits = 20 * (1 + 0.24 * (plane[:, None] ** 2 * np.exp(-2j * SECTORS)).real)
    zdc = plane + 0.4 * toys.gaussian(rng, size)
    columns = {"V0A_amp": rng.poisson(hits) * rng.normal(1, 0.1, (2, 32))[run - 7]}
    columns |= {"zdca_qx": zdc.real, "zdca_qy": zdc.imag, "vz": rng.normal(0, 4, size)}
    return ak.Array({"Track": tracks, "run": run, "mc_cent": rng.uniform(5, 55, size), **columns})


class Task:
    """Calls each correction by the names of its inputs, with the columns of tracks or events."""

    def __init__(self, events, path, **settings):
        config = lyzflow.Config(**BASE | settings)
        needs = config.acceptance != "none" or config.centrality
        calibration = lyzflow.calibrate(events, config) if needs else None
        self.result = lyzflow.Accumulator(config, calibration=calibration).fill(events).result()
        self.notes = writing.write(
            self.result, self.result._corrections, Destination(path, CORRECTIONS)
        )
        self.file = correctionlib.CorrectionSet.from_file(str(path))
        self.event = np.repeat(np.arange(len(events)), ak.num(events.Track))
        self.tracks = {
            k: np.asarray(ak.flatten(events.Track[k]), float) for k in ("pt", "eta", "phi")
        }
        self.events = {k: np.asarray(events[k]) for k in ("run", "vz", "mc_cent")}
        self.planes = self.result.event_planes(events)

    def of_events(self, name, **more):
        columns = self.events | more
        return self.file[name].evaluate(*(columns[each.name] for each in self.file[name].inputs))

    def of_tracks(self, name, **more):
        spread = {k: values[self.event] for k, values in self.events.items()}
        return self.of_events(name, **spread | self.tracks | more)

    def wave(self, name, **more):
        return self.of_tracks(f"{name}_cos", **more) + 1j * self.of_tracks(f"{name}_sin", **more)

    def summed(self, values):
        total = np.zeros(len(self.planes), complex)
        np.add.at(total, self.event, values)
        return total

    def check(self, q):
        """Return the weights that a Q gives, having compared both with lyzflow's own."""
        known = np.asarray(self.planes.class_index >= 0)
        assert q[known] == pytest.approx(
            np.asarray(self.planes.qx + 1j * self.planes.qy)[known], abs=1e-6
        )
        q = np.where(known, q, 0)
        w = [self.of_events(f"lyz_w_{part}", qx=q.real, qy=q.imag) for part in ("cos", "sin")]
        w = np.where(known, w[0] + 1j * w[1], 0)
        assert w == pytest.approx(np.asarray(self.planes.w_cos + 1j * self.planes.w_sin), abs=1e-4)
        assert np.count_nonzero(w) > 500
        return w

    def check_flow(self, w, wave, u):
        pt, classes = self.tracks["pt"], np.asarray(self.planes.class_index)[self.event]
        terms = u * (wave * w[self.event].conj()).real
        for k, entry in enumerate(self.result.classes):
            sums = [np.histogram(pt, PT, weights=x * (classes == k))[0] for x in (terms, u)]
            expected = entry.methods["lyz"].differential["pt"].value
            assert sums[0] / sums[1] == pytest.approx(expected, rel=1e-5)


def test_without_classes_or_a_calibration_the_inputs_are_q_alone(raw, tmp_path):
    task = Task(raw, tmp_path / "w.json")
    assert [each.name for each in task.file["lyz_w_cos"].inputs] == ["qx", "qy"]
    wave, ones = np.exp(2j * task.tracks["phi"]), np.ones(len(task.event))
    task.check_flow(task.check(task.summed(wave) / task.summed(ones)), wave, ones)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"acceptance": "weights", "acceptance_by": {"eta": [-0.5, 0.1, 0.6], "vz": [-3, 3]}},
        {"methods": "lyz,sp", "eta_gap": 0.4, "acceptance_by": {"pt": [0.5, 1]}},
    ],
)
def test_the_acceptance_correction_gives_the_runs_q_and_flow(raw, tmp_path, more):
    task = Task(raw, tmp_path / "w.json.gz", **BY_RUN | more, weight="pt - 0.3", reference="pt < 2")
    pt = task.tracks["pt"]
    u = task.of_tracks("phi_weight") if "phi_weight" in list(task.file) else np.ones(len(pt))
    w = u * (pt - 0.3) * (pt < 2)
    with np.errstate(invalid="ignore"):
        q = task.summed(w * task.wave("reference", w=w)) / task.summed(abs(w))
    task.check_flow(task.check(q), task.wave("bins_pt"), u)
    assert abs(task.wave("reference", w=w) - np.exp(2j * task.tracks["phi"])).max() > 0.01


def test_centrality_maps_and_given_weights_are_in_the_file(raw, tmp_path):
    efficiency = hist.Hist(hist.axis.Variable([0, 0.5, 1, 4]))
    efficiency[...] = [0.5, 0.7, 0.9]
    weights = hist.Hist(hist.axis.Regular(3, -np.pi, np.pi), hist.axis.Regular(2, -1, 1))
    weights[...] = [[1, 1.1], [0.9, 1], [1.05, 0.95]]
    settings = {"maps": {"eff": efficiency}, "track_weight": "1 / eff(pt)", "phi_weights": weights}
    settings |= {"centrality": "sum(V0A_amp)", "classes": {"centrality": [10, 50, 90]}}
    task = Task(raw, tmp_path / "w.json", **settings)
    estimator = np.asarray(ak.sum(ak.values_astype(raw.V0A_amp, float), axis=1))
    task.events["centrality"] = task.of_events("centrality", estimator=estimator)
    u = task.of_tracks("given_phi_weight") / task.of_tracks("map_eff", x=task.tracks["pt"])
    assert np.isnan(u).any()
    u, wave = np.nan_to_num(u), np.exp(2j * task.tracks["phi"])
    with np.errstate(invalid="ignore"):
        task.check_flow(task.check(task.summed(u * wave) / task.summed(u)), wave, u)


def test_a_detector_gets_its_gains_and_its_recentring(raw, tmp_path):
    task = Task(raw, tmp_path / "w.json", **BY_RUN, subevents={"v0a": V0A}, plane="v0a")
    channels = np.arange(32.0)
    gains = np.transpose([task.of_events("v0a_gain", channel=k) for k in channels])
    w = np.asarray(raw.V0A_amp) * gains
    q = w @ np.exp(2j * SECTORS) / abs(w).sum(axis=1)
    x, y = (task.of_events(f"v0a_q{part}", qx=q.real, qy=q.imag) for part in "xy")
    task.check_flow(task.check(x + 1j * y), task.wave("bins_pt"), np.ones(len(task.event)))


def test_a_first_harmonic_plane_gives_v2(raw, tmp_path):
    zdc = {"zdc": {"qx": "zdca_qx", "qy": "zdca_qy", "harmonic": 1}}
    task = Task(raw, tmp_path / "w.json", **CLASSES, subevents=zdc, plane="zdc")
    w = task.check(np.asarray(raw.zdca_qx + 1j * raw.zdca_qy, complex))
    task.check_flow(w, np.exp(2j * task.tracks["phi"]), np.ones(len(task.event)))


def test_a_plane_of_some_tracks_and_classes_of_the_events_shape(raw, tmp_path):
    settings = BY_RUN | {"subevents": {"right": {"select": "eta > -0.4"}, "v0a": V0A}}
    settings |= {"plane": "right", "classes": {"mc_cent": [10, 50], "q2": [0, 50, 100]}}
    task = Task(
        raw, tmp_path / "w.json", **settings, percentiles={"q2": {"of": "reduced_q(v0a, 2)"}}
    )
    channels = np.arange(32.0)
    w = np.asarray(raw.V0A_amp) * np.transpose(
        [task.of_events("v0a_gain", channel=k) for k in channels]
    )
    total = 0
    for k, phi in enumerate(SECTORS):
        cos, sin = (task.of_events(f"subevent_v0a_2_{x}", phi=phi, w=1.0) for x in ("cos", "sin"))
        total = total + w[:, k] * (cos + 1j * sin)
    task.events["q2"] = task.of_events("percentile_q2", value=abs(total) / np.sqrt(w.sum(axis=1)))
    inside = 1.0 * (task.tracks["eta"] > -0.4)
    with np.errstate(invalid="ignore"):
        q = task.summed(inside * task.wave("reference", w=1.0, in_right=inside)) / task.summed(
            inside
        )
    task.check_flow(task.check(q), task.wave("bins_pt", in_right=inside), np.ones(len(inside)))


def test_a_class_without_a_zero_gives_no_weight_and_says_so(cli, raw, tmp_path):
    config = lyzflow.Config(**BASE, classes={"mc_cent": [10, 54.9, 100]})
    lyzflow.Accumulator(config).fill(raw).save(state := tmp_path / "s.root")
    for _ in range(2):  # it replaces its own
        outcome = cli("report", state, "--correctionlib", path := tmp_path / "w.json")
        assert outcome.code == 0
    assert "no zero, and the weight is 0, for" in outcome.err
    whole = schema.CorrectionSet.model_validate(json.loads(path.read_text()))
    assert "54.9 ≤ mc_cent < 100" in whole.description.partition("no zero, and")[2]
    file, classes = whole.to_evaluator(), np.array([5.0, 20, 95, 100])
    assert (file["lyz_w_cos"].evaluate(classes, 0.05, 0.0) != 0).tolist() == [0, 1, 0, 0]
    assert (file["lyz_status"].evaluate(classes) > 0).tolist() == [0, 1, 0, 0]
    path.write_text('{"schema_version":2,"corrections":[]}')
    assert cli("report", state, "--correctionlib", path).refused("--force")


def test_bins_that_are_too_many_are_left_out_but_never_q(raw, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_CELLS", 20)
    task = Task(raw, tmp_path / "w.json", **BY_RUN)
    assert "reference_cos" in list(task.file)
    assert "bins_pt is too large" in task.notes[-1]
    monkeypatch.setattr(writing, "MOST_CELLS", 5)
    with pytest.raises(lyzflow.InputError, match="too many"):
        task.result.export(correctionlib=tmp_path / "w.json")


@pytest.mark.parametrize(
    ("flag", "words"), [("--methods=qc2", "Add that"), ("--random-plane", "turned")]
)
def test_settings_without_such_weights_are_refused_before_the_run(
    cli, files, tmp_path, flag, words
):
    assert cli("run", files[0], flag, "--correctionlib", tmp_path / "w.json").refused(words)
