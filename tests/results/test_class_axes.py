"""Classes on several axes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same

import lyzflow
from lyzflow._plan.classes import Classes

NARROW = {"mc_cent": [0, 20, 40, 60], "vz": [-10, -4, 0, 10]}
SETTINGS = {
    "collection": "Track",
    "methods": "lyz,qc2,qc4,sp",
    "bins": {"pt": [0.2, 1, 3]},
    "correlators": {"sc": "sc(3, 2)"},
}


def filled(events, **settings):
    config = lyzflow.Config(**SETTINGS | settings)
    needs = config.acceptance != "none"
    calibration = lyzflow.calibrate(events, config) if needs else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(events)


@pytest.fixture(scope="module")
def state(collisions):
    return filled(collisions[1], classes=NARROW)


def test_each_class_is_what_a_cut_on_its_columns_gives(collisions, state):
    result = state.result()
    assert result.to_dict()["class_axis"] == "mc_cent"
    assert [entry.where["vz"] for entry in result.classes[:4]] == [
        (-10, -4),
        (-4, 0),
        (0, 10),
        (-10, -4),
    ]
    assert result.to_dict()["classes"][5]["where"] == {"mc_cent": [20, 40], "vz": [0, 10]}
    for entry in result.classes[3:6]:
        cut = " and ".join(f"{a} <= {name} < {b}" for name, (a, b) in entry.where.items())
        (alone,) = filled(collisions[1], event_cut=cut).result().classes
        assert (entry.edges, entry.events) == ((20, 40), alone.events)
        assert entry.correlators["sc"].value == pytest.approx(alone.correlators["sc"].value)
        for name in ("qc2", "sp"):
            own, other = entry.methods[name], alone.methods[name]
            assert (own.value, own.error) == pytest.approx((other.value, other.error))
            assert own.differential["pt"].value == pytest.approx(other.differential["pt"].value)


@pytest.mark.parametrize(
    "wide", [{"vz": [-10, 10]}, {"mc_cent": [20, 60]}, {"vz": [-4, 10], "mc_cent": [0, 40, 60]}]
)
def test_pooling_along_any_axis_equals_a_run_with_the_wide_classes(collisions, state, wide):
    joined, direct = (
        state.result(classes=wide, combine="pool"),
        filled(collisions[1], classes=NARROW | wide),
    )
    assert_same(
        joined,
        direct,
        rel=1e-7,
        but=("status", "reason", "flags", "advice", "recommended", "warnings"),
    )


def test_averaging_over_one_axis_equals_that_with_the_axes_exchanged(collisions, state):
    exchanged = filled(collisions[1], classes=dict(reversed(NARROW.items())))
    ours, theirs = (each.result(classes={"vz": [-10, 10]}).classes for each in (state, exchanged))
    for a, b in zip(ours, theirs, strict=True):
        assert a.where == b.where
        assert a.methods["qc2"].averaged
        assert a.methods["qc2"].value == pytest.approx(b.methods["qc2"].value)
    with pytest.raises(lyzflow.InputError, match="differ in classes"):
        state + exchanged


def test_they_are_saved_corrected_varied_and_joined_on_the_command_line(cli, tmp_path, collisions):
    flags = [word for item in ("mc_cent=0,30,60", "vz=-10,0,10") for word in ("--classes", item)]
    flags += ["--collection", "Track", "--methods", "qc2", "--acceptance", "recenter"]
    flags += ["--variations", "tight.track-cut=dca < 1", "--variations", "tight.source=dca"]
    found = cli("run", collisions[0], *flags, "-o", tmp_path / "s.root", "--json").json
    assert all(entry["methods"]["qc2"]["error_systematic"] > 0 for entry in found["classes"])
    assert_same(found, lyzflow.load(tmp_path / "s.root"))
    joined = cli("report", tmp_path / "s.root", "--classes", "vz=-10,10", "--json").json["classes"]
    assert [entry["where"]["mc_cent"] for entry in joined] == [[0, 30], [30, 60]]
    assert joined[1]["events"] == sum(entry["events"] for entry in found["classes"][2:])
    assert cli("report", tmp_path / "s.root", "--classes", "q2=0,1").refused('"mc_cent" and "vz"')


def test_planes_and_profiles_follow_the_joined_classes(tmp_path, events):
    columns = {name: events[name] for name in ("phi", "pt")}
    columns |= {"a": np.arange(len(events)) % 2, "b": np.arange(len(events)) % 3}
    config = lyzflow.Config(
        methods="lyz", classes={"a": "0:2:2", "b": "0:3:3"}, bins={"pt": [0, 1, 9]}
    )
    result = lyzflow.Accumulator(config).fill(columns).result(classes={"b": [0, 3]})
    assert result.event_planes(columns).class_index.tolist() == columns["a"].tolist()
    lyzflow.Profile(result, {"pt": [0, 1, 9]}).fill(columns).save(tmp_path / "p.root")
    profile = lyzflow.load_profile(tmp_path / "p.root")
    for k, entry in enumerate(profile.result().classes):
        assert entry.where == {"a": (k, k + 1), "b": (0, 3)}
        expected = result.classes[k].methods["lyz"].differential["pt"].value
        assert profile.cos(k).values() == pytest.approx(expected, rel=1e-5)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_an_events_class_holds_it_before_and_after_joining(sizes, random):
    narrow = Classes.of({f"x{k}": range(size + 1) for k, size in enumerate(sizes)})
    wide = Classes.of({a.name: sorted(random.sample(a.edges, 2)) for a in narrow.axes})
    columns = [np.array([random.uniform(0, size - 1e-9)]) for size in sizes]
    (index,) = narrow.index(columns, 1)
    assert all(a <= x < b for x, (a, b) in zip(columns, narrow.where(index).values(), strict=True))
    assert narrow.within(wide)[index] == wide.index(columns, 1)
