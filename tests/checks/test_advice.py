"""What is said of a value that is missing or near zero."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of
from support import METHODS, PT, measure

import lyzflow
from lyzflow._estimates.status import Flag


def numbers(pattern, text):
    return [int(number.replace(",", "")) for number in re.search(pattern, text).groups()]


def test_the_events_that_a_missing_zero_asks_for_find_it():
    def sample(size):
        return lyzflow.simulate(events=size, multiplicity=100, flow={2: 0.088}, seed=1)

    few = measure(sample(1000), bins={"pt": "0:4:8"}).methods["lyz"]
    assert few.status != "ok"
    assert "few_events" in few.flags
    plain, gain, weighted = numbers(
        r"at least ([\d,]+) events.* (\d+)% higher, and ([\d,]+)", few.reason
    )
    assert weighted < plain / 2 < 25_000
    found = measure(sample(plain)).methods["lyz"]
    better = measure(sample(weighted), weight="min(pt, 2)").methods["lyz"]
    assert (found.status, better.status) == ("ok", "ok")
    assert max(found.significance, better.significance) < 12
    assert better.chi / found.chi == pytest.approx(1 + gain / 100, abs=0.06)


def test_no_weight_is_advised_where_the_flow_does_not_rise():
    events = events_of(flowing(2, 1500, 100, 0.08))
    assert "would not help" in measure(events, bins={"pt": "0:4:8"}).methods["lyz"].reason
    assert "typically" in measure(events).methods["lyz"].reason
    assert "--weight" not in measure(events, weight="min(pt, 9)").methods["lyz"].reason


def test_no_flow_and_flow_that_only_fluctuates_are_told_apart():
    rng, counts = np.random.default_rng(3), np.full(4000, 300)
    for spread, flag in ((0, "weak_flow"), (0.08, "fluctuations")):
        events = events_of(toys.emit(rng, counts, {2: spread * toys.gaussian(rng, 4000)}))
        found = measure(events, bins={"pt": [0, 1]}).methods["lyz"]
        assert found.flags == found.differential["pt"].flags[0] == ("no_zero", flag)


def test_a_cumulant_near_zero_does_not_look_like_a_discovery():
    seen = set()
    for seed in range(25):
        result = result_of(
            events_of(flowing(seed, 1000, 50, 0.1)), methods="qc4", bins={"pt": [0, 50]}
        )
        found = result.classes[0].methods["qc4"]
        if "insignificant" in found.flags:
            sigmas = abs(found.cumulant) / found.cumulant_error
            assert found.value / found.error <= sigmas * (1 + 1e-9) or found.error >= found.value
            assert found.differential["pt"].error[0] >= 0.999 * found.error
            assert "widened" in found.reason
            seen.add(int(sigmas))
        if found.status != "ok":
            assert found.interval[0] == 0
            assert f"0 to {found.interval[1]:.2g} " in str(result)
        assert found.interval[0] < 0.1 < found.interval[1]
    assert seen >= {0, 1, 2}


def test_a_clear_cumulant_has_an_interval_around_its_value(events):
    found = measure(events).methods["qc4"]
    assert found.interval == pytest.approx(
        found.value + 3.58 * found.error * np.array([-1, 1]), 0.01
    )


def test_the_advice_speaks_only_of_what_was_asked_for(events):
    for methods in ("qc2", "qc2,qc4", "sp,ep"):
        for sample in (events, events_of(flowing(4, 3000, 40, 0.07))):
            assert "zero" not in measure(sample, methods=methods).advice


def test_every_status_has_its_flags_and_the_manual_has_each(events):
    bins = {"pt": [0, 1, 5, 6, 50, 51]}
    result = result_of(events, methods=METHODS, bins=bins, classes={"cent": [0, 99, 100, 101]})
    seen = set()
    for entry in result.to_dict()["classes"]:
        for found in entry["methods"].values():
            own = found["differential"]["pt"]
            parts = zip(own["status"], own["reason"], own["flags"], strict=True)
            for status, reason, flags in [
                (found["status"], found["reason"], found["flags"]),
                *parts,
            ]:
                assert isinstance(flags, list)
                assert bool(flags) == bool(reason) == (status != "ok")
                seen.update(flags)
    assert {"no_events", "empty_bin", "few_objects"} < seen <= set(get_args(Flag))
    manual = (Path(__file__).parents[2] / "docs" / "status.md").read_text(encoding="utf-8")
    assert [flag for flag in get_args(Flag) if f"`{flag}`" not in manual] == []


def test_an_undetermined_value_is_none_and_an_undetermined_bin_is_nan():
    found = measure(events_of(flowing(5, 100, 50, 0)), bins={"pt": PT}).methods["lyz"]
    assert (found.value, found.error) == (None, None)
    assert np.isnan(found.differential["pt"].value).all()
